"""Confidence intervals for any function ``g`` of the parameters.

The interval is the range of ``g`` on the ellipsoid ``d' C^-1 d <= c^2``, where ``d`` is
the distance from the estimate and ``C`` its covariance. For a linear ``g`` that is
Wald's interval. The ellipsoid lies on unbounded axes, such as the logarithm of a scale,
so intervals are skewed as the uncertainty is, and stay in the parameter space.

1. Take the critical value ``c`` from Student's t.
2. With ``eps``, enlarge it by the largest bias that such a share of errors can cause.
3. Find each end by a few steps of gradient ascent on the ellipsoid's surface.
"""

from collections.abc import Callable
from functools import partial
from numbers import Real

import numpy as np
from scipy import special

from skrobust._batches import slices
from skrobust._numerics import find_root, solve_each
from skrobust._typing import Array
from skrobust.diagnostics._prediction import effective_size
from skrobust.influence._curves import Curves, combine
from skrobust.influence._dispatch import optimal_curves
from skrobust.influence._scan import peak
from skrobust.univariate._fit import Fit, atoms
from skrobust.univariate._ridge import follow_ridge_of_body, weakly_identified

# From parameters (p, K) to a number for each row.
Quantity = Callable[[Array], Array]

# The critical value is a quantile of Student's t, with so many degrees of freedom for
# each value: a robust spread has about half. Set by benchmarks/interval_coverage.py.
_FREEDOM = 0.5
# A lone parameter has no spread to estimate beside it, and so has more.
_ONE_PARAMETER_FREEDOM = 2.0
# The step of a difference quotient, in standard errors.
_DIFFERENCE_STEP = 0.05
# The step for a function with jumps, such as a quantile of counts.
_WIDE_DIFFERENCE_STEP = 2.0
# The points on the ellipsoid's surface that the ascent visits.
_ASCENT_STEPS = 4
# In a weakly identified or a spliced model each may cost a search, so they are fewer.
_COSTLY_ASCENT_STEPS = 2
# A function that is not monotone has extremes inside the ellipsoid too. It is tried at
# these shares of the critical value, along its gradient.
_INTERIOR_SHARES = np.linspace(-1.0, 1.0, 17)[:-1]
# The sensitivity is sought for so many columns at a time, which bounds the memory.
_BATCH = 64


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
    model, known = curves.model, curves.solution.regular
    result = np.stack([fit.params] * 3)
    for i, j in enumerate(model.free):
        ends = bounds(
            partial(np.take, indices=j, axis=1),
            curves[known],
            fit.size[known],
            level,
            eps,
        )
        result[1:, known, j] = np.clip(ends, *model.domain[:, i])
    return result


def quantile_intervals(
    fit: Fit, curves: Curves, q: float, level: float, eps: float
) -> Array:
    """Return a quantile with its bounds, ``(3, p)``."""
    model, levels, known = curves.model.latent, np.array([[q]]), curves.solution.regular
    curves, result = curves[known], np.tile(atoms(fit, model), (3, 1))

    def smooth(params: Array) -> Array:
        z = model.formulas.inverse_transform(model.smooth_ppf(levels, params))
        return model.restore(z, params)[:, 0]

    ends = bounds(smooth, curves, fit.size[known], level, eps)
    # Adding 0 turns the -0.0 that rounding up can give into 0.0.
    ends = np.ceil(ends) + 0.0 if model.discrete else ends
    value = model.restore(model.ppf(levels, curves.params), curves.params)
    # An excluded end at 0 is held as the float next to it.
    low, high = (end if abs(end) > 5e-324 else 0.0 for end in model.outer_support)
    result[:, known] = np.clip(np.vstack([value.T, ends]), low, high)
    return result


