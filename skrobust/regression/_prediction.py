"""Prediction intervals: the range of a new good response.

A bound lies at the distance ``sqrt(r**2 + (t * se)**2)`` from the median response, on
the scale of the predictor. There ``se`` is the standard error of the row's predictor,
``t`` is the quantile of a confidence interval, and ``r`` is that of the residuals:

1. Where two of the kept rows or more lie beyond it, ``r`` is their own quantile. So the
   interval covers even if the family's tails are wrong.
2. Further out, and for maximum likelihood, ``r`` is the family's quantile at the probit
   ``t``. For the normal family that gives the interval of least squares.

Counts have no such scale. Their residuals are normal scores (Dunn and Smyth, 1996), and
a bound is the quantile at such a score, once the predictor has moved its share.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.regression._basis import squared_lengths
from skrobust.regression._covariance import matrix_root
from skrobust.regression._intervals import t_quantile
from skrobust.regression._link import RateLink
from skrobust.regression._means import quantile_response
from skrobust.regression._result import Regression
from skrobust.regression._sketch import DEEPEST_SCORE


def prediction_intervals(regression: Regression, block: Block, level: float) -> Array:
    """Return the lower and the upper bound for each prepared row, ``(n, 2)``."""
    link, iterate, estimate = regression.link, regression.iterate, regression.estimate
    eta, params, multiplier = iterate.predictor(block), iterate.params, block.multiplier
    if regression.exact:
        return np.tile(link.inverse(eta, params, multiplier), (2, 1)).T
    rank, t = len(iterate.coefficients), t_quantile(regression, level)
    root = iterate.transform @ matrix_root(estimate.covariance[:rank, :rank])
    margin = t * link.unit(params) * np.sqrt(squared_lengths(block.x, root))
    median, distances = _residual_quantiles(regression, level, t)
    if isinstance(link, RateLink):
        return _count_bounds(link, block, eta, params, median, distances, margin)
    sides = np.array([[-1.0], [1.0]])
    ends = eta + median + sides * np.hypot(distances[:, None], margin)
    return np.array([link.inverse(end, params, multiplier) for end in ends]).T


def _residual_quantiles(
    regression: Regression, level: float, t: float
) -> tuple[float, Array]:
    """Return the median residual, and its distances to the lower and the upper one."""
    link, estimate = regression.link, regression.estimate
    probits, one = np.array([-1.0, 0.0, 1.0]), np.ones(1)
    residuals = min(t, DEEPEST_SCORE) * probits
    if link.pivotal:
        y = quantile_response(link, residuals[None], 0 * one, estimate.params, one)
        residuals = link.working(y[0], one)
    # A fit draws the rows towards itself. A robust scale has allowed for that.
    rank, size = len(estimate.coefficients), estimate.size
    unbiased = np.sqrt(size / max(size - rank, 1.0))
    median, distances = residuals[1], abs(np.diff(residuals))
    if link.pivotal and link.nuisance and not regression.clipping.radius:
        distances *= unbiased
    if estimate.sketch is not None and estimate.sketch.size:
        probit = special.ndtri((1 + level) / 2)
        own = np.interp(probit * probits, *estimate.sketch)
        if probit <= estimate.sketch[0, -1]:
            return own[1], unbiased * np.diff(own)
        # A wider interval must hold every narrower one.
        distances = np.maximum(distances, probits[::2] * (own[::2] - median) * unbiased)
    return median, distances


def _count_bounds(
    link: RateLink,
    block: Block,
    eta: Array,
    params: Array,
    median: float,
    distances: Array,
    margin: Array,
) -> Array:
    """Split each distance between the normal score and the predictor."""
    law = link.model.distribution(*link.params_at(eta, params, block.multiplier).T)
    # A change of the predictor shifts the count by so many standard deviations.
    rate = link.axis.unit(link.rate(eta)) * block.multiplier / law.std()
    ends = []
    for sign, distance in zip((-1, 1), distances, strict=True):
        angle = np.arctan2(np.nan_to_num(rate * margin), distance)
        scores = np.clip(
            median + sign * distance * np.cos(angle), -DEEPEST_SCORE, DEEPEST_SCORE
        )
        moved = eta + sign * margin * np.sin(angle)
        ends.append(
            quantile_response(link, scores[:, None], moved, params, block.multiplier)
        )
    return np.hstack(ends)
