"""Quotes for the bids that no search chooses: sponsorships and house ads.

The quoted bid is the book's last, and the book has the market's levels.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, quotient, summed
from adalloc.compiled import Instance
from adalloc.compiled.resolve import recompile
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.lines import lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.inventory.sponsors import Sponsors
from adalloc.engine.optimiser import Optimiser, Outcome
from adalloc.engine.parameters import SEARCH
from adalloc.engine.plan.house import add_house_ads
from adalloc.engine.policy.measurement import measure
from adalloc.engine.priorities import solve_by_priority
from adalloc.engine.quoting.displacing import list_losers
from adalloc.engine.quoting.pricing import FINEST_GAP, warn_of_doubt
from adalloc.engine.quoting.searching import Searcher
from adalloc.engine.terms.model import Model
from adalloc.engine.warm import resume
from adalloc.engine.waterfalls.generation import Search
from adalloc.schema import Quote, Result
from adalloc.schema.bid import Sponsorship
from adalloc.schema.notice import warning
from adalloc.supply.rows import Rows
from adalloc.targeting import Node

STEPS = 6
"""Each is a search, and passes one more of the guarantees that a share would crowd out."""


def sponsorship_quote(
    instance: Instance, rows: Rows, result: Result, wanted: float | None, deadline: Deadline
) -> Quote:
    """`wanted` impressions stand for the share that would give them."""
    matched, channels = matching(instance, rows), [c.targeting for c in result.policy.channels]
    share = instance.share_of_voice[-1] if wanted is None else quotient(wanted, matched).clip(0, 1)
    without, booked = (_model(_at_share(instance, s), rows, channels) for s in (0, float(share)))
    start = resume(result, without)
    before = solve_by_priority(Optimiser(2 * FINEST_GAP, deadline.part(0.35)), without, start)
    after = solve_by_priority(
        Optimiser(2 * FINEST_GAP, deadline.part(0.6)), booked, Search(before.search.prices)
    )
    had, has = _impressions(before), _impressions(after)
    impressions, lost = float(has[-1]), ((had - has) * ~instance.is_level)[:-1]
    available = _available(instance, rows, before, deadline)
    cost = before.money - after.money
    cost = max(cost, 0) if impressions else 0.0

    least, owed = (
        max(SEARCH.rough_gap / 2 * impressions, 1),
        np.maximum(instance.owed - instance.counted_past, 0),
    )
    short = np.minimum(had, owed) - np.minimum(has, owed)
    losers = list_losers(instance, lost, short, least)
    warnings = [w for w in booked.warnings if w not in without.warnings]
    if any(loser.shortfall for loser in losers):
        warnings.append(
            warning(
                "displaces_guarantees",
                f"Past {available:,.0f} impressions the bid makes guarantees fall short, firm ones"
                " too; the cost includes their penalties.",
            )
        )
    uncertainty = max(each.search.bound - each.search.value for each in (before, after))
    warnings += warn_of_doubt(cost, uncertainty * bool(impressions))
    pay = float(instance.price[-1] * impressions + instance.flat_pay[-1, instance.now :].sum())
    return Quote(
        matching=matched,
        available=available,
        impressions=impressions,
        cost=cost,
        min_cpm=1000 * cost / impressions if impressions else None,
        gain=pay - cost if pay else None,
        displaced=losers,
        from_market=float(np.clip(impressions - lost.sum(), 0, impressions)),
        warnings=warnings,
    )


def house_quote(instance: Instance, rows: Rows, result: Result, wanted: float | None) -> Quote:
    """It gets what the plan's policy leaves, other house ads included, and costs nothing."""
    *others, bid = instance.bids
    limits = dict.fromkeys(("max_impressions", "max_clicks", "pacing"))
    others = [other.model_copy(update={"house": False}) for other in others]

    def impressions_of(changes: dict[str, None]) -> float:
        alone = recompile(instance, bids=[*others, bid.model_copy(update=changes)])
        policy, is_cautious = result.policy, result.policy.stops is not None
        found = add_house_ads(
            policy, measure(policy, alone, rows), alone, rows, is_cautious=is_cautious
        )
        return float(found.measured.by_bid(found.measured.by_line)[-1].sum())

    available = impressions_of(limits)
    impressions = impressions_of({}) if wanted is None else min(wanted, available)
    return Quote(
        matching=matching(instance, rows),
        available=available,
        impressions=impressions,
        cost=0,
        min_cpm=0 if impressions else None,
        gain=None,
        displaced=[],
        from_market=impressions,
        warnings=[]
        if available
        else [warning("partly_deliverable", "No impression that it matches would earn nothing.")],
    )


