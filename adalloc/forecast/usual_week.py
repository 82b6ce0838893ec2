"""A usual week, from history: each segment's traffic in each of its hours or days.

Shapes change slowly, so all weeks count equally toward them. The overall traffic in a cell of
the week is its mean. Each segment's share of that cell is pulled toward a simpler guess, as far
as its differences between cells could be noise: this is the James-Stein rule. A single feature
value is pulled toward a constant share, which is the overall shape; a combination of values
toward what its values do one by one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from scipy.special import gammainc

from adalloc.arrays import Codes, Floats
from adalloc.forecast.history import History

MAX_SMOOTHED = 2**22
"""Smoothing fills every cell of a row, so past this many cells, thinner rows stay as seen."""
CERTAIN = 0.99
"""A shape trusted this far is taken whole, so that hours with no traffic keep none."""
RAKING_ROUNDS = 2
"""The result is only a guess to shrink toward, so it need not converge."""


def usual_week(
    history: History, counts: "csr_array[np.float64]", columns: Sequence[Codes]
) -> "csr_array[np.float64]":
    """Returns cells seen x rows: the impressions of a whole unit. `counts` is units x rows."""
    week = _Week(history, counts.sum(axis=1))
    means = csr_array(sparse.diags_array(week.overall) @ week.shares(counts))
    if min(means.shape) > 1:
        room = MAX_SMOOTHED // len(week.overall)
        order = np.argsort(-counts.sum(axis=0), kind="stable")
        thick, thin = order[:room], order[room:]
        shares = week.smooth(counts[:, thick], [codes[thick] for codes in columns])
        parts = [csr_array(week.overall[:, None] * shares), means[:, thin]]
        means = csr_array(sparse.hstack(parts, format="csr")[:, np.argsort(order)])
    return means


class _Week:
    def __init__(self, history: History, totals: Floats) -> None:
        cell = np.unique(history.cells, return_inverse=True)[1]
        units = np.arange(len(cell))
        self._totals = totals
        self._in_cell = csr_array((np.ones(len(cell)), (cell, units)))
        self.overall = self.by_cell(totals) / self.by_cell(history.seen)

    def by_cell(self, by_unit: Floats) -> Floats:
        return np.asarray(self._in_cell @ by_unit)

    def shares(self, counts: "csr_array[np.float64]") -> "csr_array[np.float64]":
        """Returns each row's share of each cell, as seen."""
        scale = sparse.diags_array(_ratio(1.0, self.by_cell(self._totals)))
        return csr_array(scale @ self._in_cell @ counts)

    def smooth(self, counts: "csr_array[np.float64]", columns: Sequence[Codes]) -> Floats:
        seen = self.shares(counts).toarray()
        guess = self._constant(seen)
        margins = []
        for codes in columns if len(columns) > 1 else []:
            value = np.unique(codes, return_inverse=True)[1]
            merge = csr_array((np.ones(len(value)), (np.arange(len(value)), value)))
            margins.append((value, merge, self.smooth(csr_array(counts @ merge), [])))
        # Raking makes the guess agree with each feature without counting related ones twice.
        for value, merge, target in margins * RAKING_ROUNDS:
            guess *= _ratio(target, guess @ merge)[:, value]
        guess *= _ratio(self.overall @ seen, self.overall @ guess)
        guess += self._trust(counts, seen, guess) * (seen - guess)
        guess *= _ratio(seen.sum(axis=1), guess.sum(axis=1))[:, None]
        return guess

    def _constant(self, seen: Floats) -> Floats:
        level = _ratio(self.overall @ seen, self.overall.sum())
        return np.tile(level, (len(seen), 1))

    def _trust(self, counts: "csr_array[np.float64]", seen: Floats, guess: Floats) -> Floats:
        """Returns how much of each row's departure from the guess is real."""
        in_cell = self.by_cell(self._totals)
        cells, units = np.count_nonzero(in_cell), np.count_nonzero(self._totals)
        size: Floats = counts.sum(axis=0)
        share = _ratio(size, self._totals.sum())
        freedom = max(int(cells) - 1, 1)
        variation = in_cell @ (seen - guess) ** 2
        # Counting noise is the least there can be; repeats of a cell usually show far more.
        noise = share * (1 - share)
        if units > cells:
            squares = _ratio(1.0, self._totals) @ counts.power(2)
            explained = _ratio(1.0, in_cell) @ (self._in_cell @ counts).power(2)
            noise = np.maximum(noise, (squares - explained) / (units - cells + 2))
        # The last factor is for rows of a few impressions, which look like a pattern by chance.
        trust = (1 - _noise_share(_ratio(variation, noise), freedom)) * size / (size + cells)
        return np.where(trust > CERTAIN, 1, trust)


def _noise_share(chi_square: Floats, freedom: int) -> Floats:
    """Returns the posterior mean of noise / variation, under a scale-free prior.

    It tends to James and Stein's `freedom / chi_square`, but never reaches 1: a few cells
    cannot prove that a segment has no shape of its own.
    """
    half = np.maximum(chi_square, freedom / 10) / 2
    below = gammainc(freedom / 2 + 1, half) / gammainc(freedom / 2, half)
    return np.asarray(freedom / 2 / half * below)


def _ratio(top: Any, bottom: Any) -> Floats:
    """Divides, and gives zero where the bottom is zero."""
    top, bottom = np.broadcast_arrays(top, bottom)
    ratio: Floats = np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
    return ratio
