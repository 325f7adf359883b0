"""The fit with evident errors set aside.

An error is evident if a clean sample would hardly ever hold such a value. The limit
moves out with the sample size, so at the model the influence curve is unchanged.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._batches import concatenate, replaced, take
from skrobust._numerics import EVERYTHING, INWARDS
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import Sample
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._prediction import prediction_limits
from skrobust.influence._curves import Curves
from skrobust.univariate._fit import Fit, Settings, estimate
from skrobust.univariate.starts._flat import passing_range
from skrobust.univariate.starts._start import (
    FirstPass,
    Sketch,
    Start,
    find_start,
    for_columns,
)

USUAL_RATE = 0.001

# The set is mostly final after one round or two. One that swings stops here.
_MAX_ROUNDS = 6
# Many errors widen the start, and so hide each other. The first round therefore also
# leaves out the k farthest values if the start expects under _SUSPECT * (k - _LONE)
# there. That happens in one clean sample of twenty, and such values come back.
_SUSPECT, _LONE = 0.1, 0.8
# A start with a free tail can stretch to cover the errors, but leaves a void before
# them. That is a gap this many times as wide as the data before it, and so unlikely.
_VOID, _VOID_CHANCE = 100.0, 0.01
# The limit lies this far into the void, so that it is clear of both sides.
_INTO_VOID = 0.1
# Each value set aside takes so many from the size by which the fit's error is judged,
# down to this share.
_PICKED, _LEAST_TRUST = 1.0, 0.4
# Under rounding, the commonest value has up to so many times the share of the next.
# Errors in one place may add the second number.
_NEIGHBORS, _TIED_ERRORS = 3.0, 0.05


class Outcome(NamedTuple):
    """A fit, with what the checks need to know of its data."""

    fit: Fit
    curves: Curves
    first_pass: FirstPass  # of all values
    window: Array  # (p, 2): the range of the values that were fitted


class _Suspicion(NamedTuple):
    """What the start and the sketch of each column tell."""

    window: Array  # (p, 2), of the first round
    voids: Array  # (p, 2): the window up to the nearest voids
    median: Array  # (p, 1)
    stretch: Array  # (p, 1): how far a pile of ties narrows a fit
    floor: Array  # (p, 1): the end of the support if values were rounded to it, or inf

    def widened(self, limits: Array) -> Array:
        """Undo the pull of a pile, or each round would narrow in until it is alone."""
        wide = self.median + self.stretch * (limits - self.median)
        wide = np.where(self.stretch > 1, wide, limits)
        return np.c_[np.minimum(wide[:, :1], self.floor), wide[:, 1]]


def fit_sample(
    sample: Sample,
    settings: Settings,
    *,
    diagnose: bool,
    first_pass: FirstPass | None = None,
) -> Outcome:
    """Fit each column, and with a rate repeat until the evident errors stand still."""
    first_pass = first_pass or find_start(
        sample, settings.problem.model, settings.start
    )
    tallies, start = first_pass.tallies, first_pass.start
    window = np.broadcast_to(EVERYTHING, (len(tallies.size), 2))
    if not settings.rate:
        fit, curves = estimate(sample, settings, tallies, start, diagnose=diagnose)
        return Outcome(fit, curves, first_pass, window)

    first = concatenate(
        [_unsuspected(block, take(start, rows)) for rows, block in first_pass.blocks()]
    )
    if isinstance(sample, IntervalSample):
        first.stretch[:] = 1.0  # Its sketch piles up all rows that hold the median.
    window, voids = _narrower(first.widened(first.window), first.voids), first.voids
    extremes = np.concatenate([block.extremes for block in first_pass.sketches])
    least = len(settings.problem.model.free) + 1
    window, counts = _applied(sample, window, extremes, tallies.size, least)
    crowds = count_outside(sample, voids, extremes)
    rows, changed = np.arange(len(window)), np.flatnonzero(counts.any(axis=1))
    for number in range(_MAX_ROUNDS):
        kept = sample.within(window)
        if len(changed):
            method = for_columns(settings.start, changed)
            again = find_start(kept.select(changed), settings.problem.model, method)
            tallies = replaced(tallies, changed, again.tallies)
            start = replaced(start, changed, again.start)
        own = take(tallies, rows), take(start, rows)
        part, solved = estimate(kept.select(rows), settings, *own, diagnose=True)
        if len(rows) == len(window):
            fit, curves = part, solved
        else:
            fit, curves = replaced(fit, rows, part), _merged(curves, rows, solved)

        total = first_pass.tallies.size[rows]
        limits = evident_window(part, solved, total, settings.rate)
        limits = np.clip(take(first, rows).widened(limits), *solved.model.outer_support)
        limits = np.where(np.isnan(limits), window[rows], limits)
        evident = _evident_together(part, solved, crowds[rows], total, settings.rate)
        beyond = voids[rows] * INWARDS < evident * INWARDS
        limits = _narrower(limits, np.where(beyond, voids[rows], EVERYTHING))
        limits, found = _applied(
            sample.select(rows), limits, extremes[rows], total, least
        )
        # A constant's spikes take no part in its fit anyway.
        moved = (found != counts[rows]).any(axis=1) & np.isnan(part.constant)
        final = ~moved if number == _MAX_ROUNDS - 1 else slice(None)
        window[rows[final]], counts[rows[final]] = limits[final], found[final]
        if not len(rows := (changed := rows[moved])):
            break
    return Outcome(_with_rejected(fit, first_pass, counts), curves, first_pass, window)


def evident_window(fit: Fit, curves: Curves, total: Array, rate: float) -> Array:
    """Return the range outside which a value is an evident error, or NaN."""
    probits = special.ndtri(rate / 2 / total)[:, None] * INWARDS
    # The values left after many were picked out look tighter than they are.
    size = np.maximum(fit.size - _PICKED * (total - fit.size), _LEAST_TRUST * fit.size)
    limits = prediction_limits(curves, size, probits)
    limits = np.clip(limits, *curves.model.outer_support)
    flat = passing_range(fit.constant, fit.flags)
    return np.where(np.isnan(flat), limits, flat)


def _evident_together(
    fit: Fit, curves: Curves, counts: Array, total: Array, rate: float
) -> Array:
    """Return the limits that so many values would hardly ever all exceed, or NaN.

    Under a heavy tail, each of them alone may be plausible.
    """
    several = counts >= 2
    if not several.any():
        return np.full(counts.shape, np.nan)
    tails = special.betaincinv(counts, total[:, None] - counts + 1, rate / 2)
    probits = np.where(several, special.ndtri(tails) * INWARDS, 0.0)
    probits[~several.any(axis=1)] = np.nan
    return np.where(several, prediction_limits(curves, fit.size, probits), np.nan)


def count_outside(sample: Sample, window: Array, extremes: Array) -> Array:
    """Return the weight below and above each window. Read only where there is any."""
    counts = np.zeros(window.shape)
    rows = np.flatnonzero((extremes * INWARDS < window * INWARDS).any(axis=1))
    if len(rows):
        counts[rows] = sample.select(rows).count_beyond(window[rows])
    return counts


def _applied(
    sample: Sample, window: Array, extremes: Array, total: Array, least: int
) -> tuple[Array, Array]:
    """Count what a window leaves out. Open it unless a fittable majority stays."""
    counts = count_outside(sample, window, extremes)
    kept = total - counts.sum(axis=1)
    most = ((2 * kept <= total) | (kept < least))[:, None]
    return np.where(most, EVERYTHING, window), np.where(most, 0.0, counts)


def _unsuspected(block: Sketch, start: Start) -> _Suspicion:
    """Judge the values by the start."""
    (model, data, _), params = block, start.params
    x, total = data.values, data.total
    (below, at), (before, after) = model.cdf_limits(x, params), data.jumps()
    low = (at * total < _SUSPECT * (after * total - _LONE)) & (after < 0.5)
    high = ((1 - below) * total < _SUSPECT * ((1 - before) * total - _LONE)) & (
        before > 0.5
    )
    window, voids = _inside(x, low, high), _voids(data, (before, after), below, at)
    both = _narrower(window, voids)
    # A start that has stretched also suspects good values on its other side.
    kept = data.mean(lambda v: (both[:, :1] <= v) & (v <= both[:, 1:]))
    window = np.where(kept > 0.5, both, voids)
    # The sketch of a long column misses its rarest values.
    rows = np.flatnonzero((total[:, 0] > x.shape[1]) & ~np.isnan(params).any(axis=1))
    if len(rows):
        probits = special.ndtri(USUAL_RATE / 2 / total[rows]) * INWARDS
        ends = model.restore(model.probit_quantile(probits, params[rows]), params[rows])
        window[rows] = _narrower(window[rows], ends)
    stretch, floor = np.ones((len(x), 1)), np.full((len(x), 1), np.inf)
    if not model.has_atoms:
        inside = (window[:, :1] <= x) & (x <= window[:, 1:])
        pile = _pile(x, (after - before) * inside) * np.isnan(start.constant)
        stretch = 1 / (1 - pile[:, None]) ** 2
        # The exponential's 0 has no tail, but under rounding it stands for a range.
        if (at_end := x == (end := model.outer_support[0])).any():
            room = at.min(axis=1, where=x > end, initial=1.0)
            share = (at_end * data.mass).sum(axis=1) / total[:, 0]
            floor[(share > 0) & (share < _NEIGHBORS * room)] = end
    return _Suspicion(window, voids, data.median, stretch, floor)


def _pile(x: Array, shares: Array) -> Array:
    """Return the share of the commonest value beyond what rounding or errors give."""
    commonest = np.take_along_axis(x, shares.argmax(axis=1)[:, None], axis=1)
    second = shares.max(axis=1, where=x != commonest, initial=0.0)
    return np.maximum(shares.max(axis=1) - _NEIGHBORS * second - _TIED_ERRORS, 0.0)


def _voids(
    data: Empirical, jumps: tuple[Array, Array], below: Array, at: Array
) -> Array:
    """Return the window up to the nearest voids, given the start's cdf at the data."""
    x, (before, after) = data.values, jumps
    gaps, quartiles = np.diff(x), data.quantile(np.array([0.25, 0.75]))
    empty = below[:, 1:] - at[:, :-1] > 1 - _VOID_CHANCE ** (1 / data.total)
    down, up = quartiles[:, 1:] - x[:, 1:], x[:, :-1] - quartiles[:, :1]
    low = empty & (gaps > _VOID * down) & (down > 0) & (after[:, :-1] < 0.5)
    high = empty & (gaps > _VOID * up) & (up > 0) & (before[:, 1:] > 0.5)
    return np.c_[
        (x[:, 1:] - _INTO_VOID * gaps).max(axis=1, where=low, initial=-np.inf),
        (x[:, :-1] + _INTO_VOID * gaps).min(axis=1, where=high, initial=np.inf),
    ]


def _inside(x: Array, low: Array, high: Array) -> Array:
    """Return the widest window without the values that are marked low or high."""
    return np.c_[
        np.nextafter(x.max(axis=1, where=low, initial=-np.inf), np.inf),
        np.nextafter(x.min(axis=1, where=high, initial=np.inf), -np.inf),
    ]


def _narrower(first: Array, second: Array) -> Array:
    return np.fmax(first * INWARDS, second * INWARDS) * INWARDS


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
