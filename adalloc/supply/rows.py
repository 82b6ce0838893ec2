"""Weighted rows: the one form that every kind of supply takes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any, Protocol, Self

import numpy as np
from scipy.sparse import csr_array

from adalloc.arrays import Bits, Codes, Floats, Ints, Mask, packed, unpacked
from adalloc.schema import Horizon
from adalloc.targeting import Node, as_number, evaluate, fold, in_range, spell

_CELL_INDEXES = {"cells_with", "_numbers"}


@dataclass(frozen=True)
class Column:
    """A column is one feature. A row's cell holds its values, or none if it lacks the feature."""

    cells: list[tuple[str, ...]]
    """Values are trimmed, and written as the user wrote them."""
    codes: Codes
    """It holds each row's index into `cells`."""

    @classmethod
    def of(cls, held: Iterable[Any]) -> Self:
        """From what each row holds: a value, a list of values, or None."""
        index: dict[tuple[str, ...], int] = {}

        @lru_cache(maxsize=None, typed=True)
        def code(values: Any) -> int:
            return index.setdefault(_cell(values), len(index))

        codes = [code(_cell(values) if isinstance(values, list) else values) for values in held]
        return cls(list(index), np.array(codes, np.int32))

    @cached_property
    def cells_with(self) -> dict[str, list[int]]:
        """Maps each folded value to the cells that hold it."""
        found = defaultdict(list)
        for index, cell in enumerate(self.cells):
            for value in cell:
                found[fold(value)].append(index)
        return dict(found)

    @cached_property
    def _numbers(self) -> Floats:
        return np.array([as_number(value) for value in self.cells_with], float)

    def cells_passing(self, test: Node) -> Mask:
        if "in" in test:
            values: Iterable[str] = map(fold, test["in"])
        else:
            inside = in_range(test, self._numbers)
            values = (value for value, ok in zip(self.cells_with, inside, strict=True) if ok)
        passing = np.zeros(len(self.cells), bool)
        passing[[cell for value in values for cell in self.cells_with.get(value, ())]] = True
        return passing

    def passing(self, test: Node) -> Mask:
        return self.rows_in(self.cells_passing(test))

    def rows_in(self, cells: Mask) -> Mask:
        if np.count_nonzero(cells) == 1:  # comparing is far quicker than looking up
            return np.asarray(self.codes == int(cells.argmax()))
        return cells.take(self.codes)

    def bits_in(self, cells: Mask) -> Bits:
        """`rows_in`, packed. The bits past the last row mean nothing."""
        return packed(self.rows_in(cells))

    def take(self, rows: Codes) -> "Column":
        taken = Column(self.cells, self.codes.take(rows))
        vars(taken).update({name: vars(self)[name] for name in vars(self).keys() & _CELL_INDEXES})
        return taken


