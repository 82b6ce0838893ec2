"""Quotes for the bids that no search chooses: sponsorships and house ads.

The quoted bid is the book's last, and the book has the market's levels.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, quotient, summed
from adalloc.compiled import Instance
from adalloc.compiled.resolve import recompile
from adalloc.engine.firmness import solve_firmly
from adalloc.engine.inventory.lines import lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.inventory.sponsors import Sponsors
from adalloc.engine.optimiser import Optimiser, Outcome
from adalloc.engine.plan.house import filled
from adalloc.engine.policy.measurement import measure
from adalloc.engine.quoting.displacing import list_losers
from adalloc.engine.quoting.pricing import warn_of_doubt
from adalloc.engine.quoting.searching import Searcher
from adalloc.engine.terms.model import Model
from adalloc.engine.warm import resume
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.generation import Search
from adalloc.schema import Quote, Result
from adalloc.schema.bid import Sponsorship
from adalloc.schema.notice import warning
from adalloc.supply.rows import Rows
from adalloc.targeting import Node

GAP = 2e-4
"""Of the plan's value. A sponsorship that matters costs many times this."""
PRECISION = 1e-3
"""Of what the guarantees get, or of the quoted impressions: two searches differ by as much."""
STEPS = 6
"""Each is a search, and passes one more of the guarantees that a share would crowd out."""


def sponsorship_quote(
    book: Instance, rows: Rows, result: Result, wanted: float | None, watch: Watch
) -> Quote:
    """`wanted` impressions stand for the share that would give them."""
    matched, channels = matching(book, rows), [c.targeting for c in result.policy.channels]
    share = book.share_of_voice[-1] if wanted is None else quotient(wanted, matched).clip(0, 1)
    without, booked = (_model(_at_share(book, s), rows, channels) for s in (0, float(share)))
    start = resume(result, without)
    before = solve_firmly(Optimiser(GAP, watch.part(0.35)), without, start)
    after = solve_firmly(Optimiser(GAP, watch.part(0.6)), booked, Search(before.search.prices))
    had, has = _impressions(before), _impressions(after)
    impressions, lost = float(has[-1]), ((had - has) * ~book.is_level)[:-1]
    available = _available(book, rows, before, watch)
    cost = before.search.value + before.forfeit - after.search.value - after.forfeit
    cost = max(cost, 0) if impressions else 0.0

    dust, owed = max(PRECISION * impressions, 1), np.maximum(book.owed - book.counted_past, 0)
    short = np.minimum(had, owed) - np.minimum(has, owed)
    losers = list_losers(book, lost, short, dust)
    warnings = [w for w in booked.warnings if w not in without.warnings]
    if any(loser.shortfall for loser in losers):
        warnings.append(
            warning(
                "displaces_guarantees",
                f"Past {available:,.0f} impressions the bid makes guarantees fall short, firm ones"
                " too; the cost includes their penalties.",
            )
        )
    doubt = max(each.search.bound - each.search.value for each in (before, after))
    warnings += warn_of_doubt(cost, doubt * bool(impressions))
    pay = float(book.price[-1] * impressions + book.flat_pay[-1, book.now :].sum())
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


