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
    def of(
        cls,
        book: Book,
        inventory: Inventory,
        margin: Floats | None = None,
        offered: Floats | None = None,
    ) -> Self:
        """`offered` is by slot: the most of its matching supply that a capped bid is offered.

        Without it, frequency caps only limit each bid's total, which is a relaxation.
        """
        margin = np.zeros(len(book.bids)) if margin is None else margin
        caps = FrequencyCaps(book, inventory)
        market = Market(
            book=sampling.with_headroom(book, margin),
            lines=inventory.lines,
            matching=inventory.slot_matching,
            supply=float(book.unsold(inventory.bitsets.supply_for(book), book.past).sum()),
            margin=margin,
            frequency_limit=caps.limit(caps.everything if offered is None else offered),
        )
        program, warnings = terms_program(market)
        if offered is not None:
            inventory = inventory.taking(caps.acceptance(offered))
        return cls(book, inventory, program, margin, warnings)
