"""One step along the mean of the influence curve: ``theta + mean(psi(x_i; theta))``.

The step is added to the named parameters, as in the paper. It is a linear
approximation, which a poor start can strain. Near the truth, none of the safeguards 2
to 4 acts.

1. Average the curve over the data. An interval enters by its conditional mean score.
2. Stop a shape at the limit of its range, and adjust the other parameters to that.
3. Slow down towards an open edge of the parameter space, such as a scale of 0.
4. Check the step by what it does to the cdf. Under truncation, hold it to the change
   that it aims at. With a shape, keep it within a trust region by backtracking.
5. Report a start as far if most data are clipped in one direction, since a bounded
   curve cannot tell how far off they are.
"""

import numpy as np

from skrobust._numerics import solve_each
from skrobust._typing import Array
from skrobust.data._sample import Sample, weighted_sums
from skrobust.families._model import Model
from skrobust.influence._curves import Curves, combine, length
from skrobust.influence._problem import Problem
from skrobust.univariate._ridge import follow_ridge

# A mean of the curve that is this share of its bound says that most data are clipped.
_SATURATION = 0.7
# So does a mean of so many of the curve's standard deviations, if that is less.
_USUAL_DEVIATIONS = 2.0
# A step of so many standard errors is more than sampling error.
_SIGNIFICANT = 3.0
# After a step of fewer standard errors than this, the estimate has settled.
_SETTLED = 0.5
# A step goes straight for this share of the way to an edge of the parameter space.
_STRAIGHT = 0.5
# A shape such as Student's df goes to its upper limit if its reciprocal is within so
# many standard errors of 0.
_RECIPROCAL_ERRORS = 2.0
# In a small sample nearly any reciprocal is that near, so the standard error is taken
# at a sample size of at least this.
_RECIPROCAL_SIZE = 1600
# To first order, a step moves the cdf by at most half its length in the information
# norm. The trust region allows a little more.
_CDF_PER_LENGTH = 0.6
# It adds this over sqrt(n), a quarter of the empirical cdf's usual error.
_CDF_NOISE = 0.2
# No step may move the cdf by more than this, whatever its length.
_LARGEST_CDF_CHANGE = 0.4
# A step that leaves the trust region is cut to this length on the unbounded axes.
_LONGEST_MOVE = 4.0
# It is then halved up to so many times, to under 1% of that.
_MAX_HALVINGS = 8
# A move of this length on an unbounded axis, about 35%, is too long to be linear.
_LONG_MOVE = 0.3
# A move away from a limit overshoots if it is also so many times the distance from it.
_OVERSHOOT = 2.0
_QUARTILES = np.array([0.25, 0.5, 0.75])


def take_step(
    sample: Sample, curves: Curves, size: Array, before: Array, name: str
) -> tuple[Array, Array]:
    """Return the new parameters, and where the old ones were too far from the data.

    Where they were far ``before``, they count as far until the steps have settled.
    """
    model, (mean, step) = curves.model, mean_step(sample, curves, size, name)
    far = _is_far(curves, mean, step, size, before)
    if not model.shapes:
        params = _add(model, curves.params, step)
        return follow_ridge(model, curves.params, step, params, size), far
    step, pinned = stop_at_limits(curves, step, size)
    params = _add(model, curves.params, step)
    params[:, model.free] = np.where(np.isnan(pinned), params[:, model.free], pinned)
    if len(model.free) == 1:
        return params, far
    params = follow_ridge(model, curves.params, step, params, size)
    params, shortened = _backtrack(curves, step, params, size)
    return params, far | shortened


def mean_step(
    sample: Sample, curves: Curves, size: Array, name: str
) -> tuple[list[Array], Array]:
    """Return the mean of the clipped curve, and the step that it gives, ``(p, k)``."""
    sums = weighted_sums(sample, lambda columns: curves[columns].clipped, name)
    sums += sample.interval_sums(
        lambda a, b: curves.clip(curves.model.interval(a, b, curves.params).scores)
    )
    mean = list((sums / size[:, None]).T[..., None])
    return mean, np.concatenate(combine(curves.solution.basis, mean), axis=1)


def overshot_from_limit(model: Model, old: Array, new: Array) -> Array:
    """Tell where a step went far from near a shape's limit, and needs a second one.

    A model is barely smooth at a limit, unless that stands for an infinite shape. The
    curve there is steep, and its step overshoots.
    """
    overshot = np.zeros(len(old), dtype=bool)
    for j in model.shapes:
        if model.names[j] != model.traits.reciprocal_shape:
            unbounded = model.axes[j].to_unbounded
            start, end = unbounded(old[:, j]), unbounded(new[:, j])
            low, high = unbounded(np.array(model.axes[j].range))
            from_limit = np.where(new[:, j] > old[:, j], start - low, high - start)
            longest = np.maximum(_LONG_MOVE, _OVERSHOOT * from_limit)
            overshot |= abs(end - start) > longest
    return overshot


def long_if_censored(curves: Curves, new: Array) -> Array:
    """Tell where a step on data censored by row was too long to be linear.

    Their start goes by the part of the range that was seen. If the family fits that
    poorly, the start can lie far from the solution.
    """
    model, old = curves.model, curves.params
    if not curves.problem.scheme:
        return np.zeros(len(old), dtype=bool)
    units = (model.units(p) * model.axis_units(p) for p in (old, new))
    moves = abs(new - old)[:, model.free] / np.minimum(*units)
    return moves.max(axis=1) > _LONG_MOVE


