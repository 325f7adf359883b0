"""The fit of a sample with its evident errors set aside.

1. Many errors widen the start, and so hide each other. Leave out what is merely
   suspect under the start, and what stands apart.
2. Fit the rest, as if the values left out were missing.
3. Apply the rule of ``diagnostics/_errors.py`` to all values. Those that were left out
   can come back.
4. Repeat 2 and 3 until the same values are left out twice.

The values that are fitted are always those within a *window*, one for each column.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._batches import replaced, slices, take
from skrobust._numerics import EVERYTHING, INWARDS, just_below
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import CACHED_CELLS, Sample
from skrobust.diagnostics._errors import (
    SHOULDERS,
    USUAL_RATE,
    group_level,
    is_crowded,
    simes_level,
)
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._gaps import gap_limits
from skrobust.diagnostics._prediction import prediction_limits
from skrobust.influence._curves import Curves
from skrobust.univariate._fit import Fit, Settings, estimate
from skrobust.univariate.starts._flat import passing_range
from skrobust.univariate.starts._start import (
    FirstPass,
    Sketch,
    find_start,
    for_columns,
)

# The set is mostly final after one round or two. One that swings stops here.
_MAX_ROUNDS = 6
# The k farthest values are suspect if the start expects under this share of k there.
_SUSPECT = 0.1
# So much is taken off k, which leaves suspects in one clean sample of twenty.
_LONE = 0.8
# Rounding gives an end of the support at most so many times the mass that the fit has
# between it and the next value.
_ROUNDED_TO_END = 3.0


class Outcome(NamedTuple):
    """A fit, with what the checks need to know of its data."""

    fit: Fit
    curves: Curves
    first_pass: FirstPass  # of all values


def fit_sample(
    sample: Sample,
    settings: Settings,
    *,
    diagnose: bool,
    first_pass: FirstPass | None = None,
) -> Outcome:
    """Fit each column, and with a rate repeat until the evident errors stand still."""
    model = settings.problem.model
    first_pass = first_pass or find_start(sample, model, settings.start)
    tallies, start = first_pass.tallies, first_pass.start
    if not settings.rate:
        fit, curves = estimate(sample, settings, tallies, start, diagnose=diagnose)
        return Outcome(fit, curves, first_pass)

    gaps = find_gaps(first_pass)
    window = np.concatenate(
        [_unsuspected(block, start.params[some]) for some, block in first_pass.blocks()]
    )
    # A start that has stretched over errors suspects good values on its other side.
    window, counts = if_most_stay(sample, first_pass, narrower(window, gaps))
    if len(rows := np.flatnonzero(np.isinf(window).all(axis=1))):
        own = sample.select(rows), first_pass.select(rows)
        window[rows], counts[rows] = if_most_stay(*own, gaps[rows])

    real = np.zeros(window.shape, dtype=bool)
    rows = np.arange(len(window))
    settings = replace(settings, cniper=settings.cniper and diagnose)
    for number in range(_MAX_ROUNDS):
        kept, passed = sample.within(window), first_pass.select(rows)
        tallies, start = passed.tallies, passed.start
        if len(trimmed := np.flatnonzero(counts[rows].any(axis=1))):
            method = for_columns(settings.start, rows[trimmed])
            again = find_start(kept.select(rows[trimmed]), model, method)
            tallies = replaced(tallies, trimmed, again.tallies)
            start = replaced(start, trimmed, again.start)
        part, solved = estimate(
            kept.select(rows), settings, tallies, start, diagnose=True
        )
        part = part._replace(window=window[rows])
        if len(rows) == len(window):
            fit, curves = part, solved
        else:
            fit, curves = replaced(fit, rows, part), _merged(curves, rows, solved)

        limits, real[rows] = error_window(
            part, solved, passed, gaps[rows], settings.rate, real[rows]
        )
        limits = np.where(np.isnan(limits), window[rows], limits)
        limits, found = if_most_stay(sample.select(rows), passed, limits)
        # A constant's spikes take no part in its fit anyway.
        moved = (found != counts[rows]).any(axis=1) & np.isnan(part.constant)
        final = ~moved if number == _MAX_ROUNDS - 1 else slice(None)
        window[rows[final]], counts[rows[final]] = limits[final], found[final]
        if not len(rows := rows[moved]):
            break
    fit = _with_rejected(fit, first_pass, counts)._replace(window=window)
    return Outcome(fit, curves, first_pass)


def find_gaps(first_pass: FirstPass) -> Array:
    """Return the range of the values that do not stand apart, ``(p, 2)``."""
    return np.concatenate(
        [
            gap_limits(data[some], model.outer_support[0] > 0)
            for model, data, _ in first_pass.sketches
            for some in slices(len(data), 2 * CACHED_CELLS // data.values.shape[1])
        ]
    )


def error_window(
    fit: Fit,
    curves: Curves,
    first_pass: FirstPass,
    gaps: Array,
    rate: float,
    real: Array | bool = False,
) -> tuple[Array, Array]:
    """Return the range outside which a value is an error, or NaN without a fit.

    Also return which tails are ``real``. One that was found to be stays so, or the
    rounds could swing.
    """
    total = first_pass.tallies.size[:, None]
    apart = _sketched_outside(first_pass, gaps)
    # Both counts come from the sketch, so that its error cancels in a long column.
    left_out = _sketched_outside(first_pass, fit.window)
    others = (left_out - apart).sum(axis=1, keepdims=True)
    window = evident_limits(
        fit, curves, total, simes_level(others, total, rate) + 0 * apart
    )
    outside = _extremes(first_pass) * INWARDS < narrower(window, gaps) * INWARDS
    real = real & np.ones(window.shape, dtype=bool)

    if len(rows := np.flatnonzero(outside.any(axis=1) & curves.solution.regular)):
        own, passed = curves[rows], first_pass.select(rows)
        levels = group_level(apart[rows], total[rows], rate)
        gap = wider(
            gaps[rows], evident_limits(take(fit, rows), own, total[rows], levels)
        )
        near = narrower(window[rows], gap)
        real[rows] |= _crowded_shoulders(own, passed, near)
        window[rows] = np.where(real[rows], gap, near)
        window[rows, 0] = _with_rounded_end(own, passed, window[rows, 0])

    window = np.clip(window, *curves.model.outer_support)
    flat = passing_range(fit.constant, fit.flags)
    return np.where(np.isnan(flat), window, flat), real


def count_outside(sample: Sample, first_pass: FirstPass, window: Array) -> Array:
    """Return the weight below and above each window. Read only where there is any."""
    counts, outside = np.zeros(window.shape), _extremes(first_pass) * INWARDS
    if len(rows := np.flatnonzero((outside < window * INWARDS).any(axis=1))):
        counts[rows] = sample.select(rows).count_beyond(window[rows])
    return counts


def narrower(first: Array, second: Array) -> Array:
    """Return the intersection of windows."""
    return np.maximum(first * INWARDS, second * INWARDS) * INWARDS


def wider(first: Array, second: Array) -> Array:
    """Return the union of windows."""
    return np.minimum(first * INWARDS, second * INWARDS) * INWARDS


def evident_limits(fit: Fit, curves: Curves, total: Array, levels: Array) -> Array:
    """Return the values with these predictive tail probabilities, ``(p, 2)``."""
    # The values left after many were picked out look tighter than they are.
    size = np.maximum(2 * fit.size - total[:, 0], fit.size / 2)
    limits = prediction_limits(curves, size, special.ndtri(levels) * INWARDS)
    # A last digit must not cut off the values that are piled at a censoring limit.
    ends = curves.model.outer_support
    return np.where(np.isclose(limits, ends, rtol=1e-12, atol=0.0), ends, limits)


def fitted_limits(curves: Curves, tail: float) -> Array:
    """Return the fitted quantiles with this probability beyond them, ``(p, 2)``."""
    model, params = curves.model, curves.params
    z = model.probit_quantile(special.ndtri(tail) * INWARDS, params)
    return model.restore(z, params)


def _extremes(first_pass: FirstPass) -> Array:
    return np.concatenate([block.extremes for block in first_pass.sketches])


def _sketched_outside(first_pass: FirstPass, window: Array) -> Array:
    """Return :func:`count_outside` as far as the sketches tell it."""
    return np.concatenate(
        [
            weight_outside(block.data, window[some])
            for some, block in first_pass.blocks()
        ]
    )


def weight_outside(data: Empirical, window: Array) -> Array:
    """Return the weight below and above each window."""
    below, up_to = data.cdf(np.c_[just_below(window[:, 0]), window[:, 1]]).T
    return np.c_[below, 1 - up_to] * data.total


def _crowded_shoulders(curves: Curves, first_pass: FirstPass, window: Array) -> Array:
    """Tell on which sides too many of the values within a window are rare."""
    errors = _sketched_outside(first_pass, window)
    counts = [
        _sketched_outside(first_pass, fitted_limits(curves, tail)) - errors
        for tail in SHOULDERS
    ]
    size = first_pass.tallies.size - errors.sum(axis=1)
    expected = SHOULDERS[:, None, None] * size[:, None]
    return np.logical_or.reduce(is_crowded(np.array(counts), expected))


def _with_rounded_end(curves: Curves, first_pass: FirstPass, lower: Array) -> Array:
    """Keep the values at the lower end of the support if rounding explains them.

    The exponential's 0 has no tail beyond it, but on a grid it stands for an interval.
    """
    end, lower = curves.model.outer_support[0], lower.copy()
    for some, (model, data, extremes) in first_pass.blocks():
        if (extremes[:, 0] <= end).any():
            x = data.values
            following = x.min(axis=1, where=x > end, initial=np.inf, keepdims=True)
            mass = model.cdf_limits(following, curves.params[some])[1]
            share = data.share_at(np.full(mass.shape, end))
            rounded = (share > 0) & (share < _ROUNDED_TO_END * mass)
            lower[some] = np.where(rounded[:, 0], end, lower[some])
    return lower


def if_most_stay(
    sample: Sample, first_pass: FirstPass, window: Array
) -> tuple[Array, Array]:
    """Return the window and what it leaves out. Open it unless a majority stays.

    Rows that are censored on one side say little, so most of the others must stay.
    """
    counts = count_outside(sample, first_pass, window)
    total = first_pass.tallies.size
    kept = total - counts.sum(axis=1)
    too_many = (2 * kept <= total) | (kept <= len(first_pass.sketches[0].model.free))
    if isinstance(sample, IntervalSample):
        bounded = [_bounded_weight(rows) for rows in (sample.within(window), sample)]
        too_many |= 2 * bounded[0] < bounded[1]
    too_many = too_many[:, None]
    return np.where(too_many, EVERYTHING, window), np.where(too_many, 0.0, counts)


def _bounded_weight(sample: IntervalSample) -> float:
    """Return the weight of the rows with two finite ends, such as failures."""
    return float(sample.weights @ np.isfinite(sample.highs - sample.lows))


def _unsuspected(block: Sketch, params: Array) -> Array:
    """Return the window of the values that are not suspect under the start."""
    model, data, _ = block
    x, total = data.values, data.total
    (below, at), (before, after) = model.cdf_limits(x, params), data.jumps()
    if model.base.free_shift:
        # The start places a shift roughly, and real values below it would never return.
        at = model.cdf_limits(x + data.spread, params)[1]
    low = (at < _SUSPECT * (after - _LONE / total)) & (after < 0.5)
    high = (1 - below < _SUSPECT * (1 - before - _LONE / total)) & (before > 0.5)
    window = np.c_[
        np.nextafter(x.max(axis=1, where=low, initial=-np.inf), np.inf),
        np.nextafter(x.min(axis=1, where=high, initial=np.inf), -np.inf),
    ]
    # The sketch of a long column misses its rarest values.
    rows = np.flatnonzero((total[:, 0] > x.shape[1]) & ~np.isnan(params).any(axis=1))
    if len(rows):
        probits = special.ndtri(USUAL_RATE / 2 / total[rows]) * INWARDS
        ends = model.restore(model.probit_quantile(probits, params[rows]), params[rows])
        window[rows] = narrower(window[rows], ends)
    return window


def _merged(curves: Curves, rows: Array, new: Curves) -> Curves:
    params = curves.params.copy()
    params[rows] = new.params
    solution = replaced(curves.solution, rows, new.solution)
    return replace(curves, params=params, solution=solution)


def _with_rejected(fit: Fit, first_pass: FirstPass, counts: Array) -> Fit:
    """Tell the rejected values from the missing ones, for which they were taken."""
    tallies, rejected = first_pass.tallies, counts.sum(axis=1)
    outside = np.maximum(fit.outside, tallies.outside)
    return fit._replace(
        flags=fit.flags | ((outside > 0) & (rejected > 0)) * FitFlag.OUTSIDE,
        size=tallies.size - rejected,
        missing=tallies.missing,
        outside=outside,
        rejected=rejected,
        evident=counts,
    )
