"""The served pages, in a real browser against a real service."""

import csv
import io
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from app import examples
from benchmarks.instances import paper_lp
from tests.app.pages.reading import (
    HOSTILE,
    answer,
    assert_fits_a_phone,
    card,
    choose_file,
    field_error,
    listed_bids,
    press,
)
from tests.jobs import small_problem
from tests.running import Served

SAMPLES = Path(__file__).parents[3] / "examples"


def job_on(page):
    page.wait_for_url("**/jobs/*")
    return page.url.rsplit("/", 1)[1]


def as_csv(*rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def test_from_two_files_to_a_published_policy(page, service):
    page.goto(service.url)
    page.get_by_label("Supply file", exact=True).set_input_files(SAMPLES / "report.csv")
    page.get_by_label("Bid sheet").set_input_files(SAMPLES / "bids.csv")
    expect(page.locator("#supply tr", has_text="device")).to_contain_text("mobile, desktop")
    expect(page.locator("#sheet")).to_contain_text("9 bids")
    page.get_by_label("First day").fill("2027-03-01")
    page.get_by_label("Last day").fill("2027-03-14")
    assert_fits_a_phone(page)
    page.get_by_label("Market CPM").fill("0.9")
    press(page, "Start the plan")

    job = job_on(page)
    service.wait(job)
    plan = service.client.get(f"/v1/jobs/{job}/plan").json()
    assert plan["earnings"]["market"] > 0
    expect(answer(page, "Expected earnings")).to_have_text(f"{plan['value']:,.0f}")
    expect(page.locator("h1")).to_have_text(re.compile(r"Plan for Mar 1\s.\s14, 2027"))
    expect(listed_bids(page)).to_have_count(9)
    expect(page.locator("#channel-detail")).to_contain_text("Floor CPM")

    page.get_by_label("Targeting").fill("devise = mobile")
    press(page, "Get a quote")
    expect(field_error(page, "Targeting")).to_contain_text("device")
    page.get_by_label("Targeting").fill("device = mobile")
    page.get_by_label("Impressions", exact=True).fill("100000")
    press(page, "Get a quote")
    expect(page.locator("#quote-result")).to_contain_text("Selling 100,000 impressions pays above")
    expect(field_error(page, "Targeting")).to_be_empty()

    page.get_by_label("Policy name").fill("from-page")
    press(page, "Publish")
    expect(page.locator("#published")).to_contain_text("from-page, version 1")
    policy = service.client.get("/v1/policies/from-page").json()
    assert policy == service.client.get(f"/v1/jobs/{job}/policy").json()
    assert policy["timezone"] == "Pacific/Auckland"
    assert_fits_a_phone(page)
    links = page.locator("#download-list a").evaluate_all("links => links.map(a => a.href)")
    assert [service.client.get(link).status_code for link in links] == [200] * 6


def test_the_example_runs_in_one_click(page, service):
    page.goto(service.url)
    press(page, "Run the example")
    job = job_on(page)
    expect(answer(page, "Gain over highest price first")).to_contain_text("+")
    page.get_by_role("link", name="Plans").click()
    row = page.locator("#job-table tr").filter(has=page.locator(f"a[href$='{job}']"))
    expect(row).to_contain_text("Done")


def test_an_ambiguous_file_is_settled_beside_its_error(page, service):
    page.goto(service.url)
    choose_file(page, "Supply file", "date,geo,impressions\n03/04/2027,US,5000\n")
    expect(field_error(page, "Date order")).to_contain_text("Date order")
    page.locator("#supply").get_by_label("Date order").select_option("dmy")
    press(page, "Read again")
    expect(page.locator("#supply .reading")).to_contain_text("Apr 3, 2027")
    expect(field_error(page, "Date order")).to_be_empty()


def test_faults_of_bids_and_dates_appear_beside_them(page, service):
    page.goto(service.url)
    choose_file(page, "Supply file", examples.SUPPLY_FILE)
    choose_file(page, "Bid sheet", "id,cpm\nfine,4\nodd,cheap\n")
    expect(page.locator("#sheet .form-error")).to_contain_text("Row 3")
    expect(page.locator("#supply .reading")).to_contain_text("259,500")
    choose_file(page, "Bid sheet", "id,cpm,targeting\nfine,4,\nodd,5,gio = US\n", "fixed.csv")
    page.get_by_label("First day").fill("2027-03-13")
    page.get_by_label("Last day").fill("2027-03-12")
    press(page, "Start the plan")
    expect(field_error(page, "Last day")).to_contain_text("before the first")
    page.get_by_label("Last day").fill("2027-03-14")
    press(page, "Start the plan")
    expect(page.locator("#sheet .form-error")).to_contain_text(re.compile(r"Row 3 \(odd\).*geo"))


def test_users_text_stays_text_and_hours_follow_the_clock(page, service):
    page.goto(service.url)
    supply = as_csv(("site", "impressions"), *((text, 9000) for text in HOSTILE))
    choose_file(page, "Supply file", supply, f"{HOSTILE[0]}.csv")
    page.locator("#supply .options summary").click()
    page.get_by_label("Columns never split").fill("site")  # One of the values has a bar in it.
    press(page, "Read again")
    expect(page.locator("#supply .reading")).to_contain_text(HOSTILE[2])
    bids = [(text, f'site = "{text}"', 2 + index) for index, text in enumerate(HOSTILE)]
    choose_file(page, "Bid sheet", as_csv(("id", "targeting", "cpm"), *bids))
    expect(page.locator("#supply .reading")).to_contain_text(HOSTILE[0])
    expect(page.locator("#sheet td.name bdi")).to_have_text(HOSTILE)
    page.get_by_label("Days of traffic in the supply file").fill("2")
    page.get_by_label("First day").fill("2027-03-13")
    page.get_by_label("Last day").fill("2027-03-14")
    page.get_by_label("Plan by").select_option("hour")
    page.get_by_label("Time zone", exact=True).fill("America/New_York")
    press(page, "Start the plan")

    job = job_on(page)
    expect(listed_bids(page)).to_have_text(HOSTILE[::-1])
    assert len(service.client.get(f"/v1/jobs/{job}/plan").json()["period_starts"]) == 47
    press(page, "Get a quote")
    expect(page.locator("#quote-result td.name")).to_have_count(len(HOSTILE))
    assert page.locator("main img, main script").count() == 0

    page.goto(service.url)
    expect(page.locator("#job-table")).to_contain_text(f"{HOSTILE[0]}.csv")
    page.get_by_label("uploaded before").select_option(service.job(job)["supply"])
    expect(page.locator("#supply .reading")).to_contain_text("45,000")
    assert page.locator("main img, main script").count() == 0


def test_a_running_job_converges_and_cancelling_keeps_its_plan(page, service):
    job = service.post(
        paper_lp(100, 1) | {"options": {"time_limit": 600, "gap": 0, "max_channels": 1}}
    )
    try:
        page.goto(f"{service.url}/jobs/{job}")
        expect(page.locator("#search-chart .line")).to_have_count(2)
        expect(page.locator("#status")).to_have_text("Running")
        press(page, "Cancel")
        expect(card(page, "Gap to the best possible")).to_contain_text("was cancelled")
        expect(card(page, "Expected earnings")).to_contain_text("standard error")
        expect(page.locator("#bid-table")).to_contain_text("15 of 1,000")
    finally:
        service.client.delete(f"/v1/jobs/{job}")


def test_a_failed_job_says_why_and_can_be_deleted(page, service):
    floor = {"id": "impossible", "sum": [{"bid": "bank"}], "min": 1e9}
    job = service.post(small_problem(campaigns=[{"id": "deal", "constraints": [floor]}]))
    page.goto(f"{service.url}/jobs/{job}")
    expect(page.locator("#outcome")).to_contain_text(re.compile("No plan.*impossible"))
    page.on("dialog", lambda dialog: dialog.accept())
    press(page, "Delete")
    page.wait_for_url(f"{service.url}/")
    page.goto(f"{service.url}/jobs/{job}")
    expect(page.locator("#outcome")).to_contain_text("no such job")


def test_an_earlier_version_is_restored(page, service):
    for market in (1, 2):
        job = service.solve(small_problem(market_cpm=market))
        service.client.put("/v1/policies/rolled", json={"job": job}).raise_for_status()
    page.goto(service.url)
    page.on("dialog", lambda dialog: dialog.accept())
    row = page.locator("#policy-table tr", has_text="rolled")
    row.get_by_role("button", name="Versions").click()
    press(page, "Restore version 1")
    expect(row).to_contain_text("Version 3, restored from 1")


def test_signing_in_once_and_a_job_that_no_worker_takes(page, store_url, tmp_path):
    with Served(tmp_path, "api", redis_url=store_url, api_key="the-key") as api:
        page.goto(api.ready("/healthz").url)
        page.get_by_label("API key").fill("another")
        press(page, "Sign in")
        expect(page.locator("#sign-in .form-error")).to_have_text("The key is wrong")
        page.get_by_label("API key").fill("the-key")
        page.keyboard.press("Enter")
        press(page, "Run the example")
        expect(page.locator("#status")).to_have_text("Waiting")
        kept = page.evaluate("document.cookie.length + localStorage.length + sessionStorage.length")
        assert kept == 0

        page.context.clear_cookies()  # The page asks again, and then carries on.
        page.get_by_label("API key").fill("the-key")
        page.keyboard.press("Enter")
        press(page, "Cancel")
        expect(page.locator("#outcome")).to_contain_text("before it had found a plan")
        press(page, "Sign out")
        expect(page.get_by_label("API key")).to_be_visible()


def test_the_api_docs_work_with_no_other_host(page, service):
    page.goto(f"{service.url}/docs#/operations/ready")
    operation = page.locator(".opblock.is-open")
    operation.get_by_role("button", name="Try it out").click()
    operation.get_by_role("button", name="Execute").click()
    expect(operation.locator(".live-responses-table")).to_contain_text("200")


@pytest.mark.parametrize("path", ["/", "/jobs/any", "/books/any", "/docs"])
def test_pages_allow_only_their_own_origin(service, path):
    policy = service.client.get(path).headers["content-security-policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert not re.search(r"unsafe|http|\*", policy)


def test_static_files_are_cached_and_nothing_else_is_served(service):
    reply = service.client.get("/static/lib/d3.js")
    assert reply.headers["content-type"].startswith("text/javascript")
    again = service.client.get(reply.url, headers={"If-None-Match": reply.headers["etag"]})
    assert again.status_code == 304
    for path in ("..%2Froutes.py", "..%2Ftemplates%2Fjob.html", "ui", "%00"):
        assert service.client.get(f"/static/{path}").status_code == 404
