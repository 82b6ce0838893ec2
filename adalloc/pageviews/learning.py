"""Learns how placements differ: in rendering, viewability, clicks and the market's price."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from adalloc.arrays import Floats, spread_evenly, summed
from adalloc.schema.steering import PlacementModel
from adalloc.serving.pages.assignment import PRICE_SPREAD
from adalloc.serving.pages.estimates import Estimate, name_values
from adalloc.supply.page_views import PageViews
from adalloc.supply.rows import Column
from adalloc.supply.visits import Rates

ROWS = 60_000
"""A figure is fitted to the latest so many placements for which it is known."""
LEAST_TRIALS = 100
"""With fewer, a figure stays unknown, and each bid's own rate stands."""
PRIOR_EVENTS = 20
"""Each value starts with so many events at the usual rate, so that a rare one stays near it."""
MOST_VALUES = 200
ROUNDS = 4
NEGLIGIBLE = 0.005
"""A factor that is so near 1 is left out, which spares every request a look-up."""

Fit = tuple[float, dict[str, dict[str, float]]]
"""A fit is a mean, and a factor for each value of each feature."""


def learn_placements(views: PageViews, rates: Rates | None) -> PlacementModel:
    """`rates` are a report's, which stand in until page views show a figure."""
    fits = [
        _fit(views.columns, figure, np.ones(len(views)))
        for figure in (views.rendered, views.viewable, views.clicks, views.cpm)
    ]
    for place, events in ((1, rates.viewable), (2, rates.clicks)) if rates else ():
        if rates and events is not None and not fits[place]:
            fits[place] = _fit(rates.columns, events, rates.impressions)
    base, factors = list(Estimate()), dict[str, dict[str, list[float]]]()
    for place, (mean, by_feature) in enumerate(fit or (None, {}) for fit in fits):
        if mean is not None and Estimate._fields[place] != "clicks":
            base[place] = mean
        for name, by_value in by_feature.items():
            for value, factor in by_value.items():
                if abs(factor - 1) > NEGLIGIBLE:
                    factors.setdefault(name, {}).setdefault(value, [1.0] * len(base))[place] = (
                        factor
                    )
    return PlacementModel.model_validate({"base": base, "factors": factors})


def predict(model: PlacementModel, columns: Mapping[str, Column], size: int) -> Floats:
    """Gives the fields of `Estimate` x rows, as serving would estimate each."""
    figures = np.tile(model.base, (size, 1))
    for name in model.factors.keys() & columns.keys():
        by_value, column = model.factors[name], columns[name]
        factors = [by_value.get(name_values(cell), (1, 1, 1, 1)) for cell in column.cells]
        figures *= np.array(factors)[column.codes]
    figures[:, :2] = np.minimum(figures[:, :2], 1)
    return figures.T


def fill_prices(views: PageViews) -> PageViews:
    """Draws the prices that nobody told. Where our offer was taken, the market's was lower.

    The market's own wins are then its dearer ones, so the fit and the draws are made in turn.
    """
    is_unknown, cpm = np.isnan(views.cpm), views.cpm
    was_beaten = (views.rendered > 0) & (views.offer > 0)
    ceiling, draw = np.where(was_beaten, views.offer, np.inf), spread_evenly(len(views))
    for _ in range(ROUNDS if (is_unknown & was_beaten).any() else int(is_unknown.any())):
        if (fit := _fit(views.columns, cpm, np.ones(len(views)))) is None or not fit[0]:
            break
        mean = np.full(len(views), fit[0])
        for name, by_value in fit[1].items():
            cells = views.columns[name].cells
            factors = np.array([by_value.get(name_values(cell), 1) for cell in cells])
            mean *= factors[views.columns[name].codes]
        centre = np.log(mean) - PRICE_SPREAD**2 / 2
        below = np.maximum(ndtr((np.log(ceiling) - centre) / PRICE_SPREAD), 1e-9)
        drawn = np.minimum(np.exp(centre + PRICE_SPREAD * ndtri(draw * below)), ceiling)
        cpm = np.where(is_unknown, drawn, views.cpm)
    return replace(views, cpm=cpm)


def _fit(columns: Mapping[str, Column], events: Floats, trials: Floats) -> Fit | None:
    """Fits events = trials x mean x one factor for each feature, by iterative scaling."""
    known = np.flatnonzero(np.isfinite(events))[-ROWS:]
    events, trials = events[known].astype(float), trials[known]
    if trials.sum() < LEAST_TRIALS:
        return None
    mean = events.sum() / trials.sum()
    if not mean:
        return 1e-9, {}
    # The prior for a price counts impressions, since it has no unit of its own.
    prior = PRIOR_EVENTS * (max(mean, 1e-9) if (events % 1).any() and trials.max() == 1 else 1)
    values = {name: _number_values(column, known) for name, column in columns.items()}
    factors = {name: np.ones(len(names) + 1) for name, (names, _) in values.items()}
    expected = mean * trials
    for name in [*values] * ROUNDS:
        value, factor = values[name][1], factors[name]
        expected /= factor[value]
        seen, due = (summed(value, each, len(factor))[:-1] for each in (events, expected))
        factor[:-1] = (seen + prior) / (due + prior)
        expected *= factor[value]
    return mean * events.sum() / expected.sum(), {
        name: dict(zip(names, factors[name].round(4).tolist(), strict=False))
        for name, (names, _) in values.items()
        if names
    }


def _number_values(column: Column, rows: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Lists the commonest values, and numbers the rows by them. All others come last."""
    names, of_cell = np.unique(list(map(name_values, column.cells)), return_inverse=True)
    value = of_cell[column.codes[rows]]
    counts = np.bincount(value, minlength=len(names)) * (names != "")
    common = np.argsort(-counts, kind="stable")[: min(MOST_VALUES, np.count_nonzero(counts))]
    number = np.full(len(names), len(common))
    number[common] = np.arange(len(common))
    return names[common].tolist(), number[value]
