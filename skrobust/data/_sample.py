"""How a fit reads its data: by map and reduce over blocks, wherever those are kept.

A fit needs only sums and empirical distributions, and both can be merged. So one
interface serves arrays, Dask collections and intervals. Views of a sample, such as the
values within a window, change the values as they are read and copy nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skrobust._batches import Runner, slices
from skrobust._typing import Array
from skrobust.families._model import Model

# Arrays of this many numbers stay in the processor's cache.
CACHED_CELLS = 2**15
# A column is read in pieces of so many rows, which bounds the temporary arrays.
MOST_ROWS = 2**19
# The results of so many pieces are held before they are merged.
_MOST_PARTS = 32

Read = Callable[[Array, Array | None], Any]


class Reduction(NamedTuple):
    """A statistic of some columns, computed piece by piece and then merged."""

    read: Read  # from data (p, n), and weights (n,) or (p, n)
    merge: Callable[[Sequence[Any]], Any]  # joins such results, in any grouping
    finish: Callable[[Any], Any] | None = None

    def over(self, x: Array, weights: Array | None, rows: int) -> Any:
        """Read the data in pieces of at most ``rows`` rows, and merge the results."""
        parts: list[Any] = []
        for piece in slices(x.shape[1], rows):
            if len(parts) == _MOST_PARTS:
                parts = [self.merge(parts)]
            parts.append(
                self.read(x[:, piece], None if weights is None else weights[..., piece])
            )
        return parts[0] if len(parts) == 1 else self.merge(parts)


class Sample(ABC):
    """A table of numbers, with NaN for missing ones, and perhaps weights for rows."""

    @abstractmethod
    def reduce(
        self, plan: Callable[[slice], Reduction], cells: int, name: str
    ) -> list[Any]:
        """Run ``plan(columns)`` for consecutive groups of about ``cells`` cells."""

    @abstractmethod
    def select(self, columns: Array) -> "Sample":
        """Return the sample of some columns, given in rising order."""

    def groups(self, columns: Array) -> list[Array]:
        """Split columns into those that can be selected together."""
        return [columns]

    def within(self, window: Array) -> "Sample":
        """Return the sample without the values outside closed windows ``(p, 2)``."""
        return Windowed(self, window)

    def as_recorded(self, model: Model) -> "Sample":
        """Return the sample in which rows that mean the same to a model are equal."""
        return AsRecorded(self, model)

    def count_beyond(self, window: Array) -> Array:
        """Return the weight below and above each column's window, ``(p, 2)``."""
        return weighted_sums(self, lambda rows: partial(beyond, window[rows]), "counts")

    def interval_sums(
        self, terms: Callable[[Array, Array], list[Array]]
    ) -> Array | float:
        """Sum the components of ``terms(low, high)`` over rows that are intervals."""
        return 0.0


