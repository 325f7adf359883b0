"""The distribution of values that are only known to lie in intervals.

This is Turnbull's estimate, and for censoring on one side Kaplan and Meier's. It is
computed on a bounded number of bins, whose edges are the data's own if those are few.
"""

from typing import NamedTuple

import numpy as np

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._censoring import CensoringScheme
from skrobust.data._thinning import summarize

# Moving an end to the nearest of so many costs far less than a standard error.
_MOST_ENDS, _MOST_EXACT = 256, 128
_MAX_ROUNDS, _TOLERANCE = 2000, 1e-4


class Turnbull(NamedTuple):
    """Rows counted by bin. Bin i is ``(knots[i - 1], knots[i]]``."""

    knots: Array
    support: Array  # the weight of the rows that end at each knot, or next to it
    exact: Array  # the weight of exact values in each bin
    first: Array  # the first bin of each distinct interval
    last: Array
    counts: Array
    mass: Array  # the estimated probability of each bin

    @classmethod
    def of(cls, lows: Array, highs: Array, weights: Array) -> "Turnbull":
        """Estimate from intervals ``(low, high]``, of which equal ends are exact."""
        point = lows == highs
        values, seen = lows[point], weights[point]
        lows, highs, weights = lows[~point], highs[~point], weights[~point]
        finite = np.isfinite(both := np.r_[lows, highs])
        ends = _few(both[finite], np.r_[weights, weights][finite], _MOST_ENDS)
        places = _few(values, seen, _MOST_EXACT)
        knots = np.unique(np.r_[ends, places, just_below(places)])
        size = len(knots) + 1

        index = np.where(both < 0, -1, len(knots))
        nearest = (ends[:-1] / 2 + ends[1:] / 2).searchsorted(both[finite])
        index[finite] = knots.searchsorted(ends)[nearest]
        support = (
            np.bincount(index[finite], np.r_[weights, weights][finite], len(knots)) / 2
        )
        first, last = index[: len(lows)] + 1, index[len(lows) :]
        # An interval that is narrower than the bins counts as its middle.
        thin = first > last
        bins = knots.searchsorted(np.r_[values, lows[thin] / 2 + highs[thin] / 2])
        exact = np.bincount(bins, np.r_[seen, weights[thin]], size).astype(float)
        support = support + (exact[:-1] + exact[1:]) / 2
        table = np.bincount(first[~thin] * size + last[~thin], weights[~thin], 1)
        first, last = np.divmod(used := np.flatnonzero(table), size)
        counted = cls(knots, support, exact, first, last, table[used], exact)
        return counted.solved()

    @classmethod
    def innermost(
        cls, lows: Array, highs: Array, weights: Array, most: int
    ) -> tuple[Array, Array, "Turnbull"] | None:
        """Estimate without moving any end, from intervals that are not empty.

        The bins are the cells that can have mass, whose ends are returned too. Give up
        if that takes an iteration over more than ``most`` distinct intervals.
        """
        starts, ends = np.unique(lows), np.unique(highs)
        # Such a cell runs from a start to an end, with no other of either between.
        before = starts.searchsorted(ends) - 1
        bottoms, nearest = np.unique(before, return_index=True)
        bottoms, tops = starts[bottoms], ends[nearest]
        size = len(tops)
        first = bottoms.searchsorted(lows)
        last = tops.searchsorted(highs, side="right") - 1
        one = first == last
        exact = np.bincount(first[one], weights[one], size).astype(float)
        pairs, place = np.unique(first[~one] * size + last[~one], return_inverse=True)
        first, last = np.divmod(pairs, size)
        if len(pairs) > most and first.any() and (last < size - 1).any():
            return None
        counts = np.bincount(place, weights[~one], len(pairs))
        counted = cls(tops[:-1], exact[:-1], exact, first, last, counts, exact)
        return bottoms, tops, counted.solved()

    def solved(self) -> "Turnbull":
        """Return these counts with the masses that are estimated from them."""
        return self._replace(mass=self._estimate())

    @property
    def cdf(self) -> Array:
        """The estimate at the knots."""
        return self.mass.cumsum()[:-1]

    @property
    def scheme(self) -> CensoringScheme:
        """The censoring that turns this distribution into these data."""
        shares = self._shares(self.mass)
        edges = np.r_[-np.inf, self.knots, np.inf]
        shares = shares / max(self._cover(shares).max(), 1.0)
        return CensoringScheme(
            edges[self.first], edges[self.last + 1], shares, bool(self.exact.any())
        )

    def expected(self, mass: Array) -> Array:
        """Return the share of rows in each bin, with intervals spread by ``mass``."""
        return self.exact / self._total + mass * self._cover(self._shares(mass))

    @property
    def _total(self) -> float:
        return float(self.exact.sum() + self.counts.sum())

    def _shares(self, mass: Array) -> Array:
        reached = np.r_[0.0, mass.cumsum()]
        return (
            self.counts / self._total / (reached[self.last + 1] - reached[self.first])
        )

    def _cover(self, shares: Array) -> Array:
        """Sum the shares of the intervals that hold each bin."""
        size = len(self.exact) + 1
        changes = np.bincount(self.first, shares, size) - np.bincount(
            self.last + 1, shares, size
        )
        return changes.cumsum()[:-1]

    def _estimate(self) -> Array:
        top = len(self.knots)
        if (self.last == top).all():
            return _product_limit(self.exact, self.first, self.counts)
        if (self.first == 0).all():
            return _product_limit(self.exact[::-1], top - self.last, self.counts)[::-1]
        mass = np.full(top + 1, 1 / (top + 1))
        for _ in range(_MAX_ROUNDS):
            mass, old = self.expected(mass), mass
            if (mass <= old * (1 + _TOLERANCE) + 1e-300).all():
                break
        return mass


def _product_limit(exact: Array, first: Array, counts: Array) -> Array:
    """Return the masses for values that are exact, or lie in ``first`` or beyond."""
    gone = np.bincount(first, counts, len(exact) + 1)[1:]
    at_risk = (exact + gone)[::-1].cumsum()[::-1]
    hazard = np.r_[
        np.where(exact > 0, exact / np.maximum(at_risk, 1e-300), 0.0)[:-1], 1.0
    ]
    return hazard * np.r_[1.0, np.cumprod(1 - hazard[:-1])]


def _few(x: Array, weights: Array, most: int) -> Array:
    """Return the distinct values, or evenly spaced quantiles if there are too many."""
    if not len(x):
        return x
    data = summarize(x[None], None if (weights == 1).all() else weights)
    if len(distinct := np.unique(data.values)) <= most:
        return distinct
    return np.unique(data.at_rank((np.arange(most) + 0.5) / most * data.total))
