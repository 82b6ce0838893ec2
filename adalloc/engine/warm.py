"""Starts a search from an earlier result's channels, prices and waterfalls."""

import numpy as np

from adalloc.book import Book
from adalloc.engine.inventory.columns import flattened
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.terms.program import Prices
from adalloc.engine.waterfalls.generation import Search
from adalloc.schema import Result
from adalloc.supply.distinctions import Distinctions, key_of
from adalloc.supply.rows import Rows
from adalloc.targeting import Node, fold, tests_in


def earlier_channels(earlier: Result) -> list[Node | None]:
    return [channel.targeting for channel in earlier.policy.channels]


def reusable_channels(earlier: Result, rows: Rows, book: Book) -> list[Node | None] | None:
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


def resumed(earlier: Result, book: Book, inventory: Inventory) -> Search:
    """Bids are matched by id and periods by their start. New bids begin at their face value."""
    lines, policy = inventory.lines, earlier.policy
    known = {bid.id: max(bid.marginal_cpm / 1000 - book.market, 0) for bid in earlier.plan.bids}
    face = np.maximum(book.price + book.penalty - book.market, 0)
    by_bid = np.array(
        [known.get(bid.id, face[index]) for index, bid in enumerate(book.bids)], float
    )
    search = Search(Prices(by_bid[lines.slot_bid], np.zeros(0)))
    if inventory.bitsets.channels != earlier_channels(earlier) or lines.is_level.any():
        return search

    line_of = np.full(len(policy.lines), -1, np.int32)
    for index, line in enumerate(policy.lines):
        if line.bid in book.index:
            first, stop = np.searchsorted(
                lines.bid, [book.index[line.bid], book.index[line.bid] + 1]
            )
            same = [
                own
                for own in range(first, stop)
                if stop - first == 1 or lines.targeting[own] == line.targeting
            ]
            line_of[index] = same[0] if same else -1
    period_at = {start: period for period, start in enumerate(policy.period_starts)}
    starts = book.problem.horizon.local_boundaries()
    found = [
        (index * inventory.epochs + epoch, waterfall)
        for index, channel in enumerate(policy.channels)
        for epoch, period in enumerate(inventory.epoch_period)
        if starts[period] in period_at
        for waterfall in channel.periods[period_at[starts[period]]].waterfalls
    ]
    if not found or not len(lines):
        return search
    edges, listed, rates = flattened([waterfall for _, waterfall in found])
    kept = line_of[listed]
    columns = inventory.columns(
        np.array([pool for pool, _ in found]), edges, kept, np.zeros(len(kept))
    )
    # A line throttled to a trickle would flood the waterfall at full rate.
    columns = columns.with_entries((kept >= 0) & (columns.slot >= 0) & (rates > 0.5))
    search.columns = inventory.pruned(inventory.measured(columns))
    search.fractions = np.array([waterfall.fraction for _, waterfall in found])
    return search
