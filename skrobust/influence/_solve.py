"""Solve for the optimal influence curves at a few values of the parameters.

Among the curves with ``E psi = 0`` and ``E psi score' = I``, the one with the least
worst-case MSE at radius ``r``, ``E|psi|^2 + r^2 sup|psi|^2``, is

    psi = Y min(1, b / |Y|),   Y = A score - a,   r^2 b = E(|Y| - b)+

(Kohl, Ruckdeschel and Rieder, 2010, section 3.2).

1. Lay out quadrature nodes, and whiten the score.
2. On those nodes, search for the radius, and solve for ``A``, ``a`` and ``b`` at each.
3. Under the self-standardized norm, take the norm from the curve's covariance, and
   repeat 2 until it stays the same (Krasker and Welsch, 1982, JASA 77).
4. Refine the nodes where the curve starts to be clipped, and repeat from 2 until the
   quadrature's error is small.
"""

from dataclasses import dataclass

import numpy as np

from skrobust._batches import scatter
from skrobust._typing import Array
from skrobust.influence._criteria import equation
from skrobust.influence._interval_quadrature import IntervalQuadrature
from skrobust.influence._multipliers import Multipliers, Solver
from skrobust.influence._problem import SMALLEST_RADIUS, Problem, Solution
from skrobust.influence._quadrature import (
    CurveValues,
    ProbitQuadrature,
    make_quadrature,
)
from skrobust.influence._radius import RadiusSearch, at_radius, at_root, least_favorable
from skrobust.influence._scalar_solver import ScalarSolver
from skrobust.influence._vector_solver import VectorSolver
from skrobust.influence._whitening import (
    centered_scores,
    inverse_root,
    is_exhausted,
    score_size,
    second_moments,
    whiten,
)

# Two or three are usual. A solve that needs more than so many has not converged.
_MAX_REFINEMENTS = 40
# On a lattice with more nodes, it pays to pool neighboring counts.
_LONG_LATTICE = 400
# The error allowed for each pooled run, in units of the information.
_POOLING = 1e-6
# The same for a first solution, from which the precise one starts.
_COARSE_POOLING = 1e-3
# The self-standardized norm has settled once no entry changes by this share.
_NORM_TOLERANCE = 2e-7
# The same on nodes that are yet to be refined.
_COARSE_NORM_TOLERANCE = 1e-3
# It converges linearly, and usually gains a digit in two to five iterations.
_MAX_NORM_ITERATIONS = 200
# A smaller weight in the Euclidean norm changes nothing any more, and could underflow.
_LEAST_WEIGHT = 1e-30


def lower_case_radius(problem: Problem, params: Array) -> Array:
    """Return the radius from which a one-parameter lattice curve stops changing."""
    quadrature = make_quadrature(problem.model, params, problem.scheme)
    quadrature, whitener, _ = whiten(quadrature)
    scores = centered_scores(quadrature, whitener)[0]
    return ScalarSolver(
        scores, quadrature.weights, whitener, problem.exact_total_variation
    ).lower_case_radius()


