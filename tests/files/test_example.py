"""The packaged example, and its results as CSV."""

import csv
import io
from datetime import date

import pytest

import adalloc
from adalloc.files import channels_csv, delivery_csv, plan_csv


@pytest.fixture(scope="module")
def result():
    return adalloc.solve(adalloc.example(date(2027, 3, 1)))


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_planning_clearly_beats_the_highest_price(result):
    assert 1.05 < result.plan.value / result.plan.highest_price_value < 1.3
    assert result.plan.warnings == []


def test_one_guarantee_falls_short_for_lack_of_supply(result):
    short = [(bid.id, bid.limited_by) for bid in result.plan.bids if bid.shortfall > 1]
    assert short == [("pelicanreach-air", "supply")]


def test_the_example_can_be_decided_on_now():
    dispatcher = adalloc.Dispatcher(adalloc.solve(adalloc.example()).policy, seed=0)
    features = {"section": "travel", "geo": "US", "device": "mobile", "reader": "visitor"}
    assert dispatcher.decide(features).bid == "pelicanreach-air"


@pytest.mark.parametrize("capped", [False, True])
def test_the_three_exports_agree(capped):
    """Under frequency caps, rates fit only to the users' noise, so a little is served unpaid."""
    data = adalloc.example(date(2027, 3, 1))
    for bid in [] if capped else data["bids"]:
        bid.pop("frequency_cap", None)
    result = adalloc.solve(data)
    planned = {row["bid"]: float(row["impressions"]) for row in rows_of(plan_csv(result.plan))}
    assert planned == pytest.approx({bid.id: bid.impressions for bid in result.plan.bids}, abs=0.01)
    for export in (delivery_csv(result.plan), channels_csv(result.channels)):
        found = dict.fromkeys([*planned, ""], 0.0)
        for row in rows_of(export):
            found[row["bid"]] += float(row["impressions"])
        market = found.pop("")
        assert found == pytest.approx(planned, rel=1e-4, abs=1)
    assert market == pytest.approx(sum(result.plan.unsold_by_period), rel=1e-3)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@a", " =1", "\tx", "\rx"])
def test_text_is_never_a_formula(result, name):
    plan, channels = result.plan.model_copy(deep=True), result.channels.model_copy(deep=True)
    plan.bids[0].id = channels.channels[0].description = name
    plan.bids[0].marginal_cpm = -1.5
    assert rows_of(plan_csv(plan))[0]["marginal_cpm"] == "-1.5"
    assert rows_of(plan_csv(plan))[0]["bid"] == rows_of(delivery_csv(plan))[0]["bid"] == "'" + name
    assert rows_of(channels_csv(channels))[0]["description"] == "'" + name
