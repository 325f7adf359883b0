"""Prediction limits: limits for a new value that allow for the error of the fit.

A quantile of the fitted model is exceeded too often in a small sample. So treat the new
value's probit as one more axis of the estimates' confidence ellipsoid, and take the
farthest value on it. For the probit ``t``, the upper limit is about

    max over s in [0, 1] of  quantile(Phi(t sqrt(1 - s^2)); estimate + s t e),

where ``e`` is a move of one standard error. For a normal location with a known scale,
that is the exact prediction limit.

1. Take the direction of ``e`` from the score at a value near the limit.
2. For a few shares ``s``, move the parameters, and compute the quantile.
3. If the support or the power of a tail is free, also move each parameter in turn.
4. Take the farthest of these quantiles, up to a cap.
"""

import numpy as np

from skrobust._batches import distinct_rows
from skrobust._numerics import OUTWARDS
from skrobust._typing import Array
from skrobust.influence._curves import Curves

# The values of s that are tried.
_SHARES = np.array([0.0, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8])
# The score is taken at this share of the probit, which is about where the limit lands.
_SCORE_AT = 0.8
# But not at a smaller probit than this: near the center, it points elsewhere.
_LEAST_SCORE_PROBIT = 1.5
# A limit moves out by this factor at most. Only a tail that was already fitted too
# heavy asks for more, and it would let absurd values pass.
_MOST_STRETCH = 10.0

# The rest were calibrated by benchmarks/false_alarms.py. There are k free parameters.

# An estimated spread is more often far too small than far too large. So a move of m
# standard errors grows by this times m**2 * k / sqrt(n).
_SKEW = 0.25
# It is also too small on average, which adds up to this times k / sqrt(n).
_BIAS = 0.5
# In step 3, a single parameter gets this share of the move,
_SINGLE_SHARE = 0.55
# and this much more for each of the k.
_SINGLE_SHARE_PER_PARAMETER = 0.2
# Where the power of a tail is free, all moves err on the far side, and get this share.
_FREE_POWER_SHARE = 0.6


def effective_size(size: Array, count: int) -> Array:
    """Return the sample size, less two values for each pair of free parameters."""
    return np.maximum(size - count * (count - 1), size / 2)


def prediction_limits(curves: Curves, size: Array, probits: Array) -> Array:
    """Return limits ``(p, 2)`` for the probits of a lower and an upper tail."""
    model, limits = curves.model, np.full(probits.shape, np.nan)
    rows = np.flatnonzero(curves.solution.regular & ~np.isnan(probits).any(axis=1))
    if len(rows):
        standard = model.standard_params(curves.params[rows])
        first, place = distinct_rows(np.c_[standard, size[rows], probits[rows]])
        own = rows[first]
        z = _farthest(curves[own], standard[first], size[own], probits[own])
        limits[rows] = model.restore(z[place], curves.params[rows])
    return limits


def _farthest(curves: Curves, params: Array, size: Array, probits: Array) -> Array:
    model, k = curves.model, len(curves.model.free)
    root_n = np.sqrt(effective_size(size, k))[:, None, None]
    radius = abs(probits)[..., None]
    score_probits = OUTWARDS * np.maximum(_SCORE_AT * abs(probits), _LEAST_SCORE_PROBIT)
    scores = np.stack(model.probit_score(score_probits, params), axis=-1)

    moves = radius * _SHARES
    free_power = (
        not model.discrete and model.traits.reciprocal_shape in model.free_names
    )
    if free_power:
        moves = single_moves = _FREE_POWER_SHARE * moves
    else:
        single_moves = (_SINGLE_SHARE + k * _SINGLE_SHARE_PER_PARAMETER) * moves
        moves += k * (_SKEW * moves**2 + _BIAS * np.minimum(moves, 1.0)) / root_n
    remaining_probits = (probits[..., None] * np.sqrt(1 - _SHARES**2)).reshape(-1, 1)
    median = model.formulas.transform(model.ppf(0.5, params))

    def along(slope: Array, moves: Array) -> Array:
        """Return how far the quantiles lie from the median after these moves."""
        direction = slope @ curves.solution.covariance
        direction /= np.sqrt((direction * slope).sum(axis=-1, keepdims=True)) * root_n
        steps = np.nan_to_num(moves[..., None] * direction[:, :, None]).reshape(-1, k)
        moved = model.displace(np.repeat(params, 2 * len(_SHARES), axis=0), steps)
        z = model.restore(model.probit_quantile(remaining_probits, moved), moved)
        transformed = model.formulas.transform(z.reshape(moves.shape))
        return OUTWARDS[:, None] * (transformed - median[..., None])

    distance = along(scores, moves)
    if (model.moving_support or free_power) and k > 1:
        # The score hides how far an end of the support or a far tail moves as the
        # parameters trade off, which is of second order. So try each parameter too.
        for axis in np.r_[np.eye(k), -np.eye(k)]:
            distance = np.fmax(distance, along(axis + 0 * scores, single_moves))
    most = _MOST_STRETCH * np.maximum(distance[..., 0], float(model.discrete))
    return model.formulas.inverse_transform(
        median + OUTWARDS * np.fmin(np.fmax.reduce(distance, axis=-1), most)
    )
