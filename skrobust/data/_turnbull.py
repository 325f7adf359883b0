"""The distribution of values that are only known to lie in intervals.

The estimate maximizes the likelihood ``prod P(interval_i)`` over all distributions.

1. Cut the line into a bounded number of bins, at the data's own ends if those are few.
2. If all censoring is on one side, the masses are Kaplan and Meier's product limit.
3. Otherwise start from equal masses, spread each row over the bins of its interval in
   proportion to them, take the mean over rows as the new masses, and repeat.

Under late entry, each factor is divided by the probability beyond the row's entry. The
estimate is then that of the values beyond the earliest entry.

Turnbull (1976), The empirical distribution function with arbitrarily grouped, censored
and truncated data. Journal of the Royal Statistical Society B 38, 290-295.
"""

from typing import NamedTuple

import numpy as np

from skrobust._batches import slices
from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._censoring import CensoringScheme
from skrobust.data._sample import CACHED_CELLS
from skrobust.data._thinning import summarize

# Moving an interval's end to the nearest of so many costs far less than a standard
# error.
_MOST_ENDS = 256
# The same for exact values, each of which takes two knots.
_MOST_EXACT = 128
# The iteration has converged when no bin's mass grows by more than this share.
_TOLERANCE = 1e-4
# It is slow to empty a bin, and after so many rounds little else is left to do.
_MAX_ITERATIONS = 2000


