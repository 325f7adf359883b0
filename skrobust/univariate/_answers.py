"""Hold a fit's answers against its kept values."""

from contextlib import suppress

import numpy as np

from skrobust._typing import Array
from skrobust.diagnostics._quantiles import (
    LEVELS,
    REFUTATION_LEVEL,
    bears_on,
    rank_interval,
    refuted_levels,
    sample_distribution,
    sample_quantiles,
)
from skrobust.univariate._functions import Function
from skrobust.univariate._result import Part

# The sample's own value has an error too, so it must lie outside an interval so many
# times as wide as the answer's.
_WIDER = 2.0


def shared_alpha(part: Part, asked: int = len(LEVELS)) -> float:
    """Return the level of each test, if so many answers are asked of each column."""
    return REFUTATION_LEVEL / (asked * len(part.curves))


def refutations(part: Part, eps: float, alpha: float | None = None) -> Array:
    """Tell at which of the remembered levels each column's values refute its fit."""
    _, fit, curves = part
    alpha = alpha or shared_alpha(part)
    refuted = np.zeros((len(curves), len(LEVELS)), dtype=bool)
    if len(rows := np.flatnonzero(~np.isnan(fit.kept_frame[:, 0]))):
        kept = fit.kept_frame[rows], fit.kept_quantiles[rows], _kept_size(part)[rows]
        refuted[rows] = refuted_levels(
            curves.model, curves.params[rows], *kept, eps, alpha
        )
    return refuted


def refuted_quantiles(
    part: Part, levels: Array, level: float, eps: float, alpha: float | None = None
) -> Array:
    """Return the sample's own quantiles where they refute the fit's, and else NaN.

    Each comes with its distribution-free bounds at a ``level``, ``(p, 3, levels)``.
    """
    _, fit, curves = part
    model, own = curves.model, np.full((len(curves), 3, len(levels)), np.nan)
    refuted = refutations(part, eps, alpha or shared_alpha(part, len(levels)))
    for j in np.flatnonzero(refuted.any(axis=1)):
        seen, params = levels, curves.params[j, None]
        if model.truncated:  # The sample has the quantile at another level.
            x = model.latent.restore(model.latent.ppf(levels, params), params)
            seen = model.cdf(x, params)[0]
        size = np.full(len(levels), _kept_size(part)[j])
        wrong = (bears_on(seen, size) & refuted[j]).any(axis=1) & (seen % 1 > 0)
        places = np.r_[[seen], rank_interval(seen, size, 1 - level)]
        values = sample_quantiles(fit.kept_frame[j], fit.kept_quantiles[j], places)
        own[j] = np.where(wrong, np.round(values) if model.discrete else values, np.nan)
    return own


def refuted_estimates(
    part: Part, function: Function, intervals: Array, eps: float
) -> Array:
    """Return the function of the kept values where it refutes the fit's, else NaN.

    ``intervals`` are the fit's values with their bounds, ``(3, p, m)``. An infinite
    value counts as refuted.
    """
    _, fit, curves = part
    model, own = curves.model, np.full(intervals.shape[1:], np.nan)
    if model.truncated or np.isinf(model.stands_for(np.array([-1e308, 1e308]))).any():
        return own  # The sample does not show all of the distribution.
    infinite = np.isinf(intervals[0]) & ~np.isnan(fit.kept_frame[:, :1])
    refuted = refutations(part, eps).any(axis=1, keepdims=True)
    for j in np.flatnonzero((refuted | infinite).any(axis=1)):
        kept = fit.kept_frame[j], fit.kept_quantiles[j], _kept_size(part)[j]
        # A function may ask for what a sample lacks, such as a density.
        with suppress(Exception):
            own[j] = function(sample_distribution(*kept, model.step))
    value, low, high = intervals
    low, high = (
        np.nan_to_num(value + _WIDER * (end - value), nan=0.0) for end in (low, high)
    )
    outside = refuted & np.isfinite(value) & ((own < low) | (own > high))
    return np.where(outside | infinite, own, np.nan)


def _kept_size(part: Part) -> Array:
    return part.fit.size + part.fit.rejected - np.nansum(part.fit.evident, axis=1)
