"""The steps of a family whose support starts at an estimated shift.

A minimum distance start places the shift far less precisely than the lowest values do,
and the curve changes fast near it. So one step is not enough. Nor does the curve pull
back a shift that is much too low, since no value then lies where it is steep.

1. Leave out the values far below the fit, which would pass for values at the shift.
2. Step along the mean of the curve.
3. If a sample of the result would seldom begin as low as the data do, or as high, move
   to the nearest parameters, in standard errors, under which it would.
4. Solve for the curve there, and repeat until the move is short. The mean jumps as
   values cross the censoring point, so halve the steps whenever they turn back.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from skrobust._numerics import solve_each
from skrobust._typing import Array
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import CACHED_CELLS, Reduction, Sample
from skrobust.families._model import Model
from skrobust.influence._curves import Curves
from skrobust.univariate._step import mean_step, stop_at_limits

# The steps end with one that is shorter than this, in standard errors.
_SETTLED = 0.5
# They seldom take over six. After so many, the estimate is flagged.
_MAX_STEPS = 20
# No step moves a shape by more than this on its unbounded axis: a factor of 2.7.
_LONGEST_MOVE = 1.0
# A value may be real if it lies below the shift by up to so many standard errors. The
# start's error is at least that of the bulk's place, the spread over sqrt(n).
_NEAR = 3.0
# The lowest real value is held between these two quantiles of a sample's minimum.
_MINIMUM_LEVELS = np.array([0.02, 0.98])
# A value is far if it lies a whole spread below this quantile of a sample's minimum.
_FAR_LEVEL = 1e-3
# The step of a difference quotient, in the parameters' units.
_DIFFERENCE_STEP = 1e-6
_QUARTILES = np.array([0.25, 0.5, 0.75])


def solve_with_shift(
    sample: Sample,
    curves: Curves,
    solve: Callable[[Array, Array], Curves],
    size: Array,
    steps: int,
) -> tuple[Array, Array]:
    """Return the estimate from the curves at the start, and where it did not settle.

    ``solve`` gives the curves at other parameters, for the radii of these.
    """
    model, radius = curves.model, curves.solution.radius
    params, last = curves.params.copy(), np.zeros((len(size), len(model.free)))
    rows, damping = np.arange(len(size)), np.ones((len(size), 1))
    for number in range(1, max(steps, _MAX_STEPS) + 1):
        own, covariance = sample.select(rows), curves.solution.covariance
        window = _window(model, params[rows], size[rows])
        step = mean_step(own.within(window), curves, size[rows], f"step {number}")[1]
        step = _cut(model, params[rows], stop_at_limits(curves, step, size[rows])[0])
        step *= damping[rows]
        lowest = _lowest_real(own, curves, window[:, 0], size[rows])
        params[rows], move = _hold_to_lowest(curves, step, lowest, size[rows])
        whitened = solve_each(covariance, move) * size[rows, None]
        damping[rows[(whitened * last[rows]).sum(axis=1) < 0]] /= 2
        last[rows], unsettled = move, (whitened * move).sum(axis=1) > _SETTLED**2
        unsettled |= _shape_move(model, curves.params, move)[:, 0] > _LONGEST_MOVE / 2
        if not len(rows := rows[unsettled | (number < steps)]):
            break
        curves = solve(params[rows], radius[rows])
    return params, np.isin(np.arange(len(size)), rows)


def _minimum_quantile(
    model: Model, params: Array, level: Array | float, size: Array
) -> Array:
    """Return a quantile of the least true value of a sample, ``(p,)``."""
    base, count = model.base, size * model.informative(params)
    own, each = params[:, : len(base.names)], -np.expm1(np.log1p(-level) / count)
    return base.restore(base.ppf(each[:, None], own), own)[:, 0]


def _spread(model: Model, params: Array) -> Array:
    """Return the interquartile range, or if less the median above the shift."""
    lower, median, upper = model.base.ppf(
        _QUARTILES, params[:, : len(model.base.names)]
    ).T
    return model.scale_of(params) * np.minimum(upper - lower, median)


def _window(model: Model, params: Array, size: Array) -> Array:
    """Return the range without the far low values, ``(p, 2)``."""
    low = _minimum_quantile(model, params, _FAR_LEVEL, size) - _spread(model, params)
    # A value that is recorded for it, and extra zeros, are no errors.
    low = np.minimum(low, np.minimum(model.record(low), 0.0 if model.inflated else low))
    return np.c_[low, np.full(len(low), np.inf)]


def _shape_move(model: Model, params: Array, step: Array) -> Array:
    """Return the longest move of a shape on its unbounded axis, ``(p, 1)``."""
    shapes = [model.free.index(j) for j in model.shapes]
    moves = abs(step / model.axis_units(params))[:, shapes]
    return moves.max(axis=1, keepdims=True, initial=0.0)


def _cut(model: Model, params: Array, step: Array) -> Array:
    """Shorten a step so that no shape moves too far for it to be about linear."""
    return step / np.maximum(_shape_move(model, params, step) / _LONGEST_MOVE, 1.0)


def _hold_to_lowest(
    curves: Curves, step: Array, lowest: Array, size: Array
) -> tuple[Array, Array]:
    """Take a step, corrected as in 3 above. Return the parameters and the move."""
    model, old, shift = curves.model, curves.params, len(curves.model.base.names) - 1
    params = model.displace(old, step)
    too_high = _minimum_quantile(model, params, _MINIMUM_LEVELS[0], size) > lowest[:, 1]
    too_low = _minimum_quantile(model, params, _MINIMUM_LEVELS[1], size) < lowest[:, 0]
    too_low &= np.isfinite(lowest[:, 0]) & (not model.truncated)
    if not (held := too_high | too_low).any():
        return params, step
    level = np.where(too_high, *_MINIMUM_LEVELS)
    target = np.where(too_high, lowest[:, 1], lowest[:, 0])

    def miss(move: Array) -> Array:
        """Return how far the quantile lies below the target, in the shift's unit."""
        quantile = _minimum_quantile(model, model.displace(old, move), level, size)
        return (
            np.where(held, target - quantile, 0.0)[:, None]
            / model.scale_of(old)[:, None]
        )

    moves = _DIFFERENCE_STEP * np.eye(step.shape[1])
    gradient = np.hstack([miss(step - h) - miss(step + h) for h in moves]) / (
        2 * _DIFFERENCE_STEP
    )
    direction = (curves.solution.covariance @ gradient[..., None])[..., 0]
    direction /= (direction * gradient).sum(axis=1, keepdims=True)
    step = _cut(model, old, step + np.nan_to_num(direction * miss(step)))
    # The correction is linear. Where a value is still too low, the shift does the rest.
    params = model.displace(old, step)
    params[:, shift] += (
        np.minimum(miss(step)[:, 0], 0.0) * too_high * model.scale_of(old)
    )
    below = lowest[:, 1] - 2 * np.spacing(abs(lowest[:, 1]))
    params[:, shift] = np.where(below < params[:, shift], below, params[:, shift])
    return params, step


