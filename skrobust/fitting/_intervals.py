"""Confidence intervals that allow for the bias from a share of gross errors."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from skrobust._numerics import find_root
from skrobust._typing import Array
from skrobust.fitting._fit import Fit, atoms
from skrobust.influence._curves import Curves, combine
from skrobust.influence._scan import peak

# The derivative of a quantity in the free parameters, in standard units, (p, k).
Gradient = Callable[[Curves], Array]


def standard_errors(fit: Fit, curves: Curves) -> Array:
    """Return those of all parameters, ``(p, K)``: 0 if fixed or at a point mass."""
    model, errors = curves.model, 0 * abs(fit.params)
    variances = np.einsum("pjj->pj", curves.solution.covariance) / fit.size[:, None]
    free = model.units(curves.params) * np.sqrt(variances)
    errors[:, model.free] = np.where(_is_constant(fit), errors[:, model.free], free)
    return errors


def covariance(fit: Fit, curves: Curves) -> Array:
    """Return that of the free parameters, ``(p, k, k)``."""
    units = curves.model.units(curves.params) / np.sqrt(fit.size)[:, None]
    scaled = units[:, :, None] * curves.solution.covariance * units[:, None]
    none = 0 * abs(fit.params[:, curves.model.free])
    return np.where(
        _is_constant(fit)[..., None], none[:, :, None] * none[:, None], scaled
    )


def parameter_intervals(fit: Fit, curves: Curves, level: float, eps: float) -> Array:
    """Return all parameters with their lower and upper bounds, ``(3, p, K)``."""
    model, units = curves.model, curves.model.units(curves.params)
    result = np.stack([fit.params] * 3)
    for i, (j, axis) in enumerate(
        zip(model.free, np.eye(len(model.free)), strict=True)
    ):
        margin = units[:, i] * _margin(
            curves, partial(_along, axis), fit.size, level, eps
        )
        margin = np.where(_is_constant(fit)[:, 0], 0.0, margin)
        ends = fit.params[:, j] + np.array([[-1.0], [1.0]]) * margin
        result[1:, :, j] = np.clip(ends, *model.domain[:, i])
    return result


def quantile_intervals(
    fit: Fit, curves: Curves, q: float, level: float, eps: float
) -> Array:
    """Return a quantile with its bounds by the delta method, ``(3, p)``."""
    model, levels, known = curves.model, np.array([[q]]), curves.solution.regular
    result = np.tile(atoms(fit, model), (3, 1))
    curves = curves[known]
    margin = _margin(
        curves, partial(_quantile_gradient, levels), fit.size[known], level, eps
    )
    z = model.line_ppf(levels, curves.params) + margin[:, None] * np.array(
        [0.0, -1.0, 1.0]
    )
    z = np.ceil(z) if model.discrete else model.family._from_line(z)
    z[:, :1] = model.ppf(levels, curves.params)
    # Adding 0 turns the -0.0 that rounding up can give into 0.0.
    result[:, known] = (
        np.clip(model.restore(z, curves.params), *model.outer_support).T + 0.0
    )
    return result


def _is_constant(fit: Fit) -> Array:
    return ~np.isnan(fit.constant)[:, None]


def _along(axis: Array, curves: Curves) -> Array:
    return np.tile(axis, (len(curves), 1))


def _quantile_gradient(q: Array, curves: Curves) -> Array:
    model, params = curves.model, curves.params
    z, slopes = model.line_ppf(q, params), []
    for j in model.free:
        if j in model.shapes:
            slopes.append(model.shape_slope(partial(model.line_ppf, q), params, j, z))
        else:
            slopes.append(z if j == model.scale else np.ones_like(z))
    return np.concatenate(slopes, axis=1) / model.link_units(params)


def _margin(
    curves: Curves, gradient: Gradient, size: Array, level: float, eps: float
) -> Array:
    """Return half the width of the interval, in standard units."""

    def deviation_and_reach(distinct: Curves) -> Array:
        slopes, solution = gradient(distinct)[:, None], distinct.solution
        variance = (slopes @ solution.covariance @ slopes.swapaxes(1, 2))[:, 0, 0]
        reach = np.zeros(len(distinct))
        if eps:
            direction = slopes @ solution.basis
            reach = peak(distinct, lambda v: abs(combine(direction, v)[0]))
        return np.stack([np.sqrt(variance), reach], axis=1)

    deviation, reach = curves.per_distinct(deviation_and_reach, 2).T
    error, bias = deviation / np.sqrt(size), eps * reach
    excess = _folded_excess(level, np.nan_to_num(bias / error, nan=0.0))
    return bias + error * excess


def _folded_excess(level: float, shift: Array) -> Array:
    """Return the quantile of ``|N(shift, 1)|``, less the shift."""

    def coverage(t: Array) -> Array:
        return (1 - level) - special.ndtr(-t) - special.ndtr(-t - 2 * shift)

    low, high = -special.ndtri([1 - level, (1 - level) / 2])
    first = np.where(shift > 1, low, high)
    return find_root(coverage, low, high, first, tolerance=1e-12, slope=1 - level).x
