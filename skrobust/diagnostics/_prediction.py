"""Limits for a new value that allow for the error of the fit.

A quantile of the fitted model is exceeded too often in a small sample. So treat the
new value's probit as one more axis of the estimates' confidence ellipsoid, and take
the farthest value on it. For a known scale that is the exact prediction limit.
"""

import numpy as np

from skrobust._batches import distinct_rows
from skrobust._numerics import OUTWARDS
from skrobust._typing import Array
from skrobust.influence._curves import Curves

# The shares of the ellipsoid's radius that are tried for the parameters.
_SHARES = np.array([0.0, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8])
# A spread is more often far too small than far too large, and is too small on average.
# In standard errors, these allow for both, per free parameter and 1 / sqrt(n). They
# were set by benchmarks/false_alarms.py.
_SKEW, _BIAS = 0.25, 0.5
# The parameters move along the score at this share of the probit, where the new value
# ends up. Nearer the centre than the second number, the score points elsewhere.
_AIM, _NEAREST_AIM = 0.8, 1.5
# A limit moves out by this factor at most. Only a tail that was already fitted too
# heavy asks for more, and it would let absurd values pass.
_MOST_STRETCH = 10.0
# A parameter that is moved for its own sake gets this share of the radius, and the
# second number more for each free parameter. Set by the same benchmark.
_OWN_SAKE, _OWN_SAKE_EACH = 0.55, 0.2
# Where the power of a tail is free, all moves err on the far side, and get this share.
_FREE_POWER = 0.6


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
    root = np.sqrt(effective_size(size, k))[:, None, None]
    radius = abs(probits)[..., None]
    aim = OUTWARDS * np.maximum(_AIM * abs(probits), _NEAREST_AIM)
    scores = np.stack(model.probit_score(aim, params), axis=-1)

    errors = radius * _SHARES
    free_power = (
        not model.discrete and model.traits.reciprocal_shape in model.free_names
    )
    if free_power:
        errors = own_sake = _FREE_POWER * errors
    else:
        own_sake = (_OWN_SAKE + k * _OWN_SAKE_EACH) * errors
        errors += k * (_SKEW * errors**2 + _BIAS * np.minimum(errors, 1.0)) / root
    left = (probits[..., None] * np.sqrt(1 - _SHARES**2)).reshape(-1, 1)
    median = model.formulas.transform(model.ppf(0.5, params))

    def along(slope: Array, errors: Array) -> Array:
        direction = slope @ curves.solution.covariance
        direction /= np.sqrt((direction * slope).sum(axis=-1, keepdims=True)) * root
        steps = np.nan_to_num(errors[..., None] * direction[:, :, None]).reshape(-1, k)
        moved = model.displace(np.repeat(params, 2 * len(_SHARES), axis=0), steps)
        z = model.restore(model.probit_quantile(left, moved), moved)
        line = model.formulas.transform(z.reshape(errors.shape))
        return OUTWARDS[:, None] * (line - median[..., None])

    reach = along(scores, errors)
    if (model.moving_support or free_power) and k > 1:
        # The score hides how far an end of the support or a far tail moves as the
        # parameters trade off, which is of second order. So try each parameter too.
        for axis in np.r_[np.eye(k), -np.eye(k)]:
            reach = np.fmax(reach, along(axis + 0 * scores, own_sake))
    most = _MOST_STRETCH * np.maximum(reach[..., 0], float(model.discrete))
    return model.formulas.inverse_transform(
        median + OUTWARDS * np.fmin(np.fmax.reduce(reach, axis=-1), most)
    )
