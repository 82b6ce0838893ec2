"""The two ends of every waterfall: sponsorships above the lines of the search, house ads below."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.compiled import Instance
from adalloc.engine.inventory.sponsors import Part, Sponsors
from adalloc.engine.parameters import EPSILON
from adalloc.schema.policy import UNBEATEN, Line, Policy, PolicyPeriod, Waterfall, cap_fields
from adalloc.supply.rows import Rows


class _Entry(NamedTuple):
    line: int
    rate: float
    cpm: float


_Join = Callable[[PolicyPeriod, Waterfall, list[_Entry]], Waterfall]


def with_priorities(policy: Policy, instance: Instance, sponsors: Sponsors | None) -> Policy:
    """Sponsorships head each waterfall. Neither they nor firm guarantees yield to the market."""
    firm = {"cpm": UNBEATEN, "priority": "firm"}
    lines = [
        line.model_copy(update=firm) if instance.is_firm[instance.index[line.bid]] else line
        for line in policy.lines
    ]
    policy = policy.model_copy(update={"lines": lines})
    if sponsors is None:
        return policy
    return _with_parts(policy, instance, sponsors.parts, UNBEATEN, _led_by)


def house_parts(instance: Instance, rows: Rows) -> list[Part]:
    """Those with a cap come first, then the narrowest. Uncapped ones that are alike take turns."""
    house = np.flatnonzero(instance.is_house & instance.open.any(axis=1)).tolist()
    may_stop = instance.is_limited | instance.counts_users
    size = {bid: rows.by_period(rows.matching(instance.bids[bid].targeting)).sum() for bid in house}
    order = sorted(house, key=lambda bid: (not may_stop[bid], size[bid]))
    parts = []
    for bid in order:
        targeting = instance.bids[bid].targeting
        alike = [
            other
            for other in order
            if other == bid
            or (not may_stop[[bid, other]].any() and instance.bids[other].targeting == targeting)
        ]
        waiting = instance.open[alike[alike.index(bid) :]].sum(axis=0)
        alike.remove(bid)
        parts.append(Part(bid, targeting, alike, quotient(instance.open[bid], waiting)))
    return parts


def with_house_ads(
    policy: Policy, instance: Instance, parts: list[Part], *, is_stopped: bool
) -> Policy:
    """Where the market pays for every impression, they get lines but no place in a waterfall.

    Spare lines are tried only if a whole waterfall fails, which house ads prevent. So where the
    policy `is_stopped` at each bid's limits anyway, the spares go before them.
    """
    if instance.market > 0:
        parts = [part._replace(rates=0 * part.rates) for part in parts]

    def ending(period: PolicyPeriod, waterfall: Waterfall, house: list[_Entry]) -> Waterfall:
        listed = set(waterfall.lines)
        spares = [_Entry(line, 1, EPSILON) for line in period.spare if line not in listed]
        return _join([], waterfall, spares * is_stopped + house, period)

    return _with_parts(policy, instance, parts, 0, ending)


def within_limits(instance: Instance, bid: int, offered: Floats) -> Floats:
    """Returns, by period, what a bid's limits let it take of what it is offered."""
    alone = instance.past.copy()
    alone[bid] += offered
    taken: Floats = instance.counted(alone)[bid] - instance.counted_past_by_period[bid]
    return taken.clip(0)


def _led_by(period: PolicyPeriod, waterfall: Waterfall, sponsors: list[_Entry]) -> Waterfall:
    return _join(sponsors, waterfall, [], period)


def _join(
    above: list[_Entry], waterfall: Waterfall, below: list[_Entry], period: PolicyPeriod
) -> Waterfall:
    own = waterfall.rates or [1.0] * len(waterfall.lines)
    rates = [*(e.rate for e in above), *own, *(e.rate for e in below)]
    cpms = [*(e.cpm for e in above), *(waterfall.cpms or ()), *(e.cpm for e in below)]
    return Waterfall(
        fraction=waterfall.fraction,
        lines=[*(e.line for e in above), *waterfall.lines, *(e.line for e in below)],
        rates=rates if min(rates) < 1 else None,
        cpms=None if period.market_cpm is None else cpms,
    )


def add_backfill(policy: Policy, lines: list[list[int]]) -> Policy:
    """Ends each waterfall with these lines, which are given by period."""
    entries = [tuple(_Entry(n, 1.0, policy.lines[n].cpm or 0) for n in own) for own in lines]
    return _add_entries(policy, entries, lambda period, w, tail: _join([], w, tail, period))


def _add_entries(policy: Policy, by_period: list[tuple[_Entry, ...]], join: _Join) -> Policy:
    """Periods that were alike stay one object."""
    periods = {id(period): period for channel in policy.channels for period in channel.periods}

    @cache
    def extend(key: int, entries: tuple[_Entry, ...]) -> PolicyPeriod:
        period = periods[key]
        if not entries:
            return period
        idle = 1 - sum(waterfall.fraction for waterfall in period.waterfalls)
        every = period.waterfalls + [Waterfall(fraction=idle, lines=[])] * (idle > EPSILON)
        return period.model_copy(
            update={"waterfalls": [join(period, w, [*entries]) for w in every]}
        )

    channels = [
        each.model_copy(update={"periods": list(map(extend, map(id, each.periods), by_period))})
        for each in policy.channels
    ]
    return policy.model_copy(update={"channels": channels})


def _with_parts(
    policy: Policy, instance: Instance, parts: list[Part], cpm: float, join: _Join
) -> Policy:
    """Gives each part a line, after the policy's own."""
    if not parts:
        return policy
    entries = [
        tuple(
            _Entry(line, rate, cpm)
            for line, rate in enumerate(rates, len(policy.lines))
            if rate > 0
        )
        for rates in np.array([part.rates for part in parts]).T.tolist()
    ]
    lines = [
        Line.model_construct(
            bid=instance.bids[part.bid].id,
            targeting=part.targeting,
            **cap_fields(instance.bids[part.bid], instance.problem.horizon.step),
            cpm=cpm,
            priority="house" if instance.is_house[part.bid] else "sponsorship",
        )
        for part in parts
    ]
    return _add_entries(policy.model_copy(update={"lines": policy.lines + lines}), entries, join)
