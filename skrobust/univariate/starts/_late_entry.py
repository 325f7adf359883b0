"""A Cramér-von Mises distance for rows with late entry (left truncation).

The product-limit estimate is erratic while few rows have entered, and that error runs
through all of it. So compare counts instead. With the entries ``t_i``, let

    D(x) = mean(P(X <= x | X > t_i) - P(X <= x | what row i says of X)),

the expected less the observed share of rows up to ``x``. Each row adds a bounded term
with mean 0. Without entry and censoring, ``D(x) = F(x) - F_n(x)``. The start minimizes
the mean of ``D(x)**2`` over a few quantiles ``x``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skrobust._batches import slices
from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import CACHED_CELLS
from skrobust.families._model import Model
from skrobust.univariate.starts._comparison import Expansion, cdf_slopes, expand

# D is evaluated at these quantiles of the rows' ends.
_LEVELS = (np.arange(31) + 0.5) / 31


class AtEntries(NamedTuple):
    """One column's rows, and the points ``x`` at which ``D`` is evaluated.

    Each field has a leading axis of length 1.
    """

    x: Array
    entries: Array
    lows: Array  # just below an exact value
    highs: Array
    shares: Array

    @classmethod
    def create(cls, sample: IntervalSample) -> AtEntries:
        """Prepare the comparison."""
        lows, highs, weights = sample.lows, sample.highs, sample.weights
        ends = Empirical.of(np.where(highs < np.inf, highs, lows)[None], weights)
        lows = np.where(lows == highs, just_below(lows), lows)
        rows = sample.entries, lows, highs, weights / weights.sum()
        return cls(ends.at_rank(_LEVELS * ends.total), *(row[None] for row in rows))

    @property
    def jump(self) -> float:
        """No continuity correction is needed: both shares count a value at ``x``."""
        return 0.0

    def gap(self, model: Model, params: Array) -> Array:
        """Return ``D(x)``, ``(1, m)``."""

        def survival(x: Array) -> Array:
            infinity = np.array([[np.inf]])
            return model.interval(x, infinity, params, scores=False).probability

        x, beyond_x = self.x.T, survival(self.x).T

        def up_to_x(lows: Array, highs: Array) -> Array:
            """Return ``P(X <= x | low < X <= high)``, ``(m, n)``."""
            start, end = survival(lows), survival(highs)
            # Where the model leaves nothing, all of the mass is at the lower end.
            inside = np.where(start > end, (start - beyond_x) / (start - end), 1.0)
            return np.where(x >= highs, 1.0, np.where(x > lows, inside, 0.0))

        total = np.zeros(len(x))
        for rows in slices(self.shares.shape[1], CACHED_CELLS // 8):
            entries, lows, highs = (
                field[:, rows] for field in (self.entries, self.lows, self.highs)
            )
            expected = up_to_x(entries, np.full(entries.shape, np.inf))
            total += (expected - up_to_x(lows, highs)) @ self.shares[0, rows]
        return total[None]

    def gaps(self, model: Model, params: Array) -> tuple[Array, list[Array]]:
        """Return ``D(x)``, and its derivative in each free parameter."""
        gap = self.gap(model, params)
        return gap, cdf_slopes(model, lambda at: self.gap(model, at), params, gap)

    def distance(self, model: Model, params: Array) -> Expansion:
        """Return the mean of ``D(x)**2``, with its derivatives."""
        weights = np.full(self.x.shape, 1 / self.x.shape[1])
        return expand(*self.gaps(model, params), weights, weights)
