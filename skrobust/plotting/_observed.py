"""The distribution of a sample with no family assumed, and its plotting positions.

For exact values this is the empirical distribution, for values that are censored on one
side Kaplan and Meier's estimate, and else Turnbull's.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._empirical import tally
from skrobust.data._intervals import IntervalSample
from skrobust.data._turnbull import Turnbull

# More points than this could not be told apart.
MOST_POSITIONS = 1000
# Turnbull's iteration takes seconds on more distinct intervals, so those are binned.
_MOST_INTERVALS = 20_000
# An interval with fewer rows than this is empty: the iteration only approaches 0.
_NO_MASS = 0.01
# Under late entry, one event among fewer rows would drop the whole estimate by over 5%.
_LEAST_AT_RISK = 20
# An order statistic this many ranks from both ends is as good as normal.
_NORMAL_FROM = 1e6


class Positions(NamedTuple):
    """Points of the estimate, at which it can be compared with a model."""

    values: Array
    levels: Array  # at which each value is a quantile
    reached: Array  # the share up to the value, with all its ties
    sizes: Array  # of an uncensored sample that is as precise there, or NaN

    def band(self, level: float) -> Array:
        """Return central intervals of uniform order statistics, ``(r, 2)``."""
        size, tails = self.sizes[:, None], np.array([1 - level, 1 + level]) / 2
        below = self.levels[:, None] * size + 0.5
        above, mean = size + 1 - below, below / (size + 1)
        band = mean + special.ndtri(tails) * np.sqrt(mean * above) / size
        # Further in, SciPy's search for a beta quantile can fail.
        near = np.minimum(below, above)[:, 0] < _NORMAL_FROM
        band[near] = stats.beta.ppf(tails, below[near], above[near])
        return band


class Observed(NamedTuple):
    """Rising intervals ``(low, high]`` that hold all mass. Equal ends are a value."""

    lows: Array
    highs: Array
    mass: Array
    total: float
    sizes: Array | None  # as for positions, and None if all rows are exact
    name: str

    @classmethod
    def of(cls, rows: IntervalSample) -> "Observed":
        """Estimate the distribution."""
        total, exact = float(rows.weights.sum()), rows.lows == rows.highs
        if exact.all() and rows.entry is None:
            values, counts = tally(rows.highs, rows.weights)
            return cls(values, values, counts / total, total, None, "data")
        found = Turnbull.innermost(
            np.where(exact, just_below(rows.lows), rows.lows),
            rows.highs,
            rows.weights,
            most=_MOST_INTERVALS,
            entry=rows.entry,
        )
        if found is None:
            edges = np.r_[-np.inf, rows.turnbull.knots, np.inf]
            lows, highs, estimate = edges[:-1], edges[1:], rows.turnbull
            sizes = np.full(len(lows), np.nan)
        else:
            lows, highs, estimate = found
            sizes = _effective_sizes(estimate)
        lows = np.where(np.nextafter(lows, np.inf) == highs, highs, lows)
        one_sided = any((exact | np.isinf(e)).all() for e in (rows.lows, rows.highs))
        name = "Kaplan-Meier" if one_sided else "Turnbull"
        return cls(lows, highs, estimate.mass, total, sizes, name)

    @property
    def survival(self) -> Array:
        """The share beyond each interval."""
        return np.r_[self.mass[:0:-1].cumsum()[::-1], 0.0]

    def share_at(self, value: float) -> float:
        """Return the mass of one value, or NaN if it hides in a wider interval."""
        if ((self.lows < value) & (value <= self.highs)).any():
            return np.nan
        return float(self.mass[(self.lows == value) & (self.highs == value)].sum())

    def positions(self) -> Positions:
        """Return a point for each rank or, if censored, each interval, or a spread."""
        reached = np.minimum(self.mass.cumsum(), 1.0)
        if self.sizes is None:
            size = max(np.round(self.total), 1.0)
            levels = (_ranks(size) - 0.5) / size
            intervals = np.searchsorted(reached[:-1], levels)
            sizes = np.full(len(intervals), size)
            return Positions(self.highs[intervals], levels, reached[intervals], sizes)
        # Within a wide interval the estimate is unknown, but not at its end.
        exact = self.lows == self.highs
        levels = reached - exact * self.mass / 2
        held = self.mass * self.total > _NO_MASS * min(self.total / len(exact), 1)
        intervals = np.flatnonzero((exact | (self.survival > 0)) & held)
        if len(intervals) > MOST_POSITIONS:
            low, high = special.ndtri(levels[intervals[[0, -1]]])
            wanted = special.ndtr(np.linspace(low, high, MOST_POSITIONS))
            intervals = intervals[
                np.unique(np.searchsorted(levels[intervals[:-1]], wanted))
            ]
        return Positions(
            self.highs[intervals],
            levels[intervals],
            reached[intervals],
            self.sizes[intervals],
        )


def reliable_start(rows: IntervalSample) -> float:
    """Return the first entry at which enough rows are at risk to estimate from."""
    entries, entering = tally(rows.entries, rows.weights)
    exits = np.where(rows.highs < np.inf, rows.highs, rows.lows)
    gone = np.bincount(entries.searchsorted(exits), rows.weights, len(entries) + 1)
    at_risk = (entering - gone[:-1]).cumsum()
    return float(entries[np.argmax(at_risk >= min(_LEAST_AT_RISK, at_risk.max() / 2))])


def _ranks(size: float) -> Array:
    """Return all ranks, or those of the extremes and a spread of the others."""
    if size <= MOST_POSITIONS:
        return np.arange(1, size + 1)
    farthest = -special.ndtri(0.5 / size)
    levels = special.ndtr(np.linspace(-farthest, farthest, MOST_POSITIONS))
    return np.unique(np.round(size * levels + 0.5))


def _effective_sizes(estimate: Turnbull) -> Array:
    """Return the sample sizes at which a share has Greenwood's variance.

    Intervals that overlap at both ends have no such formula, and get NaN.
    """
    if (estimate.last == len(estimate.knots)).all():
        return _greenwood(estimate.mass, estimate.exact)
    if (estimate.first == 0).all() and estimate.entering is None:
        return _greenwood(estimate.mass[::-1], estimate.exact[::-1])[::-1]
    return np.full(len(estimate.mass), np.nan)


def _greenwood(mass: Array, events: Array) -> Array:
    """Return ``F (1 - F) / Var(F)``, with ``Var(F) = S^2 sum(d / (r (r - d)))``.

    There are ``d`` events among ``r`` rows at risk (Greenwood, 1926).
    """
    if len(mass) == 1:
        return events
    left = mass[::-1].cumsum()[::-1]
    hazard = mass[:-1] / left[:-1]
    spread = np.cumsum(hazard**2 / (events[:-1] * (1 - hazard)))
    sizes = mass[:-1].cumsum() / (left[1:] * spread)
    # Nothing is left after the last interval, so it takes the size before it.
    return np.r_[sizes, sizes[-1]]
