"""Confidence intervals that allow for the bias from a share of gross errors."""

from collections.abc import Callable
from functools import partial
from numbers import Real

import numpy as np
from scipy import special

from skrobust._numerics import find_root
from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.fitting._fit import Fit, atoms
from skrobust.influence._curves import Curves, combine
from skrobust.influence._dispatch import optimal_curves
from skrobust.influence._scan import peak

# The derivative of a quantity in the free parameters, in standard units, (p, k).
Gradient = Callable[[Curves], Array]


def check_level(level: float) -> None:
    """Refuse a confidence level that is not a probability."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(
            f"level must be a number between 0 and 1, such as 0.95; got {level!r}."
        )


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
    model, result = curves.model, np.stack([fit.params] * 3)
    for i, j in enumerate(model.free):
        gradient = partial(_parameter_gradient, i)
        margins = _margins(
            curves, gradient, fit.size, level, eps, scaled=j not in model.shapes
        )
        ends = fit.params[:, j] + np.where(_is_constant(fit).T, 0.0, margins)
        result[1:, :, j] = np.clip(ends, *model.domain[:, i])
    return result


def quantile_intervals(
    fit: Fit, curves: Curves, q: float, level: float, eps: float
) -> Array:
    """Return a quantile with its bounds by the delta method, ``(3, p)``."""
    model, levels, known = curves.model, np.array([[q]]), curves.solution.regular
    curves, result = curves[known], np.tile(atoms(fit, model), (3, 1))
    gradient = partial(_quantile_gradient, levels)
    margins = _margins(curves, gradient, fit.size[known], level, eps, scaled=True)
    ends = (
        model.line_ppf(levels, curves.params)
        + (margins / model.scale_of(curves.params)).T
    )
    # Adding 0 turns the -0.0 that rounding up can give into 0.0.
    ends = np.ceil(ends) + 0.0 if model.discrete else model.shortcuts.from_line(ends)
    z = np.concatenate([model.ppf(levels, curves.params), ends], axis=1)
    # An excluded end at 0 is held as the float next to it.
    low, high = (end if abs(end) > 5e-324 else 0.0 for end in model.outer_support)
    result[:, known] = np.clip(model.restore(z, curves.params), low, high).T
    return result


def _first_order(model: Model) -> bool:
    """Tell whether a first-order bias will do: for a location with light tails.

    There far errors do the most harm, and the scale that they inflate makes up for the
    terms of second order.
    """
    if model.shapes or model.location not in model.free:
        return False
    far = model.shortcuts.from_line(np.array([[-30.0, 30.0]]))
    pull = model.score(far, model.assemble({}, 1))[model.free.index(model.location)]
    return bool((abs(pull) > 10).all())


def _is_constant(fit: Fit) -> Array:
    return ~np.isnan(fit.constant)[:, None]


def _parameter_gradient(i: int, curves: Curves) -> Array:
    return np.tile(np.eye(len(curves.model.free))[i], (len(curves), 1))


def _quantile_gradient(q: Array, curves: Curves) -> Array:
    model, params = curves.model, curves.params
    z, slopes = model.line_ppf(q, params), []
    for j in model.free:
        if j in model.shapes:
            slopes.append(model.shape_slope(partial(model.line_ppf, q), params, j, z))
        else:
            slopes.append(z if j == model.scale else np.ones_like(z))
    return np.concatenate(slopes, axis=1) / model.link_units(params)


def _margins(
    curves: Curves,
    gradient: Gradient,
    size: Array,
    level: float,
    eps: float,
    *,
    scaled: bool,
) -> Array:
    """Return the signed distance to each bound, ``(2, p)``.

    ``scaled`` says whether the quantity's unit is the scale.
    """
    model, problem, sides = curves.model, curves.problem, np.array([[-1.0], [1.0]])

    def unit(params: Array) -> Array | float:
        return model.scale_of(params) if scaled else 1.0

    margin, bias = _margin(curves, gradient, size, level, eps)
    margins = np.tile(margin * unit(curves.params), (2, 1))
    if eps and not _first_order(model) and (known := np.isfinite(margin)).any():
        # Errors can move the estimate to where the margin is smaller. So take each
        # margin also towards its own bound, but not far past what errors can reach.
        curves, size = curves[known], size[known]
        step = _likeliest_move(curves, gradient, np.minimum(margin, 3 * bias)[known])
        for side, row in zip(sides, margins, strict=True):
            params = model.move(curves.params, side * step)
            there = optimal_curves(problem, params, curves.solution.radius)
            other = _margin(there, gradient, size, level, eps)[0] * unit(params)
            row[known] = np.fmax(row[known], other)
    return sides * margins


def _likeliest_move(curves: Curves, gradient: Gradient, change: Array) -> Array:
    """Return the move of fewest standard errors that changes a quantity by so much."""
    slopes = gradient(curves)
    step = (curves.solution.covariance @ slopes[..., None])[..., 0]
    step *= (change / (slopes * step).sum(axis=1))[:, None]
    step /= curves.model.link_units(curves.params)
    # Past a unit move, the linearization says nothing.
    return step / np.maximum(abs(step).max(axis=1, keepdims=True), 1.0)


def _margin(
    curves: Curves, gradient: Gradient, size: Array, level: float, eps: float
) -> tuple[Array, Array]:
    """Return half the interval's width and the largest bias, in standard units."""

    def variance_and_reach(distinct: Curves) -> Array:
        slopes, solution = gradient(distinct)[:, None], distinct.solution
        variance = (slopes @ solution.covariance @ slopes.swapaxes(1, 2))[:, 0, 0]
        reach = np.zeros(len(distinct))
        if eps:
            direction = slopes @ solution.basis
            reach = peak(distinct, lambda v: abs(combine(direction, v)[0]))
        return np.stack([variance, reach], axis=1)

    variance, reach = curves.per_distinct(variance_and_reach, 2).T
    share = eps
    if eps and not _first_order(curves.model):
        # Terms of second order, which matter here: only the good data pull the estimate
        # back, and the number of errors is random.
        share = eps / (1 - eps)
        variance = (variance + share * reach**2) / (1 - eps)
    error, bias = np.sqrt(variance / size), share * reach
    excess = _folded_excess(level, np.nan_to_num(bias / error, nan=0.0))
    return bias + error * excess, bias


def _folded_excess(level: float, shift: Array) -> Array:
    """Return the quantile of ``|N(shift, 1)|``, less the shift."""

    def coverage(t: Array) -> Array:
        return (1 - level) - special.ndtr(-t) - special.ndtr(-t - 2 * shift)

    low, high = -special.ndtri([1 - level, (1 - level) / 2])
    first = np.where(shift > 1, low, high)
    return find_root(coverage, low, high, first, tolerance=1e-12, slope=1 - level).x
