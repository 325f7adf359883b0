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
from skrobust.data._thinning import summarize
from skrobust.data._turnbull import Turnbull
from skrobust.families._model import Model

_QUARTILES = (0.25, 0.75)


@dataclass(frozen=True)
class IntervalSample(Sample):
    """One column of intervals ``(low, high]``, in memory. Equal ends are exact.

    With ``entry``, a row is in the sample only because its value exceeds its entry.
    """

    lows: Array
    highs: Array
    weights: Array  # all positive
    missing: float  # the weight of the rows that were left out
    entry: Array | None = None
    # Under late entry, what stands in for `lows` when outliers are sought. See
    # :meth:`judged_by`.
    judged_lows: Array | None = None

    @classmethod
    def of(
        cls,
        lows: Array,
        highs: Array,
        weights: Array | None,
        entry: Array | None = None,
    ) -> "IntervalSample":
        """Leave out the rows that say nothing."""
        weights = np.ones(len(lows)) if weights is None else weights
        known = (lows <= highs) & ((lows > -np.inf) | (highs < np.inf))
        lows = lows if entry is None else np.maximum(lows, entry)
        everything = cls(lows, highs, weights, weights[~known].sum(), entry)
        return everything.rows(known & (weights > 0))

    @property
    def entries(self) -> Array:
        """The entry of each row, which is minus infinity without late entry."""
        return np.full(len(self.lows), -np.inf) if self.entry is None else self.entry

    def rows(self, kept: Array) -> "IntervalSample":
        """Return the sample of the rows in a mask."""
        entry, judged = (
            None if field is None else field[kept]
            for field in (self.entry, self.judged_lows)
        )
        ends = self.lows[kept], self.highs[kept]
        return IntervalSample(*ends, self.weights[kept], self.missing, entry, judged)

    def judged_by(self, model: Model, params: Array) -> "IntervalSample":
        """Return the sample in which a row is high only if it is so given its entry.

        Windows then see the value whose tail probability under these parameters is
        ``P(X > low | X > entry)``, and not ``low`` itself.
        """
        if self.entry is None or np.isnan(params).any():
            return self
        beyond, seen = (
            model.interval(
                end[None], np.array([[np.inf]]), params, scores=False
            ).probability
            for end in (self.lows, self.entry)
        )
        tail = np.where(beyond > 0, np.minimum(beyond / seen, 1.0), 0.5)
        equivalent = model.restore(model.quantile(1 - tail, tail, params), params)
        moved = (beyond > 0) & (seen < 1)
        judged = np.where(moved, np.fmin(equivalent, self.lows), self.lows)
        return replace(self, judged_lows=judged[0])

    def late(self, model: Model) -> Array:
        """Tell which rows have an entry that hides some of a model's values."""
        low = model.outer_support[0]
        if low == -np.inf:
            return self.entries > low
        return self.entries >= low if model.has_atoms else self.entries > low

    def simplest(self, model: Model) -> Sample:
        """Return a plainer form of the sample, if no entry truncates the model."""
        if self.entry is None or self.late(model).any():
            return self
        if (self.lows < self.highs).any():
            return replace(self, entry=None)
        values, weights = np.r_[self.lows, np.nan], np.r_[self.weights, self.missing]
        return ArraySample(values[:, None], weights, SERIAL)

    def count_incomplete(self, model: Model) -> Array:
        """Return ``Counts.incomplete`` of these rows, ``(1, 4)``."""
        lows, highs = model.stands_for(self.lows)[0], model.stands_for(self.highs)[1]
        censored, right = self.lows < self.highs, highs == np.inf
        left = ~right & ((lows == -np.inf) | censored & (lows < model.outer_support[0]))
        kinds = [left, right, censored & ~left & ~right, self.late(model)]
        return np.array([[self.weights @ kind for kind in kinds]])

    def as_recorded(self, model: Model) -> "IntervalSample":
        """Return the sample in which an interval with only one value is exact."""
        value = only_value(model, self.lows, self.highs)
        lows, highs = (
            np.where(np.isnan(value), end, value) for end in (self.lows, self.highs)
        )
        return replace(self, lows=lows, highs=highs)

    @cached_property
    def turnbull(self) -> Turnbull:
        """The estimate of the distribution that assumes no family."""
        return Turnbull.of(self.lows, self.highs, self.weights, self.entry)

    def reduce(
        self, plan: Callable[[slice], Reduction], cells: int, name: str
    ) -> list[Any]:
        """Run a reduction over the exact values."""
        exact = np.flatnonzero(self.lows == self.highs)
        values = ArraySample(self.lows[exact, None], self.weights[exact], SERIAL)
        return values.reduce(plan, cells, name)

    def interval_sums(
        self, terms: Callable[[Array, Array], list[Array]]
    ) -> Array | float:
        """Sum the components of ``terms(low, high)`` over the other rows."""
        censored = np.flatnonzero(self.lows < self.highs)
        if not len(censored):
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
        kept = ~np.logical_or(*self.beyond(window))
        return self if kept.all() else self.rows(kept)

    def count_beyond(self, window: Array) -> Array:
        """Return the weight of the rows that lie wholly below a window, and above."""
        return np.array([[self.weights @ side for side in self.beyond(window)]])

    def nearest(self, centre: float) -> Array:
        """Return the value of each row that is nearest to a centre.

        The centre is held within the quartiles of the rows' ends. Under heavy censoring
        it can lie far beyond them, and rows moved there would hide a gap before errors.
        """
        ends = np.where(self.highs < np.inf, self.highs, self._judged)
        share = self.weights @ (ends < centre) / self.weights.sum()
        if share != (level := np.clip(share, *_QUARTILES)):
            centre = summarize(ends[None], self.weights).quantile(level[None])[0, 0]
        return np.minimum(
            np.maximum(centre, np.nextafter(self._judged, np.inf)), self.highs
        )

    @property
    def _judged(self) -> Array:
        return self.lows if self.judged_lows is None else self.judged_lows

    def beyond(self, window: Array) -> tuple[Array, Array]:
        """Tell which rows lie wholly below a window ``(1, 2)``, and which above."""
        return self.highs < window[0, 0], self._judged > window[0, 1]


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
    """Return the value that is recorded for all of an interval, or NaN if they differ.

    An interval beyond a censoring limit, for one, is recorded as that limit.
    """
    first = model.record(np.minimum(np.nextafter(lows, np.inf), highs))
    return np.where(first == model.record(highs), first, np.nan)
