"""The maximum likelihood fit, which the robust one is drawn against.

It maximizes the weighted sum of

    log f(x)                over the exact values,
    log P(low < X <= high)  over the censored ones,
    -log P(X > entry)       over the rows that entered late.

Fisher scoring does not find the maximum once an outlier is far out, so it is sought
directly, without derivatives.

1. Merge neighboring values of a long sample, but not in its tails.
2. From the robust fit, move each parameter in doubling strides while that gains.
3. Polish by the simplex of Nelder and Mead (1965), and repeat from 2 until nothing is
   gained.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize, special

from skrobust._typing import Array
from skrobust.data._empirical import tally
from skrobust.data._intervals import IntervalSample
from skrobust.families._model import Model
from skrobust.plotting._distribution import FittedDistribution

# A long sample is merged into about so many values by rank, and as many by their gaps.
_GROUPS = 2000
# A search that still gains after so many restarts has found no maximum.
_ROUNDS = 12
# On the axes of `Model.move`, the last stride spans the range of floats.
_STRIDES = 2.0 ** np.arange(-2, 11)
# A round that adds less to the mean log likelihood has found the maximum.
_LEAST_GAIN = 1e-9
# A scale that has shrunk to this share of the start's is on its way to 0.
_COLLAPSED_SCALE = 1e-12

Loss = Callable[[Array], float]


def maximum_likelihood(model: Model, start: Array, rows: IntervalSample) -> Array:
    """Return the maximum reached from ``start``, or else NaN.

    Rows that no member of the family can produce are left out.
    """
    (low, high), exact = model.outer_support, rows.lows == rows.highs
    possible = (rows.highs >= low) & (rows.lows <= high) & (exact | (rows.lows < high))
    if model.discrete:
        whole = np.floor(rows.highs)
        possible &= np.where(exact, whole == rows.highs, whole > rows.lows)
    points, censored = possible & exact, possible & ~exact
    x, weights = tally(rows.highs[points], rows.weights[points])
    ends, counts = _distinct(
        np.c_[rows.lows, rows.highs][censored], rows.weights[censored]
    )
    if len(x) + len(ends) < len(model.free) + (not model.discrete):
        return model.nan_params()
    if len(x) > 2 * _GROUPS:
        at_atom = np.isin(x, FittedDistribution(model, start).atoms)
        means, totals = _grouped(x[~at_atom], weights[~at_atom])
        means = np.round(means) if model.discrete else means
        x, weights = np.r_[x[at_atom], means], np.r_[weights[at_atom], totals]
    total = weights.sum() + counts.sum()
    if rows.entry is not None:
        # Late entry divides by the probability beyond it: an interval of weight -1.
        beyond = np.c_[rows.entry, np.full(len(rows.entry), np.inf)][possible]
        beyond, entering = _distinct(beyond, rows.weights[possible])
        ends, counts = np.r_[ends, beyond], np.r_[counts, -entering]
    weights, counts, (lows, highs) = weights / total, counts / total, ends.T[:, None]

    def loss(params: Array) -> float:
        value = float(model.logpdf(x[None], params)[0] @ weights) if len(x) else 0.0
        if len(ends):
            mass = model.interval(lows, highs, params, scores=False).probability
            value += float(np.log(mass[0]) @ counts)
        return -value if np.isfinite(value) else np.inf

    params = start
    for _ in range(_ROUNDS):
        for axis in np.eye(len(model.free))[::-1]:
            params = _stride(model, loss, params, axis)
        if (before := loss(params)) == np.inf:
            break
        params = _simplex(model, loss, params)
        # On tied values, a heavy-tailed likelihood grows for ever as the scale shrinks.
        if model.scale_of(params)[0] < _COLLAPSED_SCALE * model.scale_of(start)[0]:
            break
        if before - loss(params) < _LEAST_GAIN:
            return params
    return model.nan_params()


def _grouped(x: Array, weights: Array) -> tuple[Array, Array]:
    """Merge neighbors into their mean, but not in the tails or across a wide gap."""
    levels = special.ndtr(np.linspace(-6, 6, _GROUPS))
    by_rank = np.searchsorted(np.cumsum(weights)[:-1], levels * weights.sum())
    by_gap = np.argpartition(np.diff(x), -_GROUPS)[-_GROUPS:] + 1
    starts = np.unique(np.r_[0, by_rank, by_gap])
    totals = np.add.reduceat(weights, starts)
    means = np.add.reduceat(weights / weights.sum() * x, starts) / (
        totals / weights.sum()
    )
    return np.clip(means, x[0], x[-1]), totals


def _distinct(ends: Array, weights: Array) -> tuple[Array, Array]:
    """Tally intervals ``(n, 2)``. If there are many, merge neighboring ends first."""
    finite = np.isfinite(ends)
    places, counts = tally(ends[finite], np.c_[weights, weights][finite])
    if len(places) > 2 * _GROUPS:
        means = _grouped(places, counts)[0]
        nearest = means[(means[:-1] / 2 + means[1:] / 2).searchsorted(ends)]
        # An interval that this would close keeps its own ends.
        wide = (nearest[:, :1] < nearest[:, 1:]) | ~finite.all(axis=1, keepdims=True)
        ends = np.where(finite & wide, nearest, ends)
    # Complex numbers sort by both parts, and far faster than rows do.
    pairs, counts = tally(np.ascontiguousarray(ends).view(complex)[:, 0], weights)
    return np.c_[pairs.real, pairs.imag], counts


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
