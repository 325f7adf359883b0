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

Under censoring or truncation the residuals are no sample, and step 2 holds throughout.
Extra zeros take their share of each tail first.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.regression._basis import squared_lengths
from skrobust.regression._covariance import matrix_root
from skrobust.regression._link import RateLink
from skrobust.regression._means import quantile_response
from skrobust.regression._response import outer_tails
from skrobust.regression._result import Regression
from skrobust.regression._sketch import DEEPEST_SCORE


def prediction_intervals(regression: Regression, block: Block, level: float) -> Array:
    """Return the lower and the upper bound for each prepared row, ``(n, 2)``."""
    link, iterate, estimate = regression.link, regression.iterate, regression.estimate
    eta, params, multiplier = iterate.predictor(block), iterate.params, block.multiplier
    if regression.exact:
        # The plane is as thick as a rounding error, or it would miss its own rows.
        faces = eta - estimate.plane, eta + estimate.plane
        bounds = np.transpose([link.inverse(one, params, multiplier) for one in faces])
        if block.atom.size:
            shares = np.c_[block.atom[:, 1], 1 - block.atom[:, 1]]
            bounds *= np.where(shares > (1 - level) / 2, [0, 1], [1, 0])
        return np.sort(bounds)
    rank = len(iterate.coefficients)
    probits, at_zero = _probits(regression, block, level)
    root = iterate.transform @ matrix_root(estimate.covariance[:rank, :rank])
    t = _student(probits, estimate.freedom)
    margins = abs(t) * link.unit(params) * np.sqrt(squared_lengths(block.x, root))
    medians, distances = _residual_quantiles(regression, probits, t)
    sides = zip(np.sign(t), medians, distances, margins, strict=True)
    if isinstance(link, RateLink):
        ends = [_count_bound(link, block, eta, params, *side) for side in sides]
    else:
        ends = [
            link.inverse(
                eta + median + sign * np.hypot(distance, margin), params, multiplier
            )
            for sign, median, distance, margin in sides
        ]
    bounds = np.where(at_zero, 0.0, ends).T
    if block.atom.size:
        # Zeros that outweigh a tail lie within, whatever the residuals say.
        held = block.atom[:, 1] > (1 - level) / 2
        bounds[held] = bounds[held].clip([-np.inf, 0.0], [0.0, np.inf])
    return bounds


def _probits(regression: Regression, block: Block, level: float) -> tuple[Array, Array]:
    """Return the bounds' probits under the family, ``(2, 1 or n)``, and which are 0."""
    sides, tail = np.array([[-1.0], [1.0]]), (1 - level) / 2
    if not block.atom.size:
        return -sides * special.ndtri(tail), np.zeros((2, 1), dtype=bool)
    share, iterate = block.atom[:, 1], regression.iterate
    zeros, eta = block.plain(0 * share), iterate.predictor(block)
    # On each side, the tail ends among the values beyond 0, at 0, or on its other side.
    beyond = (1 - share) * outer_tails(iterate.link, zeros, eta, iterate.params)
    past = tail > 1 - beyond[::-1]
    at_zero = (tail >= beyond) & ~past
    tails = np.where(at_zero, 0.5, (tail - share * past) / (1 - share))
    return -sides * special.ndtri(tails), at_zero


def _student(probits: Array, freedom: float) -> Array:
    """Return the quantiles of Student's t at these probits."""
    if freedom == np.inf:
        return probits
    return -np.sign(probits) * special.stdtrit(freedom, special.ndtr(-abs(probits)))


def _residual_quantiles(
    regression: Regression, probits: Array, t: Array
) -> tuple[Array, Array]:
    """Return the median residual, and its distance to that at each probit."""
    link, estimate, one = regression.link, regression.estimate, np.ones(1)
    residuals = np.append(0.0, t.clip(-DEEPEST_SCORE, DEEPEST_SCORE))
    if link.pivotal:
        y = quantile_response(link, residuals[None], 0 * one, estimate.params, one)
        residuals = link.working(y[0], one)
    # A fit draws the rows towards itself. A robust scale has allowed for that.
    rank, size = len(estimate.coefficients), estimate.size
    unbiased = np.sqrt(size / max(size - rank, 1.0))
    median = np.full(t.shape, residuals[0])
    distances = abs(residuals[1:].reshape(t.shape) - median)
    if link.pivotal and link.nuisance and not regression.clipping.radius:
        distances *= unbiased
    if estimate.sketch is not None and estimate.sketch.size:
        inside = abs(probits) <= estimate.sketch[0, -1]
        median = np.where(inside, np.interp(0.0, *estimate.sketch), median)
        own = np.sign(t) * (np.interp(probits, *estimate.sketch) - median) * unbiased
        # A wider interval must hold every narrower one.
        distances = np.where(inside, own, np.maximum(distances, own))
    return median, distances


def _count_bound(
    link: RateLink,
    block: Block,
    eta: Array,
    params: Array,
    sign: Array,
    median: Array,
    distance: Array,
    margin: Array,
) -> Array:
    """Split the distance between the normal score and the predictor."""
    law = link.model.distribution(*link.params_at(eta, params, block.multiplier).T)
    # A change of the predictor shifts the count by so many standard deviations.
    rate = link.axis.unit(link.rate(eta)) * block.multiplier / law.std()
    angle = np.arctan2(np.nan_to_num(rate * margin), distance)
    scores = median + sign * distance * np.cos(angle)
    scores = scores.clip(-DEEPEST_SCORE, DEEPEST_SCORE)[:, None]
    moved = eta + sign * margin * np.sin(angle)
    return quantile_response(link, scores, moved, params, block.multiplier)[:, 0]
