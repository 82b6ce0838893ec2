import copy
import math

import pytest

import adalloc
from adalloc.limits import MAX_FAULTS
from adalloc.schema import parse_problem
from tests.problems import bid, bonus, fault, faults, guarantee, marginals, problem, row, with_users


@pytest.mark.parametrize(
    ("terms", "field", "complaint"),
    [
        ({"cpm": -1}, "/cpm", "greater than or equal to 0"),
        ({"cpm": "4.5"}, "/cpm", "number"),
        ({"cpm": True}, "/cpm", "number"),
        ({"cpm": math.nan}, "/cpm", ""),
        ({"budget": math.inf}, "/budget", ""),
        ({"budget": 1.1e15}, "/budget", "less than or equal"),
        ({"budget": 10**400}, "/budget", ""),
        ({"budgt": 5}, "/budgt", "did you mean 'budget'"),
        ({"cpc": 1, "ctr": 0.1}, "", "one price"),
        ({"cpm": None, "cpc": 1}, "", "`cpc` and `ctr`"),
        ({"cpm": None, "cpa": 1, "conversion_rate": 2}, "/conversion_rate", "less than"),
        ({"targeting": "geo in (US"}, "/targeting", "ends too soon"),
        ({"targeting": {"all": [{"geo": "US"}]}}, "/targeting", "/all/0"),
        ({"periods": [3, 1]}, "/periods", "comes after"),
        ({"periods": [0, 1.5]}, "/periods/1", "integer"),
        ({"periods": [0, 1], "end": "2027-03-02"}, "", "not both"),
        ({"start": "03/04/2027"}, "/start", "2027-03-01"),
        ({"end": "2027-02-30"}, "/end", "expected a date"),
        ({"guarantee": {}}, "/guarantee", "required"),
        ({"guarantee": 500}, "/guarantee", "object"),
        ({"bonuses": [bonus(1, 1), bonus(1, -1)]}, "/bonuses/1/payment", "greater"),
        ({"pacing": "fast"}, "/pacing", '"even"'),
        ({"pacing": {"headroom": 0.1, "max_share": 0.5}}, "/pacing", "either"),
        ({"pacing": {"min_share": 0.6, "max_share": 0.5}}, "/pacing", "above"),
        ({"representative": {"features": []}}, "/representative/features", "at least 1"),
        ({"frequency_cap": 0}, "/frequency_cap", "greater"),
    ],
)
def test_a_fault_in_a_bid_points_at_the_field_and_names_the_bid(terms, field, complaint):
    found = fault(problem(bid("fine", cpm=1), bid("acme", cpm=1) | terms))
    assert (found.pointer, found.bid) == (f"/bids/1{field}", "acme")
    assert complaint in found.message


def campaign(**terms):
    return {"campaigns": [{"id": "c", **terms}]}


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"periods": 0}, "/horizon/periods"),
        ({"periods": 10**9}, "/horizon/periods"),
        ({"step": "month"}, "/horizon/step"),
        ({"timezone": "Mars/Olympus"}, "/horizon/timezone"),
        ({"timezone": "America"}, "/horizon/timezone"),
        ({"start": "2027-03-01T09:00"}, "/horizon"),
        ({"start": "2027-03-01T09:30", "step": "hour"}, "/horizon"),
        ({"supply": {"kind": "guess"}}, "/supply"),
        ({"rows": [row(1), row(-1)]}, "/supply/rows/1/impressions"),
        ({"rows": [row([math.nan])]}, "/supply/rows/0/impressions"),
        ({"rows": [row(1, **{"a/b": {}})]}, "/supply/rows/0/features/a~1b"),
        ({"rows": [row(1, age=math.inf)]}, "/supply/rows/0/features/age"),
        ({"supply": marginals(1, geo={"US": 0.7, "CA": 0.4})}, "/supply/features/geo"),
        ({"bids": [{"id": " ", "cpm": 1}]}, "/bids/0/id"),
        ({"bids": [{"id": "\ud800", "cpm": 1}]}, "/bids/0/id"),
        ({"bids": ["acme"]}, "/bids/0"),
        ({"market_cpm": -1}, "/market_cpm"),
        ({"options": {"time_limit": 0}}, "/options/time_limit"),
        ({"options": {"max_channels": 0}}, "/options/max_channels"),
        ({"options": {"splits": ["geo ="]}}, "/options/splits/0"),
        (campaign(ratios=[{"bid": "a", "to": "a", "min": 1}]), "/campaigns/0/ratios/0"),
        (campaign(ratios=[{"bid": "a", "to": "b"}]), "/campaigns/0/ratios/0"),
        (campaign(variables=[{"id": "v", "max": 5}]), "/campaigns/0/variables/0"),
        (campaign(constraints=[{"sum": [{}], "max": 1}]), "/campaigns/0/constraints/0/sum/0"),
    ],
)
def test_any_other_fault_points_at_the_field(fields, pointer):
    assert fault(problem(**fields)).pointer == pointer