def bounds(
    quantity: Quantity,
    curves: Curves,
    size: Array,
    level: float,
    eps: float,
    *,
    may_turn: bool = False,
) -> Array:
    """Return the lower and the upper bound of a quantity, ``(2, p)``.

    With ``eps``, errors can move the estimate to where it seems more precise than it
    is. So each bound is also found with the curve at that bound, and the farther holds.
    """
    model, ends = curves.model, np.empty((2, len(curves)))
    if not len(curves):
        return ends
    ellipsoid = _Ellipsoid(quantity, curves, curves, size)
    critical = ellipsoid.critical_value(level, eps)
    for side, sign in enumerate((-1.0, 1.0)):
        ends[side] = ellipsoid.extreme(sign, critical)
        if eps and model.nonpivotal and np.isfinite(critical).all():
            bias = critical - ellipsoid.critical_value(level, 0.0)
            params = ellipsoid.params_at(sign * bias[:, None] * ellipsoid.gradient)
            there = optimal_curves(curves.problem, params, curves.solution.radius)
            other = _Ellipsoid(quantity, curves, there, size)
            far = sign * other.extreme(sign, other.critical_value(level, eps))
            ends[side] = sign * np.fmax(sign * ends[side], far)
    if may_turn:
        edge = np.where(critical < np.inf, critical, 0.0)[:, None] * ellipsoid.gradient
        values = [
            quantity(ellipsoid.params_at(share * edge)) for share in _INTERIOR_SHARES
        ]
        ends = np.array(
            [np.fmin.reduce([ends[0], *values]), np.fmax.reduce([ends[1], *values])]
        )
    return ends


def t_radius(level: float, size: Array, count: int) -> Array:
    """Return the critical value for clean data, with ``count`` free parameters."""
    freedom = effective_size(size, count) * (
        _FREEDOM if count > 1 else _ONE_PARAMETER_FREEDOM
    )
    distinct, place = np.unique(freedom, return_inverse=True)
    return special.stdtrit(distinct, (1 + level) / 2)[place]


def widened_radius(
    critical: Array, level: float, eps: float, sensitivity: Array, size: Array
) -> Array:
    """Widen a critical value for a share ``eps`` of errors.

    ``sensitivity`` is the curve's bound in standard errors, so that the bias is up to
    ``eps * sensitivity``. The result is the quantile of ``|N(bias, 1)|``, about.
    """
    # Terms of second order: only the good data pull the estimate back, less so as it
    # leaves them, and the number of errors is random.
    share = eps / (1 - eps) ** 2
    bias = share * sensitivity
    error = np.sqrt((1 + share * sensitivity**2 / size) / (1 - eps))
    excess = _folded_excess(level, np.nan_to_num(bias / error))
    return bias + error * excess * critical / special.ndtri((1 + level) / 2)


