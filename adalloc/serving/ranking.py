"""Ranking is a pure function of a request, a state and a time: it counts nothing."""

from bisect import bisect_right
from collections.abc import Generator, Iterator
from typing import NamedTuple

from adalloc.serving.conditions import any_holds
from adalloc.serving.decision import Reason, Tier
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.offers import Offers
from adalloc.serving.requests import Request
from adalloc.serving.waterfalls import CompiledPolicy, Waterfall


class Candidate(NamedTuple):
    bid: str
    line: int
    tier: Tier
    offer: float
    """This CPM orders the candidates of the `price` tier, and must beat the market's."""
    price: float | None
    """The advertiser is billed at this CPM, where the policy tells it."""
    rate: float
    """The candidate takes this share of the requests that reach it."""
    reason: Reason


class State(NamedTuple):
    policy: CompiledPolicy
    ledger: Ledger | None = None
    """With no ledger, the caller holds the caps."""
    offers: Offers | None = None
    """With no offers, the plan's own waterfalls are followed."""


def rank(request: Request, state: State, time: float, draw: float = 0) -> Iterator[Candidate]:
    """Yields the candidates that may serve and that beat the market, best first.

    `draw`, from [0, 1), chooses among the plan's waterfalls.
    """
    policy, _, offers = state
    period, market = policy.calendar.period(time), request.market_cpm
    if request.channel is None or not 0 <= period < policy.calendar.periods:
        return
    ends, waterfalls, spare, mean = policy.channels[request.channel][period]
    if market is None:
        market = mean or (offers.market_cpm if offers else 0)
    if offers:
        yield from _walk(offers.waterfall, request, state, period, market, "waterfall")
    elif (drawn := bisect_right(ends, draw)) < len(ends) and (
        yield from _walk(waterfalls[drawn], request, state, period, market, "waterfall")
    ):
        yield from _walk(spare, request, state, period, market, "spare")


def _walk(
    waterfall: Waterfall, request: Request, state: State, period: int, market: float, reason: Reason
) -> Generator[Candidate, None, bool]:
    """Returns whether a line would have been a candidate if its bid could serve."""
    policy, ledger, offers = state
    lines, tiers, cpms, rates = waterfall
    conditions, passed, skipped = policy.conditions, request.passed, False
    for place, line in enumerate(lines):
        mask, want, vetoes = conditions[line]
        if passed & mask != want or (vetoes and any_holds(vetoes, passed)):
            continue
        # Where the market pays nothing, a line that offers nothing still wins.
        if cpms[place] <= market > 0 and tiers[place] >= Tier.price:
            if offers:  # They descend, so no later line beats the market either.
                break
            continue
        bid = policy.bids[line]
        if bid in request.excluded or (ledger and not _has_room(ledger, offers, line, period)):
            skipped = True
            continue
        rate = rates[place] if rates else 1
        yield Candidate(
            bid, line, Tier(tiers[place]), cpms[place], policy.prices[line], rate, reason
        )
    return skipped


def _has_room(ledger: Ledger, offers: Offers | None, line: int, period: int) -> bool:
    if offers and offers.is_held_back(ledger, line, period):
        return False
    return ledger.has_room(ledger.plan.owners[line], period)
