"""Find the curves of many columns with as few solves as possible.

Columns that differ only in location and scale share a solve, a lone problem is
remembered, and many smooth ones are interpolated.
"""

from functools import lru_cache, partial, reduce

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

Interval = tuple[float, float]

_SIZE = Axis(Parameter("size", role="scale"))


def optimal_curves(
    problem: Problem,
    params: Array,
    size: Array,
    interval: Interval = (1.0, 1.0),
    *,
    cniper: bool = False,
    runner: Runner = SERIAL,
) -> Curves:
    """Return the radius-minimax curves for the radii ``size * interval``.

    Rows of ``params`` with NaN give curves of NaN. Cniper points are NaN unless asked
    for.
    """
    model = problem.model
    # A key is a row of standard parameters, and the size.
    standard = params if problem.anchored else model.standard_params(params)
    keys = np.concatenate([standard, size[:, None]], axis=1)
    mixed_units = 0 < len(model.shapes) < len(model.free)
    if problem.norm == "euclidean" and mixed_units and model.scale is not None:
        keys[:, model.scale] = params[:, model.scale]
    present = ~reduce(np.logical_or, np.isnan(params).T, np.isnan(size))
    if not present.all():
        keys = keys[present]

    first, inverse = distinct_rows(keys)
    if len(first) == 0:
        solution = Solution.empty(len(model.free))
    elif len(first) == 1:
        solution = _solve_one(problem, interval, cniper, tuple(keys[0]))
        if len(keys) > 1:
            solution = apply(
                lambda a: np.broadcast_to(a, (len(keys), *a.shape[1:])), solution
            )
    else:
        solution = take(
            _solve_all(problem, interval, cniper, keys[first], runner), inverse
        )
    return Curves(
        problem, params, solution if present.all() else scatter(solution, present)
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
    half = optimal_curves(
        curves.problem, curves.params[rows], np.full(rows.sum(), largest / 2)
    )
    coefficients = np.array(solution.coefficients)
    run = ((solution.radius[rows] / largest) ** 2 - 1) / (1 - 1 / 4)
    coefficients[rows] += run[:, None, None] * (
        coefficients[rows] - half.solution.coefficients
    )
    return Curves(
        curves.problem, curves.params, solution._replace(coefficients=coefficients)
    )


@lru_cache(maxsize=256)
def _solve_one(
    problem: Problem, interval: Interval, cniper: bool, key: tuple[float, ...]
) -> Solution:
    """Solve from a cold start, so that the result depends on the arguments alone."""
    solution = _solve_all(problem, interval, cniper, np.array([key]), SERIAL)
    for field in solution:
        field.flags.writeable = False
    return solution


def _solve_all(
    problem: Problem, interval: Interval, cniper: bool, keys: Array, runner: Runner
) -> Solution:
    directly = partial(_solve_directly, problem, interval, runner)
    varying = np.flatnonzero((keys != keys[0]).any(axis=0))
    sizes = keys[:, -1]
    # On a lattice, the multipliers have a kink whenever a count enters the window.
    if (
        len(varying)
        and not (problem.model.discrete or problem.anchored)
        and 0 < sizes.min() <= sizes.max() < np.inf
    ):
        axes = [*problem.model.axes, _SIZE]

        def solve_at(points: Array) -> Solution:
            trial = np.repeat(keys[:1], len(points), axis=0)
            for j, links in zip(varying, points.T, strict=True):
                trial[:, j] = axes[j].from_unbounded(links)
            return _solve_directly(problem, interval, Runner(runner.n_jobs), trial)

        points = np.stack([axes[j].to_unbounded(keys[:, j]) for j in varying], axis=1)
        solution = solve_smoothly(points, solve_at, lambda rows: directly(keys[rows]))
        if interval[0] == interval[1]:
            solution = solution._replace(radius=sizes * interval[0])
    else:
        solution = directly(keys)
    if cniper and solution.regular.any():
        curves = Curves(problem, keys[:, :-1], solution)[solution.regular]
        parts = [curves[rows] for rows in slices(len(curves), 2048)]
        points = np.full((len(keys), 2), np.nan)
        points[solution.regular] = np.concatenate(
            runner.map(cniper_points, parts, "cniper points")
        )
        solution = solution._replace(cniper=points)
    return solution


def _solve_directly(
    problem: Problem, interval: Interval, runner: Runner, keys: Array
) -> Solution:
    groups = quadrature_groups(problem.model, keys[:, :-1])
    task = partial(_solve_group, problem, interval)
    return gather(runner.map(task, [keys[rows] for rows in groups], "curves"), groups)


def _solve_group(problem: Problem, interval: Interval, keys: Array) -> Solution:
    return solve(problem, keys[:, :-1], *(keys[:, -1] * end for end in interval))
