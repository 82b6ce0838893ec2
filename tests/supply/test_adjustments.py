import pytest
from pytest import approx

import adalloc
from adalloc.schema import parse_problem
from adalloc.simulation.comparison import simulate
from adalloc.supply.source import Source
from tests.forecast.histories import WEEK, daily, day
from tests.problems import bid, fault, marginals, matching, problem, row, warns

ROWS = [row(600, geo="US", device="phone"), row(200, geo="US"), row(200, geo="CA")]


def on(first, last, targeting=None, **change):
    dates = {"start": f"2027-03-{first:02}", "end": f"2027-03-{last:02}"}
    return dates | {"targeting": targeting} | change


def after(*adjustments, of=None, **fields):
    return matching(of, adjustments=list(adjustments), **{"rows": ROWS, "periods": 3} | fields)


def warnings_of(*adjustments):
    return adalloc.validate(problem(bid("a", cpm=1), rows=ROWS, adjustments=list(adjustments)))


def test_multiplying_touches_only_its_dates_and_targeting():
    assert after(on(2, 2, "geo = CA", multiply=3)) == approx([1000, 1400, 1000])
    assert after(on(2, 2, "geo = CA", multiply=3), of="geo = US") == approx([800] * 3)
    assert after({"start": "2027-03-02", "multiply": 0}) == approx([1000, 0, 0])


def test_adding_is_a_total_in_the_mix_that_is_there():
    assert after(on(1, 2, "geo = US", add=800), of="device = phone") == approx([900, 900, 600])
    assert after(on(1, 3, add=600), rows=[row([100, 200, 0])]) == approx([300, 600, 0])


def test_only_the_share_of_an_addition_inside_the_horizon_counts():
    assert after(on(3, 6, add=400)) == approx([1000, 1000, 1100])


def test_adjustments_apply_in_order():
    assert after(on(1, 1, add=500), on(1, 1, multiply=2))[0] == approx(3000)
    assert after(on(1, 1, multiply=2), on(1, 1, add=500))[0] == approx(2500)


def test_dates_with_no_such_traffic_get_it_in_the_mix_of_the_others():
    changes = on(1, 2, "geo = US", multiply=0), on(1, 2, "geo = US", add=80)
    assert after(*changes) == approx([240, 240, 1000])
    assert after(*changes, of="device = phone") == approx([30, 30, 600])


def test_what_cannot_be_done_is_said():
    assert warns(warnings_of(on(1, 1, "geo = FR", add=5000)), "Adjustment 1 adds nothing", "5,000")
    assert warns(warnings_of(on(1, 1, "geo = FR", multiply=2)), "lacks: geo = 'FR'")
    assert warns(warnings_of(on(9, 9, name="Sale", multiply=2)), "'Sale' lies outside")
    assert warns(warnings_of(on(1, 1, "geo = CA", add=-500)), "there are only 200")
    assert after(on(1, 1, "geo = CA", add=-500)) == approx([800, 1000, 1000])


@pytest.mark.parametrize(
    ("adjustment", "pointer", "words"),
    [
        (on(1, 1, "goe = US", multiply=2), "/adjustments/0/targeting", "did you mean 'geo'"),
        (on(1, 1), "/adjustments/0", "either"),
        (on(1, 1, multiply=2, add=1), "/adjustments/0", "either"),
        ({"add": 5}, "/adjustments/0", "give `start` and `end`"),
        (on(2, 1, multiply=2), "/adjustments/0", "before it starts"),
        (on(1, 1, multiply=-1), "/adjustments/0/multiply", "greater than or equal to 0"),
    ],
)
def test_faults(adjustment, pointer, words):
    found = fault(problem(adjustments=[adjustment]))
    assert found.pointer == pointer and words in found.message


def test_dates_and_times_may_cut_a_period():
    twice = on(2, 2, multiply=2), on(4, 4, multiply=2)
    assert after(*twice, rows=[row(700)], step="week") == approx([900, 700, 700])
    evening = {"start": "2027-03-01T18:00", "end": "2027-03-02T06:00", "multiply": 0}
    assert after(evening, timezone="Asia/Tokyo") == approx([750, 750, 1000])
    assert after(evening, of="hour >= 18") == approx([0, 250, 250])


def test_a_cut_week_of_a_stored_supply_keeps_its_weekdays(read):
    weekend = [on(6, 7, multiply=0)]
    data = problem(step="week", adjustments=weekend, supply={"kind": "stored", "id": "x"})
    rows = Source(parse_problem(data), read(daily({"US": WEEK * 2}))).rows()
    assert rows.by_period() == approx([sum(WEEK[:5])])


def test_a_sampled_supply_is_adjusted_too():
    features = {f"f{index}": {"yes": 0.5} for index in range(20)}
    others = " or ".join(f"{name} = yes" for name in features)
    changes = [on(1, 1, "f0 = yes", multiply=2), on(2, 2, "f1 = yes", add=300)]
    data = problem(bid("a", others, cpm=1), supply=marginals(1000, **features), periods=2)
    result = adalloc.solve(data | {"adjustments": changes})
    assert Source(parse_problem(data)).sampled
    assert result.plan.bids[0].impressions_by_period == approx([1500, 1300], rel=0.01)


def test_an_addition_is_spread_before_the_past_is_cut_off():
    progress = {"period": 1, "at": "2027-03-02T12:00"}
    assert after(on(1, 2, add=2000), progress=progress) == approx([0, 1000, 1000])


def test_a_log_is_replayed_as_it_came(read):
    data = problem(bid("a", "geo = US", cpm=1), start=day(0), adjustments=[{"multiply": 3}])
    policy = adalloc.solve(data).policy
    assert simulate(data, policy).supply == approx(3000)
    assert simulate(data, policy, log=read(daily({"US": [900]}))).supply == approx(900)
