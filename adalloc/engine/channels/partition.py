"""Stage 1, the paper's column generation: solve the abstract LP, split a channel, repeat."""

import math
from dataclasses import dataclass, replace

import numpy as np

from adalloc.arrays import Bits, Floats
from adalloc.engine.channels.abstraction import Abstraction
from adalloc.engine.channels.splitting import Effort, Split, Splitter
from adalloc.engine.deadline import Deadline
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.parameters import SEARCH
from adalloc.engine.terms.program import Program
from adalloc.engine.waterfalls.generation import Search, StoppingRule, generate
from adalloc.limits import MAX_CHANNELS
from adalloc.schema import Options
from adalloc.schema.notice import warning
from adalloc.targeting import Node, all_of, negation, simplified

MAX_POOLS = 1_500
"""Unless told otherwise, waterfalls get no more channels than keep the pools below this."""
MAX_LISTED = 3_000_000
"""They keep pools times lines below this too, since each round lists every line for every pool."""
LINES_PER_CHANNEL = 250
"""A plain LP with fewer lines to a channel is solved sooner on half of the default channels."""


@dataclass(frozen=True)
class Defaults:
    max_channels: int
    min_improvement: float
    work: float
    """After each split the abstract LP gets as many rounds as this, over its lines."""
    effort: Effort


DEFAULTS = {
    # Waterfalls lose nothing to abstraction: a few channels only keep their lists short.
    "waterfall": Defaults(8, 0.005, 30_000, Effort(literals=2, rows=4_096, lines=128, shapes=1)),
    "random": Defaults(64, 0.01, math.inf, Effort(literals=10, rows=24_000, lines=320, shapes=8)),
}


@dataclass
class _Channel:
    targeting: Node | None
    rows: Bits
    line_mass: Floats
    """It holds lines x shapes."""
    split: Split | None = None
    searched_at: int = -1


@dataclass(frozen=True)
class Partition:
    channels: list[Node | None]
    search: Search
    values: list[float]
    """It holds the abstract LP's value at the start and after each split."""
    warnings: list[str]


def generate_channels(
    program: Program, inventory: Inventory, options: Options, deadline: Deadline
) -> Partition:
    """`inventory` has one channel, which holds everything."""
    defaults = DEFAULTS[options.dispatch]
    least = defaults.min_improvement if options.min_improvement is None else options.min_improvement
    most = options.max_channels or defaults.max_channels
    if options.dispatch == "waterfall" and not options.max_channels:
        pools = min(MAX_POOLS, MAX_LISTED // max(len(inventory.lines), 1))
        if not (inventory.lines.is_noisy or program.open_binaries.any()):
            most = min(most, max(len(inventory.lines) // LINES_PER_CHANNEL, most // 2))
        most = min(most, max(pools // inventory.epochs, 1))
    tree = _Tree(inventory)
    warnings = tree.start_from(options.splits, options.max_channels or MAX_CHANNELS)
    splitter: Splitter | None = None
    goal = StoppingRule(
        float(np.clip(2 * least, 1e-3, 0.02)),
        rough=True,
        rounds=defaults.work / (len(inventory.lines) + 1) + SEARCH.min_rounds,
    )
    search: Search | None = None
    values: list[float] = []
    while True:
        search = generate(program, tree.abstraction(), search, goal, deadline)
        values.append(max([search.value, *values[-1:]]))
        if len(tree.channels) >= most or deadline.expired():
            break
        splitter = splitter or Splitter(inventory, defaults.effort)
        splitter.set_prices(search.prices.demand)
        index = tree.best_to_split(splitter, max(least, 1e-7) * abs(search.value), deadline)
        if index is None or not tree.split(index, tree.formula(index)):
            break
        search = tree.carried_over(search, index)
    return Partition(
        [simplified(channel.targeting) for channel in tree.channels], search, values, warnings
    )


class _Tree:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory, self._bitsets = inventory, inventory.bitsets
        live = np.bitwise_or.reduce(self._bitsets.traffic[0], axis=0)
        self.channels = [_Channel(None, live, self._bitsets.line_mass[0])]

    def abstraction(self) -> Abstraction:
        return Abstraction(
            self._inventory, np.stack([channel.line_mass for channel in self.channels])
        )

    def formula(self, index: int) -> Node | None:
        split = self.channels[index].split
        return None if split is None else split.formula

    def split(self, index: int, formula: Node | None) -> bool:
        """The inside keeps its place, and the rest goes last. False if either is empty."""
        parent, bitsets = self.channels[index], self._bitsets
        inside = parent.rows & bitsets.match(formula)
        outside = parent.rows ^ inside
        if not (inside.any() and outside.any()):
            return False
        mass = bitsets.weigh(bitsets.sets, inside)[0]
        rest = parent.line_mass - mass
        self.channels[index] = _Channel(all_of(parent.targeting, formula), inside, mass)
        rest[rest < 1e-12 * parent.line_mass] = 0
        self.channels.append(_Channel(all_of(parent.targeting, negation(formula)), outside, rest))
        return True

    def start_from(self, splits: list[Node | None], most: int) -> list[str]:
        for formula in splits:
            for index in range(len(self.channels)):
                if len(self.channels) >= most:
                    return [
                        warning(
                            "splits_not_applied",
                            f"The limit of {most} channels was reached before every one of"
                            " `splits` was applied.",
                            parameters=["splits"],
                        )
                    ]
                self.split(index, formula)
        return []

    def best_to_split(self, splitter: Splitter, least: float, deadline: Deadline) -> int | None:
        """Prices move little with a split, so only promising channels are searched anew."""
        now = len(self.channels)
        scores = np.array([splitter.score(c.split) if c.split else np.inf for c in self.channels])
        while not deadline.expired():
            stale = np.array([channel.searched_at < now for channel in self.channels])
            index = int(scores.argmax())
            if scores[index] >= least and not stale[index]:
                return index
            if not stale.any():
                break
            index = int(np.where(stale, scores, -np.inf).argmax())
            channel = self.channels[index]
            found = splitter.search(channel.rows, channel.line_mass.sum(axis=1))
            if channel.split is None or splitter.score(found) > scores[index]:
                channel.split, scores[index] = found, splitter.score(found)
            channel.searched_at = now
        return None

    def carried_over(self, search: Search, index: int) -> Search:
        """Lets both parts of channel `index`, which was split, inherit its fractions."""
        epochs, used = self._inventory.epochs, (search.fractions > 0) & (search.columns.sizes > 0)
        columns, fractions = search.columns.select(used), search.fractions[used]
        inherited = columns.pool // epochs == index
        pool = np.concatenate(
            [columns.pool, columns.pool[inherited] + (len(self.channels) - 1 - index) * epochs]
        )
        line = np.concatenate([columns.line, columns.line[inherited]], dtype=np.int64)
        return replace(
            search,
            columns=self.abstraction().columns(pool, line),
            fractions=np.concatenate([fractions, fractions[inherited]]),
        )
