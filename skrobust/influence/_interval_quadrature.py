"""Expectations for data that are intervals, as rounded or censored values are.

``E g(score)`` is a finite sum over the intervals that can be observed. Each counts
with its probability, and its score is the mean of the score over it.
"""

from __future__ import annotations

import numpy as np

from skrobust._typing import Array
from skrobust.data._censoring import GRID_CELLS, CensoringScheme, quantile_edges
from skrobust.families._model import Model


class IntervalQuadrature:
    """The sum over intervals, which needs no refinement."""

    exact = True

    def __init__(
        self, model: Model, params: Array, scheme: CensoringScheme | None
    ) -> None:
        self.model, self.params = model, params
        if scheme:
            lows, highs, shares = scheme.reported_intervals(model, params)
        else:
            edges = _grid_edges(model, params)
            lows, highs, shares = edges[:, :-1], edges[:, 1:], np.ones(1)
        probability, scores = model.interval(lows, highs, params)
        weights = np.where(lows < highs, shares * probability, 0.0)
        used = ~(weights <= 0).all(axis=0)
        self.weights, self.position = weights[:, used], highs[:, used]
        self.scores = np.where(weights[:, None] > 0, np.stack(scores, axis=1), 0.0)[
            ..., used
        ]

    def points(self) -> Array:
        """Return a value of ``z`` in each interval."""
        return self.position


def _grid_edges(model: Model, params: Array) -> Array:
    """Return the edges between the values of a grid, or between groups if too many."""
    low, high = model.span(params).T[..., None] / model.step
    count = np.nan_to_num(high - low).max() + 3
    if count <= GRID_CELLS:
        steps = np.minimum(np.floor(low) + np.arange(count), np.ceil(high))
        x = model.record(steps * model.step)
    else:
        x = quantile_edges(model, params, GRID_CELLS)
    return np.pad(x, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
