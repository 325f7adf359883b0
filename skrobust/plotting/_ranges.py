"""The stretch of the data's axis that a panel shows."""

import numpy as np

from skrobust._typing import Array
from skrobust.plotting._distribution import FittedDistribution
from skrobust.plotting._drawing import Limits

# Values more than this many interquartile ranges past a quartile go to the edge.
_FAR_RANGES = 5
# A curve of so many even points looks smooth.
_GRID_SIZE = 401
# A tail ends before a value this many times as far from the centre as the last one.
# The two largest values of a Cauchy sample are closer than that in four cases of five.
_GAP_RATIO = 5


def window(fit: FittedDistribution, x: Array) -> Limits:
    """Return the range of the bulk: most of the model, and the data that are near it.

    The fit sets the range, so no outlier can stretch it, and it ends with the support.
    """
    tails = np.array([0.25, 0.1, 0.02, 0.002])
    quartiles, deciles, far, farthest = np.c_[fit.bulk(tails), fit.bulk(1 - tails)]
    outwards, step = np.array([-1, 1]), fit.model.step
    margin = _FAR_RANGES * max(np.ptp(quartiles), step)
    # A long tail gets more room, but not so much that the bulk is lost.
    margin = np.clip(abs(far - quartiles), margin, 3 * margin)
    ends = quartiles + outwards * np.maximum(margin, abs(deciles - quartiles))
    low, high = np.clip(ends, *fit.support)
    x = np.r_[x, fit.atoms[fit.mass(fit.atoms) > tails[-1]]]
    shown = np.r_[np.clip(farthest, low, high), x[(x >= low) & (x <= high)]]
    low, high = float(shown.min()), float(shown.max())
    if fit.model.discrete:
        low, high = float(np.floor(low)), float(np.ceil(high))
    return low, max(high, low + step, float(np.nextafter(low, np.inf)))


def with_tails(expected: Array, x: Array, *, log: bool) -> Limits:
    """Return the range of what a fit expects, and of the data that trail off from it.

    A heavy tail thins out by degrees, while a gross error lies beyond a gap.
    """
    expected, x = (v[np.isfinite(v) & ((v > 0) | (not log))] for v in (expected, x))
    if not len(expected):
        expected = np.median(x, keepdims=True) if len(x) else np.ones(1)
    low, high = expected.min(), expected.max()
    axis = np.log if log else np.asarray
    centre, ends = np.median(axis(expected)), []
    # Data that pile up at one end have their centre there.
    least = (axis(high) - axis(low)) / 4
    for trail in (np.r_[low, -np.sort(-x[x < low])], np.r_[high, np.sort(x[x > high])]):
        away = np.maximum(abs(axis(trail) - centre), least)
        gaps = np.r_[(away[1:] / _GAP_RATIO > away[:-1]) & (away[:-1] > 0), True]
        ends.append(float(trail[gaps.argmax()]))
    if ends[0] < ends[1]:
        return ends[0], ends[1]
    margin = abs(ends[0]) / 2 or 1.0
    return ends[0] - margin, ends[0] + margin


def grid(fit: FittedDistribution, limits: Limits, *, log: bool = False) -> Array:
    """Return rising places within the limits, and only such as can be recorded."""
    even = (np.geomspace if log else np.linspace)(*limits, _GRID_SIZE)
    # Quantiles resolve a narrow bulk under a long tail, and neighbors an atom's jump.
    bulk = fit.bulk(np.linspace(0, 1, 101)[1:-1])
    jumps = fit.atoms + np.array([[-1e-3], [0], [1e-3]]) * np.ptp(limits)
    places: Array = np.r_[even, np.clip(np.r_[bulk, jumps.ravel()], *limits)]
    if fit.model.step:
        places = fit.model.record(places.round() if fit.model.discrete else places)
    places = np.unique(places)
    # The median of a symmetric fit is also the middle place, up to rounding.
    least = 1e-9 * (places[1:] if log else np.ptp(limits)) * (not fit.model.has_atoms)
    return places[np.r_[True, np.diff(places) > least]]
