import pytest

import adalloc
from adalloc.limits import MAX_BIDS, MAX_PERIODS
from tests.problems import bid, bonus, fault, guarantee, marginals, problem, row, warns

A, B = bid("acme", cpm=1), bid("bolt", cpm=1)


def campaign(**terms):
    return problem(A, B, periods=2, campaigns=[{"id": "c", **terms}])


def limit(addend):
    return campaign(constraints=[{"sum": [addend], "max": 1}])


def after(period, **delivered):
    return problem(A, periods=3, progress={"period": period, "delivered": delivered})


@pytest.mark.parametrize(
    ("data", "pointer", "named", "complaint"),
    [
        (problem(A, B, A), "/bids/2/id", "acme", "another bid"),
        (problem(campaigns=[{"id": "c"}] * 2), "/campaigns/1/id", None, "another campaign"),
        (problem(bid("free", budget=5)), "/bids/0", "free", "something to pay"),
        (problem(A | {"pacing": "even"}), "/bids/0/pacing", "acme", "needs a goal"),
        (problem(A | {"frequency_cap": 2}), "/bids/0/frequency_cap", "acme", "per_user"),
        (problem(A | {"targeting": "goe = US"}), "/bids/0/targeting", "acme", "mean 'geo'"),
        (
            problem(A | {"representative": {"features": ["gio"]}}),
            "/bids/0/representative/features",
            "acme",
            "mean 'geo'",
        ),
        (problem(options={"splits": ["zzz = 1"]}), "/options/splits/0", None, "it has geo"),
        (problem(rows=[row(1), row([1, 2])]), "/supply/rows/1/impressions", None, "2 entries"),
        (problem(supply=marginals([1, 2])), "/supply/impressions", None, "2 entries"),
        (problem(supply=marginals(1, geo={}, GEO={})), "/supply/features/GEO", None, "twice"),
        (problem(supply={"kind": "stored", "id": "s"}), "/supply/id", None, "no stored supply"),
        (after(3), "/progress/period", None, "nothing is left"),
        (after(1, acne=5), "/progress/delivered/acne", "acne", "mean 'acme'"),
        (after(1, acme=[5, 5]), "/progress/delivered/acme", "acme", "1 periods have passed"),
        (after(0, acme=5), "/progress/delivered/acme", "acme", "before period 0"),
        (
            campaign(ratios=[{"bid": "acme", "to": "bold", "max": 1}]),
            "/campaigns/0/ratios/0/to",
            "bold",
            "mean 'bolt'",
        ),
        (
            campaign(bonuses=[{"thresholds": {"x": 1}, "payment": 1}]),
            "/campaigns/0/bonuses/0/thresholds/x",
            "x",
            "no bid",
        ),
        (campaign(variables=[{"id": "v"}] * 2), "/campaigns/0/variables/1/id", None, "another"),
        (
            limit({"variable": "v"}),
            "/campaigns/0/constraints/0/sum/0/variable",
            None,
            "no variable",
        ),
        (
            limit({"bid": "acme", "periods": [0, 2]}),
            "/campaigns/0/constraints/0/sum/0/periods",
            "acme",
            "last period is 1",
        ),
    ],
)
def test_errors_of_meaning(data, pointer, named, complaint):
    found = fault(data)
    assert (found.pointer, found.bid) == (pointer, named)
    assert complaint in found.message


@pytest.mark.parametrize(
    ("data", "phrases"),
    [
        (problem(), ["no bids"]),
        (problem(A | {"targeting": "geo = US"}, rows=[]), ["no impressions"]),
        (problem(A | {"targeting": "geo in (US, UK)"}), ["'acme'", "geo = 'UK'"]),
        (problem(A | {"targeting": "weekday = sun"}), ["'acme'", "matches no impressions"]),
        (problem(A | {"campaign": "x"}, campaigns=[{"id": "c"}]), ["'acme'", "not listed"]),
        (
            problem(A | {"budget": 1, "guarantee": guarantee(2000)}),
            ["'acme'", "below its guarantee"],
        ),
        (problem(A | {"budget": 1, "bonuses": [bonus(2000, 1)]}), ["'acme'", "cannot win"]),
        (problem(A | {"pacing": {"max_share": 0.4}}, periods=2), ["'acme'", "cannot add up"]),
        (after(1, acme=30) | {"bids": [A | {"max_impressions": 10}]}, ["'acme'", "cap", "by 20"]),
    ],
)
def test_warnings(data, phrases):
    assert warns(adalloc.validate(data), *phrases)


def test_a_sound_problem_has_no_warnings():
    data = problem(A | {"targeting": "GEO = us and hour < 12", "campaign": "label"}, B)
    assert adalloc.validate(data) == []


def test_a_campaigns_term_is_something_to_pay():
    deal = {"id": "c", "bonuses": [{"thresholds": {"free": 1}, "payment": 1}]}
    assert adalloc.validate(problem(bid("free"), campaigns=[deal])) == []


@pytest.mark.parametrize(
    ("count", "periods", "terms", "complaint"),
    [
        (MAX_BIDS + 1, 1, {}, str(MAX_BIDS)),
        (2_001, MAX_PERIODS, {}, "bid-periods"),
        (1_000, MAX_PERIODS, {"budget": 1, "pacing": "even"}, "GB of memory"),
    ],
)
def test_too_large_a_problem_is_refused_with_the_limit(count, periods, terms, complaint):
    bids = [{"id": str(index), "cpm": 1, **terms} for index in range(count)]
    with pytest.raises(adalloc.TooLargeError, match=complaint):
        adalloc.validate(problem(*bids, periods=periods))
