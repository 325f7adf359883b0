"""Each cell of a multivariate normal row, given the other cells that are present.

Let ``P`` be the precision matrix, ``M`` the missing cells of a centered row ``z``, and
``V = inv(P[M, M])``. Then

1. the missing cells have the mean ``-V P[M, O] z[O]`` and the covariance ``V``;
2. with those filled in, a present cell ``j`` has the precision
   ``d = P[j, j] - P[j, M] V P[M, j]`` and the mean ``z[j] - (P z)[j] / d``.

So a row costs one inverse of the size of its missing part, and a complete row none.
"""

from typing import NamedTuple

import numpy as np

from skrobust._batches import slices
from skrobust._typing import Array

# Rows with missing cells are solved in blocks whose largest array has 8 MB.
_BLOCK_ENTRIES = 2**20


class Conditionals(NamedTuple):
    """The normal law of each cell, present or not, given the rest of its row."""

    mean: Array
    variance: Array
    # The sum of the rows' V, which the EM algorithm adds to the filled rows' scatter.
    missing_covariance: Array


def conditionals(z: Array, precision: Array) -> Conditionals:
    """Return each cell's law, for centered rows ``(n, p)`` with NaN where missing."""
    missing, p = np.isnan(z), len(precision)
    filled = np.where(missing, 0.0, z)
    diagonal = np.tile(np.diag(precision), (len(z), 1))
    counts, total = missing.sum(axis=1), np.zeros(p * p)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for some in slices(len(alike), _BLOCK_ENTRIES // (count * p)):
            rows = alike[some]
            cells = np.nonzero(missing[rows])[1].reshape(-1, count)
            pairs = cells[:, :, None] * p + cells[:, None, :]
            covariance, cross = np.linalg.inv(precision.take(pairs)), precision[cells]
            slopes = covariance @ cross
            filled[rows[:, None], cells] = -(slopes @ filled[rows, :, None])[..., 0]
            diagonal[rows] -= np.einsum("rmp,rmp->rp", slopes, cross)
            diagonal[rows[:, None], cells] = 1 / np.einsum("rmm->rm", covariance)
            total += np.bincount(pairs.ravel(), covariance.ravel(), p * p)
    # At a filled cell, P z is 0.
    mean = filled - filled @ precision / diagonal
    return Conditionals(mean, 1 / diagonal, total.reshape(p, p))


def em_step(z: Array, precision: Array) -> tuple[Array, Array]:
    """Return the next mean and covariance of rows that the last mean has centered.

    See Dempster, Laird and Rubin (1977), Journal of the Royal Statistical Society B 39.
    """
    given = conditionals(z, precision)
    filled = np.where(np.isnan(z), given.mean, z)
    mean = filled.mean(axis=0)
    filled -= mean
    return mean, (filled.T @ filled + given.missing_covariance) / len(z)
