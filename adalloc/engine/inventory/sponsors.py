"""Sponsorships take their shares of the traffic before anything is planned for the rest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy
from scipy import sparse
from scipy.special import bdtr

from adalloc.arrays import Floats, Ints, Mask, grouped, quotient, summed
from adalloc.clock import STEP_HOURS
from adalloc.compiled import Instance
from adalloc.engine.inventory.audience import curves_of
from adalloc.engine.parameters import EPSILON
from adalloc.errors import Fault, TooLargeError
from adalloc.schema.notice import warning
from adalloc.schema.policy import caps_by_window
from adalloc.supply.frequency import share_under
from adalloc.supply.habits import Habits
from adalloc.supply.rows import Rows
from adalloc.targeting import Node, all_of, negation

MAX_PARTS = 2_000
"""Each is a line at the top of every waterfall."""


class Part(NamedTuple):
    """It is traffic of one sponsorship on which it meets the same others."""

    bid: int
    targeting: Node | None
    shared_with: list[int]
    rates: Floats
    """It holds, by period, its chance of taking an impression that those before it have left."""


@dataclass(frozen=True)
class Sponsors:
    """The first three arrays are by sponsorship, in their order of serving, and then by period."""

    instance: Instance
    bids: Ints
    shares: Floats
    """A share is zero once its bid is spent."""
    kept: Floats
    """It holds the part of its share that its caps let it take."""
    delivered: Floats
    """It holds bids x periods."""
    per_user: Mapping[int, float] | None
    """They leave each user so many impressions, on average over the traffic under caps."""
    relaxed_users: tuple[Mapping[int, float] | None, float] | None
    """Where that is an estimate, these users and this leverage overstate every cap's reach."""
    parts: list[Part]
    warnings: list[str]
    is_oversold: Mask
    """It marks the sponsorships whose shares are scaled down somewhere."""

    @classmethod
    def of(cls, instance: Instance, rows: Rows) -> Self | None:
        """Returns None where no sponsorship is left to serve."""
        flying = np.flatnonzero(instance.is_sponsor & instance.open.any(axis=1)).tolist()
        if not flying:
            return None
        # One that may be passed over goes last, where that does not swell the others' shares.
        bids = np.array(
            sorted(flying, key=lambda b: (instance.counts_users[b], instance.is_limited[b]))
        )
        kinds, kind_of = _kinds(instance, bids, rows)
        mass = _by_kind(rows, kind_of, None).T
        shares, offered, kept, delivered = _served(instance, bids, kinds, mass, rows)
        parts = [
            Part(int(bids[own]), targeting, bids[others].tolist(), rates)
            for own in range(len(bids))
            for targeting, others in _split(instance, bids, kinds, own)
            for rates in [_rates(own, others, shares, offered, kept)]
        ]
        warnings = list(dict.fromkeys(_oversold(instance, bids, kinds, shares, mass)))
        per_user = rows.impressions_per_user
        relaxed: tuple[Mapping[int, float] | None, float] | None = None
        if not per_user and instance.problem.horizon.step == "day":
            habits = Habits.of(instance.problem, None)
            per_user = habits.within(STEP_HOURS["day"]) if habits else None
        if len(capped := np.flatnonzero(instance.counts_users & instance.competes)):
            met = sum(
                (
                    _by_kind(rows, kind_of, instance.bids[b].targeting) * instance.open[b]
                    for b in capped
                ),
                np.zeros((len(kinds), instance.periods)),
            )
            left = _left(kinds, shares, kept)
            met *= left > 0  # Traffic that is taken whole has no users left to count.
            mean = float(quotient((met * left).sum(), met.sum(), 1))
            # The less that sponsors leave, the larger the part of it that a cap lets through.
            least = float(left[met > 0].min(initial=1))
            if per_user and _count_by_period(instance, capped, bids):
                relaxed = (
                    (_thin_users(per_user, least), 1.0) if least * (1 + EPSILON) < mean else None
                )
            elif least < 1:
                relaxed = rows.impressions_per_user, 1 / least
            per_user = _thin_users(per_user, mean) if per_user and mean < 1 else per_user
        is_crowded = (kinds @ shares > 1 + EPSILON) & (mass.T > 0)
        is_oversold = (kinds.T @ is_crowded * shares).sum(axis=1) > 0
        return cls(
            instance, bids, shares, kept, delivered, per_user, relaxed, parts, warnings, is_oversold
        )

    def leaving(self, rows: Rows) -> Rows:
        """Returns the traffic that is left for the other bids."""
        kinds, kind_of = _kinds(self.instance, self.bids, rows)
        alike = np.vstack([rows.shape_of, self.shares, self.kept])
        _, first, shape_of = np.unique(alike, axis=1, return_index=True, return_inverse=True)
        left = _left(kinds, self.shares[:, first], self.kept[:, first])
        shapes = sparse.csr_array(rows.shapes[rows.shape_of[first]], copy=True)
        shape = np.repeat(np.arange(len(first)), np.diff(shapes.indptr))
        shapes.data *= left[kind_of[shapes.indices], shape]
        shapes.eliminate_zeros()
        return replace(
            rows,
            shapes=shapes,
            shape_of=shape_of.ravel(),
            impressions_per_user=self.per_user,
            whole=rows.with_past,
        )


