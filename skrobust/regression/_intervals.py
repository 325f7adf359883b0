"""Confidence intervals and p-values for the parameters, and for any function of them.

A coefficient's interval is its estimate plus and minus a quantile of Student's t times
its standard error. A nuisance parameter takes such a step on its unbounded axis.

A function's interval runs from its least to its greatest value on the confidence
ellipsoid, which lies on those axes too:

1. Find the function's gradient by central differences along the ellipsoid's axes.
2. Evaluate it at the two points of the surface that lie along that gradient.

That is the delta method to first order, but it keeps the function's skew and range.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skrobust._typing import Array, Frozen
from skrobust.data._rows import Block
from skrobust.regression._covariance import matrix_root
from skrobust.regression._result import Regression
from skrobust.univariate._intervals import t_radius, widened_radius

# The step of a difference quotient, as a share of the ellipsoid's radius.
_PROBE = 0.02
# A function with a value for each row is tried on so many, to see if they stand alone.
_TRIED_ROWS = 5


def t_quantile(regression: Regression, level: float) -> float:
    """Return the half-width of a coefficient's interval, in standard errors."""
    freedom, tail = regression.estimate.freedom, (1 - level) / 2
    lower = special.stdtrit(freedom, tail) if freedom < np.inf else special.ndtri(tail)
    return -float(lower)


def p_values(regression: Regression) -> Array:
    """Return the two-sided p-values for 0, and NaN for nuisance parameters."""
    if regression.exact:  # Without any spread, a rounding error would be significant.
        return np.full(len(regression.values), np.nan)
    freedom = regression.estimate.freedom
    lower = -abs(regression.values / regression.errors)
    tails = special.stdtr(freedom, lower) if freedom < np.inf else special.ndtr(lower)
    tails[len(regression.basis.identified) :] = np.nan
    return 2 * tails


def parameter_intervals(
    regression: Regression, largest_influence: Array, level: float, eps: float
) -> Array:
    """Return all parts' values with their lower and upper bounds, ``(3, m)``."""
    parts = regression.parts
    bounds = np.split(largest_influence, [len(regression.values)])
    return np.hstack(
        [
            _part_intervals(*pair, level, eps)
            for pair in zip(parts, bounds, strict=False)
        ]
    )


def _part_intervals(
    regression: Regression, largest_influence: Array, level: float, eps: float
) -> Array:
    link, estimate = regression.link, regression.estimate
    values, errors = regression.values, regression.errors
    if regression.exact:
        return np.array([values, values - errors, values + errors])
    rank, count = len(estimate.coefficients), len(regression.basis.identified)
    size, radius = np.array([estimate.size]), np.empty(len(values))
    radius[:count] = t_quantile(regression, level)
    radius[count:] = t_radius(level, np.maximum(size - rank + 1, 2), len(link.order))
    if eps:
        radius = widened_radius(radius, level, eps, largest_influence / errors, size)
    result = values + np.array([[0.0], [-1.0], [1.0]]) * radius * errors
    steps = np.diag(radius[count:] * np.sqrt(np.diag(estimate.covariance)[rank:]))
    for ends, step in zip(result[1:], (-steps, steps), strict=True):
        if link.nuisance:
            ends[count:] = np.diag(link.move(estimate.params, step)[:, link.nuisance])
    return result


def function_intervals(
    regression: Regression,
    block: Block,
    function: Callable[[Frozen], ArrayLike],
    level: float,
) -> Array:
    """Return the function's ``m`` values with their bounds, ``(3, m)``."""
    axes = matrix_root(regression.step_covariance).T * t_quantile(regression, level)

    def at(points: Array) -> Array:
        """Evaluate at a point of the unit ball, or with one for each row."""
        return _numbers(function(regression.distribution(block, points @ axes)))

    values = at(np.zeros(len(axes)))
    uphill = _gradients(at, len(axes), _PROBE)
    if not (found := uphill.any(axis=1, keepdims=True)).all():
        # A function with steps, such as a quantile of counts, shows from afar.
        uphill = np.where(found, uphill, _gradients(at, len(axes), 1.0))
    rowwise = len(values) == len(block.y)
    ends = np.array([_each(at, sign * uphill, rowwise) for sign in (-1, 1)])
    # A moment grows without bound before it ceases to exist.
    ends = np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
    visited = np.vstack([values, ends])
    return np.array([values, visited.min(axis=0), visited.max(axis=0)])


def _numbers(result: ArrayLike) -> Array:
    values = np.asarray(result)
    if values.dtype.kind not in "biuf" or values.ndim > 1 or not values.size:
        raise ValueError(
            "function must return a number, or a 1-D array of them, such as "
            f"lambda d: d.mean() does; got {result!r}."
        )
    return np.atleast_1d(values).astype(float)


def _gradients(at: Callable[[Array], Array], count: int, probe: float) -> Array:
    """Return the direction of each value's gradient, or 0, ``(m, count)``."""
    rises = np.nan_to_num([at(step) - at(-step) for step in probe * np.eye(count)]).T
    rises = rises / abs(rises).max(axis=1, keepdims=True)
    return np.nan_to_num(rises / np.linalg.norm(rises, axis=1, keepdims=True))


def _each(at: Callable[[Array], Array], points: Array, rowwise: bool) -> Array:
    """Return each value at its own point.

    If each depends on its own row alone, as a mean does, one call gives them all.
    """
    if rowwise and len(points) > _TRIED_ROWS:
        tried = np.linspace(0, len(points) - 1, _TRIED_ROWS).astype(int)
        values, expected = at(points), [at(points[i])[i] for i in tried]
        if np.allclose(values[tried], expected, rtol=1e-10, atol=0, equal_nan=True):
            return values
    return np.array([at(point)[i] for i, point in enumerate(points)])
