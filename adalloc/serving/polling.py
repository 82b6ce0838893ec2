"""A policy for an ad server that polls: brought up to date, and no more than it needs."""

from collections.abc import Collection
from typing import TypeVar

from adalloc.schema import Policy
from adalloc.schema.policy import PolicyPeriod, Waterfall

T = TypeVar("T")


def polled(
    policy: Policy,
    spent: Collection[str],
    now: int = 0,
    steered: Waterfall | None = None,
    resting: Collection[str] = (),
) -> Policy:
    """Without the spent bids, the periods before `now`, and the steering section.

    `steered` takes the place of the plan's waterfalls in period `now`. The bids that are
    `resting` are left out of that period only.
    """
    kept = [index for index, line in enumerate(policy.lines) if line.bid not in spent]
    place = {line: index for index, line in enumerate(kept)}
    awake = {line: at for line, at in place.items() if policy.lines[line].bid not in resting}
    is_priced = any(channel.periods[0].market_cpm is not None for channel in policy.channels)
    if steered and steered.cpms and not is_priced and policy.steering:
        # The rule then knows no market price, so the lines that it beats must go.
        market, offers = policy.steering.market_cpm, zip(steered.lines, steered.cpms, strict=True)
        steered = _keeping(
            steered, {line: line for line, cpm in offers if cpm > market or not market}
        )

    def current(number: int, period: PolicyPeriod) -> PolicyPeriod:
        if number < now:
            return PolicyPeriod(waterfalls=[])
        if number == now and steered:
            period = PolicyPeriod(waterfalls=[steered], market_cpm=period.market_cpm)
        serving = awake if number == now else place
        return PolicyPeriod(
            waterfalls=[_keeping(waterfall, serving) for waterfall in period.waterfalls],
            spare=[serving[line] for line in period.spare if line in serving],
            spare_cpms=_of_kept(period.spare_cpms, period.spare, serving),
            market_cpm=period.market_cpm,
        )

    channels = [
        channel.model_copy(
            update={"periods": [current(*each) for each in enumerate(channel.periods)]}
        )
        for channel in policy.channels
    ]
    stops = policy.stops and {bid: n for bid, n in policy.stops.items() if bid not in spent}
    lines = [policy.lines[line] for line in kept]
    return policy.model_copy(
        update={"lines": lines, "channels": channels, "stops": stops, "steering": None}
    )


def _keeping(waterfall: Waterfall, place: dict[int, int]) -> Waterfall:
    return Waterfall(
        fraction=waterfall.fraction,
        lines=[place[line] for line in waterfall.lines if line in place],
        rates=_of_kept(waterfall.rates, waterfall.lines, place),
        cpms=_of_kept(waterfall.cpms, waterfall.lines, place),
    )


def _of_kept(figures: list[T] | None, lines: list[int], place: dict[int, int]) -> list[T] | None:
    return [x for x, line in zip(figures or (), lines, strict=False) if line in place] or None