def solve(
    problem: Problem,
    params: Array,
    low: Array,
    high: Array,
    criterion: str = "mse",
    basis: Array | None = None,
) -> Solution:
    """Return the radius-minimax curves for the intervals from ``low`` to ``high``.

    For another ``criterion``, both are its level. The ``basis`` of a solution gives
    its norm, which then takes the place of the problem's.
    """
    model, count, k = problem.model, len(params), len(problem.model.free)
    quadrature, whitener, regular = whiten(
        make_quadrature(model, params, problem.scheme)
    )
    if not regular.any():
        return scatter(Solution.empty(k), regular)
    if not regular.all():
        params, low, high = params[regular], low[regular], high[regular]
        basis = None if basis is None else basis[regular]
        return scatter(solve(problem, params, low, high, criterion, basis), regular)

    unwhitener = whitener.swapaxes(-1, -2)
    own_norm = problem.norm == "self" and basis is None
    if basis is not None:
        metric = np.linalg.solve(basis, unwhitener)
    elif problem.norm == "euclidean":
        units = model.units(params)[..., None]
        weights = np.maximum(units / units.max(axis=1, keepdims=True), _LEAST_WEIGHT)
        metric, basis = weights * unwhitener, np.eye(k) / weights
    else:
        metric, basis = np.eye(k) + 0 * whitener, unwhitener
    finder = _CurveFinder(problem, criterion, low, high, metric, own_norm)

    # Under the Euclidean norm, a curve can swing round within a pooled run.
    poolable = model.discrete and k > 1 and problem.norm != "euclidean"
    search: RadiusSearch | None
    search, accurate = None, np.ones(count, dtype=bool)
    for number in range(_MAX_REFINEMENTS):
        exact = not isinstance(quadrature, ProbitQuadrature) and quadrature.exact
        # Nodes that know nothing of the clipping yet do not deserve a precise solution.
        coarse = number == 0 and not exact
        scores, mean = centered_scores(quadrature, whitener)
        nodes = scores, quadrature.weights
        if poolable and scores.shape[-1] > _LONG_LATTICE:
            nodes = _pooled(*nodes, _POOLING)
            search = search or finder.find(
                *_pooled(*nodes, _COARSE_POOLING), None, True
            )
        search = finder.find(*nodes, search, coarse)
        if isinstance(quadrature, IntervalQuadrature) or exact:
            break
        values = _evaluate(search.curves, scores, finder.metric)
        quadrature, accurate = quadrature.refine(values)
        if not coarse and (accurate.all() or is_exhausted(quadrature)):
            break
    assert search is not None

    curves, metric, classical = search.curves, finder.metric, high == 0
    if own_norm:
        basis = unwhitener @ np.linalg.inv(metric)
    unclipped = classical[:, None, None]
    whitened = np.where(unclipped, np.eye(k, k + 1), curves.coefficients[:, 0])
    slopes = whitened[..., :-1]
    coefficients = [slopes @ whitener, whitened[..., -1:] - slopes @ mean]
    covariance = np.where(unclipped, np.eye(k), _covariance(curves, *nodes, metric))
    radius, ideal = curves.radius[:, 0] / problem.radius_factor, _trace(metric)
    return Solution(
        coefficients=metric @ np.concatenate(coefficients, axis=-1),
        basis=basis,
        upper=np.where(classical, np.inf, curves.upper[:, 0]),
        lower=np.where(classical, np.inf, curves.lower[:, 0]),
        classical=metric @ whitener,
        covariance=unwhitener @ covariance @ whitener,
        variance=np.where(classical, ideal, curves.variance[:, 0]),
        ideal=ideal,
        radius=np.clip(radius, low, high) if criterion == "mse" else radius,
        inefficiency=search.inefficiency,
        cniper=np.full((count, 2), np.nan),
        converged=classical | (accurate & curves.converged.all(axis=1)),
        regular=regular,
    )


