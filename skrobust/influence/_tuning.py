"""From an estimator's ``eps`` or ``efficiency`` to its optimal influence curve.

A share ``eps`` of ``n`` values is a neighborhood of radius ``eps * sqrt(n)``. That is a
limit for large ``n``. In a small sample the number of errors varies widely, and the
start is biased too, so the best radius is larger: about ``eps * (sqrt(n) + 5)``.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.influence._arguments import check_efficiency
from skrobust.influence._curves import Curves
from skrobust.influence._dispatch import Range, optimal_curves
from skrobust.influence._problem import Problem

# For the normal, the worst MSE is then within 1% of the best, for n from 10 to 200 and
# eps from 0.01 to 0.1. It is found by benchmarks/finite_sample.py.
_SMALL_SAMPLE_TERM = 5.0


class Tuning(NamedTuple):
    """What decides the radius. An efficiency overrides the other two."""

    eps: Range
    efficiency: float | None = None
    finite_sample: bool = False

    @property
    def classical(self) -> bool:
        """Whether the curve is that of maximum likelihood, which is not clipped."""
        return self.eps[1] == 0 if self.efficiency is None else self.efficiency == 1

    def radius_per_share(self, size: Array | float) -> Array:
        """Return the factor from a share of errors to a radius."""
        return np.sqrt(size) + _SMALL_SAMPLE_TERM * self.finite_sample

    def solve(
        self, problem: Problem, params: Array, size: Array, **options: Any
    ) -> Curves:
        """Return the curves for samples of these sizes."""
        if self.efficiency is None:
            factor = self.radius_per_share(size)
            return optimal_curves(problem, params, factor, self.eps, **options)
        level = np.full(len(params), self.efficiency)
        return optimal_curves(problem, params, level, criterion="efficiency", **options)

    def solve_again(
        self, problem: Problem, params: Array, radius: Array, **options: Any
    ) -> Curves:
        """Return the curves at new estimates, with the same efficiency or radius."""
        if self.efficiency is None:
            return optimal_curves(problem, params, radius, **options)
        return self.solve(problem, params, radius, **options)

    def check_reached(self, parts: Sequence[Curves]) -> None:
        """Refuse an efficiency that no column reaches.

        A column that misses it among others that do not has the nearest curve. So has
        one that falls short with a free shape: the highest efficiency then depends on
        the start, which the caller cannot foresee.
        """
        if self.efficiency is None:
            return
        reached = [
            (abs(efficiency - self.efficiency), efficiency, j)
            for j, curves in enumerate(parts)
            for efficiency in np.unique(
                curves.solution.ideal / curves.solution.variance
            )
            if not np.isnan(efficiency)
        ]
        if reached:
            _, nearest, j = min(reached)
            model = parts[j].model
            if nearest > self.efficiency or not set(model.shapes) & set(model.free):
                check_efficiency(self.efficiency, nearest, model.name)
