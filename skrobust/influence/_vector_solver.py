"""The minmax-MSE curve for several parameters under contamination.

With ``Y = A score - a``, the paper's equations say that ``(A, a)`` minimizes the convex
function ``E|Y|^2 - E(|Y| - b)+^2 - r^2 b^2 - 2 tr A``, in which ``b`` solves
``r^2 b = E(|Y| - b)+``. This is Newton's method on it, with Levenberg's damping.
"""

from typing import NamedTuple

import numpy as np

from skrobust._numerics import solve_each
from skrobust._typing import Array
from skrobust.influence._multipliers import Multipliers

_MAX_ITERATIONS = 200
_TOLERANCE = 3e-9
_DRAFT_TOLERANCE = 2e-4


class _Point(NamedTuple):
    coefficients: Array
    bound: Array
    unclipped: Array  # Y
    size: Array  # |Y|
    kept: Array  # the probability weights times min(1, b / |Y|)
    residual: Array  # E psi (score, 1)' - (I, 0)
    variance: Array
    objective: Array


class VectorSolver:
    """See the module. Arrays have an axis for the radii after that of the columns."""

    def __init__(
        self, scores: Array, weights: Array, metric: Array, draft: bool
    ) -> None:
        k = scores.shape[1]
        self.design = np.concatenate([scores, np.ones_like(scores[:, :1])], axis=1)[
            :, None
        ]
        self.transposed = np.ascontiguousarray(self.design.swapaxes(-1, -2))
        self.weights = weights[:, None]
        self.metric = metric[:, None]
        self.gram = self.metric.swapaxes(-1, -2) @ self.metric
        # Under the information norm, products with these two can be left out.
        self.even = bool((metric == np.eye(k)).all())
        self.target = np.eye(k, k + 1)
        self.tolerance = _DRAFT_TOLERANCE if draft else _TOLERANCE

    def solve(self, radius: Array, warm: Multipliers | None) -> Multipliers:
        """Solve at positive, finite radii, starting from nearby solutions if given."""
        square = radius**2
        if warm is None:
            coefficients = (1 + 2 * square)[..., None, None] * self.target
            bound = np.zeros(radius.shape)
        else:
            # By Theorem 1, the multipliers grow as the MSE does.
            growth = warm.mse(radius) / warm.mse(warm.radius)
            coefficients, bound = (
                growth[..., None, None] * warm.coefficients,
                warm.upper,
            )
        point = self._evaluate(coefficients, bound, square)
        damping = np.zeros(radius.shape)
        for _ in range(_MAX_ITERATIONS):
            error = abs(point.residual).max(axis=(-2, -1))
            # Y is a difference of large terms, which sets a floor of rounding error.
            rounding = 3e-16 * abs(point.coefficients).max(axis=(-2, -1))
            tolerance = self.tolerance + np.minimum(rounding, 3e-7)
            active = error > tolerance
            if not active.any():
                break
            step = self._newton_step(point, square, damping) * active[..., None, None]
            trial = self._evaluate(point.coefficients - step, point.bound, square)
            better = trial.objective <= point.objective + 1e-14 * abs(point.objective)
            if better.all():
                point, damping = trial, damping / 10
            else:
                step = np.where(better[..., None, None], step, 0.0)
                point = self._evaluate(point.coefficients - step, point.bound, square)
                damping = np.where(better, damping / 10, np.maximum(damping * 8, 1e-3))
        bound, converged = point.bound, error <= 30 * _TOLERANCE + tolerance
        return Multipliers(
            radius, point.coefficients, bound, bound, point.variance, bound, converged
        )

    def _evaluate(self, coefficients: Array, bound: Array, square: Array) -> _Point:
        unclipped = coefficients @ self.design
        normed = unclipped if self.even else self.metric @ unclipped
        size = np.sqrt(np.einsum("...km,...km->...m", normed, normed))
        # Each set of clipped nodes gives a lower bound on b, and the right set gives b.
        excess = self.weights * size
        for _ in range(_MAX_ITERATIONS):
            clipped = size > bound[..., None]
            mass = (self.weights * clipped).sum(axis=-1)
            previous, bound = bound, (excess * clipped).sum(axis=-1) / (square + mass)
            if not (abs(bound - previous) > 1e-13 * bound).any():
                break
        capped = np.minimum(size, bound[..., None])
        kept = self.weights * np.minimum(1.0, bound[..., None] / size)
        residual = (unclipped * kept[..., None, :]) @ self.transposed - self.target
        variance = (self.weights * capped * capped).sum(axis=-1)
        trace = (self.gram * coefficients[..., :-1]).sum(axis=(-2, -1))
        objective = variance + square * bound**2 - 2 * trace
        return _Point(
            coefficients, bound, unclipped, size, kept, residual, variance, objective
        )

    def _newton_step(self, point: _Point, square: Array, damping: Array) -> Array:
        """Solve the linearized side conditions.

        These are the gradient divided by the norm's matrix, so the system stays well
        conditioned however unevenly the norm weighs the parameters.
        """
        *batch, k, m = point.unclipped.shape
        clipped = point.size > point.bound[..., None]
        direction = (
            point.unclipped * np.where(clipped, 1 / point.size, 0.0)[..., None, :]
        )

        def by_design(part: Array) -> Array:
            products = part[..., None, :] * self.design[..., None, :, :]
            return products.reshape(*batch, -1, m)

        left = by_design(direction)
        right = left if self.even else by_design(self.gram @ direction)
        right = right.swapaxes(-1, -2)
        # Clipped nodes do not respond along their own direction, except through b.
        stiffness = square + (self.weights * clipped).sum(axis=-1)
        through_bound = (left @ self.weights[..., None]) * (
            self.weights[..., None, :] @ right
        )
        jacobian = through_bound / stiffness[..., None, None]
        jacobian -= (left * point.kept[..., None, :]) @ right
        moments = (self.design * point.kept[..., None, :]) @ self.transposed
        moments *= (1 + 1e-12 + damping)[..., None, None]
        for start in range(0, k * (k + 1), k + 1):
            jacobian[..., start : start + k + 1, start : start + k + 1] += moments
        step = solve_each(jacobian, point.residual.reshape(*batch, -1))
        return step.reshape(point.residual.shape)
