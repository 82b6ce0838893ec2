"""A book's terms, compiled for an inventory."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from adalloc.arrays import Floats, Mask
from adalloc.compiled import Instance
from adalloc.compiled.goals import thresholds
from adalloc.engine.inventory import sampling
from adalloc.engine.inventory.frequency import FrequencyCaps
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.terms import Market, terms_program
from adalloc.engine.terms.program import Program, Term


@dataclass(frozen=True)
class Model:
    book: Instance
    inventory: Inventory
    program: Program
    margin: Floats
    """By bid: the share by which its thresholds are overshot."""
    warnings: list[str]

    @cached_property
    def is_exacting(self) -> Mask:
        """Marks the slots to which a threshold or a hard term allows no lack at all."""
        exacting = self.book.tied.copy()
        exacting[[bid for bid, *_ in thresholds(self.book)]] = True
        return exacting[self.inventory.lines.slot_bid]

    @classmethod
    def of(cls, book: Instance, inventory: Inventory, margin: Floats | None = None) -> Self:
        margin = np.zeros(len(book.bids)) if margin is None else margin
        caps = FrequencyCaps(book, inventory)
        market = Market(
            book=sampling.with_headroom(book, margin),
            lines=inventory.lines,
            matching=inventory.slot_matching,
            supply=float(book.unsold(inventory.bitsets.supply_for(book), book.past).sum()),
            margin=margin,
            frequency_limit=caps.most,
        )
        program, warnings = terms_program(market)
        if audience := inventory.lines.audience:
            program, warnings = (
                _capped_over_time(program, book, caps),
                warnings + audience.assumptions,
            )
        return cls(book, inventory, program, margin, warnings)


def _capped_over_time(program: Program, book: Instance, caps: FrequencyCaps) -> Program:
    rows = [row for row in caps.over_time() if program.upper[row[1]].sum() > row[2]]
    if not rows:
        return program
    bids, slots, limits = zip(*rows, strict=True)
    starts = np.cumsum([0, *map(len, slots)])
    entries = np.ones(starts[-1]), np.concatenate(slots), starts
    matrix = sparse.csr_array(entries, shape=(len(rows), len(program.gain)))
    names = (book.bids[bid].id for bid in bids)
    terms = [Term(f"the frequency cap of bid {name!r}", (name,)) for name in names]
    return replace(program.with_rows(matrix, np.array(limits)), terms=[*program.terms, *terms])
