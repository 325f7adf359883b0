"""Whether the family of a regression describes its responses.

Under the model, the cdf at each response is uniform. A count spreads its share evenly
over its own jump, which makes that exact for counts too.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Block, weighted_quantile
from skrobust.diagnostics._errors import USUAL_RATE
from skrobust.diagnostics._uniformity import TOLERATED, allowed_distance
from skrobust.regression._fit import RegressionOutcome
from skrobust.regression._response import tail_probabilities
from skrobust.regression._solver import Iterate

_LEVELS = np.arange(1, 40) / 40
# Among those, the place of 0.1, and the levels that count as a tail.
_TENTH, _TAILS = 3, slice(10)
# Errors are excused if this share of the evident ones lies twice as far out as their
# limit. For a normal tail, that takes its probability to about this power.
_MOSTLY, _FAR_POWER = 0.8, 4
# Chance explains an excess in the tails of up to so many standard errors.
_CHANCE = 2.7
# Errors may thin the outer tenth on one side to the first share, but do not empty it.
_THINNED, _EMPTY, _SIGNIFICANCE = 0.04, 0.02, 1e-3
# An end of the predictor is lost with so many of its rows, and this share of all rows.
_LOST_ROWS, _LOST_SHARE = 10, 0.005
# A row adjoins the kept ones up to so many times as far out as this quantile of them.
# The third number is the share of the lost rows that must do so.
_BEYOND, _EDGE, _ADJOINING = 1.5, 0.99, 0.02
# More rows than chance explains, and a wild prediction's ratio to the largest response.
_SEVERAL, _WILD = 3, 10.0


class Misfit(NamedTuple):
    """How the responses depart from the model."""

    distance: float  # between the cdfs
    outside: float  # the share beyond the central 95%
    evident: float  # the weight of evident errors
    misfit: bool
    too_wide: bool  # both tails are too full
    adjoining: bool  # many rows were rejected, and no wide gap sets them apart
    lost_end: bool  # the fit leaves the rows at one end of the predictor


def assess_residuals(outcome: RegressionOutcome) -> Misfit:
    """Compare the sample of a fit with its model."""
    regression, sample = outcome.regression, outcome.sample
    iterate, size = regression.iterate, sample.weights.sum()
    rejected = float(sample.weights @ outcome.rejected)
    if regression.exact:
        return Misfit(np.nan, np.nan, rejected, False, False, False, False)
    eta = iterate.predictor(sample)
    tails = tail_probabilities(iterate.link, sample, eta, iterate.params)
    smaller, rare = tails.min(axis=0), USUAL_RATE / 2 / size
    evident = outcome.rejected | (smaller < rare)
    errors = float(sample.weights @ evident)
    far = smaller < rare**_FAR_POWER
    if (unsure := evident & ~far).any():
        far[unsure] = _halfway_tails(iterate, take(sample, unsure)) < rare
    # Large counts that vary too much all look far, and a majority is never the errors.
    apart = sample.weights @ far > _MOSTLY * errors and 2 * errors < size
    weights = sample.weights * ~(evident & apart)
    count = min(weights.sum(), len(weights))

    below, jump = 1 - tails[1], np.maximum(tails.sum(axis=0) - 1, 1e-12)
    cdf = np.clip((_LEVELS[:, None] - below) / jump, 0, 1) @ weights / weights.sum()
    distance, outside = abs(cdf - _LEVELS).max(), cdf + 1 - cdf[::-1]
    allowed = (2 * _LEVELS + TOLERATED * (1 - 2 * _LEVELS))[_TAILS]
    chance = _CHANCE * np.sqrt(allowed * (1 - allowed) / count)
    crowded = (outside[_TAILS] > allowed + chance).any()
    emptier = min(cdf[_TENTH], 1 - cdf[-1 - _TENTH])
    too_wide = crowded and emptier > _LEVELS[_TENTH]
    misfit = (
        crowded
        or _is_missing(emptier, count)
        or distance > allowed_distance(np.array(count))
    )
    # In a small sample, a single row is over the share that is tolerated.
    adjoining = not apart and rejected > TOLERATED * size + 1
    lost_end = _runs_wild(iterate, eta, sample, ~outcome.rejected) or (
        not apart and _cut_off(eta - sample.offset, sample, outcome.rejected, far)
    )
    verdicts = map(bool, (misfit, too_wide, adjoining, lost_end))
    return Misfit(distance, outside[0], errors, *verdicts)


def _cut_off(eta: Array, sample: Block, rejected: Array, far: Array) -> bool:
    """Tell whether most rows at one end were rejected, as where a relation bends.

    Unlike a cluster of errors, such rows begin next to those that were kept.
    """
    kept, order = ~rejected, np.argsort(eta, kind="stable")
    edge = weighted_quantile(sample.leverage[None, kept], sample.weights[kept], _EDGE)
    among = rejected & ~far & (sample.leverage <= _BEYOND**2 * edge)
    ends = np.array([order, order[::-1]])
    total, lost, first = (
        (sample.weights * mask)[ends].cumsum(axis=1) for mask in (1, rejected, among)
    )
    least = max(_LOST_ROWS, _LOST_SHARE * sample.weights.sum())
    adjoin = first >= np.maximum(_SEVERAL, _ADJOINING * lost)
    return bool(((lost >= least) & (2 * lost > total) & adjoin).any())


def _runs_wild(iterate: Iterate, eta: Array, sample: Block, kept: Array) -> bool:
    """Tell whether several kept rows are predicted far past all their responses."""
    middle = iterate.link.inverse(eta[kept], iterate.params, sample.multiplier[kept])
    largest = max(abs(sample.y[kept]).max(), iterate.link.model.step)
    return bool(sample.weights[kept] @ (abs(middle) > _WILD * largest) >= _SEVERAL)


def _halfway_tails(iterate: Iterate, block: Block) -> Array:
    """Return the smaller tail at half of each residual, as heavy tails fall slowly."""
    link, y, multiplier = iterate.link, block.y, block.multiplier
    eta = (iterate.predictor(block) + link.working(y, multiplier)) / 2
    return tail_probabilities(link, block, eta, iterate.params).min(axis=0)


def _is_missing(share: float, count: float) -> bool:
    """Tell whether a tail is missing, as under skewed errors."""
    chance = special.gammaincc(share * count + 1, _THINNED * count)
    return bool(share < _EMPTY and chance < _SIGNIFICANCE)