def test_faults_are_listed_together_up_to_a_limit():
    found = faults(problem(*(bid(f"b{i}", cpm=-1) for i in range(MAX_FAULTS + 10))))
    assert [each.bid for each in found] == [f"b{i}" for i in range(MAX_FAULTS)]


def test_the_error_reads_as_a_sentence_about_the_bid():
    with pytest.raises(adalloc.InvalidInputError, match=r"/bids/0/cpm \(bid 'acme'\): "):
        adalloc.validate(problem(bid("acme", cpm=-1)))


EVERY_FIELD = with_users(
    problem(
        bid("a", "geo = US", cpm=1, budget=5, start="2027-03-01", end="2027-03-09", pacing="even"),
        bid("b", {"feature": "age", "gte": 1}, cpc=1, ctr=0.1, periods=[0, 1], frequency_cap=2),
        bid("c", guarantee=guarantee(5), bonuses=[bonus(1, 1)], pacing={"min_share": 0.1}),
        bid("d", cpm=1, campaign="k", representative={"features": ["geo"], "tolerance": 0.1}),
        rows=[row([1, 2], geo=["US"], age=3)],
        periods=2,
        progress={"period": 1, "delivered": {"a": [1], "b": 2}},
        options={"splits": ["geo = US"], "seed": 1},
        campaigns=[
            {
                "id": "k",
                "budget": 3,
                "ratios": [{"bid": "a", "to": "b", "max": 2}],
                "bonuses": [{"thresholds": {"a": 1}, "payment": 1}],
                "variables": [{"id": "v", "value": 1}],
                "constraints": [
                    {"sum": [{"bid": "a", "periods": [0, 1]}, {"variable": "v"}], "max": 9}
                ],
            }
        ],
    ),
    {"1": 0.5, "4": 0.5},
)


def paths(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from paths(node[key], (*path, key))


@pytest.mark.parametrize(
    "odd",
    [None, True, 0, -1, 5e-324, 1e15, 1e300, math.nan, "", "x", "\x00", "9000-12-31", [], [[]], {}],
    ids=repr,
)
def test_an_odd_value_in_any_field_is_accepted_or_refused_with_a_place(odd):
    for *parents, last in list(paths(EVERY_FIELD))[1:]:
        node = data = copy.deepcopy(EVERY_FIELD)
        for key in parents:
            node = node[key]
        node[last] = odd
        try:
            adalloc.validate(data)
        except adalloc.InvalidInputError as error:
            assert all(found.pointer for found in error.faults), (parents, last)


def test_a_problem_survives_a_round_trip_through_json():
    parsed = parse_problem(EVERY_FIELD)
    assert adalloc.Problem.model_validate_json(parsed.model_dump_json()) == parsed
    assert parsed.model_dump()["bids"][0]["targeting"] == {"feature": "geo", "in": ["US"]}
