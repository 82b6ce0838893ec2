"""Moves delivery into what would go unsold at other times. That takes nothing from any other bid.

A lumpy line joins the ends of the waterfalls where it has too little, and is throttled by as much
where it has too much. It costs a few passes over the supply, so it suits a book of any size.
"""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, Ints, Mask, quotient, summed
from adalloc.engine.inventory.columns import Columns
from adalloc.engine.kernels.passes import PROBE_RATE
from adalloc.engine.parameters import CAUTION, LIMITS
from adalloc.engine.spreading.evenness import Evenness
from adalloc.engine.waterfalls.master import Allocation


def move_into_unsold(evenness: Evenness) -> Allocation:
    model, allocation = evenness.model, evenness.allocation
    inventory, program, lines = model.inventory, model.program, model.inventory.lines
    if evenness.got.sum() > (1 - LIMITS.near) * inventory.pool_supply.sum() or not len(
        evenness.lumpy
    ):
        return allocation
    most = min(LIMITS.added_entries, int(LIMITS.quick_words / inventory.bitsets.channel_words))
    moving = evenness.lumpy[: max(most // len(allocation.columns), 1)]
    columns, is_new = _with_ends(evenness, moving[::-1])  # the small ones are the soonest served
    place = evenness.places(columns)

    def flowing(wanted: Floats, rates: Floats | None = None) -> Floats:
        return inventory.throttle(columns, wanted, rates)[0].taken

    rate = 1 if lines.risk is None else CAUTION.waiting_rate
    probed = flowing(np.where(is_new, np.inf, columns.taken), np.where(is_new, PROBE_RATE, 1))
    reach = probed * is_new * rate / PROBE_RATE
    room = evenness.by_epoch(columns, reach)
    gains = _gains(evenness, room)
    if not gains.any():
        return allocation
    wanted = np.where(is_new, reach * quotient(gains, room).ravel()[place], columns.taken)
    taken = flowing(wanted, np.where(is_new, rate, 1.0))
    got = evenness.by_epoch(columns, taken)
    level = _share_out(evenness.fair, got, evenness.got.sum(axis=1))
    gives_up = np.isin(columns.line, moving)
    taken = flowing(taken * np.where(gives_up, quotient(level, got).ravel()[place], 1))

    columns = inventory.prune(replace(columns, taken=taken))
    z, demands = allocation.z.copy(), program.demands
    moved = np.isin(lines.demand_line, moving) | lines.is_level[lines.demand_line]
    z[:demands][moved] = columns.delivery(allocation.fractions, demands)[moved]
    slack = 1e-8 * (abs(program.matrix) @ program.size)
    before, after = (np.asarray(program.matrix @ each) for each in (allocation.z, z))
    if (after > np.maximum(before, program.limit) + slack).any():
        return allocation
    return replace(allocation, columns=columns, z=z)


def _with_ends(evenness: Evenness, moving: Ints) -> tuple[Columns, Mask]:
    """Ends each column with those of the lines that may serve there, and marks the new entries."""
    inventory, columns = evenness.model.inventory, evenness.allocation.columns
    lines, (channel, epoch) = inventory.lines, np.divmod(columns.pool, inventory.epochs)
    may = inventory.reach[:, moving][channel] & (inventory.epoch_demands[:, moving][epoch] >= 0)
    owner = np.repeat(np.arange(len(columns)), columns.sizes)
    if (
        lines.is_level.any()
    ):  # with no levels ahead of it, a line would take expensive impressions too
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
    """Returns what to take of `room`, lines x epochs, where that makes a line notably evener."""
    program, got = evenness.model.program, evenness.got
    demand, total = evenness.model.inventory.epoch_demands.T, got.sum(axis=1)
    gains = np.maximum(_share_out(evenness.fair, got + room, total) - got, 0) * (demand >= 0)
    lines = evenness.model.inventory.lines
    left = np.maximum(program.upper - evenness.allocation.z, 0)[: program.demands]
    fitting = np.minimum(
        quotient(left, summed(demand[demand >= 0], gains[demand >= 0], len(left))), 1
    )
    fitting[np.bincount(lines.demand_line)[lines.demand_line] == 1] = (
        1  # it only moves within its demand
    )
    gains *= fitting[demand]
    notable: Floats = gains * (gains.sum(axis=1) > LIMITS.uneven / 2 * total)[:, None]
    return notable


def _share_out(weight: Floats, most: Floats, total: Floats) -> Floats:
    """Shares out each row's total by weight, with no entry over its `most`."""
    ratio = quotient(most, weight)
    order = np.argsort(ratio, axis=1)
    sizes, weights = (np.take_along_axis(each, order, axis=1) for each in (most, weight))
    full, open_weight = sizes.cumsum(axis=1) - sizes, weights[:, ::-1].cumsum(axis=1)[:, ::-1]
    level = quotient(total[:, None] - full, open_weight).max(axis=1, keepdims=True)
    filled: Floats = np.minimum(most, level * weight)
    return filled
