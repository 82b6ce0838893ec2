"""Opening balances in a plain problem: goals and caps, less what was delivered before it."""

from bisect import bisect_left
from typing import Any, TypeVar

from pydantic import BaseModel

from adalloc.schema import Bid, Campaign, Problem

Model = TypeVar("Model", bound=BaseModel)


def deduct_opening_balances(problem: Problem) -> Problem:
    """Returns a problem that has none left, so deducting again changes nothing."""
    impressions, spent, bids = dict[str, float](), dict[str | None, float](), []
    for bid in problem.bids:
        if opening := bid.opening_balance:
            share = 0 if opening.deducted else _find_untold_share(problem, bid)
            served = impressions[bid.id] = share * opening.impressions
            clicks = served * (bid.ctr or 0) if opening.clicks is None else share * opening.clicks
            if opening.spend is not None:
                spend = share * opening.spend
            else:
                spend = clicks * bid.cpc if bid.cpc else served * bid.price
            spent[bid.campaign] = spent.get(bid.campaign, 0) + spend
            bid = _deduct_from_bid(bid, served, clicks, spend)
        bids.append(bid)
    if not impressions:
        return problem
    campaigns = [
        _deduct_from_campaign(campaign, impressions, spent.get(campaign.id, 0))
        for campaign in problem.campaigns
    ]
    return problem.model_copy(update={"bids": bids, "campaigns": campaigns})


def _find_untold_share(problem: Problem, bid: Bid) -> float:
    """The problem's `progress` may tell of the same days, which must not count twice."""
    opening, progress, horizon = bid.opening_balance, problem.progress, problem.horizon
    assert opening
    if not (progress and opening.impressions):
        return 1
    periods = bisect_left(horizon.boundaries, horizon.instant(opening.as_of))
    told = progress.delivered.get(bid.id, [])
    if isinstance(told, list):
        return max(1 - sum(told[:periods]) / opening.impressions, 0)
    return max(1 - told * min(periods / max(progress.period, 1), 1) / opening.impressions, 0)


def _deduct_from_bid(bid: Bid, served: float, clicks: float, spend: float) -> Bid:
    guarantee = bid.guarantee
    if guarantee:
        in_clicks = guarantee.clicks is not None and bid.ctr
        guarantee = _lower(
            guarantee, impressions=clicks / in_clicks if in_clicks else served, clicks=clicks
        )
    # A bonus that the balance has reached was earned before this problem.
    bonuses = [_lower(b, impressions=served) for b in bid.bonuses if b.impressions > served]
    return _lower(bid, max_impressions=served, max_clicks=clicks, budget=spend).model_copy(
        update={"guarantee": guarantee, "bonuses": bonuses, "opening_balance": None}
    )


def _deduct_from_campaign(campaign: Campaign, served: dict[str, float], spend: float) -> Campaign:
    bonuses = []
    for bonus in campaign.bonuses:
        needs = {bid: max(need - served.get(bid, 0), 0) for bid, need in bonus.thresholds.items()}
        if any(needs.values()) or needs == bonus.thresholds:
            bonuses.append(bonus.model_copy(update={"thresholds": needs}))
    return _lower(campaign, budget=spend).model_copy(update={"bonuses": bonuses})


def _lower(model: Model, **amounts: float) -> Model:
    limits: dict[str, Any] = {name: getattr(model, name) for name in amounts}
    return model.model_copy(
        update={name: max(n - amounts[name], 0) for name, n in limits.items() if n is not None}
    )
