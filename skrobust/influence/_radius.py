"""Choose the radius: a given one, the least favorable one, or the root of an equation.

The optimal curve for the radius ``s`` has, at the true radius ``r``,

    MSE(s, r) = variance(s) + r**2 * bias(s)**2,
    relMSE(s, r) = MSE(s, r) / MSE(r, r).

On an interval of radii, relMSE is largest at an end. So the least favorable ``s``
solves ``relMSE(s, low) = relMSE(s, high)``.

1. Solve at both ends, for the best MSE there, and at a first ``s`` between them.
2. Move ``s`` by secant steps until the two sides agree. Each solve starts from the
   last.

A search is repeated as the quadrature is refined, and ``warm`` is the last one's
result.

Rieder, Kohl and Ruckdeschel (2008), The costs of not knowing the radius. Statistical
Methods & Applications 17, 13-40.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skrobust._batches import apply
from skrobust._numerics import find_root
from skrobust._typing import Array
from skrobust.influence._multipliers import Multipliers, Solver
from skrobust.influence._problem import SMALLEST_RADIUS

# About the least favorable radius of (0, inf). On the axis arctan(r / this), that of
# any interval is near the middle.
_TYPICAL_RADIUS = 0.6
# On that axis, the imbalance of the two ends rises at about this rate.
_TYPICAL_SLOPE = 1.8
# The relative error of a radius, which keeps that of the curve below 1e-6.
_TOLERANCE = 2e-7
# The same on a quadrature that is yet to be refined.
_COARSE_TOLERANCE = 1e-3
# Risks that differ by less than this share are equal, but for rounding.
_ROUNDING = 1e-10


class RadiusSearch(NamedTuple):
    """The result of a search, from which the next one on finer nodes can start."""

    curves: Multipliers  # the chosen curve first, then those of the interval's ends
    inefficiency: Array  # (p,): the largest relative MSE on the interval
    slope: Array | float  # of the equation, at its root


def at_radius(solver: Solver, radius: Array, warm: RadiusSearch | None) -> RadiusSearch:
    """Solve at a known radius ``(p, 1)``."""
    curves = solver.solve(radius, warm.curves if warm else None)
    return RadiusSearch(curves, np.ones(len(radius)), 1.0)


def at_root(
    solver: Solver,
    equation: Callable[[Multipliers], Array],
    largest: Array,
    warm: RadiusSearch | None,
    coarse: bool,
) -> RadiusSearch:
    """Find the radius up to ``largest`` at which a rising function of the curve is 0.

    If there is none, the search ends at the nearer end of the range.
    """
    first = warm.curves.radius if warm else np.full(largest.shape, _TYPICAL_RADIUS)
    curves = solver.solve(first, warm.curves if warm else None)

    def at(log_radius: Array) -> Array:
        nonlocal curves
        curves = solver.solve(np.exp(log_radius), curves)
        return equation(curves)

    root = find_root(
        at,
        np.log(SMALLEST_RADIUS),
        np.log(largest),
        np.log(first),
        tolerance=_COARSE_TOLERANCE if coarse else _TOLERANCE,
        slope=warm.slope if warm else 1.0,
        value=equation(curves),
    )
    curves = curves._replace(converged=curves.converged & root.converged)
    return RadiusSearch(curves, np.ones(len(first)), root.slope)


def least_favorable(
    solver: Solver,
    low: Array,
    high: Array,
    classical_variance: Array,
    warm: RadiusSearch | None,
    coarse: bool,
) -> RadiusSearch:
    """Find the radius whose curve has equal relative MSE at ``low`` and ``high``.

    The three arrays are ``(p, 1)``.
    """
    floor = np.maximum(low, SMALLEST_RADIUS)
    ends = [high, floor] if low.any() else [high]
    bottom, top = (np.arctan(r / _TYPICAL_RADIUS) for r in (floor, high))
    if warm is None:
        first = _TYPICAL_RADIUS * np.tan((bottom + top) / 2)
        curves = solver.solve(np.concatenate([first, *ends], axis=1), None)
    else:
        curves = solver.solve(warm.curves.radius, warm.curves)
    best = curves.mse(curves.radius)
    best_at_high = best[:, 1:2]
    best_at_low = best[:, 2:] if low.any() else classical_variance
    low = floor if low.any() else low
    chosen = apply(lambda field: field[:, :1], curves)

    def excess_risks() -> tuple[Array, Array]:
        return chosen.mse(low) / best_at_low - 1, chosen.mse(high) / best_at_high - 1

    def imbalance() -> Array:
        # An excess risk is quadratic about its end, so its square root is nearly
        # linear.
        at_low, at_high = (np.sqrt(np.maximum(e, 0.0)) for e in excess_risks())
        # Where every radius is as good as any other, stay.
        return np.where(abs(at_low**2 - at_high**2) < _ROUNDING, 0.0, at_low - at_high)

    def at(angle: Array) -> Array:
        nonlocal chosen
        chosen = solver.solve(_TYPICAL_RADIUS * np.tan(angle), chosen)
        return imbalance()

    tolerance = _COARSE_TOLERANCE if coarse else _TOLERANCE
    root = find_root(
        at,
        bottom,
        top,
        np.arctan(chosen.radius / _TYPICAL_RADIUS),
        tolerance=tolerance * (top - bottom) + 1e-15,
        slope=warm.slope if warm else _TYPICAL_SLOPE,
        value=imbalance(),
    )
    chosen = chosen._replace(converged=chosen.converged & root.converged)
    curves = apply(lambda a, b: np.concatenate([a, b[:, 1:]], axis=1), chosen, curves)
    inefficiency = 1 + np.maximum(np.maximum(*excess_risks()), 0.0)
    return RadiusSearch(curves, inefficiency[:, 0], root.slope)
