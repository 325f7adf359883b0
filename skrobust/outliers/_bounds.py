"""The p-value of a cell, and its quantiles, which are the bounds of the steps.

It is the predictive probability of a new value that is at least as extreme:

- under a family, as outlying in the family's curve (``influence/_ranking.py``), with
  allowance for the error of the fit (``diagnostics/_predictive.py``);
- where a family was chosen and the values contradict its tails, as far out in the
  column's own tails (``diagnostics/_own_tails.py``);
- for codes and constants, 1 within their range, and as good as 0 outside.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from skrobust._batches import take
from skrobust._numerics import EVERYTHING, INWARDS
from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._predictive import Stretch
from skrobust.estimators._path import open_sample
from skrobust.influence._ranking import (
    SMALLEST_PVALUE,
    blind_curves,
    limits,
    log_pvalues,
)
from skrobust.inputs._tables import TableLike, Weights
from skrobust.reporting._misfit_messages import CHOOSE
from skrobust.univariate._answers import refutations
from skrobust.univariate._result import Part, Result

# Errors in this share of a column are usual, and flagging them is no sign of a misfit.
_USUAL_ERRORS = 0.05

ToFitted = Callable[[Part, Array], Array]


def cell_rate(result: Result, alpha: float) -> float:
    """Return the rate for one cell at which a share ``alpha`` of rows is flagged."""
    count = max(np.sum(_by_family(result) | result.own_tails.present), 1)
    return float(-np.expm1(np.log1p(-alpha) / count))


def cell_logs(
    result: Result, columns: slice, x: Array, to_fitted: ToFitted | None = None
) -> Array:
    """Return the log p-values of the cells ``x`` of adjacent columns.

    Below 1e-20 they only keep the order, and go on falling with distance.
    """
    floor, tails = np.log(SMALLEST_PVALUE), take(result.own_tails, columns)
    to_fitted = to_fitted or partial(_to_fitted, result.stretch)

    def by_family(part: Part, x: Array) -> Array:
        logs = np.full(x.shape, np.nan)
        if (rows := ~result.own_tails.present[part.columns]).all():
            return log_pvalues(part.curves, to_fitted(part, x))
        if rows.any():
            logs[rows] = by_family(part.select(rows), x[rows])
        return logs

    def past(low: Array, high: Array) -> Array:
        """Return the floor, less the log distance from a range in its widths."""
        excess = np.where(high > low, np.fmax(low - x, x - high) / (high - low), 0.0)
        return floor - np.log1p(np.clip(excess, 0.0, 1e300))

    logs, ranges = result.cells(by_family, columns, x), result.ranges[columns]
    if not np.isnan(ranges).all():
        logs = result.fill_ranged(columns, x, 0.0, past(*ranges.T[..., None]), logs)
    if tails.present.any():
        own = tails.log_pvalues(x)
        own = np.where(
            own < floor, past(-tails.threshold[:, :1], tails.threshold[:, 1:2]), own
        )
        logs = np.where(tails.present[:, None], own, logs)
    return logs


def cell_bounds(result: Result, rate: float) -> tuple[Array, Array]:
    """Return the range of values that pass at a rate, and where it has holes.

    A constant column passes its own value only, and one without a fit passes all.
    """
    bounds, holes = result.ranges.copy(), np.zeros(result.labels.width, dtype=bool)
    tails, by_family = result.own_tails, _by_family(result)
    for part in result.parts:
        model, own = part.curves.model, part.columns[tails.present[part.columns]]
        if len(own):
            inner = take(tails, own).limits(rate) * INWARDS
            bounds[own] = (np.ceil(inner) if model.discrete else inner) * INWARDS + 0.0
        if (rows := by_family[part.columns]).any():
            columns, _, curves = part if rows.all() else part.select(rows)
            fitted, holes[columns] = limits(curves, rate)
            bounds[columns] = take(result.stretch, columns).to_predictive(model, fitted)
    return np.where(np.isnan(bounds), EVERYTHING, bounds), holes


def fit_bounds(
    result: Result, rate: float, X: TableLike, weights: Weights, verb: str
) -> Array:
    """Return :func:`cell_bounds`, and warn where they mislead.

    The ``verb`` tells a warning what happens to the other training values ``X``.
    """
    bounds, holes = cell_bounds(result, rate)
    warn_if_blind(result, result.chosen)
    if holes.any():
        warn(
            f"At this alpha, some central values of {result.labels.listing(holes)} "
            "are as outlying as those beyond bounds_. The detector flags them, and the "
            "clipper keeps them. Lower alpha to single out the tails alone."
        )
    _warn_if_too_many(result, bounds, rate, X, weights, verb)
    return bounds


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


def _by_family(result: Result) -> Array:
    """Tell which columns are judged by their family."""
    fitted = result.gather(lambda part: part.curves.solution.regular) > 0
    return fitted & np.isnan(result.ranges[:, 0]) & ~result.own_tails.present


def _to_fitted(stretch: Stretch, part: Part, x: Array) -> Array:
    return take(stretch, part.columns).to_fitted(part.curves.model, x)


def _warn_if_too_many(
    result: Result,
    bounds: Array,
    rate: float,
    X: TableLike,
    weights: Weights,
    verb: str,
) -> None:
    """Give the share of values past the bounds, where a misfit inflates it."""

    def excused(part: Part) -> Array:
        misfit = part.fit.flags & (FitFlag.MISFIT | FitFlag.TIED) > 0
        refuted = refutations(part, _USUAL_ERRORS).any(axis=1)
        return np.select([misfit, refuted], [0.0, _USUAL_ERRORS], np.nan)

    allowed = 2 * rate + result.gather(excused)
    if not len(columns := np.flatnonzero(~np.isnan(allowed) & _by_family(result))):
        return
    sample, shares = open_sample(X, weights, False)[0], np.zeros(len(bounds))
    shares[columns] = sample.select(columns).count_beyond(bounds[columns]).sum(axis=1)
    shares /= result.gather(lambda part: part.fit.size + part.fit.rejected)
    if (many := shares > allowed).any():
        where = result.labels.listing(many, lambda j: f"{shares[j]:.0%}")
        warn(
            f"This would {verb} far too large a share of the values in {where}, since "
            f"the family does not fit them. {CHOOSE}"
        )
