"""Whether the family describes the data, and if not, the likely cause.

A glance at a few quantiles clears most columns. The others are compared value by value.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._numerics import EVERYTHING
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import Sample
from skrobust.diagnostics._flags import FitFlag
from skrobust.families._model import Model
from skrobust.univariate._fit import TAIL_LEVELS, Fit, Settings
from skrobust.univariate._rejection import (
    USUAL_RATE,
    Outcome,
    count_outside,
    evident_window,
    fit_sample,
)
from skrobust.univariate.starts._start import Sketch, for_columns

# Errors in this share of the values, anywhere, are no reason to doubt the family.
TOLERATED = 0.1
# Nor is chance, in units of 1 / sqrt(n): on top of those errors, and on its own. The
# second is the Kolmogorov distance's upper 1% point.
_CHANCE, _CHANCE_ALONE = 0.95, 1.63
# More errors are excused if they stand apart: this share of the evident ones lies so
# many times as far out as their limit. A heavy tail thins out by degrees instead.
_MOSTLY, _APART = 0.8, 2.0
# Below this share of the median, values may stand apart by their ratio to it.
_NEAR_ZERO = 0.1
# A tail is too heavy with this many times the expected values, at this significance.
_TOO_MANY, _SIGNIFICANCE = 3.0, 1e-4
# Fewer values than this never make a tail too heavy.
_FEWEST = 5
# A tail is too long if it is empty where so many values are expected: a chance of 0.1%.
_MISSED = 6.9
# A continuous family suits values poorly if one of them holds this share.
_PILE = 0.1
# No usual family of counts has this many zeros for each one.
_ZEROS_PER_ONE = 10


def largest_allowed(size: Array, share: Array | float = 1.0) -> Array:
    """Return the largest distance that errors and chance can explain.

    Extra zeros fit whatever the family, and shrink a misfit to the ``share`` of the
    other values. Errors do not shrink, so half of their allowance always stays.
    """
    noise, errors = np.sqrt(share / size), TOLERATED * np.maximum(share, 0.5)
    return np.maximum(errors + _CHANCE * noise, _CHANCE_ALONE * noise)


def distance(model: Model, data: Empirical, params: Array) -> Array:
    """Return the largest gap between the cdfs, ``(p,)``.

    Under a continuous model each value may have been rounded, by up to half the way
    to its nearest neighbor.
    """
    x, (before, after) = data.values, data.jumps()
    if model.step:
        below, at = model.cdf_limits(np.round(x) if model.discrete else x, params)
    else:
        half = np.nan_to_num(data.spacing() / 2, posinf=0.0)
        below, at = (
            model.cdf_limits(x - half, params)[0],
            model.cdf_limits(x + half, params)[1],
        )
    return np.maximum(np.maximum(below - before, after - at).max(axis=1), 0.0)


def assess(
    sample: Sample, settings: Settings, outcome: Outcome, *, diagnose: bool
) -> Fit:
    """Return the fit with its checks. ``diagnose`` adds those of the tails."""
    fit, curves, first_pass, window = outcome
    if isinstance(sample, IntervalSample):
        return _assess_intervals(sample, outcome) if curves.solution.regular[0] else fit
    total, notable = fit.size + fit.rejected, ~np.isnan(fit.constant)
    for some, block in first_pass.blocks():
        own = np.flatnonzero(_glance(block, curves.params[some], total[some], diagnose))
        if len(own):
            _inspect(fit, some.start + own, block.model, block.data[own], window)
            notable[some.start + own] |= diagnose
    if not settings.rate and len(rows := np.flatnonzero(notable)):
        extremes = np.concatenate([block.extremes for block in first_pass.sketches])[
            rows
        ]
        limits = evident_window(take(fit, rows), curves[rows], total[rows], USUAL_RATE)
        fit.evident[rows] = count_outside(sample.select(rows), limits, extremes)
    if not settings.rate and len(rows := np.flatnonzero(fit.flags & FitFlag.MISFIT)):
        # Many far errors pull the plain fit away from data that suit the family.
        part, start = sample.select(rows), for_columns(settings.start, rows)
        other = replace(settings, start=start, rate=USUAL_RATE)
        again = fit_sample(
            part, other, diagnose=True, first_pass=first_pass.select(rows)
        )
        second = assess(part, other, again, diagnose=True)
        excused = (second.flags & FitFlag.APART > 0) & (
            second.flags & FitFlag.MISFIT == 0
        )
        rows = rows[excused]
        fit.flags[rows] = fit.flags[rows] & ~FitFlag.MISFIT | FitFlag.APART
        fit.evident[rows], fit.distance[rows] = (
            second.evident[excused],
            second.distance[excused],
        )
    return fit


def _assess_intervals(sample: IntervalSample, outcome: Outcome) -> Fit:
    """Compare the model with the data, whose intervals are filled in by the model.

    The Kaplan-Meier estimate itself would be too noisy where few rows are left.
    """
    fit, curves, _, window = outcome
    if not fit.rejected[0]:
        window = evident_window(fit, curves, fit.size, USUAL_RATE)
        fit.evident[:] = sample.count_beyond(window)
    table = sample.within(window).turnbull
    edges = np.r_[-np.inf, table.knots, np.inf][None]
    mass = curves.model.interval(
        edges[:, :-1], edges[:, 1:], curves.params, scores=False
    ).probability[0]
    fit.distance[:] = abs((table.expected(mass + 1e-12) - mass).cumsum()).max()
    # Rows that are open on one side take their place from the model, and so fit it.
    open_ended = max(sample.weights @ np.isinf(e) for e in (sample.lows, sample.highs))
    allowed = largest_allowed(fit.size, 1 - open_ended / sample.weights.sum())
    fit.flags[:] |= (fit.distance > allowed) * FitFlag.MISFIT
    return fit


def crowded_tail(fit: Fit, side: int, tail: Array | float) -> Array:
    """Return the share of ordinary values past a tail's quantile, if far too large.

    Otherwise it is 0. Errors tend to lie in one place, so the fullest decade of tail
    probabilities is not held against the family.
    """
    tail = np.reshape(tail, (-1, 1))
    counts = np.maximum(fit.tails[:, side] - fit.evident[:, side, None], 0.0)
    counts = np.minimum(
        counts,
        counts.max(
            axis=1, keepdims=True, where=tail * (1 + 1e-9) >= TAIL_LEVELS, initial=0
        ),
    )
    decades = counts - np.pad(counts[:, 2:], ((0, 0), (0, 2)))
    found = counts[:, 0] - np.minimum(decades.max(axis=1), TOLERATED * fit.size)
    expected = tail[:, 0] * fit.size
    rare = special.gammainc(np.maximum(found, 1.0), expected) < _SIGNIFICANCE
    crowded = rare & (found >= np.maximum(_TOO_MANY * expected, _FEWEST))
    return np.where(crowded, counts[:, 0] / (fit.size + fit.rejected), 0.0)


def empty_tail(model: Model, fit: Fit, side: int, tail: float) -> Array:
    """Return the number of values missed, if the data end well short of a quantile.

    Otherwise it is 0. Evident errors that were kept widen a fit, and excuse that.
    """
    missed, levels = np.zeros(len(fit.size)), TAIL_LEVELS
    empty = fit.tails[:, side] <= fit.evident[:, side, None]
    empty &= levels >= _TOO_MANY * tail
    judged = fit.tails.any(axis=(1, 2)) & (fit.evident.sum(axis=1) <= fit.rejected)
    judged &= ~np.isnan(fit.params).any(axis=1) & np.isnan(fit.constant)
    if len(rows := np.flatnonzero(judged & empty.any(axis=1))):
        params, level = fit.params[rows], levels[empty[rows].argmax(axis=1), None]
        z = model.ppf(1 - level if side else level, params)
        mass = model.sf(z, params) if side else model.below(z, params)
        missed[rows] = mass[:, 0] * fit.size[rows]
    return np.where(missed > _MISSED, missed, 0.0)


@lru_cache(maxsize=64)
def _probes(size: int) -> tuple[Array, int]:
    """Return the levels at which to glance, and how many of them are evenly spaced."""
    count = min(max(size // 4, 6), 16)
    tails = 2.0 ** -np.arange(3, 14)
    tails = tails[tails * size >= _FEWEST]
    return np.r_[(np.arange(count) + 0.5) / count, tails, 1 - tails], count


def _usual_cdf(size: Array, share: Array | float, tails: bool) -> list[Array]:
    """Return the least and the greatest usual cdf at each probe, and the extremes."""
    levels, count = _probes(int(size.max()))
    # Between two probes, a gap can grow by their spacing.
    slack = largest_allowed(size, share)[:, None] - 1 / count
    low, high = levels[:count] - slack, levels[:count] + slack
    if not tails:
        return [low, high]
    least = np.minimum(levels[count:], 1 - levels[count:]) / _TOO_MANY + 0 * slack
    rare, missed = USUAL_RATE / size, _MISSED / size
    return [
        np.c_[low, least, rare, 1 - missed],
        np.c_[high, 1 - least, missed, 1 - rare],
    ]


@lru_cache(maxsize=64)
def _usual_places(model: Model, size: float, tails: bool) -> list[Array]:
    """Return the same as ``z``, for a model of fixed form. That spares the cdf."""
    ends = _usual_cdf(np.array([size]), 1.0, tails)
    return [model.ppf(q.clip(0, 1), model.assemble({}, 1)) for q in ends]


def _glance(block: Sketch, params: Array, size: Array, tails: bool) -> Array:
    """Tell which columns may be far from their fit, or have notable tails."""
    model, data, extremes = block
    levels, count = _probes(int(largest := size.max()))
    total = data.values.shape[1] if data.weights is None else data.total
    x = data.at_rank((levels if tails else levels[:count]) * total)
    x = np.concatenate([x, extremes], axis=1) if tails else x
    if model.nonpivotal or model.has_atoms or size.min() < largest:
        below, at = model.cdf_limits(x, params)
        low, high = _usual_cdf(size, model.informative(params), tails)
    else:
        below = at = model.standardize(x, params)
        low, high = _usual_places(model, largest, tails)
    return np.logical_or.reduce((at < low) | (below > high), axis=1)


def _inspect(
    fit: Fit, rows: Array, model: Model, data: Empirical, window: Array
) -> None:
    """Fill in the tails, the distance and the doubts of some columns."""
    params, window = fit.params[rows], window[rows]
    below, at = model.cdf_limits(data.values, params)
    for side, mass in enumerate((at, 1 - below)):
        fit.tails[rows, side] = _weight_beyond(data, mass)
    if fit.rejected[rows].any():
        apart = _stand_apart(data, window)
        fit.flags[rows] |= apart * FitFlag.APART
        data = data.within(np.where(apart[:, None], window, EVERYTHING))
        below, at = model.cdf_limits(data.values, params)
    allowed = largest_allowed(data.total[:, 0], model.informative(params))
    if not model.has_atoms:
        # Allowing for rounding is costly, and only brings the cdfs nearer.
        before, after = data.jumps()
        wide = np.maximum(below - before, after - at).max(axis=1) > allowed
        if not wide.any():
            return
        rows, data, params, allowed = (
            rows[wide],
            data[wide],
            params[wide],
            allowed[wide],
        )
    fit.distance[rows] = gaps = distance(model, data, params)
    if (far := gaps > allowed).any():
        causes = _causes(model, data[far], params[far], gaps[far])
        fit.flags[rows[far]] |= FitFlag.MISFIT | causes


def _weight_beyond(data: Empirical, tail: Array) -> Array:
    """Return the weight of the values whose tail is below each of ``TAIL_LEVELS``."""
    width = len(TAIL_LEVELS) + 1
    bins = TAIL_LEVELS[::-1].searchsorted(tail, side="right")
    bins += width * np.arange(len(data))[:, None]
    weights = np.bincount(bins.ravel(), data.mass.ravel(), width * len(data))
    return weights.reshape(-1, width).cumsum(axis=1)[:, -2::-1]


def _stand_apart(data: Empirical, window: Array) -> Array:
    """Tell where the values outside a window are mostly far outside it."""

    def outside(limits: Array) -> Array:
        return data.mean(lambda x: (x < limits[:, :1]) | (x > limits[:, 1:]))[:, 0]

    # The distance is measured on both axes, so that values near 0 can stand apart too.
    wide = data.median + _APART * (window - data.median)
    ratio = np.minimum((window[:, :1] / data.median) ** _APART, _NEAR_ZERO)
    positive = (window[:, :1] >= 0) & (data.median > 0)
    wide[:, :1] = np.fmax(np.where(positive, data.median * ratio, np.nan), wide[:, :1])
    return outside(wide) > _MOSTLY * outside(window)


def _causes(model: Model, data: Empirical, params: Array, gaps: Array) -> Array:
    """Return the bit of the first cause that explains half of each misfit, or 0."""
    places = np.c_[np.zeros(len(data)), data.values[:, [0, -1]]]
    below, at = model.cdf_limits(places, params)
    shares = data.share_at(places)
    piles = shares - (at - below) > np.maximum(gaps[:, None] / 2, _PILE)
    others = model.informative(params)[:, None]
    if model.discrete:  # A long tail may have bought the model its zeros.
        ones = data.share_at(places[:, :1] + 1)[:, 0]
        piles[:, 0] |= shares[:, 0] > np.maximum(_ZEROS_PER_ONE * ones, _PILE)
    piles[:, 0] &= not model.inflated
    # Under rounding, the next values are piles too.
    before, after = data.jumps()
    piled = (data.mass * (after - before > _PILE / 2)).sum(axis=1) / data.total[:, 0]
    coarse = (piled > shares.max(axis=1) + _PILE) & (not model.has_atoms)
    quartiles = 1 - others * [0.75, 0.25]
    width = np.diff(model.restore(model.ppf(quartiles, params), params))
    wide = (np.diff(data.quantile(quartiles)) > width)[:, 0] & model.discrete
    spread_out = wide & bool(model.traits.wider)
    causes = {
        FitFlag.COARSE: coarse,
        FitFlag.EXCESS_ZEROS: piles[:, 0],
        FitFlag.OVERDISPERSED: spread_out,
        FitFlag.PILED_LOW: piles[:, 1],
        FitFlag.PILED_HIGH: piles[:, 2],
        FitFlag.LATE_START: (below[:, 1] > gaps / 2)
        & (model.outer_support[0] > -np.inf),
    }
    return np.select(list(causes.values()), list(causes))
