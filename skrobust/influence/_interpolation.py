"""Solve for many nearby curves at the price of a few.

Solutions are smooth in the shapes and the radius, apart from the places where a kink
appears. So a box of problems is solved on a Chebyshev grid, and interpolated if the
last coefficients show that this is accurate. If not it is halved, and a box with few
problems left is solved directly.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from skrobust._batches import gather, take
from skrobust._typing import Array
from skrobust.influence._problem import Solution

_DEGREE = 7
_TOLERANCE = 3e-6
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


def _expand(values: Array, dimensions: int) -> tuple[Array, Array]:
    """Return Chebyshev coefficients of values on the grid, and each axis's error."""
    series = values.reshape(*[len(_NODES)] * dimensions, -1)
    for axis in range(dimensions):
        series = np.moveaxis(np.tensordot(_TO_COEFFICIENTS, series, (1, axis)), 0, axis)
    size = abs(values).reshape(len(values), -1).max(axis=0)
    # An entry that is about zero is measured against the others of its matrix.
    relative = abs(series) / (size + 1e-2 * size.max())
    errors = [relative.take(-1, axis).max() for axis in range(dimensions)]
    earlier = [relative.take(-2, axis).max() for axis in range(dimensions)]
    return series.reshape(len(values), -1), np.maximum(errors, np.divide(earlier, 10))


def _basis(points: Array) -> Array:
    terms = np.ones((len(points), 1))
    for axis in points.T:
        terms = terms[:, :, None] * chebyshev.chebvander(axis, _DEGREE)[:, None]
        terms = terms.reshape(len(points), -1)
    return terms


def _interpolate(grid: Solution, points: Array) -> Solution | int:
    """Return the solutions at points of the unit box, or the axis to halve."""
    if not grid.converged.all():
        return 0
    fields, worst, basis = [], np.zeros(points.shape[1]), _basis(points)
    for values in grid:
        if not np.isfinite(values).any() or (values == values[0]).all():
            fields.append(np.repeat(values[:1], len(points), axis=0))
            continue
        series, errors = _expand(values, points.shape[1])
        worst = np.maximum(worst, errors)
        fields.append((basis @ series).reshape(len(points), *values.shape[1:]))
    return Solution(*fields) if worst.max() < _TOLERANCE else int(worst.argmax())


def solve_smoothly(
    points: Array,
    solve_at: Callable[[Array], Solution],
    solve_rows: Callable[[Array], Solution],
) -> Solution:
    """Return solutions at ``points``, ``(p, d)``.

    ``solve_at`` solves at any points, and ``solve_rows`` at some of the given ones.
    """
    dimensions = points.shape[1]
    size = len(_NODES) ** dimensions
    if len(points) < 4 * size:
        return solve_rows(np.arange(len(points)))
    grid = np.stack(np.meshgrid(*[_NODES] * dimensions, indexing="ij"), axis=-1)
    grid = grid.reshape(size, dimensions)
    boxes, leftovers = [np.arange(len(points))], []
    solutions, places = [], []
    while boxes:
        # All boxes of one depth go to the solver together.
        ends = np.array([[points[rows].min(0), points[rows].max(0)] for rows in boxes])
        middles, halves = (
            ends.mean(axis=1),
            np.maximum(np.diff(ends, axis=1)[:, 0] / 2, 1e-12),
        )
        solved = solve_at(
            (middles[:, None] + halves[:, None] * grid).reshape(-1, dimensions)
        )
        smaller = []
        for i, rows in enumerate(boxes):
            inside = (points[rows] - middles[i]) / halves[i]
            result = _interpolate(take(solved, slice(i * size, (i + 1) * size)), inside)
            if isinstance(result, Solution):
                solutions.append(result)
                places.append(rows)
                continue
            left = inside[:, result] < 0
            for part in (rows[left], rows[~left]):
                worthwhile = 2 * size <= len(part) < len(rows)
                (smaller if worthwhile else leftovers).append(part)
        boxes = smaller
    if leftovers and len(rest := np.concatenate(leftovers)):
        solutions.append(solve_rows(rest))
        places.append(rest)
    return gather(solutions, places)
