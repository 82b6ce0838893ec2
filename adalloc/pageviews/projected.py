"""A supply file that is forecast once, though the engine and the replay both ask."""

from collections.abc import Iterable, Mapping

from adalloc.arrays import Floats
from adalloc.schema import Horizon
from adalloc.supply.rows import Rows, SupplyFile
from adalloc.targeting import Node


class Projected:
    """It serves one problem, so only the features can differ between two forecasts."""

    def __init__(self, file: SupplyFile) -> None:
        self._file, self._rows = file, dict[frozenset[str], Rows]()
        self._priced: Projected | None = None

    def project(self, horizon: Horizon, features: set[str], span_days: float | None) -> Rows:
        if (key := frozenset(features)) not in self._rows:
            self._rows[key] = self._file.project(horizon, features, span_days)
        return self._rows[key]

    def with_prices(self, direct_sales: Node | None) -> "Projected":
        self._priced = self._priced or Projected(self._file.with_prices(direct_sales))
        return self._priced

    def values(self) -> Mapping[str, Iterable[str]]:
        return self._file.values()

    def check(self, horizon: Horizon, span_days: float | None) -> list[str]:
        return self._file.check(horizon, span_days)

    def has_users(self) -> bool:
        return self._file.has_users()

    def forecast_error(self, horizon: Horizon) -> float:
        return self._file.forecast_error(horizon)

    def day_shape(self, horizon: Horizon) -> Floats | None:
        return self._file.day_shape(horizon)
