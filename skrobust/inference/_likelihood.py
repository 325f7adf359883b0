"""The maximum likelihood fit, which the robust one is drawn against.

Steps along the classical curve do not find it once an outlier is far out, so the
likelihood is searched directly, without derivatives.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize, special

from skrobust._typing import Array
from skrobust.families._model import Model

_GROUPS = 2000
_ROUNDS = 12
# On the axes of `Model.move`, the last stride spans the range of floats.
_STRIDES = 2.0 ** np.arange(-2, 11)

Loss = Callable[[Array], float]


def maximum_likelihood(model: Model, start: Array, x: Array, weights: Array) -> Array:
    """Return the maximum reached from ``start`` on rising values, or else NaN.

    Values that no member of the family can produce are left out.
    """
    low, high = model.outer_support
    possible = (x >= low) & (x <= high)
    if model.discrete:
        possible &= x == np.floor(x)
    if possible.sum() < len(model.free) + (not model.discrete):
        return model.assemble({}, 1)
    x, weights = x[possible], weights[possible] / weights[possible].sum()
    if len(x) > 2 * _GROUPS:
        x, weights = _grouped(x, weights)
        x = np.round(x) if model.discrete else x

    def loss(params: Array) -> float:
        value = -float(model.logpdf(x[None], params)[0] @ weights)
        return value if np.isfinite(value) else np.inf

    params = start
    for _ in range(_ROUNDS):
        for axis in np.eye(len(model.free))[::-1]:
            params = _stride(model, loss, params, axis)
        if (before := loss(params)) == np.inf:
            break
        params = _simplex(model, loss, params)
        # On tied values, a heavy-tailed likelihood grows for ever as the scale shrinks.
        if model.scale_of(params)[0] < 1e-12 * model.scale_of(start)[0]:
            break
        if before - loss(params) < 1e-9:
            return params
    return model.assemble({}, 1)


def _grouped(x: Array, weights: Array) -> tuple[Array, Array]:
    """Merge neighbors into their mean, but not in the tails or across a wide gap."""
    levels = special.ndtr(np.linspace(-6, 6, _GROUPS))
    by_rank = np.searchsorted(np.cumsum(weights)[:-1], levels)
    by_gap = np.argpartition(np.diff(x), -_GROUPS)[-_GROUPS:] + 1
    starts = np.unique(np.r_[0, by_rank, by_gap])
    totals = np.add.reduceat(weights, starts)
    means = np.add.reduceat(weights * x, starts) / totals
    return np.clip(means, x[0], x[-1]), totals


def _stride(model: Model, loss: Loss, params: Array, axis: Array) -> Array:
    """Take doubling strides along an axis, until a finite loss stops falling."""
    best, least = params, loss(params)
    for sign in (1, -1):
        for stride in _STRIDES:
            trial = model.move(params, sign * stride * axis[None])
            if (value := loss(trial)) < least:
                best, least = trial, value
            elif least < np.inf:
                break
    return best


def _simplex(model: Model, loss: Loss, params: Array) -> Array:
    move, k = partial(model.move, params), len(model.free)
    found = optimize.minimize(
        lambda step: loss(move(step[None])),
        np.zeros(k),
        method="Nelder-Mead",
        options={
            "initial_simplex": 0.1 * np.eye(k + 1, k, -1),
            "xatol": 1e-7,
            "fatol": 1e-10,
        },
    )
    return move(found.x[None])
