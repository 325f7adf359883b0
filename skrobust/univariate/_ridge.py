"""A step that is straight in the cdf of what was recorded, and not in the parameters.

Truncated data leave a bent ridge of members that fit them about equally well, as the
lognormal's do above a deductible. So do extra zeros among a family's own. A straight
step of one standard error can leave that ridge, and land far from the data.
"""

import numpy as np

from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.families.wrappers._observation import INFINITY
from skrobust.influence._curves import Curves
from skrobust.univariate.starts._comparison import AtValues
from skrobust.univariate.starts._distances import cramer_von_mises

_LEVELS = (np.arange(31) + 0.5) / 31
# A straight step may miss the cdf that it aims at by this over sqrt(n), which is a
# quarter of the empirical cdf's usual error.
_MISS = 0.2


def has_ridge(model: Model) -> bool:
    """Tell whether the way of recording lets parameters stand in for each other."""
    return (model.truncated or model.shared_zeros) and len(model.free) > 1


def follow_ridge(curves: Curves, step: Array, new: Array, size: Array) -> Array:
    """Mend the rows of ``new`` whose cdf is not what ``step`` meant."""
    model, old = curves.model, curves.params
    if not has_ridge(model):
        return new
    if not len(rows := np.flatnonzero(np.isfinite(step).all(axis=1))):
        return new
    x = model.ppf(_LEVELS, old[rows])
    cdf, scores = model.interval(-INFINITY, x, old[rows])
    growth = sum(score * step[rows, i, None] for i, score in enumerate(scores))
    aim = np.clip(cdf * (1 + growth), 0.0, 1.0)
    miss = abs(model.cdf(x, new[rows]) - aim).max(axis=1)
    if (astray := ~(miss * np.sqrt(size[rows]) <= _MISS)).any():
        x, rows, new = x[astray], rows[astray], new.copy()
        weight = np.full(x.shape, 1 / len(_LEVELS))
        target = AtValues(x, aim[astray], 0 * weight, weight)
        new[rows] = cramer_von_mises(model, target, old[rows])[0]
    return new
