"""Starts a search from an earlier result's channels, prices and waterfalls."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled import Instance
from adalloc.engine.policy.reading import match_lines, match_periods, read_columns
from adalloc.engine.terms.model import Model
from adalloc.engine.terms.program import Duals
from adalloc.engine.waterfalls.generation import Search
from adalloc.schema import Result
from adalloc.supply.distinctions import Distinctions, key_of
from adalloc.supply.rows import Rows
from adalloc.targeting import Node, fold, tests_in


def earlier_channels(earlier: Result) -> list[Node | None]:
    return [channel.targeting for channel in earlier.policy.channels]


def reusable_channels(earlier: Result, rows: Rows, instance: Instance) -> list[Node | None] | None:
    """Returns the earlier channels, unless the options ask for others or the supply lacks them."""
    channels, options = earlier_channels(earlier), instance.problem.options
    if options.dispatch == "random" or options.splits:
        return None
    if len(channels) > (options.max_channels or len(channels)):
        return None
    own = {
        key_of(test) for tests in Distinctions.of(instance.problem).tests.values() for test in tests
    }
    for test in (test for channel in channels for test in tests_in(channel)):
        if fold(test["feature"]) not in rows.columns or not ("in" in test or key_of(test) in own):
            return None
    return channels


def resume(earlier: Result, model: Model) -> Search:
    """Matches bids by id and periods by their start. The model has the earlier channels."""
    inventory, (columns, fractions) = model.inventory, read_columns(earlier.policy, model)
    assert columns.rate is not None
    if inventory.lines.audience:  # Rates were for a mixture's users, and a trickle would flood.
        columns = replace(columns.with_entries(columns.rate > 0.5), rate=None)
    columns = replace(inventory.measured(columns, columns.rate), rate=None)
    prices = Duals(_read_prices(earlier, model), np.zeros(0))
    return Search(prices, inventory.prune(columns), fractions)


def _read_prices(earlier: Result, model: Model) -> Floats:
    """Returns the steering's price for each demand, or else its bid's. A new bid offers its all."""
    instance, lines, policy = model.instance, model.inventory.lines, earlier.policy
    by_bid = instance.price + instance.penalty
    for bid in earlier.plan.bids:
        if bid.id in instance.index:
            by_bid[instance.index[bid.id]] = bid.marginal_cpm / 1000
    table = np.repeat(by_bid[lines.bid, None], len(policy.period_starts) + 1, axis=1)
    if policy.steering:
        first = {bid.id: bid.first for bid in policy.steering.bids}
        each = zip(match_lines(policy, model), policy.lines, policy.steering.lines, strict=False)
        for own, line, steered in each:
            if own >= 0:
                table[own, first[line.bid] :][: len(steered.cpms)] = np.divide(steered.cpms, 1000)
    prices: Floats = table[lines.demand_line, match_periods(policy, model)[lines.demand_first]]
    return np.maximum(prices - instance.market, 0)