def _lowest_real(sample: Sample, curves: Curves, far: Array, size: Array) -> Array:
    """Return bounds ``(p, 2)`` on the least value, of the rows that can be real."""
    model, params, shift = curves.model, curves.params, len(curves.model.base.names) - 1
    i = model.free.index(shift)
    error = model.scale_of(params) * np.sqrt(curves.solution.covariance[:, i, i] / size)
    error = np.maximum(error, _spread(model, params) / np.sqrt(size))
    floor = np.maximum(params[:, shift] - _NEAR * error, far)
    if isinstance(sample, IntervalSample):
        return _least_ends(model, floor, sample.lows[None], sample.highs[None])

    def plan(columns: slice) -> Reduction:
        return Reduction(
            partial(_read_least, model, floor[columns]), partial(np.min, axis=0)
        )

    return np.concatenate(sample.reduce(plan, CACHED_CELLS, "lowest values"))


def _read_least(model: Model, floor: Array, x: Array, weights: Array | None) -> Array:
    x = np.where(True if weights is None else weights > 0, x, np.nan).astype(float)
    return _least_ends(model, floor, x, x)


def _least_ends(model: Model, floor: Array, lows: Array, highs: Array) -> Array:
    zeros = model.inflated & (highs == 0)
    ends = model.stands_for(lows)[0], model.stands_for(highs)[1]
    counted = (ends[1] > floor[:, None]) & ~zeros
    return np.transpose(
        [end.min(axis=1, where=counted, initial=np.inf) for end in ends]
    )
