"""A summary of the values that a fit kept, and whether they refute its quantiles.

If the model ``F`` holds, ``F`` at the value of rank ``r`` among ``n`` has the law
``Beta(r, n + 1 - r)``. So a sample quantile refutes the model if it lies outside the
model's quantiles at the ends of that law.

A fit holds no rows, but two small arrays for each column:

- ``frame``: the median, the MAD, and the least distance between two values.
- ``coded``: ``arcsinh((quantile - median) / MAD)`` at the fixed ``LEVELS``.
"""

import numpy as np
from scipy import special, stats

from skrobust._typing import Array, Frozen
from skrobust.data._empirical import Empirical
from skrobust.families._model import Model

_TAILS = [1e-5, 1e-4, 3e-4, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4]
LEVELS = np.r_[_TAILS, 0.5, 1 - np.array(_TAILS[::-1])]
# The probability that the values refute some answer of a true model.
REFUTATION_LEVEL = 0.002
# A tail probability that is off by less than this share is right for any purpose.
_TOLERANCE = 0.1
# An answer that has fewer values beyond it cannot be refuted as too far out. It is then
# also judged by the quantiles up to the one with so many.
_FEWEST_BEYOND = 10
# The sample's own distribution has at most so many points.
_MOST_POINTS = 4000
# A bound on the relative error of a quantile that was stored as float32.
_FLOAT32_ERROR = 1e-5


def remember(data: Empirical) -> tuple[Array, Array]:
    """Return ``frame`` and ``coded`` for each column."""
    gaps = np.diff(data.values)
    resolution = gaps.min(axis=1, where=gaps > 0, initial=np.inf, keepdims=True)
    spread = np.where(data.spread > 0, data.spread, 1.0)
    # On this axis float32 holds any value, and a heavy tail is nearly straight.
    coded = np.arcsinh((data.quantile(LEVELS) - data.median) / spread)
    frame = np.c_[data.median, spread, np.nan_to_num(resolution, posinf=0.0)]
    return frame, coded.astype(np.float32)


def nothing_remembered(count: int) -> tuple[Array, Array]:
    """Return a ``frame`` and ``coded`` of NaN, which refute nothing."""
    return np.full((count, 3), np.nan), np.full(
        (count, len(LEVELS)), np.nan, np.float32
    )


def sample_quantiles(frame: Array, coded: Array, levels: Array) -> Array:
    """Return one column's sample quantiles at any levels, by interpolation."""
    between = np.interp(special.ndtri(levels), special.ndtri(LEVELS), coded)
    return frame[0] + frame[1] * np.sinh(between)


def sample_distribution(frame: Array, coded: Array, size: float, step: float) -> Frozen:
    """Return about the empirical distribution of one column, on a grid if ``step``."""
    count = int(min(np.ceil(size), _MOST_POINTS))
    x = sample_quantiles(frame, coded, (np.arange(count) + 0.5) / count)
    x, counts = np.unique(np.round(x / step) * step if step else x, return_counts=True)
    return stats.rv_discrete(values=(x, counts / count))()


def rank_interval(levels: Array, size: Array, alpha: float) -> Array:
    """Return the range of the cdf at sample quantiles, which misses at a rate alpha."""
    rank = np.clip(levels * size + 0.5, 1.0, size)
    ends = alpha / 2, 1 - alpha / 2
    return np.array([special.betaincinv(rank, size + 1 - rank, end) for end in ends])


def refuted_levels(
    model: Model,
    params: Array,
    frame: Array,
    coded: Array,
    size: Array,
    eps: float,
    alpha: float,
) -> Array:
    """Tell at which ``LEVELS`` the kept values refute the model, ``(p, levels)``.

    A share ``eps`` of them may be errors. Each is tested at the level ``alpha``.
    """
    sizes, place = np.unique(size, return_inverse=True)
    band = rank_interval(LEVELS, sizes[:, None], alpha)
    # The spread of the fit is uncertain too, which Student's t allows for.
    widened = special.ndtr(special.stdtrit(sizes[:, None] / 2, band))
    slack = eps + _TOLERANCE * np.minimum(LEVELS, 1 - LEVELS)
    low = np.minimum(band, widened)[0, place] - slack
    high = np.maximum(band, widened)[1, place] + slack
    sample = frame[:, :1] + frame[:, 1:2] * np.sinh(coded.astype(float))
    # Any value may have been rounded, and so was the coded quantile.
    margin = frame[:, 2:] / 2 + _FLOAT32_ERROR * (
        abs(sample - frame[:, :1]) + frame[:, 1:2]
    )
    at_most = model.cdf_limits(sample + margin, params)[1]
    at_least = model.cdf_limits(sample - margin, params)[0]
    return (at_most < low) | (at_least > high)


def bears_on(level: Array, size: Array) -> Array:
    """Tell which ``LEVELS`` test each column's quantile at a level, ``(p, levels)``."""
    # Rounding makes those of the two tails exact opposites.
    probits, asked = special.ndtri(LEVELS).round(9), special.ndtri(level)[:, None]
    nearest = probits[abs(probits - asked).argmin(axis=1), None]
    seen = abs(special.ndtri(np.minimum(_FEWEST_BEYOND / size, 0.5)))[:, None]
    innermost = np.where(abs(probits) <= seen, abs(probits), 0.0).max(1, keepdims=True)
    between = (innermost <= abs(probits)) & (abs(probits) <= abs(nearest))
    return (probits == nearest) | between & (probits * asked > 0)