def _count_by_period(instance: Instance, capped: Ints, sponsors: Ints) -> bool:
    """Tells whether the caps are all for one period, and sponsors take no heed of users."""
    step = instance.problem.horizon.step
    windows = caps_by_window([instance.bids[bid] for bid in capped], step).keys()
    return windows == {step} and not instance.counts_users[sponsors].any()


def _kinds(instance: Instance, bids: Ints, rows: Rows) -> tuple[Mask, Ints]:
    """Returns kinds of traffic x the sponsorships that match them; and each row's kind."""
    matches = np.stack([rows.matching(instance.bids[bid].targeting) for bid in bids])
    kind_of, example = grouped(matches.view(np.uint8), len(rows))
    return matches[:, example].T, kind_of


def _by_kind(rows: Rows, kind_of: Ints, targeting: Node | None) -> Floats:
    """Returns kinds x periods: the matching impressions."""
    entries = rows.matching(targeting).astype(float), (kind_of, np.arange(len(rows)))
    to_kinds = sparse.csr_array(entries, shape=(kind_of.max(initial=-1) + 1, len(rows)))
    found: Floats = (to_kinds @ rows.shapes.T).toarray()[:, rows.shape_of] * rows.scale
    return found


def _left(kinds: Mask, shares: Floats, kept: Floats) -> Floats:
    """Returns kinds x periods: the share of the traffic that no sponsorship takes."""
    left = 1 - kinds @ (shares * kept) / np.maximum(kinds @ shares, 1)
    return np.where(left < EPSILON, 0, left)


def _thin_users(per_user: Mapping[int, float], left: float) -> dict[int, float]:
    """Each of a user's impressions stays with the chance `left`."""
    users = np.zeros(max(per_user) + 1)
    for visits, share in per_user.items():
        users[: visits + 1] += share * np.diff(bdtr(np.arange(visits + 1), visits, left), prepend=0)
    return {visits: share for visits, share in enumerate(users.tolist()) if visits and share > 0}


def _served(
    instance: Instance, bids: Ints, kinds: Mask, mass: Floats, rows: Rows
) -> tuple[Floats, Floats, Floats, Floats]:
    """`Sponsors.shares`, the part of them that is offered, `kept` and `delivered`.

    `mass` is periods x kinds. Each takes its whole share until a cap or a budget stops it.
    """
    shares, offered, kept = np.zeros((3, len(bids), instance.periods))
    got, left, funds = instance.past.copy(), instance.cap - instance.counted_past, instance.funds()
    funds -= summed(instance.payer, instance.price * instance.counted_past, len(funds))
    price, payer = instance.price[bids], instance.payer[bids]
    curves = [curves_of(instance, rows, bid) for bid in bids]
    for period in range(instance.now, instance.periods):
        room = np.minimum(left, instance.room(got, period))[bids]
        has_room = (room > EPSILON) & (funds[payer] > EPSILON)
        shares[:, period] = share = instance.share_of_voice[bids] * has_room
        whole = share * (mass[period] / np.maximum(kinds @ share, 1) @ kinds)
        matching = mass[period] @ kinds
        for own in np.flatnonzero(has_room).tolist():
            most = min(room[own], float(quotient(funds[payer[own]], price[own], np.inf)))
            offered[own, period], taken = _offer(whole[own], most, matching[own], curves[own])
            kept[own, period] = quotient(taken, whole[own], 1)
            got[bids[own], period] += taken
            left[bids[own]] -= taken
            funds[payer[own]] -= taken * price[own]
    return shares, offered, kept, got - instance.past


