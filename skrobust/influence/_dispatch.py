"""Find the optimal influence curves of many columns with as few solves as possible.

A curve depends on the parameters and on a ``level``, which sets how hard it is clipped:
a radius, an efficiency or a bound. The two together are a column's key.

1. Standardize the parameters. Curves are equivariant, so columns that differ only in
   location and scale, or in a power of the data, get the same key and share a solve.
2. If all columns share one key, look it up in a cache. Otherwise interpolate between
   keys where the model is smooth, and solve the rest in groups.
3. If they are wanted, find each distinct curve's cniper points: the values beyond which
   errors make the classical estimator the worse one.
"""

from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from skrobust._batches import (
    SERIAL,
    Runner,
    apply,
    distinct_rows,
    gather,
    scatter,
    slices,
    take,
)
from skrobust._typing import Array
from skrobust.families._axis import Axis
from skrobust.families._parameter import Parameter
from skrobust.influence._cniper import cniper_points
from skrobust.influence._curves import Curves
from skrobust.influence._interpolation import solve_smoothly
from skrobust.influence._problem import Problem, Solution
from skrobust.influence._quadrature import quadrature_groups
from skrobust.influence._solve import solve

Range = tuple[float, float]

# Levels are interpolated in their logarithm, as a scale would be.
_LEVEL_AXIS = Axis(Parameter("level", role="scale"))
# Cniper points are sought for so many curves at a time, which bounds the memory.
_CNIPER_ROWS = 2048


class _Request(NamedTuple):
    """What all keys share. A key is a row of standard parameters, and then a level."""

    problem: Problem
    interval: Range
    criterion: str
    cniper: bool


def optimal_curves(
    problem: Problem,
    params: Array,
    level: Array,
    interval: Range = (1.0, 1.0),
    *,
    criterion: str = "mse",
    cniper: bool = False,
    runner: Runner = SERIAL,
) -> Curves:
    """Return the radius-minimax curves for the radii ``level * interval``.

    For another ``criterion``, ``level`` is its radius, its efficiency, or its bound in
    the solution's norm. Rows of ``params`` with NaN give curves of NaN. Cniper points
    are NaN unless asked for.
    """
    if criterion == "efficiency" and (level == 1).all():
        criterion, level = "mse", np.zeros(len(level))
    model, request = problem.model, _Request(problem, interval, criterion, cniper)
    standard = params if problem.anchored else model.standard_params(params)
    keys = np.concatenate([standard, level[:, None]], axis=1)
    mixed_units = 0 < len(model.shapes) < len(model.free)
    if problem.norm == "euclidean" and mixed_units and model.scale is not None:
        keys[:, model.scale] = params[:, model.scale]
    if (power := problem.power_shape) is not None:
        keys[:, power] = 1.0
    present = ~reduce(np.logical_or, np.isnan(params).T, np.isnan(level))
    if not present.all():
        keys = keys[present]

    first, inverse = distinct_rows(keys)
    if len(first) == 0:
        solution = Solution.empty(len(model.free))
    elif len(first) == 1:
        solution = _solve_one(request, tuple(keys[0]))
        if len(keys) > 1:
            solution = apply(
                lambda a: np.broadcast_to(a, (len(keys), *a.shape[1:])), solution
            )
    else:
        solution = take(_solve_all(request, keys[first], runner), inverse)
    if not present.all():
        solution = scatter(solution, present)
    if power is not None:
        solution = _for_power(solution, model.free.index(power), params[:, power])
    return Curves(problem, params, solution)


def _for_power(solution: Solution, i: int, power: Array) -> Solution:
    """Turn solutions at the power 1, which is free parameter ``i``, into others.

    At the same probability, the power's score is divided by the power, and the scale's
    is multiplied by it. The norm does not notice.
    """
    k, power = solution.basis.shape[-1], power[:, None]
    factors = np.where(np.arange(k) == i, power, 1 / power)[:, None]  # 1 / that change
    transposed, z = factors.swapaxes(1, 2), solution.cniper
    slopes, intercepts = np.split(solution.coefficients, [k], axis=-1)
    return solution._replace(
        coefficients=np.concatenate([slopes * factors, intercepts], axis=-1),
        classical=solution.classical * factors,
        basis=transposed * solution.basis,
        covariance=transposed * solution.covariance * factors,
        cniper=np.where(np.isinf(z), z, abs(z) ** (1 / power)),
    )


