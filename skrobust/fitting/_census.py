"""What one pass over the data learns: counts, and the empirical distribution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skrobust._batches import apply
from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.fitting._empirical import Empirical


class Census(NamedTuple):
    """The weight of each kind of value in each column."""

    size: Array  # all but the missing ones
    missing: Array
    infinite: Array
    outside: Array  # off the support
    fractional: Array  # for a family of counts


class Digest(NamedTuple):
    """A summary of rows, of bounded size. Those of disjoint rows can be merged."""

    census: Census
    data: Empirical


def digest(model: Model, x: Array, weights: Array | None) -> Digest:
    """Summarize data ``(p, n)``."""
    data = Empirical.of(x, weights)
    values, size = data.values, data.total[:, 0]
    missing = infinite = outside = fractional = np.zeros(len(x))
    if data.weights is not None:
        missing = np.isnan(x) @ (np.ones(x.shape[1]) if weights is None else weights)
    # The values are sorted, so their ends tell whether there is anything to count.
    smallest, largest = values[:, 0].min(), values[:, -1].max()
    if smallest == -np.inf or largest == np.inf:
        infinite = data.sum(np.isinf(values))
    low, high = model.outer_support
    if smallest < low or largest > high:
        outside = data.sum((values < low) | (values > high))
    if model.discrete:
        fractional = data.sum(values != np.floor(values))
    return Digest(Census(size, missing, infinite, outside, fractional), data.thinned())


def merge_digests(parts: Sequence[Digest]) -> Digest:
    """Join the summaries of disjoint sets of rows."""
    census = apply(
        lambda *counts: np.sum(counts, axis=0), *(part.census for part in parts)
    )
    return Digest(census, Empirical.merge([part.data for part in parts]).thinned())
