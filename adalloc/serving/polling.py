"""A policy for an ad server that polls: brought up to date, and no more than it needs."""

from typing import TypeVar

from adalloc.schema import Policy
from adalloc.schema.policy import UNBEATEN, PolicyPeriod, Waterfall
from adalloc.serving.decision import Tier
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.offers import Offers
from adalloc.serving.server import Pacing

T = TypeVar("T")


def write_polled_policy(
    policy: Policy, ledger: Ledger, pacing: Pacing | None, time: float
) -> Policy:
    """Leaves out the spent bids, the periods that are over, and the steering section.

    The period of `time` also lacks the bids that have no room in it. With `pacing`, the offers
    take the place of that period's waterfalls.
    """
    plan, now = ledger.plan, ledger.plan.calendar.period(time)
    kept = [line for line, bid in enumerate(plan.owners) if not ledger.is_spent(bid)]
    place = serving = {line: index for index, line in enumerate(kept)}
    steered = None
    if 0 <= now < plan.calendar.periods:
        offers = pacing(ledger, now, time) if pacing else None
        steered = offers and _write_offers(offers, policy)
        serving = {
            line: index
            for line, index in place.items()
            if ledger.has_room(plan.owners[line], now)
            and not (offers and offers.is_held_back(ledger, line, now))
        }

    def update(number: int, period: PolicyPeriod) -> PolicyPeriod:
        if number < now:
            return PolicyPeriod(waterfalls=[])
        if number == now and steered:
            period = PolicyPeriod(waterfalls=[steered], market_cpm=period.market_cpm)
        lines = serving if number == now else place
        return PolicyPeriod(
            waterfalls=[_keep_lines(waterfall, lines) for waterfall in period.waterfalls],
            spare=[lines[line] for line in period.spare if line in lines],
            spare_cpms=_keep(period.spare_cpms, period.spare, lines),
            market_cpm=period.market_cpm,
        )

    channels = [
        channel.model_copy(
            update={"periods": [update(*each) for each in enumerate(channel.periods)]}
        )
        for channel in policy.channels
    ]
    lines = [policy.lines[line] for line in kept]
    stops = policy.stops and {
        bid: stop for bid, stop in policy.stops.items() if not ledger.is_spent(plan.index[bid])
    }
    return policy.model_copy(
        update={"lines": lines, "channels": channels, "stops": stops, "steering": None}
    )


def _write_offers(offers: Offers, policy: Policy) -> Waterfall:
    lines, tiers, cpms, rates = offers.waterfall
    cpms = [UNBEATEN if tier < Tier.price else cpm for tier, cpm in zip(tiers, cpms, strict=True)]
    waterfall = Waterfall(fraction=1, lines=list(lines), cpms=cpms)
    waterfall.rates = list(rates) if rates and min(rates) < 1 else None
    if not offers.market_cpm or policy.channels[0].periods[0].market_cpm is not None:
        return waterfall
    # The rule then knows no market price, so the lines that it beats must go.
    beating = (line for line, cpm in zip(lines, cpms, strict=True) if cpm > offers.market_cpm)
    return _keep_lines(waterfall, {line: line for line in beating})


def _keep_lines(waterfall: Waterfall, place: dict[int, int]) -> Waterfall:
    return Waterfall(
        fraction=waterfall.fraction,
        lines=[place[line] for line in waterfall.lines if line in place],
        rates=_keep(waterfall.rates, waterfall.lines, place),
        cpms=_keep(waterfall.cpms, waterfall.lines, place),
    )


def _keep(figures: list[T] | None, lines: list[int], place: dict[int, int]) -> list[T] | None:
    return [x for x, line in zip(figures or (), lines, strict=False) if line in place] or None
