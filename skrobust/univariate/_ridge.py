"""A step that is linear in the cdf of what was recorded, and not in the parameters.

Under truncation, very different parameters can give nearly the same distribution, as
the lognormal's do above a deductible. The likelihood then has a curved ridge, as it has
for extra zeros among a family's own. A straight step of one standard error can leave
that ridge, and land far from the data. So for a step ``h`` from ``theta``:

1. At quantiles ``x`` of the model, take the cdf that the step aims at to first order,
   ``F(x) * (1 + h . E[score | X <= x])``.
2. If the cdf at ``theta + h`` is near that target, keep the step.
3. Otherwise take the parameters nearest the target in the Cramér-von Mises distance.

The body of a spliced family is truncated too, and has such a ridge of its own.
"""

import numpy as np

from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.families.wrappers._observation import INFINITY
from skrobust.families.wrappers._spliced_model import SplicedModel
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


def follow_ridge_of_body(
    model: Model, old: Array, step: Array, new: Array, size: Array
) -> Array:
    """Do as :func:`follow_ridge`, or for a spliced family do so with its body alone."""
    if weakly_identified(model) or not isinstance(model.latent, SplicedModel):
        return follow_ridge(model, old, step, new, size)
    body = model.latent.body
    own, free = slice(len(body.names)), slice(len(body.free))
    moved = follow_ridge(body, old[:, own], step[:, free], new[:, own], size)
    return np.c_[moved, new[:, own.stop :]]


def follow_ridge(
    model: Model, old: Array, step: Array, new: Array, size: Array
) -> Array:
    """Correct the rows of ``new`` whose cdf misses the target of ``step``."""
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
