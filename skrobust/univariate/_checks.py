"""Whether the family describes a sample, and if not, the likely cause.

1. A few quantiles screen the columns, and clear most of them.
2. In the others, find the errors, if the fit has not set them aside already.
3. Check the PIT (``diagnostics/_uniformity.py``). Only errors that stand apart or lie
   very far are left out, so a family cannot fit by rejecting what it cannot explain.
4. Remember the quantiles of the kept values, to hold later answers against them.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from skrobust._batches import slices, take
from skrobust._numerics import EVERYTHING, INWARDS
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import CACHED_CELLS, Sample
from skrobust.diagnostics._errors import USUAL_RATE
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._quantiles import nothing_remembered, remember
from skrobust.diagnostics._uniformity import (
    FAR,
    Pit,
    allowed_departure,
)
from skrobust.families._model import Model
from skrobust.univariate._causes import likely_cause, threshold_names
from skrobust.univariate._fit import Fit, Settings
from skrobust.univariate._rejection import (
    Outcome,
    error_window,
    find_gaps,
    fit_sample,
    if_most_stay,
    narrower,
    wider,
)
from skrobust.univariate.starts._start import FirstPass, Sketch, for_columns

# The screen looks at so many evenly spaced quantiles at most.
_MOST_PROBES = 16
# The PITs of so many columns fit the processor's cache.
_CHECKED_AT_ONCE = 512
# A shorter column that passes the screen cannot refute any answer of its fit.
_REMEMBERED_FROM = 100
# The screen holds a column whose extremes have this probability under the fit.
_ODD_EXTREME = 0.001
# A sample of intervals is filled in on these cells of the fitted cdf.
_CELLS = special.ndtr(np.r_[-np.inf, np.linspace(-4.5, 4.5, 451), np.inf])


def assess(
    sample: Sample, settings: Settings, outcome: Outcome, *, diagnose: bool
) -> Outcome:
    """Return the outcome with its checks. ``diagnose`` adds those of the tails."""
    fit, curves, first_pass = outcome
    total, window = first_pass.tallies.size, fit.window
    far, odd = np.hstack(
        [
            _screen(block, curves.params[some], total[some], diagnose)
            for some, block in first_pass.blocks()
        ]
    )
    far |= isinstance(sample, IntervalSample) & curves.solution.regular
    checked = window.copy()
    unjudged = (odd | ~np.isnan(fit.constant)) & (not settings.rate)
    if len(rows := np.flatnonzero(far | unjudged)):
        passed = first_pass.select(rows)
        gaps = find_gaps(passed)
        if not settings.rate:
            own = take(fit, rows), curves[rows], passed, gaps
            limits = error_window(*own, USUAL_RATE)[0]
            limits = np.where(np.isnan(limits), EVERYTHING, limits)
            window[rows], fit.evident[rows] = if_most_stay(
                sample.select(rows), passed, limits
            )
        median = np.concatenate([block.data.median for block in passed.sketches])
        far_out = median + FAR * (window[rows] - median)
        checked[rows] = wider(window[rows], narrower(gaps, far_out))

    remembered = diagnose & curves.solution.regular
    remembered &= far | odd | (total >= _REMEMBERED_FROM)
    frame, quantiles = nothing_remembered(len(total))
    fit = fit._replace(kept_frame=frame, kept_quantiles=quantiles)
    outcome = outcome._replace(fit=fit)
    if isinstance(sample, IntervalSample):
        if far[0]:
            _check_intervals(fit, curves.model, sample, checked, window)
    else:
        for rows, model, kept in _kept_in_parts(first_pass, far, checked):
            _check_values(fit, rows, model, kept)
        for rows, _, kept in _kept_in_parts(first_pass, remembered, window):
            frame[rows], quantiles[rows] = remember(kept)

    if not settings.rate and (fit.flags & FitFlag.MISFIT).any():
        _excuse_errors(sample, settings, outcome)
    return outcome


def _kept_in_parts(
    first_pass: FirstPass, wanted: Array, window: Array
) -> Iterator[tuple[Array, Model, Empirical]]:
    """Yield the wanted columns a few at a time, with their values within a window."""
    for some, (model, data, _) in first_pass.blocks():
        own = np.flatnonzero(wanted[some])
        for part in slices(len(own), _CHECKED_AT_ONCE) if len(own) else ():
            rows = some.start + own[part]
            yield rows, model, kept_values(data[own[part]], window[rows])


def kept_values(data: Empirical, window: Array) -> Empirical:
    """Return the distribution within each window, at no cost if it holds all values."""
    outside = data.values[:, [0, -1]] * INWARDS < window * INWARDS
    return data.within(window) if outside.any() else data


def pit_of_values(model: Model, data: Empirical, params: Array) -> Pit:
    """Return the PIT of each column.

    Under a continuous model each value may have been rounded, by up to half the way
    to its nearest neighbor.
    """
    x = np.round(data.values) if model.discrete else data.values
    half = 0.0 if model.step else np.nan_to_num(data.spacing() / 2, posinf=0.0)
    low = model.cdf_limits(x - half, params)[0]
    high = model.cdf_limits(x + half, params)[1]
    return Pit.of(low, high, data.mass)


def _check_values(fit: Fit, rows: Array, model: Model, data: Empirical) -> None:
    """Fill in the distance and the flags of some columns."""
    params = fit.params[rows]
    pit = pit_of_values(model, data, params)
    fit.distance[rows] = found = pit.distance
    # Errors are a share of all values, also where most are extra zeros.
    share = np.maximum(model.informative(params), 0.5)
    if (far := pit.departure > allowed_departure(data.total[:, 0], share)).any():
        causes = likely_cause(model, data[far], params[far], found[far])
        fit.flags[rows[far]] |= FitFlag.MISFIT | causes
        if threshold_names(model):
            # A shape that strains to make up for a wrong threshold is no second doubt.
            fit.flags[rows[far][causes == FitFlag.LATE_START]] &= ~FitFlag.AT_LIMIT


def _check_intervals(
    fit: Fit, model: Model, sample: IntervalSample, checked: Array, window: Array
) -> None:
    """Do the same for rows that are intervals, each given its entry.

    The Kaplan-Meier estimate would be too noisy where few rows are left.
    """

    def pit(rows: IntervalSample) -> Pit:
        ends = np.empty((2, 1, len(rows.lows)))
        for some in slices(len(rows.lows), CACHED_CELLS):
            ends[..., some] = _cdf_at_ends(model, fit.params, rows, some)
        low, high = ends
        return Pit.of(low, high, rows.weights[None])

    rows = sample.within(checked)
    found, size = pit(rows), rows.weights.sum()
    fit.distance[:] = found.distance
    open_ended = max(rows.weights @ np.isinf(end) for end in (rows.lows, rows.highs))
    if found.departure[0] > allowed_departure(size, 1 - open_ended / size):
        fit.flags[0] |= FitFlag.MISFIT
    if sample.entry is None:
        # The sample's quantiles, with its intervals filled in by the fit.
        z = model.ppf((_CELLS[:-1] + _CELLS[1:]) / 2, fit.params)
        x = model.restore(z, fit.params)
        if len((kept := sample.within(window)).lows) < len(rows.lows):
            found = pit(kept)
        mass = np.maximum(np.diff(found.at(_CELLS)), 0.0)[None]
        fit.kept_frame[:], fit.kept_quantiles[:] = remember(Empirical(x, mass * size))


def _cdf_at_ends(
    model: Model, params: Array, rows: IntervalSample, some: slice
) -> list[Array]:
    """Return the cdf at both ends of some rows, each given its entry."""
    lows, highs = rows.lows[None, some], rows.highs[None, some]
    below, at = model.cdf_limits(lows, params)
    low, high = np.where(lows == highs, below, at), np.where(highs < np.inf, at, 1.0)
    if (bounded := (lows < highs) & (highs < np.inf)).any():
        high[bounded] = model.cdf_limits(highs[bounded][None], params)[1][0]
    if rows.entry is None:
        return [low, high]
    unseen = model.cdf_limits(rows.entry[None, some], params)[1]
    return [(end - unseen) / (1 - unseen) for end in (low, high)]


def _excuse_errors(sample: Sample, settings: Settings, outcome: Outcome) -> None:
    """Clear the misfits that go away once the errors are set aside.

    Many far errors pull the plain fit away from data that suit the family.
    """
    fit, _, first_pass = outcome
    rows = np.flatnonzero(fit.flags & FitFlag.MISFIT)
    part = sample.select(rows)
    other = replace(settings, start=for_columns(settings.start, rows), rate=USUAL_RATE)
    again = fit_sample(part, other, diagnose=True, first_pass=first_pass.select(rows))
    second = assess(part, other, again, diagnose=True)
    excused = (second.fit.flags & FitFlag.MISFIT == 0) & (second.fit.rejected > 0)
    fit.flags[rows[excused]] &= ~FitFlag.MISFIT
    for name in ("evident", "window", "distance", "kept_frame", "kept_quantiles"):
        getattr(fit, name)[rows[excused]] = getattr(second.fit, name)[excused]


def _screen(block: Sketch, params: Array, size: Array, tails: bool) -> Array:
    """Tell which columns may be far from their fit, and which have odd extremes."""
    model, data, extremes = block
    levels = _probes(largest := size.max())
    total = data.values.shape[1] if data.weights is None else data.total
    x = np.c_[data.at_rank(levels * total), extremes]
    if model.nonpivotal or model.has_atoms or size.min() < largest:
        below, at = model.cdf_limits(x, params)
        low, high = _usual_cdf(size, model.informative(params))
    else:
        below = at = model.standardize(x, params)
        low, high = _usual_places(model, largest)
    unusual = (at < low) | (below > high)
    return np.array([unusual[:, :-2].any(axis=1), unusual[:, -2:].any(axis=1) & tails])


def _probes(size: float) -> Array:
    count = min(max(int(size) // 4, 6), _MOST_PROBES)
    return (np.arange(count) + 0.5) / count


def _usual_cdf(size: Array, share: Array | float) -> list[Array]:
    """Return the least and the greatest usual cdf at each probe and at the extremes."""
    levels = _probes(size.max())
    # Between two probes, the distance can grow by their spacing.
    slack = allowed_departure(size, share)[:, None] - 1 / len(levels)
    nearest, farthest = -np.log(_ODD_EXTREME) / size, _ODD_EXTREME / size
    return [
        np.c_[levels - slack, farthest, 1 - nearest],
        np.c_[levels + slack, nearest, 1 - farthest],
    ]


@lru_cache(maxsize=64)
def _usual_places(model: Model, size: float) -> list[Array]:
    """Return the same as ``z``, for a model of fixed form. That spares the cdf."""
    ends = _usual_cdf(np.array([size]), 1.0)
    return [model.ppf(q.clip(0, 1), model.nan_params()) for q in ends]
