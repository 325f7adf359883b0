"""The bins of a histogram. Those of rounded data hold whole numbers of steps."""

import numpy as np

from skrobust._typing import Array

_FEWEST_BINS, _MOST_BINS = 10, 60
# So few counts get a bin each.
_FEW_COUNTS = 30
# Data lie on a grid if the mean cosine of their phases on it is this large. That allows
# for errors, for a finer instrument at times, and for a change of unit and back.
_ON_GRID = 0.7
# By chance, n values have a mean cosine c with a probability of about exp(-n c^2).
_EVIDENCE, _EXACTLY = 8.0, 1 - 1e-9
# On a grid with more places than this, uneven bins would not show.
_MOST_PLACES = 100 * _MOST_BINS


def find_step(values: Array, counts: Array) -> tuple[float, float]:
    """Return the step of rising, distinct values, or 0, and a place on their grid."""
    if len(values) < 3:
        return 0.0, 0.0
    gaps, origin = np.diff(values), float(values[counts.argmax()])
    # A value that holds most rows lies on every grid, and so must not decide.
    weights = np.minimum(counts, np.sort(counts)[-2])
    quartiles = values[
        np.cumsum(weights).searchsorted(weights.sum() * np.array([0.25, 0.75]))
    ]
    # A change of unit leaves steps such as 1.15078 mph, and offsets such as 32 degrees.
    own = np.quantile(gaps, [0.0, 0.5], method="lower")
    span = values[-1] - values[0]
    round_steps = np.outer(10.0 ** (np.floor(np.log10(span)) - np.arange(4)), [1, 2, 5])
    steps = np.unique(np.r_[own if (counts > 1).any() else [], round_steps.ravel()])
    # On a grid much wider than the data, all of them are near one place.
    usable = (steps <= 1.01 * max(np.ptp(quartiles), own[1])) & (
        steps > span / _MOST_PLACES
    )
    for step in steps[usable][::-1]:
        fit = np.average(np.cos(2 * np.pi * (values - origin) / step), weights=weights)
        if fit > _EXACTLY or (fit > _ON_GRID and weights.sum() * fit**2 > _EVIDENCE):
            return float(step), origin
    return 0.0, 0.0


def bin_edges(
    limits: tuple[float, float],
    quartiles: Array,
    total: float,
    grid: tuple[float, float],
    *,
    counts: bool,
    log: bool,
) -> Array:
    """Choose bins by Freedman and Diaconis' rule, given a model's quartiles.

    ``grid`` is as from :func:`find_step`. With ``log``, the bins grow geometrically.
    """
    (low, high), (step, origin) = limits, grid
    span, spread = (np.ptp(np.log(x) if log else x) for x in (limits, quartiles))
    wanted = np.ceil(span * np.cbrt(total) / (2 * spread))
    count = int(np.clip(np.nan_to_num(wanted), _FEWEST_BINS, _MOST_BINS))
    if not step:
        return np.unique((np.geomspace if log else np.linspace)(low, high, count + 1))
    first, last = np.round((np.array(limits) - origin) / step)
    if log:
        first = max(first, np.floor(0.5 - origin / step) + 1)
        ends = origin + step * np.array([first - 0.5, max(first, last) + 0.5])
        places = (np.geomspace(ends[0], ends[1], count + 1) - origin) / step
        return origin + step * (np.unique(np.floor(places)) + 0.5)
    # Bins that hold unequal numbers of places would look like a comb.
    places = last - first + 1
    width = 1 if counts and places <= _FEW_COUNTS else np.ceil(places / count)
    starts = width * np.arange(np.ceil(places / width) + 1)
    return origin + step * (first - 0.5 + starts)
