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
from adalloc.engine.terms import TermInputs, terms_program
from adalloc.engine.terms.program import Program, Term


@dataclass(frozen=True)
class Model:
    instance: Instance
    inventory: Inventory
    program: Program
    margin: Floats
    """It holds, by bid, the share by which its thresholds are overshot."""
    warnings: list[str]

    @cached_property
    def is_exacting(self) -> Mask:
        """Marks the demands to which a threshold or a hard term allows no lack at all."""
        exacting = self.instance.tied.copy()
        exacting[[bid for bid, *_ in thresholds(self.instance)]] = True
        return exacting[self.inventory.lines.demand_bid]

    @classmethod
    def of(cls, instance: Instance, inventory: Inventory, margin: Floats | None = None) -> Self:
        margin = np.zeros(len(instance.bids)) if margin is None else margin
        caps = FrequencyCaps(instance, inventory)
        market = TermInputs(
            instance=sampling.with_headroom(instance, margin),
            lines=inventory.lines,
            matching=inventory.demand_matching,
            supply=float(
                instance.unsold(inventory.bitsets.supply_for(instance), instance.past).sum()
            ),
            margin=margin,
            frequency_limit=caps.most,
        )
        program, warnings = terms_program(market)
        if audience := inventory.lines.audience:
            program, warnings = (
                _capped_over_time(program, instance, caps),
                warnings + audience.assumptions,
            )
        return cls(instance, inventory, program, margin, warnings)


def _capped_over_time(program: Program, instance: Instance, caps: FrequencyCaps) -> Program:
    rows = [row for row in caps.over_time() if program.upper[row[1]].sum() > row[2]]
    if not rows:
        return program
    bids, demands, limits = zip(*rows, strict=True)
    starts = np.cumsum([0, *map(len, demands)])
    entries = np.ones(starts[-1]), np.concatenate(demands), starts
    matrix = sparse.csr_array(entries, shape=(len(rows), len(program.gain)))
    names = (instance.bids[bid].id for bid in bids)
    terms = [Term(f"the frequency cap of bid {name!r}", (name,)) for name in names]
    return replace(program.with_rows(matrix, np.array(limits)), terms=[*program.terms, *terms])
