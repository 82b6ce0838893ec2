"""The forecast's chart on the first page, in a real browser against a real service."""

import csv

import pytest
from playwright.sync_api import expect

from tests.app.pages.reading import HOSTILE, assert_fits_a_phone, choose_file, field_error, press
from tests.forecast.histories import WEEK, daily, day


@pytest.fixture
def readout(page, service):
    """Four weeks of history, and the four that follow, of 7,100 impressions in the US."""
    page.goto(service.url)
    choose_file(page, "Supply file", daily({"US": WEEK * 4, "CA": [2 * n for n in WEEK] * 4}))
    expect(page.locator(".readout")).to_have_text("85,200 impressions are forecast.")
    page.get_by_label("Traffic to show").fill("geo = US")
    press(page, "Show")
    expect(page.locator(".readout")).to_have_text("28,400 impressions are forecast.")
    return page.locator(".readout")


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def test_the_forecast_is_dragged_and_the_plan_has_it(page, service, readout):
    page.get_by_role("slider").scroll_into_view_if_needed()
    ahead = page.locator(".ahead").bounding_box()
    floor = ahead["y"] + ahead["height"]
    drag(page, *((ahead["x"] + ahead["width"] * at / 28, floor - 9) for at in (7.5, 13.5)))
    expect(page.get_by_label("From", exact=True)).to_have_value(day(35))
    expect(page.get_by_label("Up to and including")).to_have_value(day(41))
    grip = page.locator(".grip circle").bounding_box()
    x, y = grip["x"] + grip["width"] / 2, grip["y"] + grip["height"] / 2
    drag(page, (x, y), (x, (y + floor) / 2))
    expect(page.locator(".adjustments")).to_contain_text("\N{MULTIPLICATION SIGN} 0.5")
    expect(readout).to_have_text("24,850 impressions are forecast; 28,400 before adjustments.")

    with page.expect_download() as saved:
        press(page, "Download CSV")
    rows = list(csv.DictReader(saved.value.path().read_text().splitlines()))
    assert [row["forecast"] for row in rows[34:36]] == ["600.0", "500.0"]

    sheet = f"Line item,Targeting,CPM,Start,End\nall,,1,{day(28)},{day(41)}\n"
    choose_file(page, "Bid sheet", sheet)
    page.get_by_label("First day").fill(day(28))
    page.get_by_label("Last day").fill(day(41))
    expect(readout).to_contain_text("10,650 impressions")
    assert_fits_a_phone(page)
    press(page, "Start the plan")
    page.wait_for_url("**/jobs/*")
    job = page.url.rsplit("/", 1)[1]
    service.wait(job)
    plan = service.client.get(f"/v1/jobs/{job}/plan").json()
    assert plan["bids"][0]["matching"] == pytest.approx(5.5 * sum(WEEK))


def test_adjustments_are_typed_checked_edited_and_removed(page, readout):
    for key in ("ArrowRight", "Shift+ArrowRight"):
        page.get_by_role("slider").press(key)
    expect(readout).to_contain_text("Tue, Mar 2, 2027: 1,100 forecast")
    page.keyboard.press("Enter")
    page.get_by_label("Change", exact=True).select_option("add")
    page.get_by_label("Amount").fill("600")
    page.get_by_label("Reason").fill(HOSTILE[0])
    page.get_by_label("Applies to").fill("goe = US")
    press(page, "Save adjustment")
    expect(field_error(page, "Applies to")).to_contain_text("'geo'")
    page.get_by_label("Applies to").fill("")
    press(page, "Save adjustment")
    expect(readout).to_contain_text("28,600 impressions")
    expect(page.locator(".adjustments")).to_contain_text(HOSTILE[0])

    page.locator(".mark").click()
    expect(page.get_by_label("Up to and including")).to_have_value(day(29))
    page.get_by_label("Amount").fill("-300")
    press(page, "Save adjustment")
    expect(readout).to_contain_text("28,300 impressions")
    press(page, f"Remove {HOSTILE[0]}")
    expect(readout).to_have_text("28,400 impressions are forecast.")

    page.get_by_label("Traffic to show").fill("goe = US")
    press(page, "Show")
    expect(field_error(page, "Traffic to show")).to_contain_text("'geo'")
    expect(readout).to_be_hidden()
