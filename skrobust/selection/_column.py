"""What the choice of a family knows of one column: its kind, and a histogram.

Cells are cut by rank and between values. So the histogram does not depend on the unit,
ties stay together, and families of counts compare with continuous ones.
"""

from typing import NamedTuple

import numpy as np

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._empirical import Empirical, quantiles_of_tally, tally
from skrobust.data._grid import grid_step
from skrobust.data._intervals import IntervalSample
from skrobust.selection._codes import FEW_VALUES, code_limits

# The cells hold 2.5% of the values in the middle, and 0.06% at the ends.
_CUTS = np.sin(np.linspace(0, np.pi / 2, 65)[1:-1]) ** 2
# A tail may also end at a gap before errors, so the widest so many get fine cells too.
_WIDEST_GAPS = 2
# Those cells are cut so many values from the gap.
_BESIDE_GAP = np.array([-16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16])
# The levels of the quantiles from which a family's first guess is made.
_LEVELS = (np.arange(63) + 0.5) / 63
# A column holds counts if this share of its values are whole numbers.
_LEAST_WHOLE_SHARE = 0.9
# Zeros are taken for data if they hold this share. A few far from the rest are errors.
_MANY_ZEROS = 0.05
# They are not far if the nearest other value is within this share of the median,
_NEAR_BY_MEDIAN = 0.25
# or within this share of the interquartile range.
_NEAR_BY_IQR = 0.75


class Histogram(NamedTuple):
    """Cell i runs from ``edges[first[i]]`` to ``edges[last[i]]``. Cells may overlap."""

    edges: Array  # from -inf to inf
    first: Array
    last: Array
    counts: Array


class ColumnSummary(NamedTuple):
    """A column in brief. It leaves out what lies past ``code_limits``."""

    histogram: Histogram
    quantiles: Array  # at even levels
    nonzero: Array  # the same, without the zeros
    zeros: float  # their share, if they are data
    step: float  # of the grid whose multiples the values are, or 0
    whole: bool
    distinct: int  # the number of values if they may be codes, and else 0
    code_limits: Array


def describe(data: Empirical) -> ColumnSummary | None:
    """Describe one column of numbers, if it has any finite ones."""
    kept = (data.mass[0] > 0) & np.isfinite(data.values[0])
    if not kept.any():
        return None
    everything, counts = tally(data.values[0, kept], data.mass[0, kept])
    limits = code_limits(everything, counts)
    inside = (limits[0] <= everything) & (everything <= limits[1])
    values, weights = everything[inside], counts[inside]
    total, nonzero = weights.sum(), values != 0

    few = len(values) <= min(FEW_VALUES, max(total / 2, 2)) < counts.sum()
    gaps = np.diff(values) if len(values) > 1 else np.ones(1)
    if few:
        cuts = np.r_[values - gaps.min() / 2, values + gaps.min() / 2]
    else:
        ends = values[0] - gaps[0] / 2, values[-1] + gaps[-1] / 2
        cuts = np.r_[_between(values, weights), ends]
    histogram = _count(cuts, just_below(values), values, weights)
    quantiles = quantiles_of_tally(values, weights, _LEVELS)
    others, zeros = quantiles, 0.0
    if nonzero.any() and not nonzero.all():
        others = quantiles_of_tally(values, weights * nonzero, _LEVELS)
        share, nearest = weights[~nonzero][0] / total, abs(values[nonzero]).min()
        low, median, high = np.quantile(abs(others), [0.25, 0.5, 0.75])
        near = max(_NEAR_BY_MEDIAN * median, _NEAR_BY_IQR * (high - low))
        if share > _MANY_ZEROS or nearest < near:
            zeros = share
    step = grid_step(values, weights)
    # Zeros are whole in any unit, and so do not speak for counts.
    amounts = weights * nonzero
    whole = (
        amounts @ (values % 1 == 0) >= _LEAST_WHOLE_SHARE * amounts.sum() and step <= 1
    )
    return ColumnSummary(
        histogram, quantiles, others, zeros, step, whole, few * len(values), limits
    )


def describe_intervals(sample: IntervalSample) -> ColumnSummary | None:
    """Describe a column that is censored by row."""
    lows, highs, weights = sample.lows, sample.highs, sample.weights
    exact = lows == highs
    ends, seen = np.r_[lows, highs], np.r_[weights, weights]
    finite = np.isfinite(ends)
    if not finite.any():
        return None
    everything = Empirical.of(ends[None, finite], seen[finite])
    quantiles = everything.quantile(_LEVELS)[0]
    cuts = [np.empty(0)]
    if (wide := finite & ~np.r_[exact, exact]).any():
        limits = Empirical.of(ends[None, wide], seen[wide])
        cuts.append(limits.at_rank(np.r_[0.0, _CUTS, 1.0] * limits.total)[0])
    if exact.any():
        cuts.append(_between(*tally(lows[exact], weights[exact])))
    lows = np.where(exact, just_below(lows), lows)
    histogram = _count(np.concatenate(cuts), lows, highs, weights)
    # Whole days of a lifetime are not counts, and no step or code limit is needed here.
    return ColumnSummary(
        histogram, quantiles, quantiles, 0.0, 0.0, False, 0, np.full(2, np.nan)
    )


def _between(values: Array, weights: Array) -> Array:
    """Return cuts half way between neighbors. The zeros get a cell of their own."""
    places = values.searchsorted(
        quantiles_of_tally(values, weights * (values != 0), _CUTS)
    )
    zero = np.flatnonzero(values == 0)
    # As float32, gaps that differ by rounding alone are tied in any unit.
    gaps = (np.diff(values) / np.ptp(values)).astype(np.float32)
    widest = np.argsort(gaps, kind="stable")[-_WIDEST_GAPS:, None]
    places = np.r_[places, zero, zero - 1, (widest + _BESIDE_GAP).ravel()]
    places = places[(places >= 0) & (places < len(values) - 1)]
    return values[places] / 2 + values[places + 1] / 2


def _count(cuts: Array, lows: Array, highs: Array, weights: Array) -> Histogram:
    """Count each interval in the narrowest run of cells that holds it."""
    edges = np.unique(np.r_[-np.inf, cuts, np.inf])
    first = edges.searchsorted(lows, side="right") - 1
    table = np.bincount(first * len(edges) + edges.searchsorted(highs), weights)
    used = np.flatnonzero(table)
    return Histogram(edges, *np.divmod(used, len(edges)), table[used])
