"""The cniper region: where errors make the classical estimator the worse of the two.

With all errors at ``x``, the classical curve ``psi_0`` has the MSE
``V_0 + r^2 |psi_0(x)|^2``. The robust curve's is at most ``V + r^2 b^2``. So the region
is ``|psi_0(x)|^2 > b^2 + (V - V_0) / r^2``, and the cniper points are its boundaries
(Kohl, Ruckdeschel and Rieder, 2010, section 3.4).
"""

from typing import NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.influence._curves import Curves, combine, length
from skrobust.influence._scan import crossings, scan_grid


class _ScanSize(NamedTuple):
    quantiles: int
    parts: int  # into which each stretch between two quantiles is cut


# This scan finds narrow pieces of the region.
_DENSE_GRID = _ScanSize(quantiles=201, parts=8)
# This one finds the boundaries nearest the median, at a price that each column can pay.
_SPARSE_GRID = _ScanSize(quantiles=13, parts=4)


def classical_size(curves: Curves, z: Array) -> Array:
    """Return the norm of the classical curve."""
    scores = curves.model.score(z, curves.params)
    return length(combine(curves.solution.classical, scores))


def cniper_level(curves: Curves) -> Array:
    """Return the norm of the classical curve at which the two risks are equal."""
    solution, factor = curves.solution, curves.problem.radius_factor
    premium = np.maximum(solution.variance - solution.ideal, 0.0) / solution.radius**2
    level = np.sqrt(premium + curves.sensitivity**2) / factor
    # The margin keeps the region empty where the risks are equal throughout.
    return np.where(solution.radius > 0, level * (1 + 1e-8), np.inf)


def _boundaries(curves: Curves, dense: bool) -> tuple[Array, Array, Array]:
    """Return the boundaries, which grid points lie in the region, and the median."""
    level = cniper_level(curves)[:, None]
    grid = scan_grid(
        curves.model, curves.params, *(_DENSE_GRID if dense else _SPARSE_GRID)
    )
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
