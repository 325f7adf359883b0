"""The residuals and leverages of rows under a fitted regression."""

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._numerics import GOLDEN
from skrobust._typing import Array
from skrobust.data._rows import Block, weighted_quantile
from skrobust.regression._response import normal_scores
from skrobust.regression._result import Regression
from skrobust.regression._solver import Iterate

# Heavy weights are split into about so many points in all. More could not be seen.
_MOST_COPIES = 50_000
# The band holds each rank's residual with this probability.
_BAND_LEVEL = 0.95
# It is drawn through so many points, which makes it look smooth.
_BAND_SIZE = 201
# The smooth line is evaluated at so many places.
_SMOOTH_SIZE = 50
# At each, it rests on this share of the rows: few enough to show a bend at one end.
_SMOOTH_SPAN = 0.3
# But on no fewer rows than this, or it would follow the noise.
_SMOOTH_ROWS = 20
# It takes residuals as no larger than this, so that a few errors cannot bend it.
_SMOOTH_CLIP = 3.0


def qq_plot(iterate: Iterate, block: Block) -> tuple[Array, Array]:
    """Return the points ``(m, 2)`` and the band of a Q-Q plot. Weights are repeats.

    A censored row takes a rank within its interval, but is no point.
    """
    if not (total := block.weights.sum()):
        return np.empty((0, 2)), np.empty((0, 3))
    copies = np.ceil(block.weights * min(_MOST_COPIES / total, 1)).astype(int)
    eta = iterate.predictor(block)
    order = np.lexsort((eta, block.multiplier, block.y))
    rows = np.repeat(order, copies[order])
    # Rows that are alike take turns along their jump, and so cover it evenly.
    turns = (0.5 + GOLDEN * np.arange(len(rows))) % 1
    scores = normal_scores(
        iterate.link, take(block, rows), eta[rows], iterate.params, turns
    )
    rows = rows[np.argsort(scores)]
    weights = block.weights[rows] / copies[rows]
    expected = special.ndtri((weights.cumsum() - weights / 2) / total)
    points = np.c_[expected, np.sort(scores)][~block.censored[rows]]
    return points, _band(expected[0], expected[-1], total)


def _band(first: float, last: float, count: float) -> Array:
    """Return the usual range of each rank, at which the cdf has a beta law."""
    places, tail = np.linspace(first, last, _BAND_SIZE), (1 - _BAND_LEVEL) / 2
    below, above = count * special.ndtr([places, -places]) + 0.5
    lower = special.ndtri(special.betaincinv(below, above, tail))
    upper = -special.ndtri(special.betaincinv(above, below, tail))
    return np.c_[places, lower, upper]


def leverages(regression: Regression, block: Block) -> Array:
    """Return the variance of each row's fitted predictor, over the median one.

    The curve's own leverage would not do: it ignores indicators, and needs ``eps > 0``.
    """
    z = block.x @ regression.basis.transform
    covariance = regression.estimate.covariance[: z.shape[1], : z.shape[1]]
    variances = np.maximum(np.einsum("ij,ij->i", z @ covariance, z), 0.0)
    # Without an intercept, most rows may have a predictor that is known to be 0.
    if not (open_ := (variances > 0) & (block.weights > 0)).any():
        return variances
    return variances / weighted_quantile(variances[None, open_], block.weights[open_])


def smooth_line(x: Array, residuals: Array, weights: Array) -> Array:
    """Return points ``(m, 2)`` of the local mean of the clipped residuals.

    Each is a local line with tricube weights on the nearest rows (Cleveland, 1979).
    """
    usable = np.isfinite(x) & (weights > 0)
    x, weights = x[usable], weights[usable]
    residuals = np.clip(residuals[usable], -_SMOOTH_CLIP, _SMOOTH_CLIP)
    if len(x) < _SMOOTH_ROWS or x.min() == x.max():
        return np.empty((0, 2))
    levels = np.linspace(0.01, 0.99, _SMOOTH_SIZE)
    places = np.unique(np.quantile(x, levels, method="nearest"))
    span, heights = max(_SMOOTH_SPAN, _SMOOTH_ROWS / len(x)), []
    for place in places:
        width = np.quantile(abs(x - place), span)
        steps = np.clip(np.nan_to_num((x - place) / width), -1, 1)
        local = weights * (1 - abs(steps) ** 3) ** 3
        design = np.c_[np.ones(len(x)), steps].T
        normal = (design * local) @ design.T
        heights.append((np.linalg.pinv(normal) @ (design * local) @ residuals)[0])
    return np.c_[places, heights]
