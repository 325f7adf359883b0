"""The rows that are not far out in the features.

This is a forward search, as by Billor, Hadi and Velleman (2000):

1. Leave out the rows that are very far out in any one column.
2. Of the continuous columns, take the half of the rows that is nearest the medians.
3. Take the half with the least Mahalanobis distance under the mean and covariance of
   the last half. That is a concentration step, and it is repeated.
4. Widen that half to a chi-squared quantile, refit, and return the rows within it.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.data._rows import Block, weighted_quantile
from skrobust.regression._basis import ColumnTypes, squared_lengths

# The share of normal rows that is left out. They stay in the fit, and only the curve
# is not tuned to them.
LEFT_OUT = 0.005
# The half only has to shed the errors, which it does in the first steps.
_CONCENTRATIONS = 2
# In robust spreads from the median: where a value is very far out in its own column.
_FAR = 10.0
# Fewer rows for each column than this give no covariance worth having.
_ROWS_PER_COLUMN = 5
# A direction with a smaller share of the largest eigenvalue is not in the rows' span.
_LEAST_EIGENVALUE = 1e-12


def central_rows(block: Block, column_types: ColumnTypes) -> tuple[Array, Array]:
    """Return their mask, and a wider one that only leaves out the very far rows."""
    x, weights = block.x[:, column_types.numeric], block.weights
    if not x.size:
        return (everything := np.ones(len(x), dtype=bool)), everything
    x = x / block.x[:, :1]  # A small sigma does not make a row far out.
    x = x - weighted_quantile(x.T, weights)
    spread = weighted_quantile(abs(x.T), weights)
    x = x / np.where(
        column_types.continuous[column_types.numeric] & (spread > 0), spread, 1.0
    )
    near = (abs(x) < _FAR).all(axis=1)
    near |= 2 * (weights @ near) < weights.sum()
    x = x[:, column_types.continuous[column_types.numeric]]
    if not 0 < _ROWS_PER_COLUMN * x.shape[1] <= len(x):
        return near, near
    distances, rank = (x * x).sum(axis=1), x.shape[1]
    for last in [False] * _CONCENTRATIONS + [True]:
        median = weighted_quantile(distances[None], weights)[0]
        ratio = special.chdtri(rank, LEFT_OUT) / special.chdtri(rank, 0.5)
        inside = distances <= median * (ratio if last else 1 + 1e-9)
        whitener = whiten(x := x - np.average(x, 0, weights * inside), weights * inside)
        distances, rank = squared_lengths(x, whitener), max(whitener.shape[1], 1)
    median = weighted_quantile(distances[None], weights)[0]
    return near & (distances <= median * ratio), near


def whiten(x: Array, weights: Array) -> Array:
    """Return the map under which rows have unit second moments, in their own span."""
    values, vectors = np.linalg.eigh((x.T * weights) @ x / weights.sum())
    kept = values > _LEAST_EIGENVALUE * values.max(initial=0.0)
    return vectors[:, kept] / np.sqrt(values[kept])