@dataclass
class _CurveFinder:
    """Steps 2 and 3, on whichever nodes it is given."""

    problem: Problem
    criterion: str
    low: Array
    high: Array
    metric: Array  # the norm of a whitened curve is the length of this times the curve
    own_norm: bool  # whether `metric` follows the curve's covariance

    def find(
        self, scores: Array, weights: Array, warm: RadiusSearch | None, coarse: bool
    ) -> RadiusSearch:
        search = self._search(scores, weights, warm, coarse)
        if not self.own_norm:
            return search
        tolerance = _COARSE_NORM_TOLERANCE if coarse else _NORM_TOLERANCE
        for _ in range(_MAX_NORM_ITERATIONS):
            covariance = _covariance(search.curves, scores, weights, self.metric)
            # The classical curve's own norm is the information norm.
            keep = (self.high == 0) | ~np.isfinite(covariance).all(axis=(1, 2))
            covariance[keep] = np.eye(scores.shape[1])
            metric = inverse_root(covariance)[0]
            settled = abs(metric - self.metric).max(axis=(1, 2)) < tolerance
            if settled.all():
                break
            self.metric = metric
            search = self._search(scores, weights, search, coarse)
        converged = search.curves.converged & settled[:, None]
        return search._replace(curves=search.curves._replace(converged=converged))

    def _search(
        self, scores: Array, weights: Array, warm: RadiusSearch | None, coarse: bool
    ) -> RadiusSearch:
        problem, metric, k = self.problem, self.metric, scores.shape[1]
        solver: Solver = (
            VectorSolver(scores, weights, metric, coarse)
            if k > 1
            else ScalarSolver(scores, weights, metric, problem.exact_total_variation)
        )
        if self.criterion != "mse":
            largest = self._solver_radius(np.full(len(metric), np.inf))
            return at_root(solver, self._equation, largest, warm, coarse)
        # The classical curve needs no solver, so it gets any easy radius in its place.
        high = np.where(self.high == 0, 1.0, np.maximum(self.high, SMALLEST_RADIUS))
        if (self.low == self.high).all():
            return at_radius(solver, self._solver_radius(high), warm)
        ends = self._solver_radius(self.low), self._solver_radius(high)
        return least_favorable(solver, *ends, _trace(metric)[:, None], warm, coarse)

    def _solver_radius(self, radius: Array) -> Array:
        capped = np.minimum(radius, self.problem.largest_radius)
        return self.problem.radius_factor * capped[:, None]

    def _equation(self, curves: Multipliers) -> Array:
        level = self.high[:, None]
        if self.criterion in ("l1", "l4"):
            level = self._solver_radius(np.maximum(self.high, SMALLEST_RADIUS))
        elif self.criterion == "bound" and self.own_norm:
            # In its own norm a curve has the variance k. Allowing for that at once
            # keeps the bound and the norm from chasing each other.
            level = level * np.sqrt(curves.variance / self.metric.shape[1])
        return equation(self.criterion, level, _trace(self.metric)[:, None], curves)


def _trace(metric: Array) -> Array:
    """Return the variance of the classical curve, which is the whitened score."""
    return (metric * metric).sum(axis=(1, 2))


def _covariance(
    curves: Multipliers, scores: Array, weights: Array, metric: Array
) -> Array:
    """Return the covariance of the chosen curve, whitened."""
    if scores.shape[1] == 1:
        return curves.variance[:, :1, None] / metric**2
    return second_moments(_evaluate(curves, scores, metric).psi[:, 0], weights)


def _evaluate(curves: Multipliers, scores: Array, metric: Array) -> CurveValues:
    slopes, intercepts = curves.coefficients[..., :-1], curves.coefficients[..., -1:]
    unclipped = slopes @ scores[:, None] + intercepts
    upper, lower = curves.upper[..., None, None], curves.lower[..., None, None]
    # Under total variation, the range that is not clipped lies off center.
    middle = (upper - lower) / 2
    clip_ratio = (metric[:, None] @ unclipped - middle) / (upper - middle)
    size = np.sqrt((clip_ratio * clip_ratio).sum(axis=-2, keepdims=True))
    middle = middle / metric[:, None, :1, :1] if scores.shape[1] == 1 else 0.0
    psi = middle + (unclipped - middle) / np.maximum(size, 1.0)
    return CurveValues(psi, clip_ratio, score_size(scores))


def _pooled(scores: Array, mass: Array, most: float) -> tuple[Array, Array]:
    """Let the mean score stand for each run of improbable counts, as in a long tail.

    A run's mass times the range of its scores is about ``most``. Even where clipping
    starts within it, the error is a fraction of that.
    """
    changes = np.sqrt(np.square(np.diff(scores)).sum(axis=1))
    heavier = np.maximum(mass[:, 1:], mass[:, :-1]) * score_size(scores)[:, 1:]
    costs = np.minimum(np.sqrt(heavier * changes / most), 1.0)
    runs = np.pad(costs.cumsum(axis=1), ((0, 0), (1, 0))).astype(np.intp)
    count, width = len(mass), runs.max() + 1
    index = (runs + width * np.arange(count)[:, None]).ravel()
    total, *sums = (
        np.bincount(index, terms.ravel(), count * width).reshape(count, width)
        for terms in (mass, *(mass * scores.swapaxes(0, 1)))
    )
    return np.stack(sums, axis=1) / np.where(total > 0, total, 1.0)[:, None], total
