"""Which values stand apart from the data's own tail. No family is assumed.

Let ``e[1] >= e[2] >= ...`` be the distances from the median on one side. Under a tail
that falls as a power, and under any lighter one, the spacings
``k * log(e[k] / e[k+1])`` are nearly independent and exponential, with a mean ``gamma``
that changes slowly. So for each ``k``:

1. Estimate ``gamma`` from the values further in.
2. Call the spacing a gap if it is too wide for that exponential law, at the level
   ``0.01 / (k (k + 1))``. These levels add up to 1%.
3. Ask also for a least ratio ``e[k] / e[k+1]``, which grows with the share of values
   beyond. A large group is likelier a second mode than errors.

Each gap is then tested again without the values past the next one out. The values past
the innermost gap stand apart. See Bhattacharya, Kallitsis and Stoev (2019), Electronic
Journal of Statistics 13, 1872-1925.
"""

import numpy as np

from skrobust._numerics import OUTWARDS, just_below
from skrobust._typing import Array
from skrobust.data._empirical import Empirical

# The probability that a tail without errors shows a gap.
_LEVEL = 0.01
# A narrower ratio is no gap, however many values say so: rounding leaves such ones.
_LEAST_RATIO = 1.5
# The logarithm of that ratio grows by this times the squared share beyond. A tenth of
# the values must lie twice as far out as the others, and a quarter ten times.
_GROWTH = 30.0
# A wider ratio is a gap, however heavy the tail may be: few values cannot tell that.
_SURE_RATIO = 1000.0
# Gamma is estimated from so many values.
_NEIGHBORS = 20
# And from so many more for each value beyond the spacing.
_NEIGHBORS_PER_RANK = 2
# A whole rank lies between two values. Adding this picks the inner one, on either side.
_RANK_NUDGE = 1e-6


def gap_limits(data: Empirical, positive: Array | bool = False) -> Array:
    """Return the range of the values that do not stand apart, ``(p, 2)``.

    In columns that are ``positive``, low values are also judged by their logarithms.
    """
    limits = _limits(data, OUTWARDS)
    if len(rows := np.flatnonzero(positive & (data.median[:, 0] > 0))):
        logs = data[rows].map(lambda x: np.log(np.maximum(x, np.finfo(float).tiny)))
        lowest = np.exp(_limits(logs, OUTWARDS[:1])[:, 0])
        limits[rows, 0] = np.maximum(limits[rows, 0], lowest)
    return limits


def _limits(data: Empirical, signs: Array) -> Array:
    """Return where values begin to stand apart, on the side of each sign, ``(p, s)``.

    A *tail* is one side of one column, with its values from the outermost inwards.
    """
    # A spread is added to each distance, so that ratios near the median stay finite.
    origins = signs * data.median - data.spread
    distances = np.stack([data.values[:, :: -int(sign)] for sign in signs], axis=1)
    distances *= signs[:, None]
    distances -= origins[..., None]
    # The spacing before the outermost value tells how far out a further one may lie.
    wide = np.ones(distances.shape, dtype=bool)
    wide[..., 1:] = distances[..., :-1] > _LEAST_RATIO * distances[..., 1:]
    wide[..., 1:] &= distances[..., 1:] > data.spread[..., None]
    tails, places = np.divmod(found := np.flatnonzero(wide), data.values.shape[1])
    inner = distances.take(found)
    outer = np.where(places > 0, distances.take(found - 1), np.inf)

    columns, sides = np.divmod(tails, len(signs))
    sign, origin = signs[sides, None], origins.take(tails)[:, None]
    own, total = data if len(data) == 1 else data[columns], data.total[columns]
    value = data.values[columns, np.where(signs[sides] < 0, places, -1 - places), None]
    up_to = own.cdf(value)
    tied = (up_to - own.cdf(just_below(value))) * total
    beyond = np.where(sign < 0, total * up_to - tied, total * (1 - up_to))

    def widest(removed: Array | float) -> Array:
        """Return the widest usual ratios, without the ``removed`` outermost values."""
        k, size = beyond - removed, total - removed
        depth = (1 + _NEIGHBORS_PER_RANK) * k + tied + _NEIGHBORS
        depth = np.minimum(depth, (k + tied + size) / 2)
        rank = removed + depth + _RANK_NUDGE
        reference = sign * own.at_rank(np.where(sign < 0, rank, total - rank))
        reference = np.maximum(reference - origin, data.spread[columns] / 2)
        return _widest_ratio(inner[:, None] / reference, k, tied, depth, size)[:, 0]

    ratio = widest(0.0)
    gap = outer > inner * ratio
    if gap[places > 0].any():
        # Errors further out would make a usual spacing look wide. The offset keeps the
        # running maximum from passing from one tail to the next.
        offset = (tails * data.total.max())[:, None]
        passed = np.maximum.accumulate(offset + gap[:, None] * beyond)
        further_out = np.concatenate([[[0.0]], passed[:-1]]) - offset
        ratio = widest(np.maximum(further_out, 0.0))
        gap &= outer > inner * ratio
        # A thinned sample hides the last real values in a gap. So the limit lies where
        # it would without the errors, but no further than half way across.
        ratio = np.maximum(ratio, np.minimum(widest(beyond), np.sqrt(outer / inner)))

    limits = np.full(origins.size, np.inf)
    np.minimum.at(limits, tails[gap], (inner * ratio)[gap])
    return signs * (limits.reshape(origins.shape) + origins)


def _widest_ratio(
    growth: Array, beyond: Array, tied: Array, depth: Array, total: Array
) -> Array:
    """Return the critical value of ``e[k] / e[k+1]``: steps 1 to 3.

    ``beyond`` is the weight ``k`` outside the spacing, and ``tied`` that of its inner
    value. ``growth`` is ``e[k+1] / e[depth]``, from which ``gamma`` is estimated.
    """
    k = np.maximum(beyond, 1.0)
    log_ranks = np.log(np.maximum(depth, k + 2) / (k + 0.5))
    gamma = np.log(growth) / log_ranks
    # The estimate is as precise as a mean of so many spacings.
    spacings = log_ranks**2 / ((1 - np.exp(-log_ranks)) / (k + 0.5))
    critical = spacings * np.expm1(-np.log(_LEVEL / (k * (k + 1))) / spacings)
    # Ties, and the cells of a thinned sample, hide the spacings among their values.
    hidden = 2 * np.log((k + np.maximum(tied, 1.0)) / (k + 1))
    least = np.log(_LEAST_RATIO) + _GROWTH * (beyond / total) ** 2
    widest = np.minimum(gamma * (critical / k + hidden), np.log(_SURE_RATIO))
    return np.exp(np.maximum(widest, least))
