"""The bins of a histogram. Those of rounded data hold whole numbers of steps."""

import numpy as np

from skrobust._typing import Array

_FEWEST_BINS, _MOST_BINS = 10, 60
# So few counts get a bin each.
_FEW_COUNTS = 30
# Data lie on a grid if this share of them is within so many steps of it. The others may
# be errors, or come from a finer instrument.
_ON_GRID, _OFF_BY = 0.9, 0.05
# On a grid with more places than this, uneven bins would not show.
_MOST_PLACES = 100 * _MOST_BINS


def find_step(values: Array, counts: Array) -> tuple[float, float]:
    """Return the step of rising, distinct values, or 0, and a place on their grid."""
    if len(values) < 3:
        return 0.0, 0.0
    gaps, origin = np.diff(values), float(values[counts.argmax()])
    # A change of unit leaves steps such as 1.15078 mph, and offsets such as 32 degrees.
    steps = [np.quantile(gaps, 0.5, method="lower"), gaps.min()] * (
        counts > 1
    ).any().item()
    steps += list(10.0 ** (np.floor(np.log10(gaps.min()) + 0.01) - np.arange(2)))
    for step in sorted(steps, reverse=True):
        places = (values - origin) / step
        close = abs(places - np.round(places)) < _OFF_BY
        # A value that holds most rows lies on every grid, so each counts once as well.
        share = min(counts[close].sum() / counts.sum(), 2 * close.mean())
        if share >= _ON_GRID and np.ptp(places) < _MOST_PLACES:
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
        places = (np.geomspace(*ends, count + 1) - origin) / step
        return origin + step * (np.unique(np.floor(places)) + 0.5)
    # Bins that hold unequal numbers of places would look like a comb.
    places = last - first + 1
    width = 1 if counts and places <= _FEW_COUNTS else np.ceil(places / count)
    starts = width * np.arange(np.ceil(places / width) + 1)
    return origin + step * (first - 0.5 + starts)
