"""Solve for many nearby curves at the price of a few.

Solutions are smooth in the shapes and the radius, apart from the places where a kink
appears. So a box of problems is solved on a Chebyshev grid, and interpolated if the
last coefficients show that this is accurate. If not it is halved, and a box with few
problems left is solved directly.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from skrobust._batches import gather
from skrobust._typing import Array
from skrobust.influence._problem import Solution

_TOLERANCE = 3e-6
# A wider box is not worth a try, and a narrower axis needs few nodes.
_WIDEST, _NARROW = 1.3, 0.15


class _Grid:
    """A product of Chebyshev nodes on the unit box, with a count for each axis."""

    def __init__(self, counts: Array) -> None:
        self.counts = counts
        axes = np.meshgrid(*map(chebyshev.chebpts1, counts), indexing="ij")
        self.nodes = np.stack(axes, axis=-1).reshape(-1, len(counts))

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
        for axis, count in enumerate(self.counts):
            inverse = np.linalg.inv(
                chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
            )
            series = np.moveaxis(np.tensordot(inverse, series, (1, axis)), 0, axis)
        size = abs(values).reshape(len(values), -1).max(axis=0)
        # An entry that is about zero is measured against the others of its matrix.
        relative = abs(series) / (size + 1e-2 * size.max())
        errors = [
            np.maximum(
                relative.take(-1, axis).max(), relative.take(-2, axis).max() / 10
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
        counts = np.where(high - low < _NARROW, 5, 8)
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
