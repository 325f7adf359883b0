"""The likely cause of a misfit, so that its warning can name a remedy.

Each cause is a simple pattern in the data that the fitted family lacks: a point mass at
0 or at an end, coarse rounding, counts that spread too widely, or values that begin
well above the start of the support.
"""

import numpy as np

from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.diagnostics._flags import FitFlag
from skrobust.families._model import Model

# A value that holds this share more than the fit gives it is a point mass.
_POINT_MASS = 0.1
# No usual family of counts has this many zeros for each one.
_ZEROS_PER_ONE = 10


def likely_cause(
    model: Model, data: Empirical, params: Array, distance: Array
) -> Array:
    """Return the flag of the first cause that explains half of each distance, or 0."""
    places = np.c_[np.zeros(len(data)), data.values[:, [0, -1]]]
    below, at = model.cdf_limits(places, params)
    shares = data.share_at(places)
    unexplained = shares - (at - below) > np.maximum(distance[:, None] / 2, _POINT_MASS)
    zeros, lowest, highest = unexplained.T
    if model.discrete:  # A long tail may have bought the model its zeros.
        ones = data.share_at(places[:, :1] + 1)[:, 0]
        zeros |= shares[:, 0] > np.maximum(_ZEROS_PER_ONE * ones, _POINT_MASS)

    # Under coarse rounding, other values are point masses too.
    before, after = data.jumps()
    in_large_ties = after - before > _POINT_MASS / 2
    tied = (data.mass * in_large_ties).sum(axis=1) / data.total[:, 0]
    coarse = (tied > shares.max(axis=1) + _POINT_MASS) & (not model.has_atoms)

    quartiles = 1 - model.informative(params)[:, None] * [0.75, 0.25]
    width = np.diff(model.restore(model.ppf(quartiles, params), params))
    overdispersed = (np.diff(data.quantile(quartiles)) > width)[:, 0] & model.discrete
    late = (below[:, 1] > distance / 2) & (model.outer_support[0] > -np.inf)
    causes = {
        # Such a family takes its first value from the user, and ties say little then.
        FitFlag.LATE_START: late & bool(threshold_names(model)),
        FitFlag.COARSE: coarse,
        FitFlag.EXCESS_ZEROS: zeros & (not model.inflated),
        FitFlag.OVERDISPERSED: overdispersed & bool(model.traits.wider),
        FitFlag.PILED_LOW: lowest,
        FitFlag.PILED_HIGH: highest,
    }
    return np.select(list(causes.values()), list(causes), late * FitFlag.LATE_START)


def threshold_names(model: Model) -> list[str]:
    """Return the parameters that set where the values begin, and are always fixed."""
    return [
        p.name for p in model.parameters if p.known is not False and p.role != "shape"
    ]
