"""The residuals and leverages of rows under a fitted regression."""

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._numerics import GOLDEN
from skrobust._typing import Array
from skrobust.data._rows import Block, weighted_quantile
from skrobust.regression._response import tail_probabilities
from skrobust.regression._result import Regression
from skrobust.regression._solver import Iterate

# Heavy weights are split into about so many points in all. More could not be seen.
_MOST_COPIES = 50_000
_BAND_LEVEL, _BAND_SIZE = 0.95, 201


def normal_scores(iterate: Iterate, block: Block, along: Array | float = 0.5) -> Array:
    """Return the normal quantile of each response's cdf (Dunn and Smyth, 1996).

    A count is taken at the share ``along`` of its jump.
    """
    eta = iterate.predictor(block)

    def tails(y: Array) -> Array:
        return tail_probabilities(
            iterate.link, block._replace(y=y), eta, iterate.params
        )

    lower, upper = tails(block.y)
    if iterate.link.model.discrete:
        # A difference from 1 would have no digits left in a far tail.
        below = tails(np.ceil(block.y) - 1)[0]
        above = tails(np.floor(block.y) + 1)[1]
        lower = (1 - along) * below + along * lower
        upper = (1 - along) * upper + along * above
    return np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))


def qq_plot(iterate: Iterate, block: Block) -> tuple[Array, Array]:
    """Return the points ``(m, 2)`` and the band of a Q-Q plot. Weights are repeats."""
    if not (total := block.weights.sum()):
        return np.empty((0, 2)), np.empty((0, 3))
    copies = np.ceil(block.weights * min(_MOST_COPIES / total, 1)).astype(int)
    order = np.lexsort((iterate.predictor(block), block.multiplier, block.y))
    rows = np.repeat(order, copies[order])
    # Rows that are alike take turns along their jump, and so cover it evenly.
    turns = (0.5 + GOLDEN * np.arange(len(rows))) % 1
    scores = normal_scores(iterate, take(block, rows), turns)
    rows = rows[np.argsort(scores)]
    weights = block.weights[rows] / copies[rows]
    expected = special.ndtri((weights.cumsum() - weights / 2) / total)
    return np.c_[expected, np.sort(scores)], _band(expected[0], expected[-1], total)


def _band(first: float, last: float, count: float) -> Array:
    """Return the usual range of each rank, at which the cdf has a beta law."""
    places, tail = np.linspace(first, last, _BAND_SIZE), (1 - _BAND_LEVEL) / 2
    below, above = count * special.ndtr([places, -places]) + 0.5
    lower = special.ndtri(special.betaincinv(below, above, tail))
    upper = -special.ndtri(special.betaincinv(above, below, tail))
    return np.c_[places, lower, upper]


def leverages(regression: Regression, block: Block) -> Array:
    """Return the variance of each row's fitted predictor, over the median one.

    The curve's own leverage would not do: it ignores indicators, and needs ``eps > 0``.
    """
    z = block.x @ regression.basis.transform
    covariance = regression.estimate.covariance[: z.shape[1], : z.shape[1]]
    variances = np.maximum(np.einsum("ij,ij->i", z @ covariance, z), 0.0)
    # Without an intercept, most rows may have a predictor that is known to be 0.
    if not (open_ := (variances > 0) & (block.weights > 0)).any():
        return variances
    return variances / weighted_quantile(variances[None, open_], block.weights[open_])
