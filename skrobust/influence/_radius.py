"""The least favorable radius of an interval."""

from typing import NamedTuple

import numpy as np

from skrobust._batches import apply
from skrobust._numerics import find_root
from skrobust._typing import Array
from skrobust.influence._multipliers import Multipliers, Solver
from skrobust.influence._problem import SMALLEST_RADIUS

# On the axis arctan(r / _BEND), the least favorable radius is near the middle.
_BEND = 0.6
# There, the imbalance of the two ends rises at about this rate.
_USUAL_SLOPE = 1.8


class Search(NamedTuple):
    """The result of a search, which can warm the next one on finer nodes."""

    curves: Multipliers  # the chosen curve first, then those of the interval's ends
    inefficiency: Array  # (p,)
    slope: Array | float


def at_radius(solver: Solver, radius: Array, warm: Search | None) -> Search:
    """Solve at a known radius ``(p, 1)``."""
    curves = solver.solve(radius, warm.curves if warm else None)
    return Search(curves, np.ones(len(radius)), 1.0)


def least_favorable(
    solver: Solver,
    low: Array,
    high: Array,
    ideal: Array,
    warm: Search | None,
    draft: bool,
) -> Search:
    """Find the radius whose curve has equal relative MSE at ``low`` and ``high``.

    All three are ``(p, 1)``. ``ideal`` is the classical curve's variance.
    """
    floor = np.maximum(low, SMALLEST_RADIUS)
    ends = [high, floor] if low.any() else [high]
    bottom, top = (np.arctan(r / _BEND) for r in (floor, high))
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
        tolerance=(1e-3 if draft else 2e-7) * (top - bottom) + 1e-15,
        slope=warm.slope if warm else _USUAL_SLOPE,
        value=imbalance(),
    )
    chosen = chosen._replace(converged=chosen.converged & root.converged)
    curves = apply(lambda a, b: np.concatenate([a, b[:, 1:]], axis=1), chosen, curves)
    inefficiency = 1 + np.maximum(np.maximum(*excess_risks()), 0.0)
    return Search(curves, inefficiency[:, 0], root.slope)
