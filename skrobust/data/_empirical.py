"""The empirical distribution of each column, which is all that a start may see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skrobust._numerics import TINIEST, just_below, pack_rows, row_search, take_by_row
from skrobust._typing import Array, Indexer

# The relative error of a few floating-point operations.
_ROUNDING = 4 * np.finfo(float).eps
# On shorter runs than this, NumPy's default sort is faster than its stable one.
_LONG_RUN = 16
_OCTILES = np.arange(1, 8) / 8
# Where ties collapse the MAD, this quantile of the untied values' distances replaces
# it. It is low, so that most of those values may be errors.
_UNTIED_LEVEL = 1 / 3
# The replacement starts where it is this multiple of the MAD. Rounded data stay below.
_REPLACE_FROM = 1.5
# It is complete at this multiple. In between the two are blended, to avoid a jump.
_REPLACE_FULLY = 2.5
# Counts are winsorized at so many MADs from the median: 2.7 normal standard deviations.
_WINSOR_MADS = 4


@dataclass(frozen=True)
class Empirical:
    """Sorted values ``(p, m)`` with frequency weights, or None for weights of 1.

    Every statistic goes by rank, so an integer weight acts as repeated values do.
    """

    values: Array
    weights: Array | None = None

    @classmethod
    def of(cls, x: Array, weights: Array | None = None) -> Empirical:
        """Sort a copy of ``x``. NaN gets no weight, and the last value's place."""
        if x.shape[1] == 0:
            return cls(np.zeros((len(x), 1)), np.zeros((len(x), 1)))
        if weights is None:
            values = np.array(x, dtype=float, order="C")
            values.sort(axis=1)
        else:
            values = np.where(weights > 0, x, np.nan).astype(float, copy=False)
            # Merged summaries come in sorted runs, which the stable sort exploits.
            falls = values[:, 1:] < values[:, :-1]
            turns = np.count_nonzero(falls[:, 1:] != falls[:, :-1])
            in_runs = _LONG_RUN * turns < values.size
            order = np.argsort(values, axis=1, kind="stable" if in_runs else None)
            values = take_by_row(values, order)
            weights = take_by_row(np.atleast_2d(weights), order)
        if not np.isnan(values[:, -1]).any():
            return cls(values, weights)
        present = ~np.isnan(values)
        last = values[np.arange(len(values)), present.sum(axis=1) - 1, None]
        values = np.where(present, values, np.where(np.isnan(last), 0.0, last))
        return cls(values, present * (1.0 if weights is None else weights))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Indexer) -> Empirical:
        weights = None if self.weights is None else self.weights[rows]
        part = Empirical(self.values[rows], weights)
        # The spread takes a sort, so hand it on if it is known.
        if known := vars(self).get("_about_median"):
            vars(part)["_about_median"] = tuple(field[rows] for field in known)
        return part

    @property
    def mass(self) -> Array:
        """The weight of each value."""
        return np.ones(self.values.shape) if self.weights is None else self.weights

    @cached_property
    def cumulative(self) -> Array:
        """The weight up to and including each value."""
        if self.weights is None:
            return np.arange(1.0, self.values.shape[1] + 1)[None].repeat(len(self), 0)
        return self.weights.cumsum(axis=1)

    @property
    def total(self) -> Array:
        """The sample size, ``(p, 1)``."""
        if self.weights is None:
            return np.full((len(self), 1), float(self.values.shape[1]))
        return self.cumulative[:, -1:]

    def map(self, increasing: Callable[[Array], Array]) -> Empirical:
        """Return the distribution of an increasing function of the values."""
        values = increasing(self.values)
        return self if values is self.values else Empirical(values, self.weights)

    def mean(self, function: Callable[[Array], Array]) -> Array:
        """Return the mean of a function of the values, ``(p, 1)``."""
        return (function(self.values) * self.mass).sum(
            axis=1, keepdims=True
        ) / self.total

    def cdf(self, x: Array) -> Array:
        """Return the share of values up to each ``x``, ``(p, c)``."""
        count = row_search(self.values)(x)
        if self.weights is None:
            return count / self.values.shape[1]
        cumulative = take_by_row(self.cumulative, np.maximum(count - 1, 0))
        return np.where(count > 0, cumulative, 0.0) / self.total

    def quantile(self, levels: Array) -> Array:
        """Return quantiles, ``(p, c)``, with the i-th value at ``(i - 1/2) / n``."""
        total = self.values.shape[1] if self.weights is None else self.total
        place = levels * total - 0.5
        share = place % 1.0
        left, right = (self.at_rank(place - share + step) for step in (0.5, 1.5))
        blend = (1 - share) * left + share * right
        return np.where((share == 0) | (left == right), left, blend)

    @cached_property
    def median(self) -> Array:
        """The median, ``(p, 1)``."""
        if self.weights is not None:
            return self.quantile(np.array([0.5]))
        n = self.values.shape[1]
        left, right = self.values[:, (n - 1) // 2, None], self.values[:, n // 2, None]
        return np.where(left == right, left, 0.5 * left + 0.5 * right)

    @property
    def spread(self) -> Array:
        """The median absolute deviation (MAD), unscaled. See :meth:`deviation`."""
        mad, _ = self._about_median
        return mad

    @property
    def tied(self) -> Array:
        """Whether more than half of the values equal the median, ``(p,)``."""
        _, tied = self._about_median
        return tied

    def deviation(self, centre: Array) -> tuple[Array, Array]:
        """Return the median distance from ``centre``, and where ties make that 0.

        Where ties make it far too small, a higher quantile of the distances stands in,
        rescaled as for normal data. So it is positive unless all values are ``centre``.
        """
        absolute = self.values - centre
        np.abs(absolute, out=absolute)
        if self.weights is None:
            absolute.sort(axis=1)
            distances = Empirical(absolute)
        else:
            distances = Empirical.of(absolute, self.weights)
        mad, noise = distances.median, _ROUNDING * abs(centre)
        tied = (mad <= noise)[:, 0]
        # A value that holds over a quarter of the weight is two adjacent octiles.
        total = self.values.shape[1] if self.weights is None else self.total
        octiles = self.at_rank(_OCTILES * total)
        rows = tied | (octiles[:, 1:] == octiles[:, :-1]).any(axis=1)
        if rows.any():
            central = abs(octiles - centre)[rows] <= mad[rows] * (1 + _ROUNDING)
            heaviest = (self[rows].share_at(octiles[rows]) * central).max(axis=1)
            ties = np.maximum(heaviest[:, None], distances[rows].cdf(noise[rows]))
            mad[rows] = _mad_beside_ties(mad[rows], distances[rows], ties)
        return mad, tied

    def share_at(self, x: Array) -> Array:
        """Return the share of values equal to each ``x``, ``(p, c)``."""
        return self.cdf(x) - self.cdf(just_below(x))

    def jumps(self) -> tuple[Array, Array]:
        """Return the cdf just before and at each value. Tied values share them."""
        total = self.values.shape[1] if self.weights is None else self.total
        after = self.cumulative / total
        before = after - (1 if self.weights is None else self.weights) / total
        if (repeats := self.values[:, 1:] == self.values[:, :-1]).any():
            before[:, 1:][repeats], after[:, :-1][repeats] = 0.0, 1.0
            before = np.maximum.accumulate(before, axis=1)
            after = np.minimum.accumulate(after[:, ::-1], axis=1)[:, ::-1]
        return before, after

    def distinct(self) -> Empirical:
        """Return the same distribution, with each value held once."""
        last = np.pad(
            self.values[:, 1:] > self.values[:, :-1],
            ((0, 0), (0, 1)),
            constant_values=True,
        )
        values = pack_rows(last, self.values[last], self.values[:, -1:])
        cumulative = pack_rows(last, self.cumulative[last], self.total)
        return Empirical(values, np.diff(cumulative, axis=1, prepend=0.0))

    def spacing(self) -> Array:
        """Return the distance from each value to the nearest other one."""
        x, edge = self.values, np.full((len(self), 1), np.inf)
        rises = x[:, 1:] > x[:, :-1]
        lower = np.hstack([-edge, np.where(rises, x[:, :-1], -np.inf)])
        higher = np.hstack([np.where(rises, x[:, 1:], np.inf), edge])
        lower = np.maximum.accumulate(lower, axis=1)
        higher = np.minimum.accumulate(higher[:, ::-1], axis=1)[:, ::-1]
        return np.minimum(x - lower, higher - x)

    def within(self, window: Array) -> Empirical:
        """Return the distribution of the values in each closed window, ``(p, 2)``."""
        inside = (self.values >= window[:, :1]) & (self.values <= window[:, 1:])
        return Empirical.of(self.values, self.mass * inside)

    def winsorized(self) -> Empirical:
        """Pull far counts in towards the median, so that moments can be taken."""
        mad = np.where(self.tied[:, None], 1.0, np.maximum(self.spread, 1.0))
        low, high = self.median - _WINSOR_MADS * mad, self.median + _WINSOR_MADS * mad
        return self.map(lambda x: np.clip(x, low, high))

    def at_rank(self, rank: Array) -> Array:
        """Return the first value whose cumulative weight exceeds ``rank``."""
        if self.weights is None:
            index = rank.astype(np.intp)
        else:
            index = row_search(self.cumulative)(np.maximum(rank, 0.0))
        index = np.minimum(np.maximum(index, 0), self.values.shape[1] - 1)
        if index.ndim == 1:
            return self.values[:, index]
        return take_by_row(self.values, index)

    @cached_property
    def _about_median(self) -> tuple[Array, Array]:
        return self.deviation(self.median)


def _mad_beside_ties(mad: Array, distances: Empirical, ties: Array) -> Array:
    """Replace a MAD that is far too small, since a share ``ties`` is one value.

    The replacement is a higher quantile of the distances, scaled to equal the MAD for
    normal data.
    """
    level = np.maximum(ties + (1 - ties) * _UNTIED_LEVEL, 0.5)
    consistency = special.ndtri(0.75) / special.ndtri((1 + level) / 2)
    higher = consistency * distances.at_rank(level * distances.total * (1 - 1e-13))
    ratio = higher / np.maximum(mad, higher / 1e3 + TINIEST)  # Finite at a MAD of 0.
    blend = np.interp(ratio, [_REPLACE_FROM, _REPLACE_FULLY], [0.0, 1.0])
    return np.where(blend > 0, mad + blend * (higher - mad), mad)


def quantiles_of_tally(values: Array, counts: Array, levels: Array) -> Array:
    """Return, of rising values, the first whose cumulative share reaches each level."""
    cumulative = counts.cumsum()
    return values[cumulative.searchsorted(levels * cumulative[-1])]


def tally(x: Array, weights: Array) -> tuple[Array, Array]:
    """Return the distinct values, and their total weights."""
    values, places = np.unique(x, return_inverse=True)
    return values, np.bincount(places, weights, len(values)).astype(float)
