"""One step along the mean of the influence curve.

The step is added to the named parameters, as in the paper. That is a linear
approximation, and this module keeps it from doing harm where it is far off.
"""

import numpy as np

from skrobust._numerics import solve_each
from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.fitting._sample import Sample, weighted_sums
from skrobust.influence._curves import Curves, combine, length

_QUARTILES = np.array([0.25, 0.5, 0.75])
_MAX_HALVINGS = 8
_LARGEST_CDF_CHANGE = 0.4
# A mean curve this close to its bound says that most data are seen as errors.
_SATURATION = 0.7


def take_step(
    sample: Sample, curves: Curves, size: Array, before: Array, name: str
) -> tuple[Array, Array]:
    """Return the new parameters, and where the old ones were too far from the data.

    Where they were far ``before``, they count as far until the steps have settled.
    """
    model, solution = curves.model, curves.solution
    sums = weighted_sums(sample, lambda columns: curves[columns].clipped, name)
    mean = list((sums / size[:, None]).T[..., None])
    step = np.concatenate(combine(solution.basis, mean), axis=1)
    far = _is_far(curves, mean, step, size, before)
    if not model.shapes:
        return _add(model, curves.params, step), far
    step, pinned = _stop_at_limits(curves, step, size)

    def pin(params: Array) -> Array:
        params[:, model.free] = np.where(
            np.isnan(pinned), params[:, model.free], pinned
        )
        return params

    params = pin(_add(model, curves.params, step))
    if len(model.free) == 1:
        return params, far
    # Parameters can trade off along a bent ridge, as the gamma's do at a large shape.
    # A straight step leaves it, and one on the unbounded axes usually does not.
    information_step = solve_each(solution.basis @ solution.classical, step)
    allowed = 0.6 * np.sqrt((step * information_step).sum(axis=1)) + 0.2 / np.sqrt(size)
    allowed = np.minimum(allowed, _LARGEST_CDF_CHANGE)
    link_step = step / model.link_units(curves.params)
    link_step /= np.maximum(abs(link_step).max(axis=1, keepdims=True) / 4, 1.0)
    rows = np.flatnonzero(np.isfinite(allowed))
    for halvings in range(_MAX_HALVINGS):
        rows = rows[
            ~(_cdf_change(model, curves.params[rows], params[rows]) <= allowed[rows])
        ]
        if not len(rows):
            break
        params[rows] = model.move(curves.params[rows], link_step[rows] / 2**halvings)
        far[rows] |= halvings > 0
    return params, far


def _is_far(
    curves: Curves, mean: list[Array], step: Array, size: Array, before: Array
) -> Array:
    """Tell where most data pull the same way, which hides how far off they are."""
    model, variance = curves.model, curves.solution.variance
    usual = np.minimum(_SATURATION * curves.solution.upper, 2 * np.sqrt(variance))
    far = curves.size(mean)[:, 0] > usual
    # The squared length of the step in standard errors. In a small sample, tied counts
    # or a shrinking scale can be chance.
    statistic = length(mean)[:, 0] ** 2 * size / variance
    significant = statistic > 9
    far |= before & (statistic > 0.25)
    if model.discrete:
        return far & significant
    if model.scale in model.free:
        # Under a scale that is far too wide, all data are central and none is clipped.
        far |= significant & (step[:, model.free.index(model.scale)] < -_SATURATION)
    return far


def _add(model: Model, params: Array, step: Array) -> Array:
    """Add a step in standard units. Past half way to an edge, it slows down."""
    params, units = params.copy(), model.units(params)
    for i, j in enumerate(model.free):
        parameter, old = model.parameters[j], params[:, j]
        new = old + units[:, i] * step[:, i]
        for edge in (parameter.lower, parameter.upper):
            if np.isfinite(edge):
                share = step[:, i] * (units[:, i] / (edge - old))
                if (near := share > 0.5).any():
                    new = np.where(near, edge + (old - edge) / (1.5 + share), new)
        params[:, j] = np.clip(new, *parameter._range) if j in model.shapes else new
    return params


def _stop_at_limits(curves: Curves, step: Array, size: Array) -> tuple[Array, Array]:
    """Cut a step where a shape reaches a limit. Return it, and those limits or NaN.

    The other parameters lose the part of their step that only answered the rest.
    """
    model, covariance = curves.model, curves.solution.covariance
    pinned = np.full(step.shape, np.nan)
    for j in model.shapes:
        i, old = model.free.index(j), curves.params[:, j]
        low, high = model.parameters[j]._range
        new = _add(model, curves.params, step)[:, j]
        limit = np.where((new <= low) | (new >= high), new, np.nan)
        wanted = np.clip(limit - old, -abs(step[:, i]), abs(step[:, i]))
        if model.names[j] == model.family._plateau:
            # The model is smooth in the reciprocal. Where that is within two standard
            # errors of 0, the estimate is noise. The cap spares small samples, in which
            # nearly any value is that close.
            noise = np.minimum(2 / np.sqrt(size), 0.05) * np.sqrt(covariance[:, i, i])
            flat = (old - step[:, i] < noise) & (np.maximum(old, new) > 1)
            limit = np.where(flat, high, limit)
            wanted = np.where(flat, old * (1 - old / high), wanted)
        change = np.where(np.isnan(limit), 0.0, wanted - step[:, i])
        step = step + covariance[:, i] * (change / covariance[:, i, i])[:, None]
        pinned[:, i] = limit
    return step, pinned


def _cdf_change(model: Model, old: Array, new: Array) -> Array:
    """Return how far the cdf moves at the quartiles.

    To first order, that is at most half the step's length in the information norm.
    """
    z = model.ppf(_QUARTILES, old)
    moved = model.standardize(model.restore(z, old), new)
    return abs(model.cdf(moved, new) - model.cdf(z, old)).max(axis=1)
