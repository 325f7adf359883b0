"""Solve for many nearby curves at the price of a few, by Chebyshev interpolation.

A solution is smooth in the shapes and the radius, except where a new clipping point
appears.

1. Put a box around the points at which solutions are wanted.
2. Solve on a product grid of Chebyshev nodes in it, and expand each entry of the
   solution in Chebyshev polynomials.
3. If the last coefficients are small, so is the error (Trefethen, 2013, Approximation
   Theory and Approximation Practice): evaluate the series at the points.
4. If not, halve the box and go to 1. Solve a box with few points directly.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from skrobust._batches import gather
from skrobust._typing import Array
from skrobust.influence._problem import Solution

# The relative error allowed, which is about that of a direct solve.
_TOLERANCE = 3e-6
# A wider box, on the unbounded axes, seldom meets that and is not worth a try.
_WIDEST = 1.3
# The nodes along an axis.
_NODES = 8
# If only one axis is wide, more nodes cost less than the halvings that they spare.
_ONE_AXIS_NODES = 12
# An axis that is narrower than this needs fewer.
_NARROW = 0.15
# These are the nodes along such an axis.
_NARROW_NODES = 5
# An entry that is about zero is measured against this share of its matrix's largest.
_FLOOR = 1e-2
# The last coefficient may vanish by symmetry, so the one before counts, over this.
_DECAY = 10


class _Grid:
    """A product of Chebyshev nodes on the unit box, with a count for each axis."""

    def __init__(self, counts: Array) -> None:
        self.counts = counts
        axes = np.meshgrid(*map(chebyshev.chebpts1, counts), indexing="ij")
        self.nodes = np.stack(axes, axis=-1).reshape(-1, len(counts))
        self._to_series = [
            np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
            for count in counts
        ]

    def interpolate(self, solved: Solution, points: Array) -> Solution | int:
        """Return the solutions at points of the unit box, or the axis to halve."""
        if not solved.converged.all():
            return 0
        fields, worst, basis = [], np.zeros(len(self.counts)), self._basis(points)
        for values in solved:
            if not np.isfinite(values).any() or (values == values[0]).all():
                fields.append(np.repeat(values[:1], len(points), axis=0))
                continue
            series, errors = self._expand(values)
            worst = np.maximum(worst, errors)
            fields.append((basis @ series).reshape(len(points), *values.shape[1:]))
        return Solution(*fields) if worst.max() < _TOLERANCE else int(worst.argmax())

    def _expand(self, values: Array) -> tuple[Array, Array]:
        """Return the Chebyshev coefficients of nodal values, and each axis's error."""
        series = values.reshape(*self.counts, -1)
        for axis, inverse in enumerate(self._to_series):
            series = np.moveaxis(np.tensordot(inverse, series, (1, axis)), 0, axis)
        size = abs(values).reshape(len(values), -1).max(axis=0)
        relative = abs(series) / (size + _FLOOR * size.max())
        errors = [
            np.maximum(
                relative.take(-1, axis).max(), relative.take(-2, axis).max() / _DECAY
            )
            for axis in range(len(self.counts))
        ]
        return series.reshape(len(values), -1), np.array(errors)

    def _basis(self, points: Array) -> Array:
        terms = np.ones((len(points), 1))
        for axis, count in zip(points.T, self.counts, strict=True):
            terms = terms[:, :, None] * chebyshev.chebvander(axis, count - 1)[:, None]
            terms = terms.reshape(len(points), -1)
        return terms


def solve_smoothly(
    points: Array,
    solve_at: Callable[[Array], Solution],
    solve_rows: Callable[[Array], Solution],
) -> Solution:
    """Return solutions at ``points``, ``(p, d)``.

    ``solve_at`` solves at any points, and ``solve_rows`` at some of the given ones.
    """
    solutions, places, leftovers = [], [], []
    boxes = [np.arange(len(points))]
    while boxes:
        rows = boxes.pop()
        low, high = points[rows].min(axis=0), points[rows].max(axis=0)
        wide = high - low >= _NARROW
        most = _ONE_AXIS_NODES if wide.sum() == 1 else _NODES
        counts = np.where(wide, most, _NARROW_NODES)
        if len(rows) < 2 * counts.prod():
            leftovers.append(rows)
            continue
        middle, half = (low + high) / 2, np.maximum((high - low) / 2, 1e-12)
        inside = (points[rows] - middle) / half
        result: Solution | int = int(half.argmax())
        if 2 * half.max() <= _WIDEST:
            grid = _Grid(counts)
            result = grid.interpolate(solve_at(middle + half * grid.nodes), inside)
        if isinstance(result, Solution):
            solutions.append(result)
            places.append(rows)
        elif (left := inside[:, result] < 0).any() and not left.all():
            boxes += [rows[left], rows[~left]]
        else:
            leftovers.append(rows)
    if leftovers:
        places.append(np.concatenate(leftovers))
        solutions.append(solve_rows(places[-1]))
    return gather(solutions, places)
