"""The report, opened from a file. The job page shares its view of a plan."""

import itertools
import json
import re

import pytest
from playwright.sync_api import expect

import adalloc
from adalloc.engine.plan.gaps import gap_warnings
from adalloc.schema import Options
from adalloc.schema.policy import Channel, ChannelPeriod
from app.pages.report import render_report
from tests.app.pages.reading import HOSTILE, answer, assert_fits_a_phone, card, listed_bids
from tests.jobs import SMALL_VALUE, small_problem

MINUS = "\N{MINUS SIGN}"


@pytest.fixture
def show(page, tmp_path):
    numbers = itertools.count()

    def show(result, title="A plan"):
        path = tmp_path / f"report-{next(numbers)}.html"
        path.write_text(render_report(result, title), encoding="utf-8")
        page.goto(path.as_uri())
        expect(page.locator("#download-list a")).to_have_count(5)

    return show


def solved(**changes):
    return adalloc.solve(small_problem(**changes))


def test_the_answers_and_the_downloads_are_the_plans(page, show):
    result = solved()
    show(result)
    expect(answer(page, "Expected earnings")).to_have_text(f"{SMALL_VALUE:,.0f}")
    expect(answer(page, "Guarantees")).to_have_text("All met")
    expect(page.locator("#shortfalls")).to_be_hidden()
    expect(page.locator("#bid-table tr", has_text="bank")).to_contain_text("budget is spent")
    expect(page.locator("#delivery-legend div", has_text="phones")).to_contain_text("700,000")
    with page.expect_download() as download:
        page.get_by_role("link", name="Policy (JSON)").click()
    assert json.loads(download.value.path().read_text()) == result.policy.model_dump(mode="json")


def test_a_loss_and_the_guarantee_that_causes_it(page, show):
    guarantee = {"impressions": 1_175_000, "penalty_cpm": 50}
    show(
        solved(bids=[{"id": "big", "targeting": "geo = CA", "guarantee": guarantee}], market_cpm=0)
    )
    expect(answer(page, "Expected earnings")).to_have_text(f"{MINUS}50,000")
    expect(answer(page, "Guarantees")).to_have_text("1 of 1 short")
    expect(page.locator("#shortfalls")).to_contain_text("Only 175,000 forecast impressions match")
    assert "%" not in card(page, "Gain over highest price first").inner_text()


@pytest.mark.parametrize(
    "nothing",
    [
        {"bids": [], "market_cpm": 0, "horizon": {"start": "2027-03-01", "periods": 1}},
        {"bids": [{"id": "any", "cpm": 1}], "supply": {"kind": "table", "rows": []}},
    ],
    ids=["no bids", "no supply"],
)
def test_an_empty_plan_reads_sensibly(page, show, nothing):
    result = solved(**nothing)
    show(result)
    expect(answer(page, "Expected earnings")).to_have_text("0.00")
    expect(page.locator("#plan-warnings")).to_contain_text(result.plan.warnings[0])
    assert not re.search(
        "NaN|undefined|(?<!blob:)null|Infinity|Loading", page.locator("main").inner_html()
    )


def test_users_text_stays_text(page, show):
    names = [*HOSTILE, "w" * 200]
    rows = [{"features": {"site": name}, "impressions": 1000} for name in names]
    sites = [{"feature": "site", "in": [name]} for name in names]
    bids = [
        {"id": name, "campaign": name, "targeting": site, "cpm": 9 - index}
        for index, (name, site) in enumerate(zip(names, sites, strict=True))
    ]
    title = f"</title>{HOSTILE[0]}"
    show(
        solved(supply={"kind": "table", "rows": rows}, bids=bids, options={"splits": sites}), title
    )
    assert page.title().startswith(title)
    expect(listed_bids(page)).to_have_text(names)
    for name in HOSTILE:
        expect(page.locator("#delivery-legend")).to_contain_text(name)
        page.get_by_role("radio", name=f"site is {name}").check()
        expect(page.locator(".takers li")).to_have_text([f"{name}100%"])
    assert page.locator("img, main script").count() == 0
    assert_fits_a_phone(page)