class Turnbull(NamedTuple):
    """Rows counted by bin. Bin i is ``(knots[i - 1], knots[i]]``."""

    knots: Array
    knot_weights: Array  # the weight of the rows that end at each knot, or next to it
    exact: Array  # the weight of exact values in each bin
    first: Array  # the first bin of each distinct interval
    last: Array  # its last bin
    counts: Array  # its weight
    mass: Array  # the estimated probability of each bin
    # Under late entry, the weight that enters at each bin.
    entering: Array | None = None

    @classmethod
    def of(
        cls, lows: Array, highs: Array, weights: Array, entry: Array | None = None
    ) -> "Turnbull":
        """Estimate from intervals ``(low, high]``, of which equal ends are exact."""
        is_exact, row_weights = lows == highs, weights
        values, value_weights = (a.compress(is_exact) for a in (lows, weights))
        lows, highs, weights = (a.compress(~is_exact) for a in (lows, highs, weights))
        finite = np.isfinite(all_ends := np.r_[lows, highs])
        end_weights = np.r_[weights, weights][finite]
        ends = _at_most(all_ends[finite], end_weights, _MOST_ENDS)
        places = _at_most(values, value_weights, _MOST_EXACT)
        knots = np.unique(np.r_[ends, places, just_below(places)])
        size = len(knots) + 1

        # Each end moves to the nearest knot. Infinite ones lie beyond all knots.
        index = np.where(all_ends < 0, -1, len(knots))
        nearest = _search(ends[:-1] / 2 + ends[1:] / 2, all_ends[finite])
        index[finite] = knots.searchsorted(ends)[nearest]
        first, last = index[: len(lows)] + 1, index[len(lows) :]
        # An interval that is narrower than the bins counts as its middle.
        thin = first > last
        points: Array = np.r_[values, lows[thin] / 2 + highs[thin] / 2]
        bins = _search(knots, points)
        exact = np.bincount(bins, np.r_[value_weights, weights[thin]], size)
        exact = exact.astype(float)
        knot_weights = np.bincount(index[finite], end_weights, len(knots)) / 2
        knot_weights = knot_weights + (exact[:-1] + exact[1:]) / 2
        table = np.bincount(first[~thin] * size + last[~thin], weights[~thin], 1)
        first, last = np.divmod(used := np.flatnonzero(table > 0), size)
        counted = cls(knots, knot_weights, exact, first, last, table[used], exact)
        if entry is None:
            return counted.solved()
        own_bins = np.empty(len(entry), dtype=np.intp)
        own_bins[is_exact] = bins[: len(values)]
        own_bins[~is_exact] = np.minimum(index[: len(lows)] + 1, index[len(lows) :])
        return counted.with_entry(entry, own_bins, row_weights).solved()

    @classmethod
    def innermost(
        cls,
        lows: Array,
        highs: Array,
        weights: Array,
        most: int,
        entry: Array | None = None,
    ) -> tuple[Array, Array, "Turnbull"] | None:
        """Estimate without moving any end, from intervals that are not empty.

        The bins are the innermost intervals, which alone can have mass. Their ends are
        returned too. Give up if the iteration would run over more than ``most``
        distinct intervals.
        """
        starts, ends = np.unique(lows), np.unique(highs)
        # Each runs from a start to an end, with no other of either between.
        before = starts.searchsorted(ends) - 1
        bottoms, nearest = np.unique(before, return_index=True)
        bottoms, tops = starts[bottoms], ends[nearest]
        size = len(tops)
        first = own_bins = bottoms.searchsorted(lows)
        last = tops.searchsorted(highs, side="right") - 1
        one = first == last
        exact = np.bincount(first[one], weights[one], size).astype(float)
        pairs, place = np.unique(first[~one] * size + last[~one], return_inverse=True)
        first, last = np.divmod(pairs, size)
        if len(pairs) > most and first.any() and (last < size - 1).any():
            return None
        counts = np.bincount(place, weights[~one], len(pairs))
        counted = cls(tops[:-1], exact[:-1], exact, first, last, counts, exact)
        if entry is not None:
            counted = counted.with_entry(entry, own_bins, weights)
        return bottoms, tops, counted.solved()

    def with_entry(self, entry: Array, own_bins: Array, weights: Array) -> "Turnbull":
        """Count the rows by the bin at which they enter: at the latest, their own."""
        bins = np.minimum(self.knots.searchsorted(entry, side="right"), own_bins)
        return self._replace(entering=np.bincount(bins, weights, len(self.exact)))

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
        """Return the share of rows in each bin, with intervals spread by ``mass``.

        This is one step of the self-consistency iteration.
        """
        return self.exact / self._total + mass * self._cover(self._shares(mass))

    @property
    def _total(self) -> float:
        return float(self.exact.sum() + self.counts.sum())

    def _shares(self, mass: Array) -> Array:
        """Return each interval's share of the rows, over its probability."""
        cumulative = np.r_[0.0, mass.cumsum()]
        return (
            self.counts
            / self._total
            / (cumulative[self.last + 1] - cumulative[self.first])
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
            return _product_limit(self.exact, self.first, self.counts, self.entering)
        if (self.first == 0).all() and self.entering is None:
            return _product_limit(self.exact[::-1], top - self.last, self.counts)[::-1]
        mass = np.full(top + 1, 1 / (top + 1))
        for _ in range(_MAX_ITERATIONS):
            mass, old = self.expected(mass), mass
            if self.entering is not None:
                # Each row stands for others, whose values fell before its entry.
                survival = np.maximum(_from_each_bin(old), 1e-300)
                unseen = np.r_[_from_each_bin(self.entering / survival)[1:], 0.0]
                mass += old * unseen / self._total
                mass /= mass.sum()
            if (mass <= old * (1 + _TOLERANCE) + 1e-300).all():
                break
        return mass


def _from_each_bin(weights: Array) -> Array:
    """Return the sum over each bin and all later ones."""
    return weights[::-1].cumsum()[::-1]


def _product_limit(
    exact: Array, first: Array, counts: Array, entering: Array | None = None
) -> Array:
    """Return Kaplan and Meier's masses. Censored rows lie in ``first`` or beyond."""
    censored = np.bincount(first, counts, len(exact) + 1)[1:]
    at_risk = _from_each_bin(exact + censored)
    if entering is not None:
        at_risk = np.maximum(at_risk - _from_each_bin(entering) + entering, exact)
    hazard = np.r_[
        np.where(exact > 0, exact / np.maximum(at_risk, 1e-300), 0.0)[:-1], 1.0
    ]
    return hazard * np.r_[1.0, np.cumprod(1 - hazard[:-1])]


def _search(knots: Array, x: Array) -> Array:
    """Return ``knots.searchsorted(x)``. Sorting ``x`` first makes it much faster."""
    places = np.empty(len(x), dtype=np.intp)
    for some in slices(len(x), CACHED_CELLS):
        order = np.argsort(x[some])
        places[some][order] = knots.searchsorted(x[some][order])
    return places


def _at_most(x: Array, weights: Array, most: int) -> Array:
    """Return the distinct values, or evenly spaced quantiles if there are too many."""
    if not len(x):
        return x
    data = summarize(x[None], None if (weights == 1).all() else weights)
    if len(distinct := np.unique(data.values)) <= most:
        return distinct
    return np.unique(data.at_rank((np.arange(most) + 0.5) / most * data.total))
