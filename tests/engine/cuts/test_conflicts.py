"""Hard terms that cannot all hold."""

import pytest

import adalloc
from tests.problems import bid, problem, row, with_options


def floor(id, of, impressions):
    return {"id": id, "sum": [{"bid": of}], "min": impressions}


def refusal(*bids, options=None, **terms):
    bystander = {"id": "other", "constraints": [floor("easy-floor", "bystander", 5)]}
    data = problem(
        *bids,
        bid("bystander", "geo = FR", cpm=1),
        rows=[row(1000, geo=geo) for geo in ("US", "CA", "FR")],
        campaigns=[{"id": "deal", **terms}, bystander],
    )
    with pytest.raises(adalloc.InfeasibleError) as caught:
        adalloc.solve(with_options(data, **(options or {})))
    message = str(caught.value)
    assert "bystander" not in message and "easy-floor" not in message
    return message


def names(message, *words):
    return all(word in message for word in words)


ACME, BOLT = bid("acme", "geo = US", cpm=1), bid("bolt", "geo = US", cpm=1)


@pytest.mark.parametrize("options", [{}, {"dispatch": "random"}, {"max_channels": 1}], ids=str)
def test_two_floors_that_want_the_same_supply(options):
    floors = [floor("first-floor", "acme", 600), floor("second-floor", "bolt", 600)]
    message = refusal(ACME, BOLT, constraints=floors, options=options)
    assert names(message, "acme", "bolt", "first-floor", "second-floor")


def test_a_floor_above_a_budget():
    message = refusal(ACME | {"budget": 0.1}, constraints=[floor("big-floor", "acme", 600)])
    assert names(message, "acme", "big-floor", "budget")


def test_a_floor_against_a_ratio():
    message = refusal(
        ACME,
        BOLT,
        ratios=[{"bid": "bolt", "to": "acme", "min": 1}],
        constraints=[floor("big-floor", "acme", 600)],
    )
    assert names(message, "acme", "bolt", "big-floor", "ratio")


def test_a_floor_for_a_bid_that_is_not_in_flight():
    message = refusal(ACME | {"periods": [4, 5]}, constraints=[floor("big-floor", "acme", 1)])
    assert names(message, "acme", "big-floor")


def test_a_binary_that_would_have_to_be_a_half():
    half = {"id": "half-way", "sum": [{"variable": "v"}], "min": 0.4, "max": 0.6}
    assert names(refusal(variables=[{"id": "v"}], constraints=[half]), "half-way")


def test_a_constraint_with_no_id_is_named_by_its_campaign():
    assert names(
        refusal(ACME, constraints=[{"sum": [{"bid": "acme"}], "min": 1001}]), "deal", "acme"
    )
