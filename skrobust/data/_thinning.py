"""Empirical distributions of bounded size, for long columns.

1. Count a long column in a fine histogram, and let one of its values stand for each
   bin. Keep the values of heavy bins, and those outside the histogram, one by one.
2. If over ``MOST_VALUES`` distinct values are left, keep so many even quantiles.
3. To merge the results of several blocks, pool them and repeat step 2.

The result is exact for a column with few distinct values. For others the cdf is off by
about ``1 / MOST_VALUES``, and the step removes that error of the start to first order.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._sample import CACHED_CELLS, Reduction, Sample

# The most values that a distribution holds. The cdf is then right to 6e-5.
MOST_VALUES = 2**14
# The number of quantiles that are kept for the checks after a fit.
SKETCH_VALUES = 512
# Each stands for 0.3% of the values in the middle, and for 0.001% at the ends.
_SKETCH_EDGES = np.sin(np.linspace(0, np.pi / 2, SKETCH_VALUES + 1)) ** 2

# The bins of the histogram. Its counts still fit the processor's cache.
_BINS = 2**15
# Its range comes from a pilot sample of about this size.
_PILOT = 2**11
# A bin with a larger share of the weight is too coarse to stand for its values.
_HEAVIEST_BIN = 2.0**-12
# The histogram ends at most so many interquartile ranges beyond the quartiles.
_RANGE_IQRS = 3


def summarize(x: Array, weights: Array | None) -> Empirical:
    """Return the distribution of data ``(p, n)``."""
    if x.shape[1] <= MOST_VALUES:
        return Empirical.of(x, weights)
    each = [None] * len(x) if weights is None else np.broadcast_to(weights, x.shape)
    columns = zip(x, each, strict=True)
    if x.shape[1] <= 2 * _BINS:
        return _thinned([Empirical.of(column[None], own) for column, own in columns])
    return _thinned([_binned(column, own) for column, own in columns])


def merge(parts: Sequence[Empirical]) -> Empirical:
    """Join the distributions of disjoint sets of rows."""
    values = np.concatenate([part.values for part in parts], axis=1)
    data = Empirical.of(values, np.concatenate([part.mass for part in parts], axis=1))
    if values.shape[1] <= MOST_VALUES:
        return data
    return _thinned([data[j : j + 1] for j in range(len(data))])


def distributions(sample: Sample) -> Iterator[tuple[slice, Empirical]]:
    """Read a sample, and yield the distributions of adjacent columns."""
    reduction, first = Reduction(_summarize_floats, merge), 0
    for data in sample.reduce(lambda _: reduction, 8 * CACHED_CELLS, "distributions"):
        yield slice(first, first := first + len(data)), data


def _summarize_floats(x: Array, weights: Array | None) -> Empirical:
    return summarize(np.asarray(x, dtype=float), weights)


def quantile_sketch(data: Empirical) -> Empirical:
    """Return a few weighted quantiles of the data, densest in the tails."""
    if data.values.shape[1] <= SKETCH_VALUES:
        return data[:]  # Without the cumulative weights, which are large.
    middles = (_SKETCH_EDGES[1:] + _SKETCH_EDGES[:-1]) / 2
    values = data.at_rank(middles * data.total)
    return Empirical(values, np.diff(_SKETCH_EDGES) * data.total)


def _thinned(columns: Sequence[Empirical]) -> Empirical:
    """Keep the distinct values of each column, or evenly spaced quantiles of it."""
    values, weights = np.zeros((2, len(columns), MOST_VALUES))
    width = 1
    for j, column in enumerate(columns):
        x, each = column.values[0], column.total[0, 0] / MOST_VALUES
        changes = x[1:] != x[:-1]
        if np.count_nonzero(changes) < MOST_VALUES:
            last = np.append(np.flatnonzero(changes), len(x) - 1)
            kept, mass = x[last], np.diff(column.cumulative[0, last], prepend=0.0)
        else:
            kept = column.at_rank((np.arange(MOST_VALUES)[None] + 0.5) * each)[0]
            mass = np.full(MOST_VALUES, each)
        values[j], width = kept[-1], max(width, len(kept))
        values[j, : len(kept)], weights[j, : len(kept)] = kept, mass
    return Empirical(values[:, :width].copy(), weights[:, :width].copy())


def _binned(x: Array, weights: Array | None) -> Empirical:
    """Let one value stand for each light bin. Counting is far cheaper than sorting."""
    x = np.ascontiguousarray(x, dtype=float)
    pilot = Empirical.of(x[None, :: len(x) // _PILOT])
    least, lower, upper, most = pilot.quantile(np.array([0.001, 0.25, 0.75, 0.999]))[0]
    low = max(least, lower - _RANGE_IQRS * (upper - lower))
    high = min(most, upper + _RANGE_IQRS * (upper - lower))
    # The first and the last bin take what is out of range, and NaN.
    place = x - low
    place *= (_BINS - 3) / (high - low)
    place += 1.5
    np.fmin(np.fmax(place, 0.0, out=place), _BINS - 1.0, out=place)
    index = place.astype(np.intp)

    mass = np.bincount(index, weights, _BINS).astype(float)
    representatives = np.full(_BINS, np.nan)
    representatives[index] = x
    coarse = mass > _HEAVIEST_BIN * mass[1:-1].sum()
    coarse[[0, -1]] = True
    unbinned = np.flatnonzero(coarse[index])
    # Ties with their bin's representative lose nothing by staying in it.
    same = x[unbinned] == representatives[index[unbinned]]
    counts = np.ones(len(unbinned)) if weights is None else weights[unbinned]
    mass[coarse] = np.bincount(index[unbinned[same]], counts[same], _BINS)[coarse]
    values = np.concatenate([representatives[mass > 0], x[unbinned[~same]]])
    return Empirical.of(values[None], np.concatenate([mass[mass > 0], counts[~same]]))