class _Ellipsoid:
    """A quantity near the estimate ``centre``, on axes of one standard error.

    The standard errors come from the curves ``errors``, which may be at other
    parameters.
    """

    def __init__(
        self, quantity: Quantity, centre: Curves, errors: Curves, size: Array
    ) -> None:
        self.quantity, self.size = quantity, size
        self.centre, self.errors = centre, errors
        model, covariance = centre.model, errors.solution.covariance
        spread = np.sqrt(np.einsum("pjj->pj", covariance))
        correlation = np.nan_to_num(covariance / spread[:, None] / spread[..., None])
        values, vectors = np.linalg.eigh(correlation)
        self.root = (
            spread[..., None] * vectors * np.sqrt(abs(values) / size[:, None])[:, None]
        )
        self.rates = model.axis_units(centre.params) / model.axis_units(errors.params)
        self.value = quantity(centre.params)
        origin = np.zeros(spread.shape)
        self.gradient = self._gradient(origin, _DIFFERENCE_STEP)
        if not (found := self.gradient.any(axis=1, keepdims=True)).all():
            wide = self._gradient(origin, _WIDE_DIFFERENCE_STEP)
            self.gradient = np.where(found, self.gradient, wide)

    def params_at(self, point: Array) -> Array:
        """Return the parameters at a point."""
        step = (self.root @ point[..., None])[..., 0] * self.rates
        model, old = self.centre.model, self.centre.params
        return follow_ridge_of_body(
            model, old, step, model.displace(old, step), self.size
        )

    def critical_value(self, level: float, eps: float) -> Array:
        """Return the half-axis that allows for sampling error and for gross errors."""
        critical = t_radius(level, self.size, self.root.shape[1])
        if not eps:
            return critical
        slopes = solve_each(self.root.swapaxes(1, 2), self.gradient)
        directions = slopes[:, None] @ self.errors.solution.basis
        sensitivity = np.concatenate(
            [
                peak(self.errors[rows], partial(_size_along, directions[rows]))
                for rows in slices(len(slopes), _BATCH)
            ]
        )
        return widened_radius(critical, level, eps, sensitivity, self.size)

    def extreme(self, sign: float, critical: Array) -> Array:
        """Return the greatest value on the surface, or for a sign of -1 the least."""
        best, direction = sign * self.value, sign * self.gradient
        distance = np.where(critical < np.inf, critical, 0.0)[:, None]
        if (infinite := np.isinf(self.value)[:, None]).any():
            direction = np.where(infinite, self._best_axis(sign, distance), direction)
        model = self.centre.model
        costly = weakly_identified(model) or np.isfinite(model.thresholds).any()
        steps = _COSTLY_ASCENT_STEPS if costly else _ASCENT_STEPS
        for number in range(steps if direction.shape[1] > 1 else 1):
            if number:
                # Turning only half way to the gradient keeps the ascent from swinging.
                gradient = self._gradient(distance * direction, _DIFFERENCE_STEP)
                direction = _unit(direction + sign * gradient)
            value = sign * self.quantity(self.params_at(distance * direction))
            # A moment grows without bound before it ceases to exist.
            best = np.fmax(best, np.where(np.isnan(value), np.inf, value))
        return sign * np.where(critical < np.inf, best, critical)

    def _best_axis(self, sign: float, distance: Array) -> Array:
        """Return the direction of the parameter whose limit gives the best value.

        An infinite value has no gradient, yet may be finite within the ellipsoid.
        """
        axes = np.array(
            [s * _unit(row) for row in self.root.swapaxes(0, 1) for s in (-1, 1)]
        )
        values = [sign * self.quantity(self.params_at(distance * a)) for a in axes]
        return axes[np.fmax(values, -np.inf).argmax(axis=0), np.arange(len(distance))]

    def _gradient(self, point: Array, step: float) -> Array:
        """Return the quantity's gradient at a point, scaled to length 1."""

        def at(nearby: Array) -> Array:
            value = self.quantity(self.params_at(nearby))
            return np.where(np.isnan(value), np.copysign(np.inf, self.value), value)

        moves = step * np.eye(point.shape[1])
        rises = [at(point + move) - at(point - move) for move in moves]
        return _unit(np.nan_to_num(np.stack(rises, axis=1)))


def _unit(vectors: Array) -> Array:
    """Scale rows to length 1 without overflow. Zeros stay."""
    vectors = vectors / abs(vectors).max(axis=1, keepdims=True)
    return np.nan_to_num(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _size_along(direction: Array, clipped: list[Array]) -> Array:
    return abs(combine(direction, clipped)[0])


def _is_constant(fit: Fit) -> Array:
    return ~np.isnan(fit.constant)[:, None]


def _folded_excess(level: float, shift: Array) -> Array:
    """Return the quantile of ``|N(shift, 1)|``, less the shift."""

    def coverage(t: Array) -> Array:
        return (1 - level) - special.ndtr(-t) - special.ndtr(-t - 2 * shift)

    low, high = -special.ndtri([1 - level, (1 - level) / 2])
    first = np.where(shift > 1, low, high)
    return find_root(coverage, low, high, first, tolerance=1e-12, slope=1 - level).x
