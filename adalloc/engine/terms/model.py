"""A book's terms, compiled for an inventory."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from adalloc.arrays import Floats
from adalloc.book import Book
from adalloc.engine.inventory import sampling
from adalloc.engine.inventory.frequency import FrequencyCaps
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.terms import Market, terms_program
from adalloc.engine.terms.program import Program


@dataclass(frozen=True)
class Model:
    book: Book
    inventory: Inventory
    program: Program
    margin: Floats
    """By bid: the share by which its thresholds are overshot."""
    warnings: list[str]

    @classmethod
    def of(cls, book: Book, inventory: Inventory, margin: Floats | None = None) -> Self:
        margin = np.zeros(len(book.bids)) if margin is None else margin
        caps = FrequencyCaps(book, inventory)
        market = Market(
            book=sampling.with_headroom(book, margin),
            lines=inventory.lines,
            matching=inventory.slot_matching,
            supply=float(book.unsold(inventory.bitsets.supply_for(book), book.past).sum()),
            margin=margin,
            frequency_limit=caps.limit(caps.everything),
        )
        program, warnings = terms_program(market)
        return cls(book, inventory, program, margin, warnings)
