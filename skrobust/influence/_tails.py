"""P-values and limits for censored or rounded values: ``p = 2 min(F, 1 - F)``.

Their influence curves are flat past a limit, and so cannot rank what lies there.
"""

import numpy as np

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.influence._curves import Curves


def tail_log_pvalues(curves: Curves, x: Array, floor: float) -> Array:
    """Return log p-values. Past their floor they go on falling with distance."""
    model, params = curves.model, curves.params
    z = model.standardize(x, params)
    tail = np.minimum(model.cdf(z, params), model.sf(just_below(z), params))
    logs = np.log(np.clip(2 * tail, floor, 1.0))
    if (far := logs <= np.log(floor)).any():
        quantiles = model.ppf(np.array([0.001, 0.5, 0.999]), params)
        low, middle, high = quantiles.T[..., None]
        distance = np.fmin(abs(z - middle) / (high - low + model.step), 1e300)
        logs = np.where(far, logs - np.log1p(distance), logs)
    return logs


def tail_limits(curves: Curves, rate: float) -> Array:
    """Return the range of values that pass at a rate, ``(p, 2)``."""
    # The margin keeps a limit itself on the side that passes.
    tails = np.tile([rate / 2 * (1 + 1e-8), 1.0], (len(curves), 1))
    limits = np.full(tails.shape, np.nan)
    if (rows := curves.solution.regular).any():
        tails[:, 1] -= tails[:, 0]
        limits[rows] = curves.model.quantile(
            tails[rows], tails[rows, ::-1], curves.params[rows]
        )
    return limits
