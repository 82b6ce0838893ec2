"""A plan far from its bound says so first, and says why."""

import adalloc
from adalloc.engine.plan.gaps import gap_warnings
from adalloc.schema import Options
from tests.problems import bid, bonus, problem, row, with_options

SPLIT = problem(
    bid("us", "geo = US", cpm=5),
    bid("ca", "geo = CA", cpm=4),
    bid("nobody", "geo = FR", cpm=1),
    rows=[row(1000, geo="US"), row(1000, geo="CA")],
)


def test_a_plan_at_its_bound_says_nothing_of_it():
    assert not any("bound" in warning for warning in adalloc.solve(SPLIT).plan.warnings)


def test_a_wide_gap_comes_before_other_warnings():
    plan = adalloc.solve(with_options(SPLIT, dispatch="random", max_channels=1)).plan
    assert len(plan.warnings) > 1
    assert f"{plan.search_gap:.1%} below its bound" in plan.warnings[0]
    assert '"waterfall"' in plan.warnings[0]


def test_only_a_search_that_ran_out_of_time_is_told_to_take_more():
    plan = adalloc.solve(SPLIT).plan
    for reason in ("time_limit", "converged", "cancelled", "gap"):
        far = plan.model_copy(update={"search_gap": 0.1, "gap": 0.1, "stopped_by": reason})
        (warning,) = gap_warnings(far, Options(time_limit=5), is_cautious=False)
        assert ("Raise `time_limit` from 5 s" in warning) == (reason == "time_limit")


def test_what_caution_costs_is_not_blamed_on_the_search():
    deal = bid("deal", bonuses=[bonus(990, 10)])
    plan = adalloc.solve(problem(deal, market_cpm=1, options={"forecast_error": 0.2})).plan
    (warning,) = plan.warnings
    assert "without caution could earn up to 9.01 (90.0%) more" in warning
