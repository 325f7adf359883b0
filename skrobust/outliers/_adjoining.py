"""Move a bound past the values that crowd against it, where the family was chosen.

The best of a few families fits the bulk, but may end just short of the data: infants
among the ages of passengers, or the few dearest prices. Far too many values then lie
past the bound, with no gap before them. They are a part of the data.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.fitting._sample import Sample
from skrobust.fitting._thinning import distributions
from skrobust.reporting._result import Result

# A value adjoins the one before it within this share of their distance from the median.
_GAP = 0.1
# That distance grows by this factor at most, or dense errors would carry a bound off.
_FARTHEST = 2.0
# A crowd is so many times the expected number of values, at this significance.
_TOO_MANY, _SIGNIFICANCE = 2.0, 1e-3


def past_crowds(result: Result, bounds: Array, rate: float, sample: Sample) -> Array:
    """Return the bounds ``(p, 2)``, widened where too many values adjoin them."""
    bounds, modelled = bounds.copy(), result.chosen & np.isnan(result.ranges[:, 0])
    for columns, fit, curves in result.parts:
        if not len(rows := np.flatnonzero(modelled[columns])):
            continue
        own, expected = columns[rows], rate * fit.size[rows]
        counts = sample.select(own).count_beyond(bounds[own]).max(axis=1)
        if not (crowded := _is_crowd(counts, expected)).any():
            continue
        own, expected = own[crowded], expected[crowded]
        for some, data in distributions(sample.select(own)):
            for i, j in enumerate(own[some]):
                column = data.values[i], data.mass[i], data.median[i, 0]
                for side in (0, 1):
                    x, weights = _run(curves.model, *column, bounds[j, side], side)
                    if _is_crowd(weights.sum(), expected[some][i]):
                        bounds[j, side] = x[-1]
    return bounds


def _is_crowd(count: Array, expected: Array) -> Array:
    rare = special.gammainc(count, expected) < _SIGNIFICANCE
    return rare & (count > _TOO_MANY * expected)


def _run(
    model: Model, x: Array, weights: Array, median: float, bound: float, side: int
) -> tuple[Array, Array]:
    """Return the values past a bound, outwards up to the first gap, with weights."""
    sign, (low, high) = 2 * side - 1, model.outer_support
    x = model.record(x)
    past = (sign * (x - bound) > 0) & (weights > 0) & (low <= x) & (x <= high)
    x, weights = np.r_[bound, x[past][::sign]], weights[past][::sign]
    # Towards the end of a positive family, it is ratios that set values apart.
    by_ratio = side == 0 and low >= 0 and not model.step
    reach = abs(np.log(x / median) if by_ratio else x - median)
    adjoining = np.diff(reach) <= np.maximum(_GAP * reach[:-1], 1.5 * model.step)
    kept = np.logical_and.accumulate(adjoining & (reach[1:] <= _FARTHEST * reach[0]))
    return x[1:][kept], weights[kept]
