"""Solved curves for a batch of columns, and their evaluation.

``V = coefficients @ (score, 1)`` is the unclipped curve ``A score - a``, in coordinates
in which its norm is its length. The curve is ``basis @ V * min(1, upper / |V|)``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skrobust._batches import distinct_rows, slices, take
from skrobust._typing import Array, Indexer
from skrobust.families._model import Model
from skrobust.influence._problem import Problem, Solution

# So many distinct curves are evaluated at a time, which bounds the memory.
_BATCH = 64


def combine(matrices: Array, components: Sequence[Array]) -> list[Array]:
    """Multiply a function's components by a matrix for each column.

    A matrix with one more column than there are components ends in an intercept.
    """
    results = []
    for row in matrices.transpose(1, 2, 0)[..., None]:
        total = row[0] * components[0]
        for factor, component in zip(row[1:], components[1:], strict=False):
            total += factor * component
        if len(row) > len(components):
            total += row[-1]
        results.append(total)
    return results


def length(components: Sequence[Array]) -> Array:
    """Return the Euclidean length."""
    if len(components) == 1:
        return abs(components[0])
    total = np.square(components[0])
    for component in components[1:]:
        total += np.square(component)
    return np.sqrt(total, out=total)


@dataclass(frozen=True)
class Curves:
    """The curve of each column: its parameters, and its solution in standard units."""

    problem: Problem
    params: Array
    solution: Solution

    @property
    def model(self) -> Model:
        """The model."""
        return self.problem.model

    def __len__(self) -> int:
        return len(self.params)

    def __getitem__(self, rows: Indexer) -> Curves:
        if isinstance(rows, slice) and rows == slice(0, len(self)):
            return self
        return Curves(self.problem, self.params[rows], take(self.solution, rows))

    @property
    def norm_unit(self) -> Array:
        """The factor from the solution's norm to the norm in the data's units."""
        return self.problem.norm_unit(self.params)

    @property
    def sensitivity(self) -> Array:
        """The largest bias per unit of radius, in the solution's norm."""
        if self.problem.exact_total_variation:
            return self.solution.upper + self.solution.lower
        return self.problem.radius_factor * self.solution.upper

    @property
    def cniper_points(self) -> Array:
        """The cniper points in the data's units."""
        z = self.solution.cniper
        return np.where(np.isinf(z), z, self.model.restore(z, self.params))

    def size(self, unclipped: Sequence[Array]) -> Array:
        """Return the size of ``V``, which is clipped where this exceeds ``upper``."""
        if not self.problem.exact_total_variation:
            return length(unclipped)
        upper, lower = self.solution.upper, self.solution.lower
        ratio = np.where(upper < np.inf, upper / lower, 1.0)[:, None]
        return abs(np.maximum(unclipped[0], -ratio * unclipped[0]))

    def size_at(self, z: Array) -> Array:
        """Return :meth:`size` at standardized data."""
        return self.size(self._unclipped(z))

    def clipped_at(self, z: Array) -> list[Array]:
        """Return ``V`` times its weight at standardized data."""
        return self.clip(self.model.score(z, self.params))

    def clip(self, scores: Sequence[Array]) -> list[Array]:
        """Return ``V`` times its weight for observations with these scores."""
        unclipped = combine(self.solution.coefficients, scores)
        weight = self.size(unclipped)
        np.divide(self.solution.upper[:, None], weight, out=weight)
        np.minimum(weight, 1.0, out=weight)
        for component in unclipped:
            component *= weight
        return unclipped

    def clipped(self, x: Array) -> list[Array]:
        """Return ``V`` times its weight. The step is a linear map of its mean."""
        return self.clipped_at(self.model.standardize(x, self.params))

    def influence(self, x: Array) -> list[Array]:
        """Return the curve, in the parameters' own units."""
        units = self.model.units(self.params)[..., None]
        return combine(units * self.solution.basis, self.clipped(x))

    def outlyingness(self, x: Array) -> Array:
        """Return the size of the unclipped curve over its bound."""
        size = self.size_at(self.model.standardize(x, self.params))
        return size / self.solution.upper[:, None]

    def weights(self, x: Array) -> Array:
        """Return the factor by which clipping shrinks the curve."""
        return 1 / np.maximum(self.outlyingness(x), 1.0)

    def distinct(self) -> tuple[Array, Array]:
        """Return a column for each distinct standard curve, and each column's place.

        The place of a column without a curve is -1.
        """
        rows = np.flatnonzero(self.solution.regular)
        coefficients = self.solution.coefficients[rows]
        features = [
            self.params[rows][:, self.model.nonpivotal],
            *coefficients.swapaxes(0, 1),
        ]
        first, inverse = distinct_rows(np.concatenate(features, axis=1))
        places = np.full(len(self), -1)
        places[rows] = inverse
        return rows[first], places

    def per_distinct(self, function: Callable[[Curves], Array], *shape: int) -> Array:
        """Evaluate a function of the standard curve once for each distinct one."""
        first, places = self.distinct()
        results = np.full((len(first) + 1, *shape), np.nan)
        for part in slices(len(first), _BATCH) if len(first) else ():
            results[part] = function(self[first[part]])
        return results[places]

    def _unclipped(self, z: Array) -> list[Array]:
        return combine(self.solution.coefficients, self.model.score(z, self.params))
