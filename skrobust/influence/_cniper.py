"""Where a point mass of errors makes the classical estimator worse than ours."""

import numpy as np

from skrobust._typing import Array
from skrobust.influence._curves import Curves, combine, length
from skrobust.influence._scan import crossings, scan_grid


def classical_size(curves: Curves, z: Array) -> Array:
    """Return the norm of the classical curve."""
    scores = curves.model.score(z, curves.params)
    return length(combine(curves.solution.classical, scores))


def cniper_level(curves: Curves) -> Array:
    """Return the norm of the classical curve at which the two risks are equal."""
    solution, stretch = curves.solution, curves.problem.radius_factor
    premium = np.maximum(solution.variance - solution.ideal, 0.0) / solution.radius**2
    level = np.sqrt(premium + curves.sensitivity**2) / stretch
    # The margin keeps the region empty where the risks are equal throughout.
    return np.where(solution.radius > 0, level * (1 + 1e-8), np.inf)


def _boundaries(curves: Curves, dense: bool) -> tuple[Array, Array, Array]:
    """Return the boundaries, whether the region holds each probe, and the median."""
    level = cniper_level(curves)[:, None]
    grid = scan_grid(curves.model, curves.params, *((201, 8) if dense else (13, 4)))
    places, inside = crossings(lambda z: classical_size(curves, z) / level - 1, grid)
    return places, inside, grid[:, grid.shape[1] // 2, None]


def cniper_points(curves: Curves) -> Array:
    """Return the ``z`` of the boundary nearest the median on each side, ``(p, 2)``."""
    # Without shapes, all columns share one curve and can afford a dense scan.
    places, _, median = _boundaries(curves, dense=not curves.model.shapes)
    lower = np.max(places, axis=1, where=places <= median, initial=-np.inf)
    upper = np.min(places, axis=1, where=places > median, initial=np.inf)
    return np.stack([lower, upper], axis=1)


def cniper_region(curves: Curves) -> Array:
    """Return the intervals of one column's region as ``z``, ``(m, 2)``."""
    places, inside, _ = _boundaries(curves, dense=True)
    ends = curves.model.ends(curves.params)[0]
    outer = [end[None][inside[0, [i]]] for i, end in zip((0, -1), ends, strict=True)]
    return np.concatenate([outer[0], places[0], outer[1]]).reshape(-1, 2)


def probability_between(curves: Curves, lower: Array, upper: Array) -> Array:
    """Return the model's probability of closed intervals of ``z``."""
    model, params = curves.model, curves.params
    return model.cdf(upper, params) - model.below(lower, params)