def _backtrack(
    curves: Curves, step: Array, params: Array, size: Array
) -> tuple[Array, Array]:
    """Redo steps that changed the cdf too much. Also tell which were shortened.

    Parameters can trade off along a curve, as the gamma's do at a large shape. A
    straight step leaves that curve, and one on the unbounded axes usually does not.
    """
    model, old, solution = curves.model, curves.params, curves.solution
    information_step = solve_each(solution.basis @ solution.classical, step)
    allowed = _CDF_PER_LENGTH * np.sqrt((step * information_step).sum(axis=1))
    allowed = np.minimum(allowed + _CDF_NOISE / np.sqrt(size), _LARGEST_CDF_CHANGE)
    move = step / model.axis_units(old)
    move /= np.maximum(abs(move).max(axis=1, keepdims=True) / _LONGEST_MOVE, 1.0)
    rows, shortened = np.flatnonzero(np.isfinite(allowed)), np.zeros(len(old), bool)
    for halvings in range(_MAX_HALVINGS):
        rows = rows[
            ~(_cdf_change(curves.problem, old[rows], params[rows]) <= allowed[rows])
        ]
        if not len(rows):
            break
        params[rows] = model.move(old[rows], move[rows] / 2**halvings)
        shortened[rows] = halvings > 0
    return params, shortened


def _is_far(
    curves: Curves, mean: list[Array], step: Array, size: Array, before: Array
) -> Array:
    """Tell where most data are clipped on one side, so that the step falls short."""
    model, variance = curves.model, curves.solution.variance
    usual = np.minimum(
        _SATURATION * curves.solution.upper, _USUAL_DEVIATIONS * np.sqrt(variance)
    )
    far = curves.size(mean)[:, 0] > usual
    # In a small sample, tied counts or a shrinking scale can be sampling error.
    errors = length(mean)[:, 0] * np.sqrt(size / variance)
    significant = errors > _SIGNIFICANT
    far |= before & (errors > _SETTLED)
    if model.has_atoms or curves.problem.scheme:
        return far & significant
    if model.scale in model.free:
        # Under a scale that is far too wide, all data are central and none is clipped.
        far |= significant & (step[:, model.free.index(model.scale)] < -_SATURATION)
    return far


def _add(model: Model, params: Array, step: Array) -> Array:
    """Add a step in standard units. Past half way to an edge, it slows down."""
    params, units = params.copy(), model.units(params)
    for i, j in enumerate(model.free):
        axis, old = model.axes[j], params[:, j]
        new = old + units[:, i] * step[:, i]
        for edge in (axis.lower, axis.upper):
            if np.isfinite(edge):
                share = step[:, i] * (units[:, i] / (edge - old))
                if (near := share > _STRAIGHT).any():
                    remaining = 1 / (1 / (1 - _STRAIGHT) + share - _STRAIGHT)
                    new = np.where(near, edge + (old - edge) * remaining, new)
        params[:, j] = np.clip(new, *axis.range) if j in model.shapes else new
    return params


def stop_at_limits(curves: Curves, step: Array, size: Array) -> tuple[Array, Array]:
    """Cut a step where a shape reaches a limit. Return it, and those limits or NaN.

    The other parameters move by their regression on that shape, as in a constrained
    fit.
    """
    model, covariance = curves.model, curves.solution.covariance
    pinned = np.full(step.shape, np.nan)
    for j in model.shapes:
        i, old = model.free.index(j), curves.params[:, j]
        low, high = model.axes[j].range
        new = _add(model, curves.params, step)[:, j]
        limit = np.where((new <= low) | (new >= high), new, np.nan)
        wanted = np.clip(limit - old, -abs(step[:, i]), abs(step[:, i]))
        if model.names[j] == model.traits.reciprocal_shape:
            # The model is smooth in the reciprocal, and near 0 that is noise. Beside
            # shared zeros, the noise would cover nearly any value.
            variance = covariance[:, i, i] / np.maximum(size, _RECIPROCAL_SIZE)
            noise = (
                0.0 if model.shared_zeros else _RECIPROCAL_ERRORS * np.sqrt(variance)
            )
            infinite = (old - step[:, i] < noise) & (np.maximum(old, new) > 1)
            limit = np.where(infinite, high, limit)
            wanted = np.where(infinite, old * (1 - old / high), wanted)
        change = np.where(np.isnan(limit), 0.0, wanted - step[:, i])
        step = step + covariance[:, i] * (change / covariance[:, i, i])[:, None]
        pinned[:, i] = limit
    return step, pinned


def _cdf_change(problem: Problem, old: Array, new: Array) -> Array:
    """Return how far the cdf moves at the quartiles, or where censored rows end."""
    model, scheme = problem.model, problem.scheme
    z = model.ppf(_QUARTILES, old)
    if scheme and len(ends := np.r_[scheme.lows, scheme.highs]):
        z = model.standardize(
            np.quantile(ends[np.isfinite(ends)], _QUARTILES[None]), old
        )
    moved = model.standardize(model.restore(z, old), new)
    return abs(model.cdf(moved, new) - model.cdf(z, old)).max(axis=1)
