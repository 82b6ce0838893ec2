"""Whether a goal is at risk, why, and what would help."""

from adalloc.compiled.goals import enough_for
from adalloc.schema.plan import BidPlan

_WIDER = "Widen its targeting, or extend its flight."
_REMEDIES = {
    "budget": "Raise its budget.",
    "max_impressions": "Raise its impression cap.",
    "campaign_budget": "Raise its campaign's budget.",
    "daily_cap": "Raise its daily cap, or extend its flight.",
    "pacing": "Loosen its pacing, or extend its flight.",
    "frequency_cap": "Raise its frequency cap, or widen its targeting.",
    "page_limit": "Raise its limit for each page, or widen its targeting.",
    "exclusion": "Widen its targeting, or move its flight away from its competitors'.",
    "supply": _WIDER,
    "outbid": "Raise its price or penalty, so that it is worth more than its rivals.",
    "market": "Raise its price or penalty above what the market pays.",
    "bonus": "Lower its threshold, or raise its payment.",
    "representative": "Raise the tolerance of its representative mix.",
    "campaign_term": "Loosen its campaign's ratios or constraints.",
}


def assess_risk(
    need: float, word: str, delivered: float, expected: float, plan: BidPlan | None, paused: bool
) -> tuple[str, list[str]] | None:
    """Returns why a goal of `need` impressions, called `word`, is at risk, and what would help."""
    enough = enough_for(need, word == "guarantee")
    if delivered >= enough:
        return None
    if paused:
        return f"It is paused, {need - delivered:,.0f} short of its {word}.", ["Resume it."]
    if plan is None or (expected >= enough and not plan.at_risk):
        return None
    if expected >= enough:
        why = f"It meets its {word} on the forecast, but its chance is only {plan.chance:.0%}."
        return why, [_WIDER]
    short = f"It is expected to end {need - expected:,.0f} short of its {word}."
    if plan.impressions >= enough:
        why = f"{short} It has fallen behind the plan, or changed, since that was made."
        return why, ["Plan again."]
    remedies = [_REMEDIES[plan.limited_by]] if plan.limited_by in _REMEDIES else []
    if plan.limited_by == "outbid" and plan.outbid_by:
        remedies.append(f"Cap or pause {', '.join(plan.outbid_by)}.")
    if word == "guarantee" and expected >= 1:
        remedies.append(f"Agree on a guarantee that is {need - expected:,.0f} lower.")
    return f"{short} {plan.explanation}", remedies