def at_other_radii(curves: Curves, radii: Array) -> Curves:
    """Return the best curves for other radii, in the very norm of these curves."""
    problem, solution = curves.problem, curves.solution
    if problem.norm != "self" or not solution.regular.any():
        return optimal_curves(problem, curves.params, radii)
    known = curves[solution.regular]
    params, radii, basis = known.params, radii[solution.regular], known.solution.basis
    groups = quadrature_groups(problem.model, params)
    solved = [
        solve(problem, params[rows], radii[rows], radii[rows], "mse", basis[rows])
        for rows in groups
    ]
    return Curves(
        problem, curves.params, scatter(gather(solved, groups), solution.regular)
    )


def extrapolated(curves: Curves) -> Curves:
    """Return curves with the multipliers of radii past the largest that is solved for.

    There the curve no longer changes, and the multipliers are linear in ``r**2``. They
    are large, so the curve itself is more accurate without this.
    """
    solution, largest = curves.solution, curves.problem.largest_radius
    rows = (solution.radius > largest) & (solution.radius < np.inf)
    if not rows.any():
        return curves
    half = at_other_radii(curves[rows], np.full(rows.sum(), largest / 2))
    coefficients = np.array(solution.coefficients)
    # In r**2, the distance past `largest` over that from `largest / 2` to `largest`.
    factor = ((solution.radius[rows] / largest) ** 2 - 1) / (1 - 1 / 4)
    coefficients[rows] += factor[:, None, None] * (
        coefficients[rows] - half.solution.coefficients
    )
    return Curves(
        curves.problem, curves.params, solution._replace(coefficients=coefficients)
    )


@lru_cache(maxsize=256)
def _solve_one(request: _Request, key: tuple[float, ...]) -> Solution:
    """Solve from a cold start, so that the result depends on the arguments alone."""
    solution = _solve_all(request, np.array([key]), SERIAL)
    for field in solution:
        field.flags.writeable = False
    return solution


def _solve_all(request: _Request, keys: Array, runner: Runner) -> Solution:
    problem, (low, high) = request.problem, request.interval
    directly = partial(_solve_directly, request, runner)
    varying = np.flatnonzero((keys != keys[0]).any(axis=0))
    levels = keys[:, -1]
    # On a lattice, the multipliers have a corner whenever a count stops being clipped.
    if (
        len(varying)
        and not (problem.model.discrete or problem.anchored)
        and 0 < levels.min() <= levels.max() < np.inf
    ):
        axes = [*problem.model.axes, _LEVEL_AXIS]

        def solve_at(points: Array) -> Solution:
            trial = np.repeat(keys[:1], len(points), axis=0)
            for j, unbounded in zip(varying, points.T, strict=True):
                trial[:, j] = axes[j].from_unbounded(unbounded)
            return _solve_directly(request, Runner(runner.n_jobs), trial)

        points = np.stack([axes[j].to_unbounded(keys[:, j]) for j in varying], axis=1)
        solution = solve_smoothly(points, solve_at, lambda rows: directly(keys[rows]))
        if low == high and request.criterion == "mse":
            solution = solution._replace(radius=levels * low)
    else:
        solution = directly(keys)
    if request.cniper and solution.regular.any():
        curves = Curves(problem, keys[:, :-1], solution)[solution.regular]
        parts = [curves[rows] for rows in slices(len(curves), _CNIPER_ROWS)]
        points = np.full((len(keys), 2), np.nan)
        points[solution.regular] = np.concatenate(
            runner.map(cniper_points, parts, "cniper points")
        )
        solution = solution._replace(cniper=points)
    return solution


def _solve_directly(request: _Request, runner: Runner, keys: Array) -> Solution:
    groups = quadrature_groups(request.problem.model, keys[:, :-1])
    task = partial(_solve_group, request)
    return gather(runner.map(task, [keys[rows] for rows in groups], "curves"), groups)


def _solve_group(request: _Request, keys: Array) -> Solution:
    low, high = (keys[:, -1] * end for end in request.interval)
    return solve(request.problem, keys[:, :-1], low, high, request.criterion)
