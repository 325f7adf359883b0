"""The bins of a histogram. Those of rounded data hold whole numbers of steps."""

import numpy as np

from skrobust._typing import Array

# Fewer bins hide the shape, even of a small sample.
_FEWEST_BINS = 10
# More bins are too narrow to see in a panel.
_MOST_BINS = 60
# So few counts get a bin each.
_FEW_COUNTS = 30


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

    ``grid`` is a step, or 0, and a point. With ``log``, the bins grow geometrically.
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
