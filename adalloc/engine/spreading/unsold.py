"""Moves delivery into what would go unsold at other times. That takes nothing from any other bid.

A lumpy line joins the ends of the waterfalls where it has too little, and is throttled by as much
where it has too much. It costs a few passes over the supply, so it suits a book of any size.
"""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.kernels.passes import PROBE_RATE
from adalloc.engine.spreading.evenness import LUMPY, Evenness
from adalloc.engine.waterfalls.master import Allocation

MAX_ENTRIES = 100_000
"""It bounds what is added to a policy's size."""
MAX_WORDS = 20_000_000
"""New entries times the words that each walks: a tenth of a second for each pass."""
SOLD_OUT = 0.995
"""Of the supply. What is left beyond this is in scraps that no bid matches."""
CAUTIOUS_RATE = 0.3
"""A cautious plan waits only for supply so ample that traffic could fall by far."""


def into_unsold(evenness: Evenness) -> Allocation:
    model, allocation = evenness.model, evenness.allocation
    inventory, program, lines = model.inventory, model.program, model.inventory.lines
    if evenness.got.sum() > SOLD_OUT * inventory.pool_supply.sum() or not len(evenness.lumpy):
        return allocation
    most = min(MAX_ENTRIES, int(MAX_WORDS / inventory.bitsets.channel_words))
    moving = evenness.lumpy[: max(most // len(allocation.columns), 1)]
    columns, is_new = _with_ends(evenness, moving[::-1])  # the small ones are the soonest served
    place = evenness.places(columns)

    def flowing(wanted: Floats, rates: Floats | None = None) -> Floats:
        return inventory.throttled(columns, wanted, rates)[0].taken

    rate = 1 if lines.risk is None else CAUTIOUS_RATE
    probed = flowing(np.where(is_new, np.inf, columns.taken), np.where(is_new, PROBE_RATE, 1))
    reach = probed * is_new * rate / PROBE_RATE
    room = evenness.by_epoch(columns, reach)
    gains = _gains(evenness, room)
    if not gains.any():
        return allocation
    wanted = np.where(is_new, reach * quotient(gains, room).ravel()[place], columns.taken)
    taken = flowing(wanted, np.where(is_new, rate, 1.0))
    got = evenness.by_epoch(columns, taken)
    level = _filled(evenness.fair, got, evenness.got.sum(axis=1))
    gives_up = np.isin(columns.line, moving)
    taken = flowing(taken * np.where(gives_up, quotient(level, got).ravel()[place], 1))

    columns = inventory.pruned(replace(columns, taken=taken))
    z, slots = allocation.z.copy(), program.slots
    moved = np.isin(lines.slot_line, moving) | lines.is_level[lines.slot_line]
    z[:slots][moved] = columns.delivery(allocation.fractions, slots)[moved]
    slack = 1e-8 * (abs(program.matrix) @ program.size)
    before, after = (np.asarray(program.matrix @ each) for each in (allocation.z, z))
    if (after > np.maximum(before, program.limit) + slack).any():
        return allocation
    return replace(allocation, columns=columns, z=z)


def _with_ends(evenness: Evenness, moving: Ints) -> tuple[Columns, Mask]:
    """The columns, each followed by those lines that may serve there; and which entries are new."""
    inventory, columns = evenness.model.inventory, evenness.allocation.columns
    lines, (channel, epoch) = inventory.lines, np.divmod(columns.pool, inventory.epochs)
    may = inventory.reach[:, moving][channel] & (inventory.epoch_slots[:, moving][epoch] >= 0)
    owner = np.repeat(np.arange(len(columns)), columns.sizes)
    if lines.is_level.any():  # with no levels ahead of it, a line would take dear impressions too
        may &= (columns.sizes > 0)[:, None]
    column, line = np.nonzero(may)
    line = moving[line]
    # A line that is listed twice would get its frequency cap twice.
    is_listed = np.isin(column * len(lines) + line, owner * len(lines) + columns.line)
    fits = ~is_listed | (lines.cap[line] == 0)
    owner = np.concatenate([owner, column[fits]])
    order = np.argsort(owner, kind="stable")
    longer = inventory.columns(
        columns.pool,
        np.searchsorted(owner[order], np.arange(len(columns) + 1)),
        np.concatenate([columns.line, line[fits].astype(np.int32)])[order],
        np.pad(columns.taken, (0, fits.sum()))[order],
    )
    return longer, order >= len(columns.line)


def _gains(evenness: Evenness, room: Floats) -> Floats:
    """Lines x epochs: what to take of `room`, for the lines that it would make notably evener."""
    program, got = evenness.model.program, evenness.got
    slot, total = evenness.model.inventory.epoch_slots.T, got.sum(axis=1)
    gains = np.maximum(_filled(evenness.fair, got + room, total) - got, 0) * (slot >= 0)
    lines = evenness.model.inventory.lines
    left = np.maximum(program.upper - evenness.allocation.z, 0)[: program.slots]
    fitting = np.minimum(quotient(left, summed(slot[slot >= 0], gains[slot >= 0], len(left))), 1)
    fitting[np.bincount(lines.slot_line)[lines.slot_line] == 1] = 1  # it only moves within its slot
    gains *= fitting[slot]
    notable: Floats = gains * (gains.sum(axis=1) > LUMPY / 2 * total)[:, None]
    return notable


def _filled(weight: Floats, most: Floats, total: Floats) -> Floats:
    """Shares out each row's total by weight, with no entry over its `most`."""
    ratio = quotient(most, weight)
    order = np.argsort(ratio, axis=1)
    sizes, weights = (np.take_along_axis(each, order, axis=1) for each in (most, weight))
    full, open_weight = sizes.cumsum(axis=1) - sizes, weights[:, ::-1].cumsum(axis=1)[:, ::-1]
    level = quotient(total[:, None] - full, open_weight).max(axis=1, keepdims=True)
    filled: Floats = np.minimum(most, level * weight)
    return filled
