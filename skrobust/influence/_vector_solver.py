"""The curve of least worst-case MSE for several parameters under contamination.

With ``Y = A score - a``, the equations of Kohl, Ruckdeschel and Rieder (2010, section
3.2) say that ``(A, a)`` minimizes the convex function

    E|Y|^2 - E(|Y| - b)+^2 - r^2 b^2 - 2 tr A,   where   r^2 b = E(|Y| - b)+.

Its gradient is the error of the side conditions ``E psi (score, 1)' = (I, 0)``.

1. Start from a nearby solution, or from a multiple of the classical curve.
2. Solve for ``b``. Its equation is linear once the set of clipped nodes is known.
3. Take a Newton step in ``(A, a)``. If the function rises, stay, and damp the next step
   more (Levenberg, 1944; Marquardt, 1963).
4. Repeat from 2 until the side conditions hold.
"""

from typing import NamedTuple

import numpy as np

from skrobust._numerics import solve_each
from skrobust._typing import Array
from skrobust.influence._multipliers import Multipliers

# Five are usual, and a few dozen at the largest radii.
_MAX_ITERATIONS = 200
# The error allowed in the side conditions, well below that of the quadrature.
_TOLERANCE = 3e-9
# The same on nodes that are yet to be refined.
_COARSE_TOLERANCE = 2e-4
# Y is a difference of large terms. The error cannot fall below this share of them.
_ROUNDING = 3e-16
# That excuses no more than this, so that the side conditions hold to 1e-6.
_MOST_ROUNDING = 3e-7
# A solve that runs out of iterations has converged if this much more error is left.
_ACCEPTABLE_EXCESS = 30 * _TOLERANCE
# A rise of the function by this share is rounding error, and no failed step.
_OBJECTIVE_RTOL = 1e-14
# The set of clipped nodes has settled once b moves by less than this share.
_BOUND_RTOL = 1e-13
# This much damping keeps the system regular where all nodes are clipped.
_LEAST_DAMPING = 1e-12
# The damping after a first failed step, as a share of the diagonal blocks.
_FIRST_DAMPING = 1e-3
# It grows by this factor after each further failure.
_DAMPING_UP = 8
# It falls by this one after a success. The two differ, so that it cannot cycle.
_DAMPING_DOWN = 10


class _Iterate(NamedTuple):
    coefficients: Array
    bound: Array
    unclipped: Array  # Y
    size: Array  # |Y|
    shrunk_weights: Array  # the probability weights times min(1, b / |Y|)
    residual: Array  # E psi (score, 1)' - (I, 0)
    variance: Array
    objective: Array


class VectorSolver:
    """Solves for ``A``, ``a`` and ``b``. Arrays are ``(columns, radii, ...)``."""

    def __init__(
        self, scores: Array, weights: Array, metric: Array, coarse: bool
    ) -> None:
        k = scores.shape[1]
        ones = np.ones_like(scores[:, :1])
        self.design = np.concatenate([scores, ones], axis=1)[:, None]  # (score, 1)
        self.transposed = np.ascontiguousarray(self.design.swapaxes(-1, -2))
        self.weights = weights[:, None]
        self.metric = metric[:, None]
        self.gram = self.metric.swapaxes(-1, -2) @ self.metric
        # Under the information norm, products with these two can be left out.
        self.identity_metric = bool((metric == np.eye(k)).all())
        self.target = np.eye(k, k + 1)
        self.tolerance = _COARSE_TOLERANCE if coarse else _TOLERANCE

    def solve(self, radius: Array, warm: Multipliers | None) -> Multipliers:
        """Solve at positive, finite radii, starting from nearby solutions if given."""
        square = radius**2
        if warm is None:
            coefficients = (1 + 2 * square)[..., None, None] * self.target
            bound = np.zeros(radius.shape)
        else:
            # By the paper's Theorem 1, the multipliers grow as the MSE does.
            growth = warm.mse(radius) / warm.mse(warm.radius)
            coefficients = growth[..., None, None] * warm.coefficients
            bound = warm.upper
        point = self._evaluate(coefficients, bound, square)
        damping = np.zeros(radius.shape)
        for _ in range(_MAX_ITERATIONS):
            error = abs(point.residual).max(axis=(-2, -1))
            rounding = _ROUNDING * abs(point.coefficients).max(axis=(-2, -1))
            tolerance = self.tolerance + np.minimum(rounding, _MOST_ROUNDING)
            active = error > tolerance
            if not active.any():
                break
            step = self._newton_step(point, square, damping) * active[..., None, None]
            trial = self._evaluate(point.coefficients - step, point.bound, square)
            slack = _OBJECTIVE_RTOL * abs(point.objective)
            better = trial.objective <= point.objective + slack
            if better.all():
                point, damping = trial, damping / _DAMPING_DOWN
            else:
                step = np.where(better[..., None, None], step, 0.0)
                point = self._evaluate(point.coefficients - step, point.bound, square)
                raised = np.maximum(damping * _DAMPING_UP, _FIRST_DAMPING)
                damping = np.where(better, damping / _DAMPING_DOWN, raised)
        bound, converged = point.bound, error <= _ACCEPTABLE_EXCESS + tolerance
        return Multipliers(
            radius, point.coefficients, bound, bound, point.variance, bound, converged
        )

    def _evaluate(self, coefficients: Array, bound: Array, square: Array) -> _Iterate:
        unclipped = coefficients @ self.design
        normed = unclipped if self.identity_metric else self.metric @ unclipped
        size = np.sqrt(np.einsum("...km,...km->...m", normed, normed))
        # Each set of clipped nodes gives a lower bound on b, and the right set gives b.
        excess = self.weights * size
        for _ in range(_MAX_ITERATIONS):
            clipped = size > bound[..., None]
            mass = (self.weights * clipped).sum(axis=-1)
            previous, bound = bound, (excess * clipped).sum(axis=-1) / (square + mass)
            if not (abs(bound - previous) > _BOUND_RTOL * bound).any():
                break
        capped = np.minimum(size, bound[..., None])
        shrunk_weights = self.weights * np.minimum(1.0, bound[..., None] / size)
        residual = (
            unclipped * shrunk_weights[..., None, :]
        ) @ self.transposed - self.target
        variance = (self.weights * capped * capped).sum(axis=-1)
        trace = (self.gram * coefficients[..., :-1]).sum(axis=(-2, -1))
        objective = variance + square * bound**2 - 2 * trace
        return _Iterate(
            coefficients,
            bound,
            unclipped,
            size,
            shrunk_weights,
            residual,
            variance,
            objective,
        )

    def _newton_step(self, point: _Iterate, square: Array, damping: Array) -> Array:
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
        right = left if self.identity_metric else by_design(self.gram @ direction)
        right = right.swapaxes(-1, -2)
        # Clipped nodes do not respond along their own direction, except through b.
        bound_slope = square + (self.weights * clipped).sum(axis=-1)
        through_bound = (left @ self.weights[..., None]) * (
            self.weights[..., None, :] @ right
        )
        jacobian = through_bound / bound_slope[..., None, None]
        jacobian -= (left * point.shrunk_weights[..., None, :]) @ right
        moments = (self.design * point.shrunk_weights[..., None, :]) @ self.transposed
        moments *= (1 + _LEAST_DAMPING + damping)[..., None, None]
        for start in range(0, k * (k + 1), k + 1):
            jacobian[..., start : start + k + 1, start : start + k + 1] += moments
        step = solve_each(jacobian, point.residual.reshape(*batch, -1))
        return step.reshape(point.residual.shape)