def matching(instance: Instance, rows: Rows) -> float:
    return float(rows.by_period(rows.matching(instance.bids[-1].targeting)) @ instance.open[-1])


def _at_share(instance: Instance, share: float, *, is_capped: bool = True) -> Instance:
    """The quoted sponsorship pays nothing. What its budgets would buy becomes its caps."""
    bid, cap, a_day = instance.bids[-1], instance.cap[-1], instance.day_cap[-1].max()
    first, last = int(instance.first[-1]), int(instance.last[-1])
    is_weekly = instance.problem.horizon.step == "week"
    a_day /= (instance.days.open_time(bid.targeting).max() or 1) if is_weekly else 1
    changes = dict.fromkeys(("cpm", "vcpm", "cpc", "cpa", "max_clicks", "campaign", "start", "end"))
    free = bid.model_copy(
        update=changes
        | {
            "sponsorship": Sponsorship(share=share or 1),
            "periods": (first, last)
            if share and first <= last
            else (instance.periods, instance.periods),
            "max_impressions": cap if is_capped and cap < np.inf else None,
            "daily_impressions": a_day if a_day < np.inf else None,
        }
    )
    return recompile(instance, bids=[*instance.bids[:-1], free])


def _model(instance: Instance, rows: Rows, channels: list[Node | None]) -> Model:
    return Model.of(instance, Inventory(rows, lines_of(instance, rows), channels))


def _impressions(outcome: Outcome) -> Floats:
    sponsors = outcome.model.inventory.lines.sponsors
    return outcome.by_bid() + (sponsors.delivered.sum(axis=1) if sponsors else 0)


def _available(instance: Instance, rows: Rows, before: Outcome, deadline: Deadline) -> float:
    """Finds the largest share that scales no sponsorship and takes from no guarantee.

    At any prices the supply's worth falls evenly with the share. So each search that finds the
    guarantees short gives a share that no larger one can be kept at.
    """
    base, lines = before.model, before.model.inventory.lines
    kept = np.clip(instance.owed - instance.counted_past, 0, before.by_bid())
    demands = np.flatnonzero(kept[lines.demand_bid] > 0)
    by_bid = sparse.csr_array(
        (np.ones(len(demands)), (lines.demand_bid[demands], demands)),
        shape=(len(kept), len(base.program.gain)),
    )
    program = base.program.fix_binaries(before.allocation.z)
    program = program.with_rows(by_bid[kept > 0], kept[kept > 0])
    program = replace(
        program.with_objective(summed(demands, 1 + 0 * demands, len(program.gain))),
        levels=demands[:0],
    )
    share = _unsponsored_share(instance, rows, lines.sponsors)
    for _ in range(STEPS):
        if not (share and len(demands)):
            break
        sponsors = Sponsors.of(_at_share(instance, share, is_capped=False), rows)
        inventory = Inventory(
            rows, replace(lines, sponsors=sponsors), base.inventory.bitsets.channels
        )
        found = Searcher(inventory, deadline)(program, None, SEARCH.rough_gap / 2 / 10)
        if (missing := kept.sum() - found.bound) <= SEARCH.rough_gap / 2 / 10 * kept.sum():
            break
        prices = found.prices.demand
        whole, left = (
            each.best(prices).worth(prices).sum() for each in (base.inventory, inventory)
        )
        share *= max(1 - float(quotient(missing, whole - left, 1)), 0)
    sponsors = Sponsors.of(_at_share(instance, share, is_capped=False), rows)
    return float(sponsors.delivered[-1].sum()) if sponsors else 0.0


def _unsponsored_share(instance: Instance, rows: Rows, sponsors: Sponsors | None) -> float:
    """Returns the least share that other sponsorships leave of the quoted one's traffic."""
    if sponsors is None:
        return 1
    own = np.flatnonzero(rows.matching(instance.bids[-1].targeting) & (rows.overall() > 0))
    matches = np.stack([rows.matching(instance.bids[bid].targeting)[own] for bid in sponsors.bids])
    taken = np.unique(matches, axis=1).T @ sponsors.shares[:, instance.open[-1]]
    return max(1 - float(taken.max(initial=0)), 0)
