"""Criteria other than the MSE. Each is met by the least-MSE curve of some radius.

The curve of radius ``s`` minimizes ``V + s^2 b^2``, for the variance ``V`` and the
bound ``b``. So no curve has less of both, ``V`` rises and ``b`` falls with ``s``, and
``dV = -s^2 d(b^2)``. That leaves one equation in ``s``:

    efficiency e (Anscombe, 1960):  V = V_classical / e,
    bound c (Hampel, 1968):         b = c,
    risk G(bias^2, V) at radius r:  s^2 = r^2 (dG / d bias^2) / (dG / dV).

The last is from Ruckdeschel and Rieder (2004), Optimal influence curves for general
loss functions, Statistics & Decisions 22. With ``w = r b / sqrt(V)``, the ratio of the
derivatives is ``(2 Phi(w) - 1) / (2 w phi(w))`` for the mean absolute error, and
``(w^2 + 3) / (3 w^2 + 3)`` for the mean fourth power.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.influence._multipliers import Multipliers

RISKS = ("mse", "l1", "l4")


def equation(
    criterion: str, level: Array, classical_variance: Array, curves: Multipliers
) -> Array:
    """Return a function of the curves that rises with their radius, and is to be 0.

    ``level`` is the efficiency, the bound, or for a risk the radius ``r``.
    """
    if criterion == "efficiency":
        # The excess variance is about quadratic in the radius.
        excess = np.maximum(curves.variance / classical_variance - 1, 0.0)
        return np.sqrt(excess) - np.sqrt(1 / level - 1)
    if criterion == "bound":
        return np.log(level / curves.sensitivity)
    w = level * curves.sensitivity / np.sqrt(curves.variance)
    if criterion == "l1":
        central = special.erf(w / np.sqrt(2))
        log_ratio = np.log(central / w * np.sqrt(np.pi / 2)) + w**2 / 2
    else:
        log_ratio = np.log((w**2 + 3) / (3 * w**2 + 3))
    return np.log(curves.radius / level) - log_ratio / 2
