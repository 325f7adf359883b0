"""The check of fit, for values, intervals and the responses of a regression.

If the model holds, the probability integral transform (PIT) ``u = F(y)`` of each
observation is uniform. An observation that stands for a range, such as a count, a
rounded value or a censored time, has a range of ``u`` and is spread evenly over it: see
Czado, Gneiting and Held (2009), Biometrics 65, 1254-1261.

Let ``G`` be their cdf. Its departure from the uniform is the largest error in the
probability of a half-line, which is Kolmogorov's ``max |G(u) - u|``, or of both tails
together, which shows a wrong spread. The family does not fit if that is more than
errors and sampling can explain.
"""

from typing import NamedTuple

import numpy as np

from skrobust._batches import slices
from skrobust._typing import Array
from skrobust.data._sample import CACHED_CELLS

# The cdf of the PIT is computed at so many levels.
_GRID_POINTS = 401
# Errors in this share of the observations, anywhere, are no reason to doubt the family.
TOLERATED = 0.1
# Nor is sampling error on top of them, in units of 1 / sqrt(n). This is about the
# Kolmogorov distance's upper 1% point if a location and a scale were estimated.
_CRITICAL_FITTED = 0.95
# In a small sample, the upper 1% point for a known distribution is the larger.
_CRITICAL_KNOWN = 1.63
# The error of both tails together is the noisier, and counts with this weight.
_BOTH_TAILS_WEIGHT = 0.9
# Errors are left out of the check if they stand apart, or if they lie so many times as
# far from the median as any kept value may. Nearer ones may be a second mode.
FAR = 10.0
# A point is spread over this width, which keeps its density finite.
_POINT = 1e-6


class Pit(NamedTuple):
    """The cdf ``G`` of each column's PIT, at evenly spaced levels ``(p, m)``.

    They span the ends that were observed, which under heavy censoring lie close.
    """

    levels: Array
    cdf: Array

    @classmethod
    def of(cls, low: Array, high: Array, weights: Array) -> "Pit":
        """Compute it from the ranges of ``u`` and their weights, ``(p, n)``."""
        parts = [
            (np.fmax(low[:, some], 0.0), np.fmax(high[:, some], 0.0), weights[:, some])
            for some in slices(low.shape[1], CACHED_CELLS // 2)
        ]
        lows, highs = zip(*(_observed_span(*part) for part in parts), strict=True)
        first, last = np.min(lows, axis=0), np.max(highs, axis=0)
        first, last = np.where(last - first > _POINT, [first, last], [[[0.0]], [[1.0]]])
        # On this axis the levels are 0, 1, 2, ...
        step, point = (last - first) / (_GRID_POINTS - 1), _POINT * _GRID_POINTS
        cdf, total = (
            np.zeros((len(low), _GRID_POINTS)),
            weights.sum(axis=1, keepdims=True),
        )
        for start, stop, mass in parts:
            start = (np.minimum(start, 1 - point * step) - first) / step
            stop = np.maximum((stop - first) / step, start + point)
            density = mass / total / (stop - start)
            cdf += _ramps(np.hstack([start, stop]), np.hstack([density, -density]))
        return cls(first + step * np.arange(_GRID_POINTS), cdf)

    @property
    def distance(self) -> Array:
        """Kolmogorov's distance of each ``G`` from the uniform cdf."""
        return abs(self.cdf - self.levels).max(axis=1)

    @property
    def departure(self) -> Array:
        """The larger of that and the weighted error of both tails together."""
        difference = self.cdf - self.levels
        tails = abs(
            difference[:, : _GRID_POINTS // 2] - difference[:, : _GRID_POINTS // 2 : -1]
        ).max(axis=1)
        return np.maximum(abs(difference).max(axis=1), _BOTH_TAILS_WEIGHT * tails)

    def at(self, levels: Array) -> Array:
        """Return ``G`` of the first column at any levels."""
        return np.interp(levels, np.r_[0, self.levels[0], 1], np.r_[0, self.cdf[0], 1])


def _observed_span(low: Array, high: Array, weights: Array) -> tuple[Array, Array]:
    """Return the least and the greatest end that is not open, ``(p, 1)``."""
    inner = np.array([np.where(low > 0, low, high), np.where(high < 1, high, low)])
    return (
        inner.min(axis=(0, 2), where=weights > 0, initial=1.0)[:, None],
        inner.max(axis=(0, 2), where=weights > 0, initial=0.0)[:, None],
    )


def _ramps(start: Array, slopes: Array) -> Array:
    """Return the sums of ``slopes * max(t - start, 0)`` at ``t = 0, 1, 2, ...``."""
    count, width = len(start), _GRID_POINTS + 1
    bins = np.ceil(start.clip(0, _GRID_POINTS)).astype(np.intp)
    bins = (bins + width * np.arange(count)[:, None]).ravel()
    slope, offset = (
        np.bincount(bins, terms.ravel(), count * width)
        .reshape(count, -1)
        .cumsum(axis=1)
        for terms in (slopes, slopes * start)
    )
    return (slope * np.arange(width) - offset)[:, :-1]


def allowed_departure(size: Array | float, share: Array | float = 1.0) -> Array:
    """Return the largest departure that errors and sampling can explain.

    Extra zeros and open intervals fit any family, so a misfit shrinks to the ``share``
    of the other observations.
    """
    noise = np.sqrt(share / size)
    return np.maximum(
        TOLERATED * share + _CRITICAL_FITTED * noise, _CRITICAL_KNOWN * noise
    )
