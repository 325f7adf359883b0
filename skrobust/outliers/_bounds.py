"""The limits of cells, for the steps that flag or clip them."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import special

from skrobust._numerics import EVERYTHING, INWARDS, OUTWARDS
from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._sample import Sample
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._prediction import prediction_limits
from skrobust.estimators._path import open_sample
from skrobust.influence._ranking import (
    SMALLEST_PVALUE,
    blind_curves,
    limits,
    log_pvalues,
)
from skrobust.inputs._tables import TableLike, Weights
from skrobust.outliers._chosen import checked_bounds
from skrobust.reporting._misfit_messages import CHOOSE
from skrobust.univariate._checks import crowded_tail
from skrobust.univariate._result import Part, Result

# Between these sample sizes the allowance for the fit's error fades out. It has then
# long stopped to matter.
_FADING = (1000, 2000)
# A crowded tail is worth a warning once it exceeds the usual share of errors.
_USUAL_ERRORS = 0.05


def cell_rate(result: Result, alpha: float) -> float:
    """Return the rate for one cell at which a share ``alpha`` of rows is flagged."""
    modelled = result.gather(lambda part: part.curves.solution.regular) > 0
    count = max(np.sum(modelled & np.isnan(result.ranges[:, 0])), 1)
    return float(-np.expm1(np.log1p(-alpha) / count))


def cell_logs(
    result: Result, bounds: Array, exact: Array | None, columns: slice, x: Array
) -> Array:
    """Return the log p-values of cells, which meet the rate at these bounds."""

    def logs(part: Part, x: Array) -> Array:
        if exact is not None:
            x = _pulled_in(part, x, bounds[part.columns], exact[part.columns])
        return log_pvalues(part.curves, x)

    # Past a fence, as past the floor of a model's p-values, distance keeps the order.
    low, high = result.ranges[columns].T[..., None]
    outside: Array | float = np.log(SMALLEST_PVALUE)
    if (high > low).any():
        excess = np.where(high > low, np.fmax(low - x, x - high) / (high - low), 0.0)
        outside -= np.log1p(np.clip(excess, 0.0, 1e300))
    return result.fill_ranged(columns, x, 0.0, outside, result.cells(logs, columns, x))


def fit_bounds(
    result: Result, rate: float, X: TableLike, weights: Weights, verb: str
) -> tuple[Array, Array]:
    """Return the range of values that pass at a rate for each cell, ``(p, 2)``.

    Also return the narrower one that would hold if the fit had no error. A constant
    column passes its own value only, and one without a fit passes all. The ``verb``
    tells a warning what happens to the other values of the training data ``X``.
    """
    found = result.gather(partial(_bounds, rate=rate), 5)
    warn_if_blind(result, result.chosen)
    ranges = result.ranges
    if (holes := (found[:, -1] > 0) & np.isnan(ranges[:, 0])).any():
        warn(
            f"At this alpha, some central values of {result.labels.listing(holes)} "
            "are as outlying as those beyond bounds_. The detector flags them, and the "
            "clipper keeps them. Lower alpha to single out the tails alone."
        )
    bounds = np.where(np.isnan(ranges), found[:, :2], ranges)
    bounds = np.where(np.isnan(bounds), EVERYTHING, bounds)
    sample = cache(lambda: open_sample(X, weights, False)[0])
    if result.chosen.any():
        bounds = checked_bounds(result, bounds, rate, sample())
    _warn_if_wholesale(result, bounds, rate, sample, verb)
    return bounds, found[:, 2:4]


def alarms(
    part: Part, ranges: Array, x: Array, rate: float, bounds: Array | None
) -> tuple[Array, Array]:
    """Return the bounds of one column at a rate, and which values the detector flags.

    ``ranges`` is that column's entry in the result's. The ``bounds`` of a fitted step
    go before the model's, since the step may have held them against its data.
    """
    if not np.isnan(ranges).any():
        return ranges, (x < ranges[0]) | (x > ranges[1])
    found = _bounds(part, rate)
    bounds = found[0, :2] if bounds is None else bounds.copy()
    moved = _pulled_in(part, x[None], bounds[None], found[:, 2:4])
    return bounds, log_pvalues(part.curves, moved)[0] < np.log(rate)


def _bounds(part: Part, rate: float) -> Array:
    _, fit, curves = part
    model, (exact, holes) = curves.model, limits(curves, rate)
    wider, rows = (
        exact.copy(),
        np.flatnonzero((fit.size < _FADING[1]) & curves.solution.regular),
    )
    if len(rows):
        own, ends = curves[rows], exact[rows]
        below, at = model.cdf_limits(ends, own.params)
        tails = np.c_[below[:, 0], 1 - at[:, 1]]
        # The tails beyond counts hold less than the rate, which leaves some room.
        if model.has_atoms:
            tails *= np.maximum(rate / tails.sum(axis=1, keepdims=True), 1.0)
        probits = INWARDS * special.ndtri(tails)
        far = prediction_limits(own, fit.size[rows], np.where(tails > 0, probits, 0.0))
        gain = np.where(tails > 0, np.fmax((far - ends) * OUTWARDS, 0.0), 0.0)
        gain *= np.interp(fit.size[rows], _FADING, [1.0, 0.0])[:, None]
        far = model.record(
            ends + OUTWARDS * (np.round(gain) if model.discrete else gain)
        )
        wider[rows] = np.clip(far, *model.outer_support)
    return np.c_[wider, exact, holes]


def _pulled_in(part: Part, x: Array, bounds: Array, exact: Array) -> Array:
    """Map data piecewise linearly, so that ``bounds`` fall on the ``exact`` ones.

    P-values of the result allow for the error of the fit as the bounds do.
    """
    model, params = part.curves.model, part.curves.params
    x = model.record(x)
    for side, end in enumerate(model.outer_support):
        old, new = bounds[:, side, None], exact[:, side, None]
        if not (moved := abs(old - new) > 0).any():
            continue
        sign, median = OUTWARDS[side], model.restore(model.ppf(0.5, params), params)
        pivot = median if np.isinf(end) else np.where(sign * (x - old) > 0, end, median)
        mapped = new + (x - old) * np.nan_to_num(
            (new - pivot) / (old - pivot), nan=1.0, posinf=1.0, neginf=1.0
        )
        if model.step:
            mapped = sign * model.step * np.ceil(sign * mapped / model.step - 1e-9)
        x = np.where(
            moved & (sign * (x - median) > 0) & (sign * (end - x) >= 0), mapped, x
        )
    return x


def _warn_if_wholesale(
    result: Result, bounds: Array, rate: float, sample: Callable[[], Sample], verb: str
) -> None:
    """Give the share of values past the bounds, where a misfit inflates it."""

    def excused(part: Part) -> Array:
        crowded = sum(crowded_tail(part.fit, side, max(rate, 1e-3)) for side in (0, 1))
        doubtful = part.fit.flags & (FitFlag.MISFIT | FitFlag.TIED) > 0
        return np.select([doubtful, crowded > 0], [0.0, _USUAL_ERRORS], np.nan)

    allowed = 2 * rate + result.gather(excused)
    if not len(
        columns := np.flatnonzero(~np.isnan(allowed) & np.isnan(result.ranges[:, 0]))
    ):
        return
    shares = np.zeros(len(bounds))
    shares[columns] = sample().select(columns).count_beyond(bounds[columns]).sum(axis=1)
    shares /= result.gather(lambda part: part.fit.size + part.fit.rejected)
    if (many := shares > allowed).any():
        where = result.labels.listing(many, lambda j: f"{shares[j]:.0%}")
        warn(
            f"This would {verb} far too large a share of the values in {where}, since "
            f"the family does not fit them. {CHOOSE}"
        )


def warn_if_blind(result: Result, excused: Array | bool = False) -> None:
    """Say so where outlyingness does not single out far values."""
    asked = np.isnan(result.ranges[:, 0]) & np.logical_not(excused)
    for columns, _, curves in result.parts:
        if (
            asked[columns].any()
            and (blind := blind_curves(curves) & asked[columns]).any()
        ):
            warn(
                f"The influence curve of the {curves.model.name} family cannot rank "
                f"the values of {result.labels.select(columns).listing(blind)}: far "
                "ones are hardly more outlying than others. P-values and limits use "
                "the model's two-sided tail probability instead. To rank by the curve, "
                "try another family, or fix fewer parameters."
            )