@dataclass(frozen=True)
class ArraySample(Sample):
    """A sample in memory. ``values`` is ``(n, p)``, of any real dtype."""

    values: Array
    weights: Array | None
    runner: Runner

    def reduce(
        self, plan: Callable[[slice], Reduction], cells: int, name: str
    ) -> list[Any]:
        """Run ``plan(columns)`` for consecutive groups of about ``cells`` cells."""

        def task(columns: slice) -> Any:
            reduction = plan(columns)
            result = reduction.over(self.values[:, columns].T, self.weights, MOST_ROWS)
            return reduction.finish(result) if reduction.finish else result

        n, p = self.values.shape
        return self.runner.map(task, slices(p, cells // max(n, 1)), name)

    def select(self, columns: Array) -> "ArraySample":
        """Return the sample of some columns, given in rising order."""
        if len(columns) == self.values.shape[1]:
            return self
        adjacent = columns[-1] - columns[0] + 1 == len(columns)
        chosen = slice(columns[0], columns[-1] + 1) if adjacent else columns
        return ArraySample(self.values[:, chosen], self.weights, self.runner)


@dataclass(frozen=True)
class Wrapped(Sample):
    """Another sample, whose values may be changed as they are read."""

    sample: Sample

    def reader(self, read: Read, columns: slice) -> Read:
        """Return the function that reads these columns in place of ``read``."""
        return read

    def reduce(
        self, plan: Callable[[slice], Reduction], cells: int, name: str
    ) -> list[Any]:
        """Run ``plan(columns)`` for consecutive groups of about ``cells`` cells."""

        def changed(columns: slice) -> Reduction:
            reduction = plan(columns)
            return reduction._replace(read=self.reader(reduction.read, columns))

        return self.sample.reduce(changed, cells, name)


@dataclass(frozen=True)
class Windowed(Wrapped):
    """A sample in which the values outside each column's window are missing."""

    window: Array

    def reader(self, read: Read, columns: slice) -> Read:
        """Return the function that reads these columns in place of ``read``."""
        window = self.window[columns]
        return read if np.isinf(window).all() else partial(_read_within, read, window)

    def select(self, columns: Array) -> "Windowed":
        """Return the sample of some columns, given in rising order."""
        return Windowed(self.sample.select(columns), self.window[columns])


@dataclass(frozen=True)
class AsRecorded(Wrapped):
    """A sample in which all values that mean the same to a model are equal."""

    model: Model

    def reader(self, read: Read, columns: slice) -> Read:
        """Return the function that reads these columns in place of ``read``."""
        return partial(_read_as_recorded, read, self.model)

    def select(self, columns: Array) -> "AsRecorded":
        """Return the sample of some columns, given in rising order."""
        return AsRecorded(self.sample.select(columns), self.model)


def _read_as_recorded(
    read: Read, model: Model, x: Array, weights: Array | None
) -> object:
    recorded = model.record(x := np.asarray(x, dtype=float))
    # Values off a grid stay as they are, to be counted for a warning.
    return read(
        np.where(model.off_grid(x), x, recorded) if model.step else recorded, weights
    )


def _read_within(read: Read, window: Array, x: Array, weights: Array | None) -> object:
    outside = np.logical_or(*beyond(window, x))
    if len(x) > 1:
        return read(np.where(outside, np.nan, x), weights)
    kept = ~outside[0]
    return read(x[0][kept][None], None if weights is None else weights[..., kept])


def beyond(window: Array, x: Array) -> list[Array]:
    """Tell which values lie below a window ``(p, 2)``, and which above."""
    return [x < window[:, :1], x > window[:, 1:]]


Terms = Callable[[Array], Sequence[Array]]


def weighted_sums(sample: Sample, terms: Callable[[slice], Terms], name: str) -> Array:
    """Sum the ``c`` components of ``terms(columns)(x)`` over the rows, ``(p, c)``."""

    def plan(columns: slice) -> Reduction:
        return Reduction(partial(_sum_in_cache, terms(columns)), sum)

    return np.concatenate(sample.reduce(plan, CACHED_CELLS, name))


def _sum_in_cache(terms: Terms, x: Array, weights: Array | None) -> Array:
    return Reduction(partial(_sum, terms), sum).over(x, weights, CACHED_CELLS // len(x))


def _sum(terms: Terms, x: Array, weights: Array | None) -> Array:
    if weights is not None:
        x = np.where(weights > 0, x, np.nan)
    x = np.asarray(x, dtype=float)

    def add(components: Sequence[Array]) -> Array:
        if weights is None and components[0].dtype == bool:
            # A piece has at most CACHED_CELLS rows, and short integers add up fastest.
            counts = [c.sum(axis=1, dtype=np.uint16) for c in components]
            return np.array(counts, dtype=float).T
        weighted = components if weights is None else [c * weights for c in components]
        return np.array([component.sum(axis=1) for component in weighted]).T

    components = terms(x)
    sums = add(components)
    if np.isnan(sums).any():
        missing = np.isnan(x)
        sums = add([np.where(missing, 0.0, component) for component in components])
    return sums
