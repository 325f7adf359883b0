"""Confidence intervals for any function of the parameters.

An interval runs from the least to the greatest value of the quantity on the estimates'
confidence ellipsoid. That lies on unbounded axes, so intervals are skewed as the
uncertainty is, and stay in the parameter space.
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
from skrobust.univariate._ridge import follow_ridge, has_ridge

# From parameters (p, K) to a number for each row.
Quantity = Callable[[Array], Array]

# The radius is a quantile of Student's t, with so many degrees of freedom for each
# value: a robust spread has about half of them. A lone parameter has no spread to
# estimate beside it, and needs less. Set by benchmarks/interval_coverage.py.
_FREEDOM, _LONE_FREEDOM = 0.5, 2.0
# The step of a difference quotient, in standard errors.
_PROBE = 0.05
# The points that a climb visits. On a ridge each costs a search, so they are fewer.
_CLIMBS, _RIDGE_CLIMBS = 4, 2
# A function that turns has extremes inside the ellipsoid too. It is tried at these
# shares of the radius, along its slope.
_ACROSS = np.linspace(-1.0, 1.0, 17)[:-1]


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
    model, result, known = (
        curves.model,
        np.stack([fit.params] * 3),
        curves.solution.regular,
    )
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
    radius = ellipsoid.radius(level, eps)
    for side, sign in enumerate((-1.0, 1.0)):
        ends[side] = ellipsoid.climb(sign, radius)
        if eps and model.nonpivotal and np.isfinite(radius).all():
            bias = radius - ellipsoid.radius(level, 0.0)
            params = ellipsoid.place(sign * bias[:, None] * ellipsoid.uphill)
            there = optimal_curves(curves.problem, params, curves.solution.radius)
            other = _Ellipsoid(quantity, curves, there, size)
            far = sign * other.climb(sign, other.radius(level, eps))
            ends[side] = sign * np.fmax(sign * ends[side], far)
    if may_turn:
        reach = np.where(radius < np.inf, radius, 0.0)[:, None] * ellipsoid.uphill
        values = [quantity(ellipsoid.place(share * reach)) for share in _ACROSS]
        ends = np.array(
            [np.fmin.reduce([ends[0], *values]), np.fmax.reduce([ends[1], *values])]
        )
    return ends


def t_radius(level: float, size: Array, count: int) -> Array:
    """Return the radius, in standard errors, with ``count`` free parameters."""
    freedom = effective_size(size, count) * (_FREEDOM if count > 1 else _LONE_FREEDOM)
    distinct, place = np.unique(freedom, return_inverse=True)
    return special.stdtrit(distinct, (1 + level) / 2)[place]


def widened_radius(
    chance: Array, level: float, eps: float, reach: Array, size: Array
) -> Array:
    """Widen a radius for errors, each of which has an influence of up to ``reach``."""
    # Terms of second order: only the good data pull the estimate back, less so as it
    # leaves them, and the number of errors is random.
    share = eps / (1 - eps) ** 2
    error = np.sqrt((1 + share * reach**2 / size) / (1 - eps))
    excess = _folded_excess(level, np.nan_to_num(share * reach / error))
    return share * reach + error * excess * chance / special.ndtri((1 + level) / 2)


class _Ellipsoid:
    """A quantity near the estimate ``centre``, on axes of one standard error.

    Those are the errors of the curves in ``errors``.
    """

    def __init__(
        self, quantity: Quantity, centre: Curves, errors: Curves, size: Array
    ) -> None:
        self.quantity, self.centre, self.errors, self.size = (
            quantity,
            centre,
            errors,
            size,
        )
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
        self.uphill = self._direction(origin, _PROBE)
        if not (found := self.uphill.any(axis=1, keepdims=True)).all():
            # A function with steps, such as a quantile of counts, shows from afar.
            self.uphill = np.where(found, self.uphill, self._direction(origin, 2.0))

    def place(self, point: Array) -> Array:
        """Return the parameters at a point."""
        step = (self.root @ point[..., None])[..., 0] * self.rates
        params = self.centre.model.displace(self.centre.params, step)
        return follow_ridge(self.centre, step, params, self.size)

    def radius(self, level: float, eps: float) -> Array:
        """Return the radius that allows for chance, and for a share of gross errors."""
        chance = t_radius(level, self.size, self.root.shape[1])
        if not eps:
            return chance
        # The largest influence of one value, in standard errors.
        slopes = solve_each(self.root.swapaxes(1, 2), self.uphill)
        directions = slopes[:, None] @ self.errors.solution.basis
        reach = np.concatenate(
            [
                peak(self.errors[rows], partial(_size_along, directions[rows]))
                for rows in slices(len(slopes), 64)
            ]
        )
        return widened_radius(chance, level, eps, reach, self.size)

    def climb(self, sign: float, radius: Array) -> Array:
        """Return the greatest value within a radius, or for a sign of -1 the least."""
        best, heading = sign * self.value, sign * self.uphill
        reach = np.where(radius < np.inf, radius, 0.0)[:, None]
        climbs = _RIDGE_CLIMBS if has_ridge(self.centre.model) else _CLIMBS
        for number in range(climbs if heading.shape[1] > 1 else 1):
            if number:
                # Going half way keeps a climb from swinging across a ridge.
                heading = _unit(
                    heading + sign * self._direction(reach * heading, _PROBE)
                )
            value = sign * self.quantity(self.place(reach * heading))
            # A moment grows without bound before it ceases to exist.
            best = np.fmax(best, np.where(np.isnan(value), np.inf, value))
        return sign * np.where(radius < np.inf, best, radius)

    def _direction(self, point: Array, probe: float) -> Array:
        def at(place: Array) -> Array:
            value = self.quantity(self.place(place))
            return np.where(np.isnan(value), np.copysign(np.inf, self.value), value)

        steps = probe * np.eye(point.shape[1])
        rises = [at(point + step) - at(point - step) for step in steps]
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
