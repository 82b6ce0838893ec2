"""The home page's form, in a real browser against a real service."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.app.pages.reading import assert_fits_a_phone, choose_file, field_error, press

TODAY = datetime.now(UTC).date()
SECTIONS = [f"section-{number:02}" for number in range(10)]
REPORT = "Date,Section,Sales channel,Impressions,Revenue\n" + "".join(
    f"{TODAY - timedelta(days=back)},{section},{channel},5000,{revenue}\n"
    for back in range(2, 9)
    for section in SECTIONS
    for channel, revenue in (("Direct", 50), ("Exchange", 5))
)
"""100,000 impressions a day: half sold directly at a CPM of 10, half on the exchange at 1."""


@pytest.fixture
def home(page, service):
    page.goto(service.url)
    choose_file(page, "Supply file", REPORT, "traffic.csv")
    expect(page.locator("#supply .reading")).to_contain_text("700,000")
    return page


def choose_days(page, days):
    page.get_by_label("First day").fill(str(TODAY + timedelta(days=7)))
    page.get_by_label("Last day").fill(str(TODAY + timedelta(days=6 + days)))
    page.get_by_label("Time zone", exact=True).fill("UTC")


def plan_of(page, service):
    press(page, "Start the plan")
    page.wait_for_url("**/jobs/*")
    job = page.url.rsplit("/", 1)[1]
    service.wait(job)
    return service.client.get(f"/v1/jobs/{job}/plan").json()


def test_market_prices_leave_out_direct_sales(home, service):
    choose_file(home, "Bid sheet", "id,cpm\ncheap,0.5\n")
    choose_days(home, 2)
    home.get_by_label("Use the market prices").check()
    expect(home.get_by_label("Market CPM")).to_be_hidden()
    direct = home.get_by_label("Direct sales to leave out")
    expect(direct).to_have_value('"Sales channel" in (Direct)')
    direct.fill("Sails = Direct")
    press(home, "Start the plan")
    expect(field_error(home, "Direct sales to leave out")).to_contain_text("sails")
    direct.fill('"Sales channel" = Direct')
    assert_fits_a_phone(home)
    assert plan_of(home, service)["value"] == pytest.approx(200, rel=1e-3)


def test_a_sheet_is_mended_with_a_menu_and_on_disk(home, tmp_path):
    sheet, reading = tmp_path / "deals.csv", home.locator("#sheet .reading")
    sheet.write_text("Line item,CPM,Goal,Where\na,5,1000,section-03\n")
    home.get_by_label("Bid sheet").set_input_files(sheet)
    expect(home.locator("#sheet .form-error")).to_contain_text("1 column could change a deal")
    home.get_by_label("What is the column “Where”?").select_option(label="Target Section")
    expect(reading).to_contain_text("Section = section-03")
    expect(reading).to_contain_text("Firm, evenly paced")
    home.get_by_label("Guarantees are firm").uncheck()
    expect(reading).to_contain_text("Not firm, evenly paced")
    home.get_by_label("Guarantees are evenly paced").uncheck()
    expect(reading).not_to_contain_text("paced")

    sheet.write_text("Line item,CPM,Goal,Where\na,5,1000,section-04\n")
    os.utime(sheet, (0, sheet.stat().st_mtime + 60))
    home.locator("#sheet .options summary").click()
    home.locator("#sheet").get_by_role("button", name="Read again").click()
    expect(home.locator("#sheet .form-error")).to_contain_text("“deals.csv” has changed")
    home.get_by_label("Bid sheet").set_input_files(sheet)
    expect(reading).to_contain_text("Section = section-04")


def test_a_guess_is_overruled_with_a_menu(home):
    choose_file(home, "Bid sheet", "Line item,CPM,Units\na,5,1000\n")
    expect(home.locator("#sheet .reading")).to_contain_text("Firm")
    home.get_by_label("What is the column “Units”?").select_option(label="Max impressions")
    expect(home.locator("#sheet .reading")).to_contain_text("Competes on price")


def test_all_values_are_listed_and_old_flights_suggest_no_past_days(home):
    press(home, "Show all 10")
    expect(home.locator(".values li")).to_have_text(SECTIONS)
    home.get_by_label("Find a value of Section").fill("-07")
    expect(home.locator(".values li")).to_have_text(["section-07"])

    choose_file(home, "Bid sheet", "id,cpm,start,end\nold,5,2020-03-01,2020-03-20\n")
    expect(home.locator("#sheet .reading")).to_contain_text("Every flight in the bid sheet ends")
    assert home.get_by_label("First day").input_value() >= str(TODAY)

    end = TODAY + timedelta(days=9)
    choose_file(home, "Bid sheet", f"id,cpm,start,end\nbegun,5,2020-03-01,{end}\n", "begun.csv")
    expect(home.get_by_label("Last day")).to_have_value(str(end))
    assert home.get_by_label("First day").input_value() >= str(TODAY)


def test_the_template_plans_as_it_is(home, service):
    with home.expect_download() as download:
        home.get_by_role("link", name="Download a template").click()
    choose_file(home, "Bid sheet", Path(download.value.path()).read_text())
    expect(home.locator("#sheet .reading")).to_contain_text("25% of its traffic")
    served = {bid["id"]: bid["impressions"] for bid in plan_of(home, service)["bids"]}
    assert served["Standard example"] == pytest.approx(100_000, rel=1e-3)
    assert len(served) == 4 and all(served.values())


def test_a_sheets_guesses_and_name_follow_its_job(home, service):
    sheet = "Line item,Rate,Goal,Freq cap\nbooked,1,20000,\nspot,5,,2/day\n"
    choose_file(home, "Bid sheet", sheet, "spring.csv")
    choose_days(home, 2)
    press(home, "Start the plan")
    expect(home.get_by_label("Impressions a user a day")).to_be_focused()
    home.get_by_label("Impressions a user a day").fill("4")
    booked, spot = plan_of(home, service)["bids"]
    assert booked["impressions"] == pytest.approx(20_000, rel=1e-3)
    assert 0 < spot["impressions"] <= 101_000
    expect(home.locator("#plan")).to_contain_text("Column 'Rate' was read as a CPM")
    home.goto(service.url)
    expect(home.locator("#job-table tr", has_text="spring.csv")).to_contain_text("traffic.csv")
