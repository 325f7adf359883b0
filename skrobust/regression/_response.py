"""The law of each row's response, given its predictor: scores, tails and deviance.

This is the one place where a regression evaluates its family at the observed ``y``.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.families._base import LARGEST_COUNT
from skrobust.regression._link import Link, RateLink, ScaleLink

# A tail probability that no test of a single row would find small.
_NOT_RARE = 0.01
# Nor would it find a count rare whose squared Pearson residual is below this.
_USUAL_SQUARE = 3.0


def row_scores(link: Link, block: Block, eta: Array, params: Array) -> Array:
    """Return the scores of the predictor and the nuisance parameters, ``(k, n)``."""
    z, own = link.standardize(block.y, eta, params, block.multiplier)
    return np.array([s.ravel() for s in link.convert(link.model.score(z, own), own)])


def tail_probabilities(link: Link, block: Block, eta: Array, params: Array) -> Array:
    """Return ``P(Y <= y)`` and ``P(Y >= y)``, ``(2, n)``."""
    model = link.model
    z, own = link.standardize(block.y, eta, params, block.multiplier)
    before = np.ceil(z) - 1 if model.discrete else z
    tails = np.array([model.cdf(z, own).ravel(), model.sf(before, own).ravel()])
    if isinstance(link, ScaleLink):
        # Where the support holds its end, a value there is a small one, rounded.
        ends = (block.y == model.origin) & ~off_support(link, block)
        tails[0, ends] = np.maximum(tails[0, ends], _NOT_RARE)
    return tails


def normal_scores(
    link: Link, block: Block, eta: Array, params: Array, along: Array | float = 0.5
) -> Array:
    """Return the normal quantile of each response's cdf (Dunn and Smyth, 1996).

    A count is taken at the share ``along`` of its jump.
    """

    def tails(y: Array) -> Array:
        return tail_probabilities(link, block._replace(y=y), eta, params)

    lower, upper = tails(block.y)
    if link.model.discrete:
        # A difference from 1 would have no digits left in a far tail.
        below, above = tails(np.ceil(block.y) - 1)[0], tails(np.floor(block.y) + 1)[1]
        lower = (1 - along) * below + along * lower
        upper = (1 - along) * upper + along * above
    return np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))


def is_ordinary(link: Link, block: Block, eta: Array, params: Array) -> Array:
    """Tell of most rows that they are not rare, at less cost than their tails."""
    if isinstance(link, RateLink):
        rate = link.rate(eta)
        variance = link.axis.unit(rate) * block.multiplier
        return (block.y - rate * block.multiplier) ** 2 < _USUAL_SQUARE * variance
    low, high = link.model.ppf(np.array([_NOT_RARE, 1 - _NOT_RARE]), params)[0]
    z = link.standardize(block.y, eta, params, block.multiplier)[0][0]
    return (low < z) & (z < high)


def off_support(link: Link, block: Block) -> Array:
    """Tell which responses no predictor could explain."""
    low, high = link.model.outer_support
    return (block.y < low) | (
        block.y > (high if link.trials is None else block.multiplier)
    )


def deviance_residuals(
    link: RateLink, block: Block, eta: Array, margin: float
) -> tuple[Array, Array, Array]:
    """Return their sizes, the scores and the scores' variances, at dispersion 1.

    Counts are first moved to at least ``margin`` within the ends of the support.
    """
    rate, trials = link.rate(eta), block.multiplier
    top = LARGEST_COUNT if link.trials is None else trials
    mean, y = rate * trials, np.clip(block.y, margin, top - margin)
    half = special.kl_div(y, mean)
    if link.trials is not None:
        half += special.kl_div(top - y, top - mean)
    return np.sqrt(2 * abs(half)), y - mean, link.axis.unit(rate) * trials
