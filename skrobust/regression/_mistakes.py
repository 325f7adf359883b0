"""Two mistakes in setting up a regression, each of which has a remedy of its own.

One is a plain family for counts with many extra zeros. The other is to pass weights of
1 / variance as ``sample_weight``, which counts rows.
"""

from functools import partial

import numpy as np
from scipy import special, stats

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.regression._counts import RowCounts
from skrobust.regression._fit import RegressionOutcome
from skrobust.regression._link import LocationLink
from skrobust.regression._response import tail_probabilities
from skrobust.regression._solver import Iterate

# The level of both tests.
_SIGNIFICANCE = 1e-3
# Fewer zeros than this share cannot bend a fit of counts.
_MANY_ZEROS = 0.2
# The model puts at least this share of the positive counts in their lowest quarter.
_QUARTER = 0.25
# That quarter counts as empty if it holds less than this share of them.
_EMPTY = 0.1
# A weaker rank correlation of the weights with the residuals' sizes does no harm.
_CORRELATED = -0.2
# Fractional weights with a larger mean cannot be counts, and shrink intervals
# threefold.
_HEAVY = 10.0


def has_excess_zeros(outcome: RegressionOutcome) -> bool:
    """Tell whether a fit of counts has bent to take in many zeros.

    It then expects small positive counts too, and those are missing.
    """
    iterate, sample = outcome.regression.iterate, outcome.sample
    positive = take(sample, sample.y > 0)
    total, size = positive.weights.sum(), sample.weights.sum()
    many = 0 < total < (1 - _MANY_ZEROS) * size
    if iterate.link.pivotal or sample.incomplete or not many:
        return False
    eta = iterate.predictor(positive)
    from_here, from_one = (
        tail_probabilities(iterate.link, positive._replace(y=y), eta, iterate.params)[1]
        for y in (positive.y, np.ones(len(eta)))
    )
    share = positive.weights @ (from_here > (1 - _QUARTER) * from_one) / total
    count = int(min(total, len(eta)))
    chance = special.bdtr(round(share * count), count, _QUARTER)
    return bool(share < _EMPTY and chance < _SIGNIFICANCE)


def has_precision_weights(
    outcome: RegressionOutcome, rows: Rows, counts: RowCounts
) -> bool:
    """Tell whether the weights look like 1 / variance, and not like frequencies.

    They are then fractional, and either large or largest where residuals are small.
    """
    iterate = outcome.regression.iterate
    if not (counts.fractional_weights and isinstance(iterate.link, LocationLink)):
        return False
    correlation = rows.sum(partial(_rank_correlation, iterate))[0] / counts.rows
    by_chance = special.ndtri(_SIGNIFICANCE) / np.sqrt(counts.rows)
    heavy = counts.size > _HEAVY * counts.rows
    return bool(heavy or correlation < min(_CORRELATED, by_chance))


def _rank_correlation(iterate: Iterate, block: Block) -> Array:
    """Return Spearman's, of the weights and the residuals' sizes, times the rows."""
    block = take(block, block.weights > 0)
    if len(block.y) < 2:
        return np.zeros(1)
    sizes = abs(
        iterate.link.working(block.y, block.multiplier) - iterate.predictor(block)
    )
    ranks = stats.rankdata([block.weights, sizes], axis=1)
    return len(sizes) * np.nan_to_num(np.corrcoef(ranks)[0, 1:])