class PackedColumn(Column):
    """It keeps a bitset for each cell but the first, which is smaller where cells are few."""

    _later: list[Bits]
    _rows: int

    def __init__(self, cells: list[tuple[str, ...]], codes: Codes) -> None:
        later = [packed(codes == cell) for cell in range(1, len(cells))]
        vars(self).update(cells=cells, _later=later, _rows=len(codes))

    @cached_property
    def codes(self) -> Codes:
        codes = np.zeros(self._rows, np.uint8)
        for cell, bits in enumerate(self._later, 1):
            codes += unpacked(bits)[: self._rows] * np.uint8(cell)
        return codes

    def rows_in(self, cells: Mask) -> Mask:
        return unpacked(self.bits_in(cells))[: self._rows]

    def bits_in(self, cells: Mask) -> Bits:
        found = np.full(-(-self._rows // 64), ~np.uint64(0) * cells[0])
        for bits in compress(self._later, cells[1:] != cells[0]):
            found ^= bits
        return found


def _cell(held: Any) -> tuple[str, ...]:
    values = held if isinstance(held, list | tuple) else (held,)
    return tuple(text for value in values if value is not None and (text := spell(value)))


@dataclass(frozen=True)
class Rows:
    """Each row has features, and a mass in each period.

    Periods whose traffic has the same mix share one shape: period t has
    `scale[t] * shapes[shape_of[t]]` impressions in each row.
    """

    columns: Mapping[str, Column]
    """It is keyed by folded feature name."""
    shapes: "csr_array[np.float64]"
    shape_of: Ints
    scale: Floats
    derived: tuple[str, ...] = ()
    """These columns, of `hour` and `weekday`, follow from the time and not from the data."""
    sampled: bool = False
    impressions_per_user: Mapping[int, float] | None = None
    users_by_hours: Mapping[float, Mapping[int, float]] | None = field(default=None, kw_only=True)
    """It holds the same, for each length of time over which a file measured it."""
    warnings: list[str] = field(default_factory=list)
    whole: "Rows | None" = None
    """Where only the traffic still to come is kept, it holds the same rows with all of it."""

    @classmethod
    def from_masses(cls, columns: Mapping[str, Column], masses: Any) -> Self:
        """Takes a periods x rows array, dense or sparse. Proportional periods share a shape."""
        masses = csr_array(masses, dtype=np.float64)
        masses.sum_duplicates()
        masses.eliminate_zeros()
        totals = np.asarray(masses.sum(axis=1)).ravel()
        largest_with: dict[tuple[bytes, bytes], int] = {}
        model = np.zeros(len(totals), np.int64)
        for period in np.argsort(-totals, kind="stable"):
            span = slice(masses.indptr[period], masses.indptr[period + 1])
            mix = (masses.data[span] / (totals[period] or 1)).astype(np.float32)
            key = (masses.indices[span].tobytes(), mix.tobytes())
            model[period] = largest_with.setdefault(key, int(period))
        kept, shape_of = np.unique(model, return_inverse=True)
        scale = np.divide(totals, totals[model], out=np.zeros_like(totals), where=totals > 0)
        return cls(columns, masses[kept], shape_of, scale)

    def __len__(self) -> int:
        return int(self.shapes.shape[1])

    @property
    def with_past(self) -> "Rows":
        return self if self.whole is None else self.whole

    def mass_in(self, period: int) -> Floats:
        """Returns each row's impressions in one period."""
        mass: Floats = self.shapes[[int(self.shape_of[period])]].toarray()[0] * self.scale[period]
        return mass

    def by_period(self, mask: Mask | None = None) -> Floats:
        """Returns the impressions of the masked rows, or of all, in each period."""
        chosen = np.ones(len(self)) if mask is None else mask.astype(float)
        totals: Floats = np.asarray(self.shapes @ chosen)[self.shape_of] * self.scale
        return totals

    def overall(self, by_shape: Floats | None = None) -> Floats:
        """Returns each row's mass over all shapes, or over a weighted sum of them."""
        weights = np.ones(self.shapes.shape[0]) if by_shape is None else by_shape
        return np.asarray(self.shapes.T @ weights)

    def passing(self, test: Node) -> Mask:
        column = self.columns.get(fold(test["feature"]))
        return np.zeros(len(self), bool) if column is None else column.passing(test)

    def matching(self, targeting: Node | None) -> Mask:
        return evaluate(targeting, self.passing, np.ones(len(self), bool))


class SupplyFile(Protocol):
    """This is a file that has been read: what `{"kind": "stored"}` stands for."""

    def values(self) -> Mapping[str, Iterable[str]]:
        """Maps each folded feature to its values. It must be quick, since a request waits."""

    def check(self, horizon: Horizon, span_days: float | None) -> list[str]:
        """Returns warnings for this horizon, or raises `InvalidInputError` if it cannot serve."""

    def has_users(self) -> bool:
        """Tells whether `project` gives `impressions_per_user`."""

    def project(self, horizon: Horizon, features: set[str], span_days: float | None) -> Rows:
        """Forecasts the horizon, with a column for each of `features` that the file has.

        `hour` and `weekday` are included, as derived, where they are asked for and the file's
        times are fine enough to give them.
        """

    def with_prices(self, direct_sales: Node | None) -> "SupplyFile":
        """Returns a copy that can project market prices. Raises if the file has no revenue."""

    def forecast_error(self, horizon: Horizon) -> float:
        """Returns the relative standard deviation of a day's traffic; 0 unless it is forecast."""

    def day_shape(self, horizon: Horizon) -> Floats | None:
        """Returns each local hour's share of a usual day, where the file says."""
