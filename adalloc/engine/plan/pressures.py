"""Which of the terms that join a bid's impressions to others' presses on it most."""

import numpy as np

from adalloc.engine.optimiser import Outcome
from adalloc.schema.plan import Limit

TIGHT = 0.005
"""Of a row's size: the slack that a search's tolerance leaves in a term that binds."""
_KINDS: tuple[Limit, ...] = ("pacing", "representative", "campaign_budget", "campaign_term")


class Pressures:
    """A row presses by its price, times the part of it that the bid fills."""

    def __init__(self, outcome: Outcome) -> None:
        program, book = outcome.model.program, outcome.model.book
        self._slot_bid, self._book = outcome.model.inventory.lines.slot_bid, book
        self._matrix, z = program.matrix.maximum(0), outcome.allocation.z
        self._amounts = abs(z) + TIGHT * program.size  # a bid that gets nothing is pressed too
        slack = program.limit - program.matrix @ z
        is_tight = slack <= TIGHT * (abs(program.matrix) @ abs(z) + abs(program.limit)) + 1e-9
        # A tight row with no price is the cause only if no other is.
        self._prices = outcome.search.prices.row + 1e-30
        self._rows: dict[tuple[int, Limit], list[int]] = {}
        for row in np.flatnonzero(is_tight).tolist():
            if (term := program.terms[row]) and term.limit:
                for bid in term.bids:
                    self._rows.setdefault((book.index[bid], term.limit), []).append(row)

    def greatest(self, bid: int) -> Limit | None:
        """None where no such term binds."""
        pacing, slots = self._book.bids[bid].pacing, len(self._slot_bid)
        own = self._amounts * np.pad(self._slot_bid == bid, (0, len(self._amounts) - slots))
        found: dict[Limit, float] = {}
        for kind in _KINDS:
            rows = self._rows.get((bid, kind))
            if rows and (kind != "pacing" or (pacing and pacing.by_share)):
                # The rows of a mix or of shares are the bid's alone, and may name only its total.
                amounts = self._amounts if kind in ("pacing", "representative") else own
                found[kind] = float(self._prices[rows] @ np.asarray(self._matrix[rows] @ amounts))
        return max((kind for kind in found if found[kind] > 0), key=found.__getitem__, default=None)
