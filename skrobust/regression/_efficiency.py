"""The radius at which a regression's curve has a given efficiency on clean data.

With the curve's covariance ``C`` and the Fisher information ``I`` of ``k`` parameters,
the efficiency is ``k / tr(I C)``. It falls as the radius grows (Anscombe, 1960).

1. At a trial radius, find the norm in which the score is clipped, and center each row.
2. Take ``C`` as the sandwich of that curve on the design.
3. Move the radius by secant steps, until the efficiency is the wanted one.
"""

import numpy as np

from skrobust._numerics import find_root
from skrobust._typing import Array
from skrobust.influence._arguments import check_efficiency
from skrobust.regression._basis import squared_lengths
from skrobust.regression._centering import Nodes, find_centres, norm
from skrobust.regression._curve import Clipping, assemble, invert, optimal_clipping

# Below this radius, the efficiency is within about 1e-3 of 1.
_LEAST_RADIUS = 1e-4
# Above this one, it is as near to that of the curve of least bias.
_MOST_RADIUS = 30.0
# The search starts at the radius of a normal regression with an efficiency of 95%.
_FIRST_RADIUS = 0.15
# The relative error of the radius, which leaves one of about 1e-4 in the efficiency.
_TOLERANCE = 2e-3
# About the equation's slope there, in the logarithm of the radius.
_FIRST_SLOPE = 0.2


def radius_for_efficiency(
    x: Array, shares: Array, nodes: Nodes, tolerance: float, wanted: float, name: str
) -> float:
    """Return the radius, or refuse an efficiency below that of the curve of least bias.

    The first four arguments are those of ``optimal_clipping``.
    """
    reached = np.nan

    def equation(log_radius: Array) -> Array:
        nonlocal reached
        radius = float(np.exp(log_radius[0]))
        clipping = optimal_clipping(x, shares, nodes, (radius, radius), tolerance)[0]
        reached = efficiency_of(x, shares, nodes, clipping)
        # The excess variance is about quadratic in the radius.
        return np.sqrt([max(1 / reached - 1, 0.0)]) - np.sqrt(1 / wanted - 1)

    low, high = np.log([_LEAST_RADIUS, _MOST_RADIUS])
    first = np.log([_FIRST_RADIUS])
    root = find_root(
        equation, low, high, first, tolerance=_TOLERANCE, slope=_FIRST_SLOPE
    ).x[0]
    if root > high - 2 * _TOLERANCE:
        check_efficiency(wanted, reached, name)
    return float(np.exp(root))


def efficiency_of(x: Array, shares: Array, nodes: Nodes, clipping: Clipping) -> float:
    """Return the efficiency of the curve that is clipped in this norm."""
    leverage = squared_lengths(x, clipping.leverage_root)
    scores = nodes.scores + np.zeros((len(x), 1, 1))
    u = scores - find_centres(nodes, leverage, clipping.rest)[..., None]
    clipped = u / np.maximum(norm(u, leverage[:, None], clipping.rest), 1.0)[:, None]
    information, slope, spread = (
        assemble(x, shares, (a * nodes.mass[:, None]) @ b.swapaxes(1, 2))
        for a, b in ((scores, scores), (clipped, u), (clipped, clipped))
    )
    inverse = invert(slope)
    return len(slope) / float(np.trace(information @ inverse @ spread @ inverse))
