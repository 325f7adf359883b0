"""Samples and rows that live in Dask. Only summaries and sums leave the workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from skrobust._batches import Runner, slices
from skrobust._numerics import quiet
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.data._sample import MOST_ROWS, Reduction, Sample
from skrobust.data._tasks import compute, task
from skrobust.data._thinning import MOST_VALUES

R = TypeVar("R")

# Partial results are merged in a tree, so many at a time, to bound a task's memory.
_FAN_IN = 8
# The values in one task's summary. This is what splits a wide table into tasks.
_SUMMARY_VALUES = 2**18


class Strip(NamedTuple):
    """Some adjacent columns, as a delayed ``(n, width)`` array for each partition."""

    width: int
    blocks: list[Any]


@dataclass(frozen=True)
class DaskSample(Sample):
    """Strips of columns, and the delayed weights, or None, of each partition."""

    strips: list[Strip]
    weights: list[Any]
    rows: float  # NaN if not known
    runner: Runner

    def select(self, columns: Array) -> "DaskSample":
        """Return the sample of these columns, whose positions must rise."""
        import dask

        strips, first, take = [], 0, dask.delayed(np.take)
        for strip in self.strips:
            own = columns[(first <= columns) & (columns < first + strip.width)] - first
            if len(own) == strip.width:
                strips.append(strip)
            elif len(own):
                strips.append(Strip(len(own), [take(b, own, 1) for b in strip.blocks]))
            first += strip.width
        return replace(self, strips=strips)

    def reduce(
        self, plan: Callable[[slice], Reduction], cells: int, name: str
    ) -> list[Any]:
        """Run ``plan(columns)`` for consecutive groups of columns, in one graph."""
        import dask

        width = _SUMMARY_VALUES // max(
            int(self.rows) if self.rows < MOST_VALUES else MOST_VALUES, 1
        )
        results, first = [], 0
        for strip in self.strips:
            for group in slices(strip.width, width):
                columns = slice(first + group.start, first + group.stop)
                # One node for each group, so that the tasks only refer to it.
                job = dask.delayed(_Job(plan(columns), group), traverse=False)
                parts = [
                    dask.delayed(_Job.read)(job, block, weights)
                    for block, weights in zip(strip.blocks, self.weights, strict=True)
                ]
                while len(parts) > 1:
                    parts = [
                        dask.delayed(_Job.merge)(job, *parts[some])
                        for some in slices(len(parts), _FAN_IN)
                    ]
                results.append(dask.delayed(_Job.finish)(job, parts[0]))
            first += strip.width
        return self.runner.map(
            lambda graph: list(dask.compute(*graph)), [results], name
        )[0]


class _Job:
    """A reduction as Dask's tasks."""

    def __init__(self, reduction: Reduction, columns: slice) -> None:
        self.reduction, self.columns = reduction, columns

    @quiet
    def read(self, block: Array, weights: Array | None) -> Any:
        return self.reduction.over(block[:, self.columns].T, weights, MOST_ROWS)

    @quiet
    def merge(self, *parts: Any) -> Any:
        return self.reduction.merge(parts)

    @quiet
    def finish(self, total: Any) -> Any:
        return self.reduction.finish(total) if self.reduction.finish else total


@dataclass(frozen=True)
class DaskRows(Rows):
    """Delayed blocks. Only sums and a sample leave the workers."""

    def map(self, function: Callable[[Block], Block]) -> Self:
        """Return the rows with each block changed."""
        return type(self)(list(map(task(function), self.blocks)))

    def collect(self, function: Callable[..., R], *more: Sequence[Any]) -> list[R]:
        """Return a result for each block, with its own entry of any more arguments."""
        return compute(map(task(function), self.blocks, *more))