def _offer(
    whole: float, most: float, matching: float, curves: list[tuple[int, Mapping[int, float]]]
) -> tuple[float, float]:
    """Returns the part of its `whole` share to offer a sponsorship, and what it then takes."""
    if not (curves and whole):
        return min(float(quotient(most, whole, 1)), 1), min(whole, most)

    def taken(part: float) -> float:
        return matching * float(share_under(np.array([part * whole / matching]), curves)[0])

    part = (
        1
        if taken(1) <= most
        else scipy.optimize.brentq(lambda part: taken(part) - most, 0, 1, xtol=1e-14)
    )
    return part, min(taken(part), most)


def _split(instance: Instance, bids: Ints, kinds: Mask, own: int) -> list[tuple[Node | None, Ints]]:
    """Returns one sponsorship's traffic, divided by the others that change its rate there.

    The parts cover its targeting, so traffic that the forecast lacks falls into one of them.
    """
    kinds = kinds[kinds[:, own]] & (instance.open[bids] @ instance.open[bids[own]])
    is_oversold = kinds @ instance.share_of_voice[bids] > 1 + EPSILON
    matters = kinds[is_oversold].any(axis=0) | (np.arange(len(bids)) < own)
    matters[own] = False
    parts = [(instance.bids[bids[own]].targeting, kinds)]
    for other in np.flatnonzero(matters).tolist():
        theirs, before, parts = instance.bids[bids[other]].targeting, parts, []
        for targeting, inside in before:
            met = inside[:, other]
            if met.all() or not met.any():
                parts.append((targeting, inside))
            else:
                parts.append((all_of(targeting, theirs), inside[met]))
                parts.append((all_of(targeting, negation(theirs)), inside[~met]))
        if len(parts) * len(bids) > 2 * MAX_PARTS:
            message = (
                f"it overlaps other sponsorships in over {len(parts) - 1:,} ways, which is too"
                f" many among {len(bids):,}; book some of them as guarantees"
            )
            place = f"/bids/{bids[own]}/sponsorship"
            raise TooLargeError([Fault(message, place, instance.bids[bids[own]].id)])
    return [(where, np.flatnonzero(inside[:1].any(axis=0) & matters)) for where, inside in parts]


def _rates(own: int, others: Ints, shares: Floats, offered: Floats, kept: Floats) -> Floats:
    whole = np.maximum(shares[own] + shares[others].sum(axis=0), 1)
    earlier = others[others < own]
    left = whole - (shares[earlier] * kept[earlier]).sum(axis=0)
    rates = quotient(shares[own] * offered[own], left)
    return np.where(rates * (1 + EPSILON) >= 1, 1, rates)


def _oversold(
    instance: Instance, bids: Ints, kinds: Mask, shares: Floats, mass: Floats
) -> Iterator[str]:
    totals = (kinds @ shares) * (mass.T > 0)
    named = np.zeros(len(bids), bool)
    for kind in np.argsort(-totals.max(axis=1), kind="stable").tolist():
        period = int(totals[kind].argmax())
        there = kinds[kind] & (shares[:, period] > 0)
        if totals[kind, period] > 1 + EPSILON and not named[there].all():
            named |= there
            ids = [instance.bids[bid].id for bid in np.sort(bids[there])]
            *most, last = map(repr, ids)
            yield warning(
                "sponsorships_oversold",
                f"Sponsorships {', '.join(most)} and {last} add up to"
                f" {100 * totals[kind, period]:.4g}% of the traffic that they share; there they"
                " are scaled down to 100%.",
                bids=ids,
            )
