"""A problem's supply, of whatever kind, as weighted rows."""

from dataclasses import replace
from functools import cached_property

from adalloc.schema import Problem
from adalloc.schema.horizon import TIME_FEATURES
from adalloc.schema.supply import MarginalSupply, TableSupply
from adalloc.supply.adjustments import adjusted
from adalloc.supply.clock import DAYPART, Dayparts
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.elapsed import still_to_come
from adalloc.supply.marginals import Marginals
from adalloc.supply.narrow import Boxes
from adalloc.supply.observed import reprice
from adalloc.supply.prices import MARKET, has_own_prices
from adalloc.supply.rows import Rows, SupplyFile
from adalloc.supply.table import table_rows
from adalloc.targeting import Node

MAX_ENUMERATED_CELLS = 2**17
"""Listing is exact, and up to here quicker than drawing two samples."""
MAX_ENUMERATED_ROWS = 2**20
"""Cells times dayparts: no more rows than a sample would have."""
BONUS_SAMPLE_WEIGHT = 8
"""A threshold's margin follows its standard error, so bonuses repay extra sample rows."""


def have_thresholds(problem: Problem) -> list[bool]:
    """By bid: whether a bonus or a campaign's term hangs on how much it gets."""
    named = {bid for campaign in problem.campaigns for bid in campaign.bids_named()}
    return [bool(bid.bonuses) or bid.id in named for bid in problem.bids]


class Source:
    """The rows of a valid problem. They keep only the distinctions that the problem draws.

    `also` names further targetings that the rows must be able to tell apart.
    """

    def __init__(
        self,
        problem: Problem,
        file: SupplyFile | None = None,
        also: list[Node | None] | None = None,
    ) -> None:
        self._problem = problem
        self.distinctions = distinctions = Distinctions.of(problem, also)
        supply, horizon = problem.supply, problem.horizon
        features = set(distinctions.tests) - (set() if has_own_prices(problem) else {MARKET})
        self.day_shape = file.day_shape(horizon) if file else None
        error = problem.options.forecast_error
        self.forecast_error = file.forecast_error(horizon) if error is None and file else error or 0
        found: Rows | Marginals
        if isinstance(supply, MarginalSupply):
            found = Marginals.of(supply, horizon.periods, distinctions)
        elif isinstance(supply, TableSupply):
            found = distinctions.merged(
                table_rows(supply, horizon.periods, features, problem.market_cpm)
            )
        else:
            assert file is not None
            priced = file.with_prices(supply.direct_sales) if supply.market_prices else file
            found = distinctions.merged(priced.project(horizon, features, supply.span_days))
        missing = [name for name in TIME_FEATURES if name in features - set(found.columns)]
        self._dayparts = dayparts = Dayparts.of(horizon, distinctions, missing)
        if isinstance(found, Marginals):
            if found.cells <= min(MAX_ENUMERATED_CELLS, MAX_ENUMERATED_ROWS / len(dayparts)):
                found = found.enumerated()
            elif dayparts.columns:
                found = found.with_feature(DAYPART, dayparts.shares.mean(axis=0))
        self._found = self._finished(dayparts.spread(found)) if isinstance(found, Rows) else found

    @property
    def sampled(self) -> bool:
        return isinstance(self._found, Marginals)

    def rows(self, size: int = 2**16, draw: int = 0) -> Rows:
        """All rows; or, where supply is sampled, the problem's `draw`th sample of about `size`."""
        if isinstance(self._found, Rows):
            return self._found
        base, seed = 2 ** (size.bit_length() - 1), [self._problem.options.seed, draw]
        sample = self._found.sample(base, self._narrow_parts, seed)
        return self._finished(self._dayparts.as_drawn(sample))

    @cached_property
    def _narrow_parts(self) -> Boxes:
        assert isinstance(self._found, Marginals)
        bids = zip(self._problem.bids, have_thresholds(self._problem), strict=True)
        wanted = [(bid.targeting, BONUS_SAMPLE_WEIGHT if stake else 1.0) for bid, stake in bids]
        wanted += [(adjustment.targeting, 1.0) for adjustment in self._problem.adjustments]
        return Boxes.covering(wanted, self._found.columns, self._found.shares)

    def _finished(self, rows: Rows) -> Rows:
        per_user = self._problem.supply.impressions_per_user or rows.impressions_per_user
        rows = replace(rows, impressions_per_user=per_user)
        if self._problem.supply.observed_prices and len(rows):
            rows = reprice(rows, self._problem, self.distinctions)
        horizon, progress = self._problem.horizon, self._problem.progress
        rows = adjusted(rows, self._problem.adjustments, horizon, self.day_shape, self.distinctions)
        if progress is None or progress.at is None:
            return rows
        moment = horizon.instant(progress.at)
        return still_to_come(
            rows, horizon, progress.period, moment, self.day_shape, self.distinctions
        )