def house_quote(book: Instance, rows: Rows, result: Result, wanted: float | None) -> Quote:
    """It gets what the plan's policy leaves, other house ads included, and costs nothing."""
    *others, bid = book.bids
    limits = dict.fromkeys(("max_impressions", "max_clicks", "pacing"))
    others = [other.model_copy(update={"house": False}) for other in others]

    def impressions_of(changes: dict[str, None]) -> float:
        alone = recompile(book, bids=[*others, bid.model_copy(update=changes)])
        policy, is_cautious = result.policy, result.policy.stops is not None
        found = filled(policy, measure(policy, alone, rows), alone, rows, is_cautious=is_cautious)
        return float(found.measured.by_bid(found.measured.by_line)[-1].sum())

    available = impressions_of(limits)
    impressions = impressions_of({}) if wanted is None else min(wanted, available)
    return Quote(
        matching=matching(book, rows),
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


def matching(book: Instance, rows: Rows) -> float:
    return float(rows.by_period(rows.matching(book.bids[-1].targeting)) @ book.open[-1])


def _at_share(book: Instance, share: float, *, is_capped: bool = True) -> Instance:
    """The quoted sponsorship pays nothing. What its budgets would buy becomes its caps."""
    bid, cap, a_day = book.bids[-1], book.cap[-1], book.day_cap[-1].max()
    first, last = int(book.first[-1]), int(book.last[-1])
    is_weekly = book.problem.horizon.step == "week"
    a_day /= (book.days.open_time(bid.targeting).max() or 1) if is_weekly else 1
    changes = dict.fromkeys(("cpm", "vcpm", "cpc", "cpa", "max_clicks", "campaign", "start", "end"))
    free = bid.model_copy(
        update=changes
        | {
            "sponsorship": Sponsorship(share=share or 1),
            "periods": (first, last) if share and first <= last else (book.periods, book.periods),
            "max_impressions": cap if is_capped and cap < np.inf else None,
            "daily_impressions": a_day if a_day < np.inf else None,
        }
    )
    return recompile(book, bids=[*book.bids[:-1], free])


def _model(book: Instance, rows: Rows, channels: list[Node | None]) -> Model:
    return Model.of(book, Inventory(rows, lines_of(book, rows), channels))


def _impressions(outcome: Outcome) -> Floats:
    sponsors = outcome.model.inventory.lines.sponsors
    return outcome.by_bid() + (sponsors.delivered.sum(axis=1) if sponsors else 0)


def _available(book: Instance, rows: Rows, before: Outcome, watch: Watch) -> float:
    """At the largest share that scales no sponsorship, and takes from no guarantee.

    At any prices the supply's worth falls evenly with the share. So each search that finds the
    guarantees short gives a share that no larger one can be kept at.
    """
    base, lines = before.model, before.model.inventory.lines
    kept = np.clip(book.owed - book.counted_past, 0, before.by_bid())
    slots = np.flatnonzero(kept[lines.slot_bid] > 0)
    by_bid = sparse.csr_array(
        (np.ones(len(slots)), (lines.slot_bid[slots], slots)),
        shape=(len(kept), len(base.program.gain)),
    )
    program = base.program.fixing_binaries(before.allocation.z)
    program = program.with_rows(by_bid[kept > 0], kept[kept > 0])
    program = replace(
        program.aiming_at(summed(slots, 1 + 0 * slots, len(program.gain))), levels=slots[:0]
    )
    share = _unsponsored_share(book, rows, lines.sponsors)
    for _ in range(STEPS):
        if not (share and len(slots)):
            break
        sponsors = Sponsors.of(_at_share(book, share, is_capped=False), rows)
        inventory = Inventory(
            rows, replace(lines, sponsors=sponsors), base.inventory.bitsets.channels
        )
        found = Searcher(inventory, watch)(program, None, PRECISION / 10)
        if (missing := kept.sum() - found.bound) <= PRECISION / 10 * kept.sum():
            break
        prices = found.prices.slot
        whole, left = (
            each.best(prices).worth(prices).sum() for each in (base.inventory, inventory)
        )
        share *= max(1 - float(quotient(missing, whole - left, 1)), 0)
    sponsors = Sponsors.of(_at_share(book, share, is_capped=False), rows)
    return float(sponsors.delivered[-1].sum()) if sponsors else 0.0


def _unsponsored_share(book: Instance, rows: Rows, sponsors: Sponsors | None) -> float:
    """The least that other sponsorships leave of any traffic that the quoted one matches."""
    if sponsors is None:
        return 1
    own = np.flatnonzero(rows.matching(book.bids[-1].targeting) & (rows.overall() > 0))
    matches = np.stack([rows.matching(book.bids[bid].targeting)[own] for bid in sponsors.bids])
    taken = np.unique(matches, axis=1).T @ sponsors.shares[:, book.open[-1]]
    return max(1 - float(taken.max(initial=0)), 0)
