"""A problem's adjustments, applied to its rows one after another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Ints, Mask, summed
from adalloc.errors import Fault, InvalidInputError
from adalloc.limits import MAX_NUMBER
from adalloc.schema import Horizon
from adalloc.schema.adjustment import Adjustment
from adalloc.schema.notice import reword, warning
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.elapsed import share_between
from adalloc.supply.rows import Rows


def adjusted(
    rows: Rows,
    adjustments: Sequence[Adjustment],
    horizon: Horizon,
    day_shape: Floats | None,
    distinctions: Distinctions,
) -> Rows:
    """Applies the adjustments, with a warning for each that cannot do what it says."""
    opens, closes = horizon.boundaries[0], horizon.boundaries[-1]
    for index, adjustment in enumerate(adjustments):
        start, end = adjustment.span(horizon.zone)
        start, end = start or opens, end or closes
        trouble: str | None = warning(
            "adjustment_no_effect", "lies outside the horizon, so it changes nothing"
        )
        if max(start, opens) < min(end, closes):
            matching = rows.matching(adjustment.targeting)
            scope = _Scope(rows, matching, horizon, start, end, day_shape, distinctions)
            if adjustment.add is not None:
                inside = (min(end, closes) - max(start, opens)) / (end - start)
                rows, trouble = scope.add(adjustment.add * inside)
            elif adjustment.multiply is not None:
                rows, trouble = scope.multiply(adjustment.multiply), None
                if not scope.impressions():
                    trouble = warning(
                        "adjustment_no_effect",
                        "matches no traffic on its dates, so it changes nothing",
                    )
        if rows.by_period().max() > MAX_NUMBER:
            message = f"it brings a period to more than {MAX_NUMBER:g} impressions"
            raise InvalidInputError([Fault(message, f"/adjustments/{index}")])
        if trouble:
            rows = replace(
                rows,
                warnings=[
                    *rows.warnings,
                    reword(trouble, f"{adjustment.called(index)} {trouble}."),
                ],
            )
    return rows


@dataclass(frozen=True)
class _Scope:
    """This is the traffic that one adjustment speaks of."""

    rows: Rows
    matching: Mask
    horizon: Horizon
    start: datetime
    end: datetime
    day_shape: Floats | None
    distinctions: Distinctions

    def impressions(self) -> float:
        whole, cut = self._periods()
        in_cut = sum(self.rows.mass_in(period) @ self._share(period) for period in cut)
        return float(self.rows.by_period(self.matching)[whole].sum() + in_cut)

    def multiply(self, factor: float) -> Rows:
        rows, (whole, cut) = self.rows, self._periods()
        if self.matching.all():  # The mix stays, so periods go on sharing their shapes.
            scale = rows.scale.copy()
            scale[whole] *= factor
            rows = replace(rows, scale=scale)
        elif len(whole):
            kinds, kind_of = np.unique(rows.shape_of[whole], return_inverse=True)
            shapes = rows.shapes[kinds] @ sparse.diags_array(np.where(self.matching, factor, 1.0))
            rows = _with_shapes(rows, whole, csr_array(shapes), kind_of)
        for period in cut:
            shape = rows.shapes[[rows.shape_of[period]]]
            shape = csr_array(shape.multiply(1 + (factor - 1) * self._share(period)))
            rows = _with_shapes(rows, np.array([period]), shape, np.array([0]))
        return rows

    def add(self, amount: float) -> tuple[Rows, str | None]:
        """Adds in proportion to the traffic that is there."""
        there = self.impressions()
        if amount < -there:
            trouble = warning(
                "adjustment_too_large",
                f"takes away {-amount:,.0f} impressions, but there are only {there:,.0f}",
            )
            return self.multiply(0), trouble
        if there > 0:
            return self.multiply(1 + amount / there), None
        return self._add_evenly(amount) if amount else (self.rows, None)

    def _add_evenly(self, amount: float) -> tuple[Rows, str | None]:
        """Dates with no such traffic get it evenly, in the mix that it has on the others."""
        rows, periods = self.rows, np.sort(np.concatenate(self._periods()))
        usual = rows.overall(summed(rows.shape_of, rows.scale, rows.shapes.shape[0]))
        parts = [csr_array((usual * self._share(period))[None, :]) for period in periods]
        extra = csr_array(sparse.vstack(parts))
        if not extra.sum():
            return rows, (
                warning(
                    "adjustment_no_effect",
                    f"adds nothing of its {amount:,.0f} impressions: the supply has no traffic that"
                    " matches it, to say what they would be like. Add such rows to the supply",
                )
            )
        own = sparse.diags_array(rows.scale[periods]) @ rows.shapes[rows.shape_of[periods]]
        extended = Rows.from_masses({}, own + extra * (amount / extra.sum()))
        scale = rows.scale.copy()
        scale[periods] = extended.scale
        return _with_shapes(
            replace(rows, scale=scale), periods, extended.shapes, extended.shape_of
        ), None

    def _periods(self) -> tuple[Ints, Ints]:
        """Returns those wholly inside the dates, and those that the dates cut."""
        edges = np.array([edge.timestamp() for edge in self.horizon.boundaries])
        start, end = self.start.timestamp(), self.end.timestamp()
        whole = (edges[:-1] >= start) & (edges[1:] <= end)
        touched = (edges[1:] > start) & (edges[:-1] < end)
        return np.flatnonzero(whole), np.flatnonzero(touched & ~whole)

    def _share(self, period: int) -> Floats:
        """Returns the share of each row's traffic in the period that it reaches."""
        span = (self.start, self.end)
        inside = share_between(
            self.rows, self.horizon, period, span, self.day_shape, self.distinctions
        )
        return inside * self.matching


def _with_shapes(rows: Rows, periods: Ints, shapes: "csr_array[np.float64]", kinds: Ints) -> Rows:
    shape_of = rows.shape_of.copy()
    shape_of[periods] = rows.shapes.shape[0] + kinds
    used, shape_of = np.unique(shape_of, return_inverse=True)
    kept = csr_array(sparse.vstack([rows.shapes, shapes], format="csr"))[used]
    kept.eliminate_zeros()
    kept.sort_indices()
    return replace(rows, shapes=kept, shape_of=shape_of)
