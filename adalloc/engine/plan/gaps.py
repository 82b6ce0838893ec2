"""What a plan says at its top when it lies far below its bound."""

from collections.abc import Iterator

from adalloc.engine.deadline import gap_between
from adalloc.engine.parameters import SEARCH
from adalloc.limits import MAX_TIME_LIMIT
from adalloc.schema import Options, Plan
from adalloc.schema.notice import warning
from adalloc.schema.plan import StopReason


def gap_warnings(
    plan: Plan,
    options: Options,
    is_cautious: bool,
    bound_ended_by: StopReason | None = None,
    floors_cost: float = 0.0,
) -> list[str]:
    """`bound_ended_by` says what cut short the separate search for the bound, if anything."""
    warnings = []
    unexplained = gap_between(plan.value + floors_cost, plan.upper_bound) - plan.search_gap
    if plan.search_gap > SEARCH.far_gap:
        ending, advice = _ending(plan, options)
        behind = " Serving the highest price first earns more." * (
            plan.value < plan.highest_price_value and not is_cautious
        )
        warnings.append(
            warning(
                "far_from_bound",
                f"The search {ending} {plan.search_gap:.1%} below its bound, so a better plan may"
                f" exist.{behind} {advice}.",
                parameters={plan.stopped_by} & {"gap", "time_limit"},
            )
        )
    if bound_ended_by and unexplained > SEARCH.far_gap:
        ending = "Cancelled" if bound_ended_by == "cancelled" else "Time ran out"
        text = (
            f"{ending} before its bound was finished, so the gap of {plan.gap:.1%} overstates what"
            " a better plan could earn."
        )
        warnings.append(warning("search_cut_short", text))
    elif is_cautious and unexplained > SEARCH.far_gap:
        sooner = "" if options.counts == "decisions" else ", and so does steering by live counts"
        warnings.append(
            warning(
                "cost_of_caution",
                "If the forecast came exactly true, a plan without caution could earn up to"
                f" {plan.upper_bound - plan.value:,.2f} ({plan.gap:.1%}) more. This one allows for"
                f" a forecast error of {plan.forecast_error:.0%}; a lower `forecast_error` needs"
                f" less caution{sooner}.",
                parameters=["forecast_error"],
            )
        )
    return warnings


def warn_of_steadiness(plan: Plan, cost: float, bids: list[str]) -> Iterator[str]:
    """`cost` is what the floors of these steady bids took from the search's value."""
    share = gap_between(plan.value, plan.value + cost)
    is_behind = plan.value < plan.highest_price_value
    if share > (SEARCH.rough_gap if is_behind else SEARCH.far_gap):
        yield warning(
            "cost_of_steady_pacing",
            f"Steady pacing costs about {cost:,.2f} ({share:.1%}), as it serves bids on days when"
            " others would pay more. The upper bound and the value of serving the highest price"
            " first keep no daily minimum.",
            bids=bids,
        )


def _ending(plan: Plan, options: Options) -> tuple[str, str]:
    """Returns how the search ended, and what would help."""
    if plan.stopped_by == "cancelled":
        return "was cancelled", "Solve again, and let it finish"
    if plan.stopped_by == "time_limit":
        fewer = "plan fewer or longer periods"
        return "ran out of time", (
            f"Raise `time_limit` from {options.time_limit:g} s, or {fewer}"
            if options.time_limit < MAX_TIME_LIMIT
            else fewer.capitalize()
        )
    if plan.stopped_by == "gap":
        return "stopped, as `gap` allows,", f"Lower `gap` from {options.gap:g}"
    if options.dispatch == "random":
        return "ended", 'Use dispatch "waterfall", or lower `min_improvement` for more channels'
    return "could do no more, and ended", (
        "More time would not help. The bound may itself be loose, as it is where frequency caps"
        " overlap or bonuses are large"
    )
