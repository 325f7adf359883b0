"""Hold the bounds of a chosen family against the data.

The best of a few families fits the bulk, but its tails are a guess. One may end just
short of real values, such as the infants among a ship's passengers: far too many then
lie past the bound, with no gap before them. Another may let anything pass.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.data._empirical import tally
from skrobust.data._grid import grid_step
from skrobust.data._sample import Sample
from skrobust.data._thinning import distributions
from skrobust.families._model import Model
from skrobust.univariate._result import Part, Result

# A value adjoins the one before it within this share of their distance from the median,
# or within so many steps of a grid, whether or not the family knows of it.
_GAP, _NEXT_STEP = 0.1, 1.5
# That distance grows by this factor at most, or dense errors would carry a bound off.
_FARTHEST = 2.0
# A crowd is so many times the expected number of values, at this significance.
_TOO_MANY, _SIGNIFICANCE = 2.0, 1e-3
# A fence is about three times as far from the median as the last ordinary value, and a
# bound may always be three times as far again.
_FENCE = 3.0


def checked_bounds(result: Result, bounds: Array, rate: float, sample: Sample) -> Array:
    """Return the bounds ``(p, 2)``, moved in or out where the data call for it."""
    assert result.ordinary is not None
    bounds, modelled = bounds.copy(), result.chosen & np.isnan(result.ranges[:, 0])
    for part in result.parts:
        if len(rows := np.flatnonzero(modelled[part.columns])):
            own = part.select(rows)
            near = _reined_in(
                own, bounds[own.columns], result.ordinary[own.columns], rate
            )
            bounds[own.columns] = _past_crowds(
                own, near, rate, sample.select(own.columns)
            )
    return bounds


def _reined_in(part: Part, bounds: Array, gap_limits: Array, rate: float) -> Array:
    """Pull bounds in to where even a Cauchy tail would keep to the rate.

    One of its values in ``k n`` lies ``k`` times as far out as the farthest of ``n``.
    """
    model, params = part.curves.model, part.curves.params
    median = model.restore(model.ppf(0.5, params), params)
    factor = np.maximum(1 / (_FENCE * rate * part.fit.size[:, None]), _FENCE)
    far = median + factor * (gap_limits - median)
    far = np.round(far) if model.discrete else model.record(far)
    return np.c_[np.fmax(bounds, far)[:, 0], np.fmin(bounds, far)[:, 1]]


def _past_crowds(part: Part, bounds: Array, rate: float, sample: Sample) -> Array:
    """Move bounds out where too many values adjoin them."""
    bounds, expected = bounds.copy(), rate * part.fit.size
    rows = np.flatnonzero(_is_crowd(sample.count_beyond(bounds).max(axis=1), expected))
    for some, data in distributions(sample.select(rows)) if len(rows) else ():
        for i, j in enumerate(rows[some]):
            column = data.values[i], data.mass[i], data.median[i, 0]
            for side in (0, 1):
                x, weights = _run(part.curves.model, *column, bounds[j, side], side)
                if _is_crowd(weights.sum(), expected[j]):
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
    seen = (weights > 0) & np.isfinite(x)
    x, weights = tally(model.record(x[seen]), weights[seen])
    step = model.step or grid_step(x, weights)
    past = (sign * (x - bound) > 0) & (low <= x) & (x <= high)
    x, weights = np.r_[bound, x[past][::sign]], weights[past][::sign]
    # Towards the end of a positive family, it is ratios that set values apart.
    by_ratio = side == 0 and low >= 0 and not model.step
    reach = abs(np.log(x / median) if by_ratio else x - median)
    adjoining = np.diff(reach) <= _GAP * reach[:-1]
    adjoining |= abs(np.diff(x)) <= _NEXT_STEP * step
    kept = np.logical_and.accumulate(adjoining & (reach[1:] <= _FARTHEST * reach[0]))
    return x[1:][kept], weights[kept]
