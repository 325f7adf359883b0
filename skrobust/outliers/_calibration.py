"""Student's t for the residuals of each column, whose real tails are heavy.

1. As a rule, the scale and the degrees of freedom match two upper quantiles of the
   residuals' sizes. Then what is common in a column is not flagged.
2. But a few percent of errors would pass for such a tail, and hide each other. So the
   sizes are also fitted by EM as ``(1 - share) * core + share * wide``, where ``wide``
   is the law of a cell that has nothing to do with its row.
3. The core takes over if that mixture is likelier than any t, and if the other columns
   do not predict which rows lie outside it. Errors strike at random, while a real tail
   mostly belongs to a subgroup, or to one end of the range.

Residuals are in standard deviations of their column.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.data._empirical import Empirical

# No prediction is trusted further than this, or an exact relation would flag rounding.
LEAST_SCALE = 0.05
# The range of the degrees of freedom. Lighter tails flag real rows, and heavier ones
# would flag nothing.
_DEGREES = np.geomspace(8.0, 2.0, 20)
# The two quantiles of step 1. The upper one is as far out as 200 rows can tell.
_MATCHED_LEVELS = np.array([0.75, 0.98])
# The likelihoods are those of so many quantiles, whatever the number of rows.
_LEVELS = (np.arange(200) + 0.5) / 200
# The degrees of freedom that are tried for a t without errors.
_PLAIN_DEGREES = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
# Those that are tried for a core: heavy, or all but normal.
_CORE_DEGREES = (4.0, 100.0)
# An unrelated cell's residual is about the difference of two standardized values.
_WIDE_SCALE = 1.3
# It may also be far worse, so its law has a heavy tail.
_WIDE_DEGREES = 4.0
# The share of errors at which EM starts.
_FIRST_SHARE = 0.05
# About the steps that it takes to settle from there.
_EM_STEPS = 15
# A core with a larger share beside it is just the peak of the distribution.
_LARGEST_SHARE = 0.4
# Nor is it a core if one value, such as 0, holds this share of the column.
_LARGEST_TIE = 0.2
# A residual lies outside the core past this quantile, which is an alarm's usual one.
_OUTSIDE_LEVEL = 0.998
# Errors strike at random if their predicted rate has a squared coefficient of
# variation below this. A rate that is 0 in half of the rows has at least 1.
_MOST_VARIATION = 0.5


def calibrate(residuals: Array, z: Array, predictions: Array) -> tuple[Array, Array]:
    """Return the scale and the degrees of freedom for each column of ``(n, p)`` cells.

    ``z`` holds the standardized cells themselves. Missing ones are NaN.
    """
    sizes = Empirical.of(abs(residuals).T)
    scale, degrees = _match_quantiles(sizes)
    likelier, core_scale, core_degrees = _fit_core(sizes.quantile(_LEVELS))
    for j in np.flatnonzero(likelier):
        seen = ~np.isnan(residuals[:, j])
        limit = core_scale[j] * special.stdtrit(core_degrees[j], _OUTSIDE_LEVEL)
        commonest = np.unique(z[seen, j], return_counts=True)[1].max()
        if commonest < _LARGEST_TIE * seen.sum() and _strikes_at_random(
            abs(residuals[seen, j]) > limit,
            np.delete(z[seen], j, axis=1),
            predictions[seen, j],
        ):
            scale[j], degrees[j] = core_scale[j], core_degrees[j]
    return scale, degrees


def t_log_density(x: Array, scale: Array | float, degrees: Array | float) -> Array:
    """Return the log density of Student's t."""
    constant = special.betaln(0.5, degrees / 2) + np.log(np.sqrt(degrees) * scale)
    return -(degrees + 1) / 2 * np.log1p((x / scale) ** 2 / degrees) - constant


def _match_quantiles(sizes: Empirical) -> tuple[Array, Array]:
    inner, outer = sizes.quantile(_MATCHED_LEVELS).T
    levels = (1 + _MATCHED_LEVELS) / 2
    t_inner, t_outer = special.stdtrit(_DEGREES, levels[:, None])
    ratio = outer / np.maximum(inner, LEAST_SCALE)
    degrees = np.interp(ratio, t_outer / t_inner, _DEGREES)
    return np.maximum(outer / special.stdtrit(degrees, levels[1]), LEAST_SCALE), degrees


def _fit_core(sizes: Array) -> tuple[Array, Array, Array]:
    """Tell where a mixture is likeliest, with its core's scale and degrees."""
    degrees = np.array([*_PLAIN_DEGREES, *_CORE_DEGREES])[:, None, None]
    mixed = np.arange(len(degrees)) >= len(_PLAIN_DEGREES)
    median = np.median(sizes, axis=1, keepdims=True)
    wide = np.exp(t_log_density(sizes, _WIDE_SCALE, _WIDE_DEGREES))
    scale = np.maximum(median / special.stdtrit(degrees, 0.75), LEAST_SCALE)
    share = _FIRST_SHARE * mixed[:, None, None]
    for _ in range(_EM_STEPS):
        core = (1 - share) * np.exp(t_log_density(sizes, scale, degrees))
        density = core + share * wide
        good = core / density
        share = 1 - good.mean(axis=2, keepdims=True)
        weights = good * (degrees + 1) / (degrees + (sizes / scale) ** 2)
        variance = (weights * sizes**2).mean(axis=2, keepdims=True) / (1 - share)
        scale = np.maximum(np.sqrt(variance), LEAST_SCALE)
    best = np.log(density).mean(axis=2).argmax(axis=0)
    own = best, np.arange(len(sizes)), 0
    likelier = mixed[best] & (share[own] < _LARGEST_SHARE)
    return likelier, scale[own], np.minimum(degrees[best, 0, 0], _DEGREES.max())


def _strikes_at_random(outside: Array, others: Array, predictions: Array) -> bool:
    """Regress an indicator on the other columns, and on the prediction's rank."""
    if not outside.any():
        return True
    rank = predictions.argsort().argsort() / len(outside)
    design = np.c_[np.ones(len(outside)), np.nan_to_num(others), rank, rank**2]
    rates = design @ np.linalg.lstsq(design, outside.astype(float), rcond=None)[0]
    # By chance it explains a chi-square on k degrees: allow two standard deviations.
    k = design.shape[1]
    by_chance = outside.var() * (k + 2 * np.sqrt(2 * k)) / len(outside)
    return bool(rates.var() - by_chance < _MOST_VARIATION * outside.mean() ** 2)
