"""Days that are too old to be corrected are merged into their months, where no bill changes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, grouped
from adalloc.books.billing import Bill
from adalloc.books.delivery import Delivery
from adalloc.books.facts import Facts, Kind
from adalloc.books.periods import Periods
from adalloc.books.sources import PROGRESS, Source
from adalloc.books.statement import find_month, list_months
from adalloc.books.terms import Terms
from adalloc.clock import DAY

KEPT_BY_DAY = 26 * 31 * DAY
"""A report may correct 25 whole months before the current one."""


def find_cutoff(periods: Periods, present: float) -> int:
    """Gives the start of the oldest month whose days are kept."""
    return int(periods.seconds(periods.isoformat(max(present - KEPT_BY_DAY, 0))[:8] + "01"))


def merge_old_days(
    terms: Terms, sources: Mapping[str, Source], cutoff: int, known: float
) -> dict[str, Source]:
    """A line keeps the days of a month where their order matters, as when its price changed."""
    bill = Bill(Delivery(terms, sources), known)
    months = [find_month(bill, month) for month in list_months(bill)]
    edges = np.array([*(start for start, _ in months if start < cutoff), cutoff], np.int64)

    def sum_up(bill: Bill) -> Floats:
        return np.stack([bill.sum_up(*month) for month in months], axis=1)

    figures, keys = sum_up(bill), [terms.line(bid).key for bid in terms.all_bids]
    del bill
    keeps_days = np.zeros((len(keys), len(edges) - 1), bool)
    while True:
        kept = dict(zip(keys, keeps_days, strict=True))
        merged = {
            name: source if name == PROGRESS else _merge(source, edges, kept)
            for name, source in sources.items()
        }
        after = sum_up(Bill(Delivery(terms, merged), known))
        differs = ~np.asarray(np.isclose(after, figures, rtol=1e-12, atol=1e-9).all(axis=2))
        if not differs.any():
            return merged
        # The first month that differs is the likely cause of the later ones.
        more = differs[:, : len(edges) - 1] & ~keeps_days
        more &= more.cumsum(axis=1) == 1
        if not more.any():
            more = differs.any(axis=1, keepdims=True) & ~keeps_days
        if not more.any():
            return dict(sources)
        keeps_days |= more


def _merge(source: Source, edges: Ints, kept: Mapping[str, Mask]) -> Source:
    facts, months = source.facts, len(edges) - 1
    keeps_days = np.ones((len(source.record.lines), months + 1), bool)
    for line, key in enumerate(source.record.lines):
        keeps_days[line, :months] = kept.get(key, False)
    month = facts.find_slots(edges)
    is_old = ~keeps_days[facts.line, month] & ~facts.has(Kind.TOTAL | Kind.MERGED)
    is_old &= (facts.start >= edges[0]) & (facts.end <= np.r_[edges, 0][month + 1])
    old = facts[is_old]
    group, members = grouped([old.line, month[is_old]], len(old))
    starts = old.start[members]
    np.minimum.at(starts, group, old.start)
    totals = replace(old, start=starts[group], kind=old.kind | int(Kind.MERGED)).add_up()
    return replace(source, facts=Facts.join([totals, facts[~is_old]]))
