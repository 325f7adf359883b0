"""What one pass over the data learns: counts, and the empirical distribution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skrobust._batches import apply
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._thinning import MOST_VALUES, merge, summarize
from skrobust.families._model import Model

# The columns of `Counts.incomplete`.
LEFT_CENSORED = 0
RIGHT_CENSORED = 1
INTERVAL_CENSORED = 2
ENTERED_LATE = 3


class Counts(NamedTuple):
    """The number of values of each kind in each column, counted by weight."""

    size: Array  # all but the missing ones
    missing: Array
    infinite: Array
    outside: Array  # off the support
    fractional: Array  # off the grid, for a model that has one
    incomplete: Array  # (4,): censored in each of three ways, and entered late


class BlockSummary(NamedTuple):
    """A summary of rows, of bounded size. Those of disjoint rows can be merged."""

    counts: Counts
    data: Empirical
    extremes: Array  # (p, 2): the minimum and the maximum, which thinning may lose


def summarize_block(model: Model, x: Array, weights: Array | None) -> BlockSummary:
    """Summarize data ``(p, n)``."""
    x = np.asarray(x, dtype=float)

    def count(mask: Array) -> Array:
        if weights is None:
            return mask.sum(axis=1, dtype=float)
        return mask @ weights if weights.ndim == 1 else (mask * weights).sum(axis=1)

    missing = infinite = outside = fractional = np.zeros(len(x))
    size = np.full(len(x), float(x.shape[1]) if weights is None else weights.sum(-1))
    # The extremes tell whether there is anything to count.
    smallest, largest = x.min(initial=np.inf), x.max(initial=-np.inf)
    if not -np.inf < smallest <= largest < np.inf:
        absent = np.isnan(x)
        size, missing, infinite = count(~absent), count(absent), count(np.isinf(x))
    low, high = model.outer_support
    if not low <= smallest <= largest <= high:
        outside = count((x < low) | (x > high))
    if model.step:
        fractional = count(model.off_grid(x))
    incomplete = np.zeros((len(x), 4))
    if model.recorded:
        lows, highs = model.stands_for(x)
        incomplete[:, LEFT_CENSORED] = count(np.isinf(lows))
        incomplete[:, RIGHT_CENSORED] = count(np.isinf(highs))
    counts = Counts(size, missing, infinite, outside, fractional, incomplete)
    data = summarize(x, weights)
    extremes = data.values[:, [0, -1]]
    if x.shape[1] > MOST_VALUES:
        extremes = np.array([[smallest, largest]])
        if len(x) > 1 or np.isnan(smallest):
            extremes = np.stack([f.reduce(x, axis=1) for f in (np.fmin, np.fmax)], 1)
    return BlockSummary(counts, data, extremes)


def merge_summaries(parts: Sequence[BlockSummary]) -> BlockSummary:
    """Join the summaries of disjoint sets of rows."""
    counts = apply(lambda *each: np.sum(each, axis=0), *(part.counts for part in parts))
    lows, highs = np.array([part.extremes for part in parts]).T
    extremes = np.stack([np.fmin.reduce(lows, 1), np.fmax.reduce(highs, 1)], axis=1)
    return BlockSummary(counts, merge([part.data for part in parts]), extremes)
