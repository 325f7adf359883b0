"""A sample that is censored row by row, and tables that hold such columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skrobust._batches import SERIAL, slices
from skrobust._typing import Array
from skrobust.data._sample import (
    CACHED_CELLS,
    ArraySample,
    Reduction,
    Sample,
    Wrapped,
)
from skrobust.data._turnbull import Turnbull
from skrobust.families._model import Model


@dataclass(frozen=True)
class IntervalSample(Sample):
    """One column of intervals ``(low, high]``, in memory. Equal ends are exact."""

    lows: Array
    highs: Array
    weights: Array  # all positive
    missing: float  # the weight of the rows that were left out

    @classmethod
    def of(cls, lows: Array, highs: Array, weights: Array | None) -> "IntervalSample":
        """Leave out the rows that say nothing."""
        weights = np.ones(len(lows)) if weights is None else weights
        known = (lows <= highs) & ((lows > -np.inf) | (highs < np.inf))
        kept = known & (weights > 0)
        return cls(lows[kept], highs[kept], weights[kept], weights[~known].sum())

    def as_recorded(self, model: Model) -> "IntervalSample":
        """Return the sample with a value for each row that can only be recorded so."""
        value = only_value(model, self.lows, self.highs)
        lows, highs = (
            np.where(np.isnan(value), end, value) for end in (self.lows, self.highs)
        )
        return replace(self, lows=lows, highs=highs)

    @cached_property
    def turnbull(self) -> Turnbull:
        """The estimate of the distribution that assumes no family."""
        return Turnbull.of(self.lows, self.highs, self.weights)

    def reduce(
        self, plan: Callable[[slice], Reduction], cells: int, name: str
    ) -> list[Any]:
        """Run a reduction over the exact values."""
        exact = self.lows == self.highs
        values = ArraySample(self.lows[exact, None], self.weights[exact], SERIAL)
        return values.reduce(plan, cells, name)

    def interval_sums(
        self, terms: Callable[[Array, Array], list[Array]]
    ) -> Array | float:
        """Sum the components of ``terms(low, high)`` over the other rows."""
        censored = self.lows < self.highs
        if not censored.any():
            return 0.0
        lows, highs = self.lows[None, censored], self.highs[None, censored]
        weights = self.weights[censored]
        return sum(
            np.concatenate(terms(lows[:, rows], highs[:, rows])) @ weights[rows]
            for rows in slices(len(weights), CACHED_CELLS)
        )

    def select(self, columns: Array) -> "IntervalSample":
        """Return the only column."""
        return self

    def within(self, window: Array) -> "IntervalSample":
        """Return the rows whose intervals overlap a window."""
        if (kept := ~np.logical_or(*self._beyond(window))).all():
            return self
        return replace(
            self,
            lows=self.lows[kept],
            highs=self.highs[kept],
            weights=self.weights[kept],
        )

    def count_beyond(self, window: Array) -> Array:
        """Return the weight of the rows that lie wholly below a window, and above."""
        return np.array([[self.weights @ side for side in self._beyond(window)]])

    def nearest(self, centre: float) -> Array:
        """Return the value of each row that is nearest to a centre."""
        return np.minimum(
            np.maximum(centre, np.nextafter(self.lows, np.inf)), self.highs
        )

    def _beyond(self, window: Array) -> tuple[Array, Array]:
        return self.highs < window[0, 0], self.lows > window[0, 1]


@dataclass(frozen=True)
class WithIntervals(Wrapped):
    """A table in which some columns are intervals. Those must be selected alone."""

    intervals: dict[int, IntervalSample]

    def select(self, columns: Array) -> Sample:
        """Return one column of intervals, or some of the others."""
        return self.intervals.get(columns[0]) or self.sample.select(columns)

    def groups(self, columns: Array) -> list[Array]:
        """Split columns into those that can be selected together."""
        alone = np.isin(columns, list(self.intervals))
        together = [] if alone.all() else [columns[~alone]]
        return [*columns[alone, None], *together]


def only_value(model: Model, lows: Array, highs: Array) -> Array:
    """Return what is recorded for all of an interval, as beyond a limit, or NaN."""
    first = model.record(np.minimum(np.nextafter(lows, np.inf), highs))
    return np.where(first == model.record(highs), first, np.nan)
