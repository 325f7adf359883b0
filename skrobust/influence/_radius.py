"""The least favorable radius of an interval."""

from typing import NamedTuple

import numpy as np

from skrobust._batches import apply
from skrobust._numerics import find_root
from skrobust._typing import Array
from skrobust.influence._multipliers import Multipliers, Solver

# Beyond these, a curve differs from the limiting one by less than rounding would add.
SMALLEST_RADIUS = 1e-6
LARGEST_RADIUS = 1e4

# On the axis arctan(r / _BEND), the least favorable radius is near the interval's middle.
_BEND = 0.6


class Search(NamedTuple):
    """The result of a search, which can warm the next one on finer nodes."""

    curves: Multipliers  # the chosen curve first, then those of the interval's ends
    inefficiency: Array  # (p,)
    slope: Array | float


def solvable(radius: Array) -> Array:
    """Return the nearest radius that a solver can take."""
    return np.minimum(np.maximum(radius, SMALLEST_RADIUS), LARGEST_RADIUS)


def at_radius(solver: Solver, radius: Array, warm: Search | None) -> Search:
    """Solve at a known radius ``(p, 1)``."""
    curves = solver.solve(solvable(radius), warm.curves if warm else None)
    return Search(curves, np.ones(len(radius)), 1.0)


def least_favorable(
    solver: Solver, low: Array, high: Array, ideal: Array, warm: Search | None
) -> Search:
    """Find the radius whose curve has equal relative MSE at ``low`` and ``high``.

    All three are ``(p, 1)``. ``ideal`` is the classical curve's variance.
    """
    high = solvable(high)
    ends = [high, solvable(low)] if low.any() else [high]
    bottom, top = (np.arctan(r / _BEND) for r in (solvable(low), high))
    if warm is None:
        first = _BEND * np.tan((bottom + top) / 2)
        curves = solver.solve(np.concatenate([first, *ends], axis=1), None)
    else:
        curves = solver.solve(warm.curves.radius, warm.curves)
    best = curves.mse(curves.radius)
    low, least = (ends[1], best[:, 2:]) if low.any() else (low, ideal)
    chosen = apply(lambda field: field[:, :1], curves)

    def excess_risks() -> tuple[Array, Array]:
        return chosen.mse(low) / least - 1, chosen.mse(high) / best[:, 1:2] - 1

    def imbalance() -> Array:
        # An excess risk is quadratic about its end, so its root is nearly linear.
        at_low, at_high = (np.sqrt(np.maximum(e, 0.0)) for e in excess_risks())
        # Where every radius is as good as any other, stay.
        return np.where(abs(at_low**2 - at_high**2) < 1e-10, 0.0, at_low - at_high)

    def moved_to(angle: Array) -> Array:
        nonlocal chosen
        chosen = solver.solve(_BEND * np.tan(angle), chosen)
        return imbalance()

    root = find_root(
        moved_to,
        bottom,
        top,
        np.arctan(chosen.radius / _BEND),
        tolerance=2e-7 * (top - bottom) + 1e-15,
        slope=warm.slope if warm else 1.0,
        value=imbalance(),
    )
    chosen = chosen._replace(converged=chosen.converged & root.converged)
    curves = apply(lambda a, b: np.concatenate([a, b[:, 1:]], axis=1), chosen, curves)
    inefficiency = 1 + np.maximum(np.maximum(*excess_risks()), 0.0)
    return Search(curves, inefficiency[:, 0], root.slope)
