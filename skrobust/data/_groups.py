"""A sample whose columns differ in length: the groups of one or more variables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skrobust._batches import Runner
from skrobust._typing import Array
from skrobust.data._sample import MOST_ROWS, Reduction, Sample


@dataclass(frozen=True)
class GroupedSample(Sample):
    """Column ``j`` is the ``sizes[j]`` values from ``starts[j]`` on.

    Columns are padded with NaN only as they are read, and only to the longest of a
    block. :meth:`groups` puts like sizes together, so that this at most doubles them.
    """

    values: Array
    weights: Array | None
    starts: Array
    sizes: Array
    runner: Runner

    def groups(self, columns: Array) -> list[Array]:
        """Split columns into those whose sizes lie between the same powers of 2."""
        _, powers = np.frexp(self.sizes[columns])
        return [columns[powers == power] for power in np.unique(powers)]

    def select(self, columns: Array) -> "GroupedSample":
        """Return the sample of some columns, given in rising order."""
        return replace(self, starts=self.starts[columns], sizes=self.sizes[columns])

    def count_missing(self) -> Array:
        """Return the weight of each column's missing values."""
        places = np.flatnonzero(np.isnan(self.values))
        columns = self.starts.searchsorted(places, side="right") - 1
        weights = np.ones(len(places)) if self.weights is None else self.weights[places]
        return np.bincount(columns, weights, len(self.sizes)).astype(float)

    def reduce(
        self, plan: Callable[[slice], Reduction], cells: int, name: str
    ) -> list[Any]:
        """Run ``plan(columns)`` for consecutive groups of about ``cells`` cells."""

        def task(columns: slice) -> Any:
            places, present = padded_places(self.starts[columns], self.sizes[columns])
            x = np.where(present, self.values[places], np.nan)
            weights = None if self.weights is None else self.weights[places] * present
            reduction = plan(columns)
            result = reduction.over(x, weights, MOST_ROWS)
            return reduction.finish(result) if reduction.finish else result

        return self.runner.map(task, list(padded_blocks(self.sizes, cells)), name)


def sort_into(columns: Array, width: int) -> tuple[Array, Array]:
    """Return the order that sorts values by column, and the size of each column.

    Values with a negative column are left out.
    """
    order = np.argsort(columns, kind="stable")[np.count_nonzero(columns < 0) :]
    return order, np.bincount(columns[order], minlength=width)


def padded_blocks(sizes: Array, cells: int) -> Iterator[slice]:
    """Yield runs of columns that, padded, hold at most so many cells, or one column."""
    first, longest = 0, 0
    for j, size in enumerate(sizes.tolist()):
        longest = max(longest, size, 1)
        if j > first and longest * (j - first + 1) > cells:
            yield slice(first, j)
            first, longest = j, size
    yield slice(first, len(sizes))


def padded_places(starts: Array, sizes: Array) -> tuple[Array, Array]:
    """Return where a block's cells lie among the sorted values, and which are real."""
    steps = np.arange(sizes.max(initial=0))
    present = steps < sizes[:, None]
    return np.where(present, starts[:, None] + steps, 0), present
