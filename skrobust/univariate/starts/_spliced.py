"""Initial values for the spliced tails of a model, from the values beyond each.

The share is the observed one. For a generalized Pareto excess with the median ``m`` and
the upper quartile ``q``, ``xi = log2(q / m - 1)`` and ``scale = m xi / (2^xi - 1)``:
see Pickands (1975), Annals of Statistics 3, 119-131. From there, the Cramér-von Mises
distance of the excesses is minimized.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.families._model import Model
from skrobust.families.wrappers._spliced_model import EXCESS, SIDES, tails_of
from skrobust.univariate.starts._comparison import AtValues
from skrobust.univariate.starts._distances import cramer_von_mises

# Fewer values on one side of a threshold say next to nothing of a scale and a shape.
FEWEST_IN_TAIL = 10
# Pickands's estimate is noisy, so it is held to the shapes that real tails have.
_USUAL_XI = (-0.2, 1.5)


def part_sizes(model: Model, data: Empirical) -> Array:
    """Return the weight in each tail and in the body, or nothing without tails."""
    tails = [
        (data.mass * (tail.excess(data.values) > 0)).sum(axis=1)
        for tail in tails_of(model)
    ]
    body = [data.total[:, 0] - sum(tails)] if tails else []
    return np.reshape([*tails, *body], (-1, len(data))).T


def with_rough_tails(model: Model, data: Empirical, params: Array) -> Array:
    """Return ``params`` with exponential tails, where a few quantiles are all the data.

    None of them may lie beyond a threshold, so one more is imagined there.
    """
    params = params.copy()
    for tail in tails_of(model):
        beyond = (tail.excess(data.values) > 0).sum(axis=1, keepdims=True)
        share = (beyond + 1) / (data.values.shape[1] + len(SIDES) + 1)
        scale = np.fmax(data.spread, abs(tail.excess(data.median)))
        params[:, tail.first : tail.first + 3] = np.c_[share, scale, 0 * share]
    return params


def with_tails(model: Model, data: Empirical, params: Array) -> Array:
    """Return ``params`` with the initial values of the tails."""
    values = dict(zip(model.names, params.T, strict=True))
    counted = data.mass * ~(model.inflated & (data.values == 0))
    for tail in tails_of(model):
        y = tail.excess(data.values)
        excess = Empirical.of(y - model.discrete / 2, counted * (y > 0))
        median, quartile = excess.quantile(np.array([0.5, 0.75])).T
        xi = np.clip(np.log2(quartile / median - 1), *_USUAL_XI)
        share = excess.total[:, 0] / counted.sum(axis=1)
        scale = median / (np.log(2) * special.exprel(xi * np.log(2)))
        own = np.c_[0 * xi, scale, xi]
        own = cramer_von_mises(EXCESS, AtValues.around(excess), own)[0]
        names = model.names[tail.first : tail.first + 3]
        values.update(zip(names, (share, *own.T[1:]), strict=True))
    return model.assemble(values, len(data))