def test_a_thousand_bids_and_720_periods_by_keyboard(page, show):
    result = solved(horizon={"start": "2027-03-01", "periods": 720, "step": "hour"})
    model = result.plan.bids[0]
    result.plan.bids = [
        model.model_copy(
            update={
                "id": f"b{n}",
                "spend": n,
                "impressions": 720,
                "impressions_by_period": [1] * 720,
            }
        )
        for n in range(1000)
    ]
    show(result)
    expect(listed_bids(page).first).to_have_text("b999")
    page.locator("th button", has_text="Spend").press("Enter")
    expect(listed_bids(page)).to_have_text([f"b{n}" for n in range(15)])
    page.locator("#bid-table .more button").press("Enter")
    expect(listed_bids(page)).to_have_count(115)
    page.locator("#bid-search").fill("B777")
    expect(listed_bids(page)).to_have_text(["b777"])

    listed_bids(page).press("Enter")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#delivery-legend")).to_have_text("Tue, Mar 2" + "b777" + "24")
    page.locator("#delivery-step").select_option("hour")
    page.locator("#delivery-chart").press("End")
    expect(page.locator("#delivery-legend h3")).to_have_text("Tue, Mar 30, 23:00")
    assert_fits_a_phone(page)


def test_channels_are_put_in_few_words(page, show):
    def geo(*values):
        return {"feature": "geo", "in": list(values)}

    young = {"feature": "age", "gte": 18, "lt": 35}
    words = {
        "All traffic": None,
        "geo is US": {"all": [geo("US", "CA"), geo("US")]},
        "geo is US or GB but not CA": {"all": [geo("US", "CA", "GB"), {"not": geo("CA")}]},
        "geo is not US or CA": {"not": {"any": [geo("US"), geo("CA")]}},
        # An impression may have both values.
        "geo is US and geo is CA": {"all": [geo("US"), geo("CA")]},
        "No traffic": {"all": [geo("US"), {"not": geo("US", "CA")}]},
        "geo is CA and age is not at least 18 and under 35": {
            "all": [geo("CA"), {"not": {"all": [geo("CA"), young]}}]
        },
        "All traffic, except (geo is US and age is at least 18 and under 35)": {
            "not": {"all": [geo("US"), young]}
        },
        "geo is GB, or geo is FR": {"any": [geo("GB"), {"all": [{"not": geo("GB")}, geo("FR")]}]},
    }
    result = solved()
    periods = [ChannelPeriod(impressions=1, floor_cpm=1, fractions={})]
    result.channels.channels = [
        Channel(id=name, targeting=tree, description="", periods=periods)
        for name, tree in words.items()
    ]
    show(result)
    expect(page.locator("#channel-choice option")).to_have_text([f"1 · {name}" for name in words])


def test_chances_market_prices_and_a_wide_gap_are_among_the_answers(page, show):
    result = solved()
    plan = result.plan
    next(bid for bid in plan.bids if bid.guarantee).chance = 0.62
    plan.forecast_error, plan.gap, plan.search_gap, plan.stopped_by = 0.1, 0.3, 0.3, "time_limit"
    plan.warnings = ["Row 3 is odd.", *gap_warnings(plan, Options(), is_cautious=False)]
    show(result)
    expect(page.locator("#chance-table tbody tr")).to_have_text([re.compile("phones.*62% chance")])
    expect(answer(page, "Guarantees")).to_have_text("1 of 1 at risk")
    expect(card(page, "Expected earnings")).to_contain_text("mean CPM of 0.80")
    top = page.locator("#answers > :first-child")
    expect(top).to_contain_text(re.compile("30.0% below its bound.*Raise `time_limit`"))
    expect(page.locator("#plan-warnings li")).to_have_text(["Row 3 is odd."])
