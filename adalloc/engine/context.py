"""What every step of one solve works from: the instance, its supply and its uncertainty."""

from dataclasses import dataclass, replace
from typing import Self

from adalloc.arrays import Floats
from adalloc.compiled import Instance
from adalloc.compiled.market import at_mean_price, with_levels
from adalloc.compiled.resolve import on_supply
from adalloc.engine.caution.uncertainty import Uncertainty
from adalloc.engine.inventory.lines import Lines, lines_of
from adalloc.engine.inventory.pools import Inventory
from adalloc.engine.inventory.sampling import Samples, threshold_margins
from adalloc.engine.terms.model import Model
from adalloc.supply.rows import Rows
from adalloc.supply.source import Source
from adalloc.targeting import Node


@dataclass(frozen=True)
class Context:
    instance: Instance
    """It includes the market's price levels."""
    samples: Samples
    uncertainty: Uncertainty
    day_shape: Floats | None

    @classmethod
    def of(cls, instance: Instance, source: Source) -> Self:
        rows = (samples := Samples(instance, source)).coarse
        instance = on_supply(instance, rows)
        uncertainty = Uncertainty(at_mean_price(instance, rows), source.forecast_error)
        return cls(with_levels(instance, rows), samples, uncertainty, source.day_shape)

    def build_model(self, channels: list[Node | None]) -> Model:
        """Builds the model that the search solves."""
        rows = self.samples.search()
        inventory = self.pool(rows, self._list_lines(self.instance, rows), channels)
        margin = self.uncertainty.margin(len(self.instance.bids))
        if rows.sampled:
            margin += threshold_margins(self.instance, inventory)
        return Model.of(self.instance, inventory, margin)

    def build_coarse_model(self) -> Model:
        """Builds one for stage 1, which has few rows and one market price."""
        instance, rows = self.uncertainty.instance, self.samples.coarse
        has_mixes = any(bid.representative for bid in instance.bids)
        lines = self._list_lines(instance, self.samples.search() if has_mixes else rows)
        return Model.of(instance, self.pool(rows, lines, [None]))

    def pool(self, rows: Rows, lines: Lines, channels: list[Node | None]) -> Inventory:
        """Divides what the search counts on of these rows into pools."""
        splits, known = self.instance.problem.options.splits, self.samples.known
        inventory = Inventory(self.uncertainty.apply_haircut(rows), lines, channels, splits, known)
        if not rows.sampled:
            known.append(inventory.bitsets)
        return inventory

    def _list_lines(self, instance: Instance, rows: Rows) -> Lines:
        lines = lines_of(instance, rows, self.uncertainty.risk(len(instance.bids)))
        return replace(lines, reserves=self.uncertainty.reserves())
