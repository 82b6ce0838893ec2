"""Starts a search from an earlier result's channels, prices and waterfalls."""

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled import Instance
from adalloc.engine.inventory.columns import Columns, flattened
from adalloc.engine.kernels.bits import Indexes
from adalloc.engine.policy.levels import with_level_lines
from adalloc.engine.terms.model import Model
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.generation import Search, with_row_prices
from adalloc.schema import Policy, Result
from adalloc.schema.policy import Waterfall
from adalloc.supply.distinctions import Distinctions, key_of
from adalloc.supply.rows import Rows
from adalloc.targeting import Node, fold, tests_in


def earlier_channels(earlier: Result) -> list[Node | None]:
    return [channel.targeting for channel in earlier.policy.channels]


def reusable_channels(earlier: Result, rows: Rows, book: Instance) -> list[Node | None] | None:
    """The earlier channels, unless the options ask for others or the supply lacks their tests."""
    channels, options = earlier_channels(earlier), book.problem.options
    if (
        options.dispatch == "random"
        or options.splits
        or len(channels) > (options.max_channels or len(channels))
    ):
        return None
    own = {key_of(test) for tests in Distinctions.of(book.problem).tests.values() for test in tests}
    for test in (test for channel in channels for test in tests_in(channel)):
        if fold(test["feature"]) not in rows.columns or not ("in" in test or key_of(test) in own):
            return None
    return channels


def resumed(earlier: Result, model: Model, watch: Watch) -> Search:
    """Bids are matched by id and periods by their start. New bids begin at their face value."""
    policy, inventory = earlier.policy, model.inventory
    period_at = {start: period for period, start in enumerate(policy.period_starts)}
    starts = model.book.problem.horizon.local_boundaries()[:-1]
    period_of = [period_at.get(start, -1) for start in starts]
    line_of = _lines_of(policy, model)
    prices = _prices(earlier, model, line_of, period_of)
    search = Search(with_row_prices(model.program, prices, watch))
    if inventory.bitsets.channels == earlier_channels(earlier) and len(inventory.lines):
        search.columns, search.fractions = _columns(policy, model, line_of, period_of)
    return search


def _lines_of(policy: Policy, model: Model) -> Indexes:
    """For each of the policy's lines, the model's; -1 if it has none."""
    book, lines = model.book, model.inventory.lines
    edges = np.searchsorted(lines.bid, np.arange(len(book.bids) + 1)).tolist()
    line_of = np.full(len(policy.lines), -1, np.int32)
    for index, line in enumerate(policy.lines):
        if (bid := book.index.get(line.bid)) is not None:
            own = range(edges[bid], edges[bid + 1])
            same = (n for n in own if len(own) == 1 or lines.targeting[n] == line.targeting)
            line_of[index] = next(same, -1)
    return line_of


def _prices(earlier: Result, model: Model, line_of: Indexes, period_of: list[int]) -> Floats:
    """By slot: the steering's price for its first period, or else its bid's."""
    book, lines, steering = model.book, model.inventory.lines, earlier.policy.steering
    known = {bid.id: bid.marginal_cpm / 1000 for bid in earlier.plan.bids}
    face = book.price + book.penalty
    prices = np.array([known.get(bid.id, face[n]) for n, bid in enumerate(book.bids)], float)
    prices = prices[lines.slot_bid]
    if steering:
        first = {bid.id: bid.first for bid in steering.bids}
        steered = {
            own: (first[line.bid], offer.cpms)
            for own, line, offer in zip(
                line_of.tolist(), earlier.policy.lines, steering.lines, strict=True
            )
        }
        for slot, line in enumerate(lines.slot_line.tolist()):
            since, cpms = steered.get(line, (0, []))
            if 0 <= (place := period_of[lines.slot_first[slot]] - since) < len(cpms):
                prices[slot] = cpms[place] / 1000
    premiums: Floats = np.maximum(prices - book.market, 0)
    return premiums


def _columns(
    policy: Policy, model: Model, line_of: Indexes, period_of: list[int]
) -> tuple[Columns, Floats]:
    """The policy's waterfalls, measured on today's supply, and their fractions."""
    inventory, lines = model.inventory, model.inventory.lines
    levels = [model.book.bids[bid].cpm or 0 for bid in lines.bid[lines.is_level]]
    found: list[tuple[int, Waterfall]] = []
    for index, channel in enumerate(policy.channels):
        for epoch, period in enumerate(inventory.epoch_period):
            entry = channel.periods[period_of[period]]
            if period_of[period] < 0 or (levels and entry.market_cpm is None):
                continue
            entry = with_level_lines(entry, levels, len(policy.lines)) if levels else entry
            found += [(index * inventory.epochs + epoch, each) for each in entry.waterfalls]
    if not found:
        return Columns.none(), np.zeros(0)
    edges, listed, rates = flattened([waterfall for _, waterfall in found])
    kept = np.append(line_of, np.flatnonzero(lines.is_level)).astype(np.int32)[listed]
    pools = np.array([pool for pool, _ in found])
    columns = inventory.columns(pools, edges, kept, np.zeros(len(kept)))
    is_open = (kept >= 0) & (columns.slot >= 0)
    if lines.audience:  # rates were for the whole mixture's users, and a trickle would flood
        columns = inventory.measured(columns.with_entries(is_open & (rates > 0.5)))
    else:
        endless = np.full(is_open.sum(), np.inf)
        columns = inventory.throttled(columns.with_entries(is_open), endless, rates[is_open])[0]
    return inventory.pruned(columns), np.array([waterfall.fraction for _, waterfall in found])
