"""A step that is linear in the cdf of what was recorded, and not in the parameters.

Under truncation, very different parameters can give nearly the same distribution, as
the lognormal's do above a deductible. The likelihood then has a curved ridge, as it has
for extra zeros among a family's own. A straight step of one standard error can leave
that ridge, and land far from the data. So for a step ``h`` from ``theta``:

1. At quantiles ``x`` of the model, take the cdf that the step aims at to first order,
   ``F(x) * (1 + h . E[score | X <= x])``.
2. If the cdf at ``theta + h`` is near that target, keep the step.
3. Otherwise take the parameters nearest the target in the Cramér-von Mises distance.
"""

import numpy as np

from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.families.wrappers._observation import INFINITY
from skrobust.influence._curves import Curves
from skrobust.univariate.starts._comparison import AtValues
from skrobust.univariate.starts._distances import cramer_von_mises

# The quantiles at which the cdfs are compared.
_LEVELS = (np.arange(31) + 0.5) / 31
# A straight step may miss its target cdf by this over sqrt(n), which is a quarter of
# the empirical cdf's usual error.
_TOLERANCE = 0.2


def weakly_identified(model: Model) -> bool:
    """Tell whether the way of recording lets parameters make up for each other."""
    return (model.truncated or model.shared_zeros) and len(model.free) > 1


def follow_ridge(curves: Curves, step: Array, new: Array, size: Array) -> Array:
    """Correct the rows of ``new`` whose cdf misses the target of ``step``."""
    model, old = curves.model, curves.params
    if not weakly_identified(model):
        return new
    if not len(rows := np.flatnonzero(np.isfinite(step).all(axis=1))):
        return new
    x = model.ppf(_LEVELS, old[rows])
    cdf, scores = model.interval(-INFINITY, x, old[rows])
    growth = sum(score * step[rows, i, None] for i, score in enumerate(scores))
    target = np.clip(cdf * (1 + growth), 0.0, 1.0)
    error = abs(model.cdf(x, new[rows]) - target).max(axis=1)
    if (missed := ~(error * np.sqrt(size[rows]) <= _TOLERANCE)).any():
        x, rows, new = x[missed], rows[missed], new.copy()
        weight = np.full(x.shape, 1 / len(_LEVELS))
        comparison = AtValues(x, target[missed], 0 * weight, weight)
        new[rows] = cramer_von_mises(model, comparison, old[rows])[0]
    return new
