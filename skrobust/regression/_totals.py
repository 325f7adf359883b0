"""Whether the predictions of the kept rows add up to their responses, and the remedy.

A robust fit follows the bulk, and takes the mean from the family's tail. If the real
tail is another, every mean is off. The miss is ``D = sum(y - mean)``, and it is
reported if it exceeds a tenth of ``sum(|y|)`` and is rare under the fitted model:

1. To first order, ``D`` is a sum of independent terms ``y - mean - g' psi(y)``, where
   ``g`` is the gradient of the predicted total and ``psi`` a row's pull on the
   estimate.
2. Quadrature gives their cumulant generating function ``K``.
3. The signed root of the likelihood ratio, ``sqrt(2 max(s D - K(s)))``, is about
   standard normal even if the terms are skewed.

The first order fails where a log link predicts many times the largest response: the
fit's error there would excuse any miss. So such a miss is never put down to chance.

Balancing adds ``D = 0`` to the estimating equations, with the intercept's shift as its
unknown.

With extra zeros, all this is done for the other rows if they are amounts. The totals of
all rows follow, and a last small shift makes those agree.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.regression._basis import squared_lengths
from skrobust.regression._fit import RegressionOutcome
from skrobust.regression._intervals import t_quantile
from skrobust.regression._means import (
    has_mean,
    mean_response,
    overall_mean,
    quantile_response,
)
from skrobust.regression._result import Regression
from skrobust.regression._sampling import thin
from skrobust.regression._solver import Iterate

# A smaller miss, as a share of the total, is not worth a warning.
_TOLERATED = 0.1
# Responses of both signs cancel if their sum is below this share of ``sum(|y|)``. That
# sum is then no measure of anything, and only a miss of this share is reported.
_CANCELLED = 0.5
# A large miss is put down to chance at this level: 1 right model in 1,000 is reported.
_LEVEL = 0.999
# Predictions have run away if their excess over the largest response sums to so many
# times that response. A right model seldom gets there, even with a steep trend.
_RUNAWAY = 10.0
# The quadrature runs over so many rows, which stand for the others.
_ROWS = 400
# Its nodes, as probits of each row's response.
_PROBITS = np.linspace(-4.5, 4.5, 37)
# The values of ``s`` that are tried, as shares of the best one for normal terms.
_TILTS = np.geomspace(1e-3, 1e2, 35)
# The step of a difference quotient, on the unbounded axes.
_STEP = 1e-4
# The search for the shift doubles its step at most so often, which spans all floats.
_MAX_DOUBLINGS = 60


class Totals(NamedTuple):
    """The sums over the kept rows, and what the check found."""

    observed: float
    predicted: float  # NaN if the family has no mean
    set_aside: float  # the other rows' share of the sum of ``|y|``
    missed: bool  # before any balancing
    extrapolated: bool  # and mostly by predictions beyond the largest response
    balanced: bool


def check_total(
    outcome: RegressionOutcome, rows: Rows, balance: bool
) -> tuple[Regression, Totals]:
    """Return the regression, balanced if that is asked for, and its totals."""
    regression, iterate = outcome.regression, outcome.regression.iterate
    masks, kept = outcome.error_masks, take(outcome.sample, ~outcome.errors)
    if balance and not regression.estimate.rejected:  # All rows are to count.
        masks, kept = [np.zeros_like(mask) for mask in masks], outcome.sample
    largest = kept.y.max()
    sums = np.sum(rows.collect(partial(_sums, iterate, largest), masks), axis=0)
    observed, predicted, beyond, size, _, other = sums.tolist()
    miss = observed - predicted
    missed = _is_large(miss, observed, size) and not regression.exact
    if not has_mean(iterate.link, iterate.params):
        predicted, missed = np.nan, False
    runaway = _has_run_away(iterate, beyond, largest)
    missed = missed and (runaway or not _is_chance(regression, kept, miss))
    extrapolated = missed and miss < 0 and 2 * beyond >= -miss
    if balance and not regression.exact:
        regression, predicted = _balanced(regression, rows, masks, kept, predicted)
    share = other / (size + other) if other else 0.0
    return regression, Totals(observed, predicted, share, missed, extrapolated, balance)


def check_inflated_total(
    regression: Regression, rows: Rows, kept: Block, inner: Totals | None, balance: bool
) -> tuple[Regression, Totals]:
    """Do as :func:`check_total` for prepared rows with extra zeros.

    ``kept`` is a sample of the other rows, and ``inner`` their own totals. Without
    those, a miss must be larger than the residuals explain.
    """
    iterate, estimate = regression.predictive, regression.estimate
    sizes, tops = zip(*rows.collect(_extent), strict=True)
    masks = np.split(estimate.outliers, np.cumsum(sizes)[:-1])
    sums = np.sum(rows.collect(partial(_sums, iterate, max(tops)), masks), axis=0)
    observed, predicted, beyond, size, squares, other = sums.tolist()
    miss, chance = observed - predicted, t_quantile(regression, _LEVEL) * squares**0.5
    rare = inner.missed if inner else abs(miss) > chance
    runaway = _has_run_away(iterate, beyond, max(tops))
    missed = _is_large(miss, observed, size) and (rare or runaway)
    extrapolated = bool(inner and inner.extrapolated) or 2 * beyond > _TOLERATED * size
    if balance:
        shift, predicted = _balancing_shift(iterate, rows, masks, predicted)
        moved = estimate.shift + shift * _intercept_direction(iterate, kept)
        estimate = estimate._replace(shift=moved)
    share = other / (size + other) if other else 0.0
    totals = Totals(observed, predicted, share, missed, extrapolated, balance)
    return replace(regression, estimate=estimate), totals


def _is_large(miss: float, observed: float, size: float) -> bool:
    """Tell whether a miss matters, given the sums of ``y`` and of ``|y|``."""
    share = _TOLERATED if abs(observed) > _CANCELLED * size else _CANCELLED
    return bool(abs(miss) > share * size > 0)


def _has_run_away(iterate: Iterate, beyond: float, largest: float) -> bool:
    """Tell whether predictions exceed the largest response by far too much in all."""
    # On the whole line the mean is linear in the predictor, and the first order holds.
    bounded = np.isfinite(iterate.link.model.outer_support[0])
    return bool(bounded and beyond > _RUNAWAY * abs(largest))


def _extent(block: Block) -> tuple[int, float]:
    return len(block.y), block.y.max(initial=0.0)


def _means(iterate: Iterate, block: Block, shift: float = 0.0) -> Array:
    """Return the predictions, once the first standardized coefficient is shifted."""
    return overall_mean(iterate, block, shift * block.x[:, 0])


def _sums(iterate: Iterate, largest: float, block: Block, errors: Array) -> Array:
    """Return five sums over the kept rows, and that of ``|y|`` over the errors.

    The five are of ``y``, the means, their excess over the ``largest`` response,
    ``|y|``, and the squared residuals.
    """
    kept = np.flatnonzero((block.weights > 0) & ~errors)
    y, means, weights = block.y[kept], _means(iterate, block)[kept], block.weights[kept]
    terms = y, means, np.maximum(means - largest, 0.0), abs(y), (y - means) ** 2
    other = block.weights[errors] @ abs(block.y[errors])
    return np.array([*(weights @ term for term in terms), other])


def _gradient(iterate: Iterate, block: Block) -> Array:
    """Return the gradient of the predicted total, in the coordinates of the steps."""
    link, params, eta = iterate.link, iterate.params, iterate.predictor(block)

    def means(eta: Array, params: Array) -> Array:
        return block.weights * mean_response(link, eta, params, block.multiplier)

    # A far row's predictor would have no digits left for a step in the link's unit.
    unit = link.unit(params)
    step = _STEP * np.maximum(abs(eta), unit)
    slopes = (means(eta + step, params) - means(eta - step, params)) / (2 * step) * unit
    rises = [
        (
            means(eta, link.move(params, move)) - means(eta, link.move(params, -move))
        ).sum()
        for move in _STEP * np.eye(len(link.nuisance))
    ]
    return np.r_[slopes @ block.x @ iterate.transform, np.divide(rises, 2 * _STEP)]


def _is_chance(regression: Regression, kept: Block, miss: float) -> bool:
    """Tell whether the fitted model explains a miss."""
    iterate, estimate = regression.coarse, regression.estimate
    sizes = abs(_means(iterate, kept))
    if not np.isfinite(miss + sizes.sum()):
        return False
    # Thinning goes by this field, and must not lose the rows that carry the total.
    shares = np.nan_to_num(sizes / np.average(sizes, weights=kept.weights))
    some = thin(kept._replace(hat_value=shares), _ROWS)
    link, eta, rank = iterate.link, iterate.predictor(some), len(iterate.coefficients)
    y = quantile_response(link, _PROBITS[None], eta, iterate.params, some.multiplier)
    nodes = take(some, np.arange(len(y)).repeat(len(_PROBITS)))._replace(y=y.ravel())
    psi = iterate.clipped(nodes).reshape(-1, *y.shape)
    pull = _gradient(iterate, some) @ estimate.inverse / estimate.size
    terms = y - (some.x @ iterate.transform @ pull[:rank])[:, None] * psi[0]
    terms -= np.tensordot(pull[rank:], psi[1:], 1)

    mass = special.softmax(-(_PROBITS**2) / 2)
    terms = (terms - (terms @ mass)[:, None]) / miss
    tilts = _TILTS / (some.weights @ terms**2 @ mass)
    logs = special.logsumexp(tilts[:, None, None] * terms, axis=2, b=mass)
    return bool(
        2 * (tilts - logs @ some.weights).max() < t_quantile(regression, _LEVEL) ** 2
    )


def _balancing_shift(
    iterate: Iterate, rows: Rows, masks: list[Array], total: float
) -> tuple[float, float]:
    """Return the shift of the intercept, and the predicted total after it."""
    if not np.isfinite(total):
        raise ValueError(
            "balance=True needs a finite predicted total, but the fitted "
            f"{iterate.link.model.name} distribution has no mean, or a far row's mean "
            "overflows. Choose another family, or transform the features."
        )

    def totals(shift: float) -> Array:
        return np.sum(
            rows.collect(partial(_shifted_sums, iterate, shift), masks), axis=0
        )

    unit = iterate.link.unit(iterate.params)
    shift = unit * _find_shift(lambda step: float(np.diff(totals(unit * step))[0]))
    return shift, float(totals(shift)[1])


def _balanced(
    regression: Regression, rows: Rows, masks: list[Array], kept: Block, total: float
) -> tuple[Regression, float]:
    """Return the regression with its intercept shifted, and the predicted total."""
    iterate, estimate = regression.coarse, regression.estimate
    shift, total = _balancing_shift(iterate, rows, masks, total)
    along = _intercept_direction(iterate, kept)
    parts = rows.collect(
        partial(_sandwich_terms, regression, iterate, shift * along), masks
    )
    gradient, cross, square = (sum(part) for part in zip(*parts, strict=True))
    # The shift has the error (D - g' error of the estimate) / (g' along).
    cross = estimate.inverse @ cross / estimate.size
    joint = np.block([[estimate.covariance, cross[:, None]], [cross, square]])
    moved = np.r_[along, np.zeros(len(iterate.link.nuisance))]
    moved /= gradient @ moved
    rates = np.c_[np.eye(len(moved)) - np.outer(moved, gradient), moved]
    covariance = rates @ joint @ rates.T
    covariance = covariance if np.isfinite(covariance).all() else estimate.covariance
    estimate = estimate._replace(shift=shift * along, covariance=covariance)
    return replace(regression, estimate=estimate), total


def _intercept_direction(iterate: Iterate, kept: Block) -> Array:
    """Return the coefficients that give the first standardized column."""
    return np.linalg.lstsq(kept.x @ iterate.transform, kept.x[:, 0], rcond=None)[0]


def _shifted_sums(iterate: Iterate, shift: float, block: Block, errors: Array) -> Array:
    kept = np.flatnonzero((block.weights > 0) & ~errors)
    means = _means(iterate, block, shift)[kept]
    return np.array([block.y[kept], means]) @ block.weights[kept]


def _find_shift(excess: Callable[[float], float]) -> float:
    """Return the root of a rising function, or 0 if it has none, as for all zeros."""
    near, far = 0.0, -np.sign(first := excess(0.0))
    for _ in range(_MAX_DOUBLINGS if first else 0):
        if np.sign(excess(far)) == -np.sign(first):
            return float(optimize.brentq(excess, near, far, xtol=1e-12))
        near, far = far, 2 * far
    return 0.0


def _sandwich_terms(
    regression: Regression, iterate: Iterate, shift: Array, block: Block, errors: Array
) -> tuple[Array, Array, float]:
    """Return ``g``, and the sums of ``(y - mean) * psi`` and of ``(y - mean)**2``."""
    block = take(block, (block.weights > 0) & ~errors)
    leverage = squared_lengths(block.x, regression.clipping.leverage_root)
    balanced = replace(iterate, coefficients=iterate.coefficients + shift)
    residuals = block.y - _means(balanced, block)
    weighted = block.weights * residuals
    cross = iterate.total(block._replace(leverage=leverage, weights=weighted))
    return _gradient(balanced, block), cross, weighted @ residuals
