"""The law of each row's response, given its predictor: scores, tails and deviance.

This is the one place where a regression evaluates its family at the observed ``y``.
A censored response counts by its interval, and a truncated one given that it was seen.
"""

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.families._base import LARGEST_COUNT
from skrobust.families._interval_mass import IntervalMass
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
    low, high = response_ends(link, block)
    tails = _tails(link, block, eta, params, high, low)
    # Where the support holds its end, a value there is one next to it, rounded.
    ends = np.zeros(tails.shape, dtype=bool)
    if isinstance(link, ScaleLink):
        ends[0] = (block.y == link.model.origin) & ~off_support(link, block)
    if block.limits.size and link.pivotal:
        ends |= [np.fmax(low, block.limits[:, 2]), high] == block.limits[:, 2:].T
        ends &= ~(block.censored | off_support(link, block))
    return np.where(ends, np.maximum(tails, _NOT_RARE), tails)


def outer_tails(link: Link, block: Block, eta: Array, params: Array) -> Array:
    """Return ``P(Y < y)`` and ``P(Y > y)``, ``(2, n)``."""
    return _tails(link, block, eta, params, *response_ends(link, block))


def response_ends(link: Link, block: Block) -> tuple[Array, Array]:
    """Return the interval of each response, which is open below."""
    low = high = block.y
    if link.model.discrete:
        low = np.ceil(high) - 1
    elif block.incomplete:
        low = just_below(high)
    if block.limits.size:
        low, high = np.where(block.censored, block.limits[:, :2].T, [low, high])
    return low, high


def _standardized(
    link: Link, block: Block, eta: Array, params: Array, y: Array
) -> tuple[Array, Array]:
    """Return ``z`` and its parameters, also for the infinite end of an interval."""
    z, own = link.standardize(y, eta, params, block.multiplier)
    if block.limits.size:
        z = np.where(np.isinf(y := y.reshape(z.shape)), y, z)
    return z, own


def _tails(
    link: Link, block: Block, eta: Array, params: Array, up_to: Array, above: Array
) -> Array:
    """Return ``P(Y <= up_to)`` and ``P(Y > above)``, given that the row is seen."""
    model = link.model
    a, own = _standardized(link, block, eta, params, up_to)
    b = a if above is up_to else _standardized(link, block, eta, params, above)[0]
    tails = np.array([model.cdf(a, own).ravel(), model.sf(b, own).ravel()])
    if block.limits.size and len(rows := np.flatnonzero(block.truncated)):
        some = take(block, rows)
        least, most = some.limits[:, 2:].T
        up_to, above = np.clip([up_to[rows], above[rows]], least, most)
        *parts, seen = (
            interval_mass(link, some, eta[rows], params, *ends)
            for ends in ((least, up_to), (above, most), (least, most))
        )
        # Where even that range is out of reach, the row is as rare as its side.
        lost = np.minimum(tails[:, rows], 1.0)
        tails[:, rows] = np.where(seen > 0, np.minimum(parts / seen, 1.0), lost)
    if block.atom.size:
        value, share = block.atom.T
        tails = (1 - share) * tails + share * np.array([value <= up_to, value > above])
    return tails


def probits_of(link: Link, block: Block, eta: Array, params: Array, y: Array) -> Array:
    """Return the normal quantiles of a continuous family's cdf at ends of intervals."""
    probits = np.array(y)
    if len(rows := np.flatnonzero(np.isfinite(y))):
        z, own = link.standardize(y[rows], eta[rows], params, block.multiplier[rows])
        probits[rows] = special.ndtri(link.model.cdf(z, own)[0])
    return probits


def _interval(
    link: Link, block: Block, eta: Array, params: Array, *ends: Array, scores: bool
) -> tuple[IntervalMass, Array]:
    (a, own), (b, _) = (_standardized(link, block, eta, params, end) for end in ends)
    standard = link.model.standard_params(own)
    return link.model.interval(a, b, standard, scores=scores), own


def interval_mass(
    link: Link, block: Block, eta: Array, params: Array, low: Array, high: Array
) -> Array:
    """Return the family's probability of ``(low, high]`` in each row."""
    mass = _interval(link, block, eta, params, low, high, scores=False)[0]
    return mass.probability.ravel()


def interval_scores(
    link: Link, block: Block, eta: Array, params: Array, low: Array, high: Array
) -> Array:
    """Return the mean of :func:`row_scores` over those intervals."""
    mass, own = _interval(link, block, eta, params, low, high, scores=True)
    return np.array([s.ravel() for s in link.convert(mass.scores, own)])


def zero_probabilities(link: Link, block: Block, eta: Array, params: Array) -> Array:
    """Return the probability of 0 under a family of counts."""
    own = link.params_at(eta, params, block.multiplier)
    return link.model.density(np.zeros((1, 1)), own)[:, 0]


def log_likelihoods(link: Link, block: Block, eta: Array, params: Array) -> Array:
    """Return the log density of each response, or its interval's log probability."""
    own = link.params_at(eta, params, block.multiplier)
    logs = link.model.logpdf(block.y[:, None], own)[:, 0]
    if block.limits.size:

        def log_mass(rows: Array, column: int) -> Array:
            ends = block.limits[rows, column : column + 2].T
            return np.log(
                interval_mass(link, take(block, rows), eta[rows], params, *ends)
            )

        logs[block.censored] = log_mass(block.censored, 0)
        logs[block.truncated] -= log_mass(block.truncated, 2)
        logs[off_support(link, block) | ~(logs < np.inf)] = -np.inf
    if block.atom.size:
        value, share = block.atom.T
        at_atom = (block.y == value) & ~block.censored
        own = np.where(at_atom & (not link.model.discrete), -np.inf, logs)
        logs = np.logaddexp(own + np.log1p(-share), np.log(share * at_atom))
    return logs


def normal_scores(
    link: Link, block: Block, eta: Array, params: Array, along: Array | float = 0.5
) -> Array:
    """Return the normal quantile of each response's cdf (Dunn and Smyth, 1996).

    A count, an atom or an interval is taken at the share ``along`` of its jump.
    """
    lower, upper = tail_probabilities(link, block, eta, params)
    if link.model.discrete or block.incomplete:
        # A difference from 1 would have no digits left in a far tail.
        below, above = outer_tails(link, block, eta, params)
        lower = (1 - along) * below + along * lower
        upper = (1 - along) * upper + along * above
    return np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))


def is_ordinary(link: Link, block: Block, eta: Array, params: Array) -> Array:
    """Tell of most rows that they are not rare, at less cost than their tails."""
    if block.atom.size or block.truncated.any():
        return np.zeros(len(eta), dtype=bool)
    if isinstance(link, RateLink):
        rate = link.rate(eta)
        variance = link.axis.unit(rate) * block.multiplier
        return (block.y - rate * block.multiplier) ** 2 < _USUAL_SQUARE * variance
    low, high = link.model.ppf(np.array([_NOT_RARE, 1 - _NOT_RARE]), params)[0]
    z = link.standardize(block.y, eta, params, block.multiplier)[0][0]
    return (low < z) & (z < high)


def support_ends(link: Link, block: Block) -> tuple[Array | float, Array | float]:
    """Return the least and the greatest response that any predictor allows."""
    low, high = link.model.outer_support
    return low, high if link.trials is None else block.multiplier


def off_support(link: Link, block: Block) -> Array:
    """Tell which responses no predictor could explain."""
    low, high = support_ends(link, block)
    if block.limits.size:
        least, most = block.limits[:, 2:].T
        low = np.maximum(low, least + link.model.discrete)
        high = np.minimum(high, most)
    return (block.y < low) | (block.y > high)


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
