"""Solve for the curves of a few members of a model: nodes, solver and radius."""

import numpy as np

from skrobust._batches import scatter
from skrobust._typing import Array
from skrobust.families._base import LARGEST_COUNT, MOST_LOST_MASS
from skrobust.influence._interval_quadrature import IntervalQuadrature
from skrobust.influence._multipliers import Multipliers, Solver
from skrobust.influence._problem import SMALLEST_RADIUS, Problem, Solution
from skrobust.influence._quadrature import (
    ProbitQuadrature,
    Profile,
    Rule,
    make_quadrature,
)
from skrobust.influence._radius import Search, at_radius, least_favorable
from skrobust.influence._scalar_solver import ScalarSolver
from skrobust.influence._vector_solver import VectorSolver

_MAX_REFINEMENTS = 40
_MAX_PROBIT_NODES = 20_000
# A lattice with more nodes is pooled: finely, and for a first draft coarsely.
_LONG_LATTICE, _POOLING, _DRAFT_POOLING = 400, 1e-6, 1e-3


def _transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _is_final(rule: Rule) -> bool:
    return not isinstance(rule, ProbitQuadrature) and rule.exact


def _is_spent(rule: Rule) -> bool:
    """Tell whether noise in the scores is driving the refinement."""
    return not rule.model.discrete and rule.weights.shape[1] > _MAX_PROBIT_NODES


def _whitener(rule: Rule) -> tuple[Array, Array]:
    """Return an inverse root of the Fisher information, and whether it has one."""
    information = (rule.scores * rule.weights[:, None]) @ _transpose(rule.scores)
    spread = np.sqrt(np.einsum("pjj->pj", information))
    correlation = information / (spread[:, :, None] * spread[:, None, :])
    values, vectors = np.linalg.eigh(np.where(abs(correlation) < 2, correlation, 0.0))
    root = (vectors / np.sqrt(values)[:, None]) @ _transpose(vectors)
    return root / spread[:, None], values[:, 0] > 1e-11


def _leverage(scores: Array) -> Array:
    return np.sqrt(1 + (scores * scores).sum(axis=1))


def _cut_off(rule: Rule, whitener: Array) -> Array | float:
    """Bound what a tail beyond the largest count would add to the mean of the score."""
    if not rule.model.discrete:
        return 0.0
    cut = rule.position[:, -1:, None] >= LARGEST_COUNT
    return cut * 2 * MOST_LOST_MASS * abs(whitener @ rule.scores[..., -1:])


def standard_rule(rule: Rule) -> tuple[Rule, Array, Array]:
    """Return a rule that resolves the score, the whitener, and which are regular."""
    whitener, regular = _whitener(rule)
    for _ in range(_MAX_REFINEMENTS):
        if not isinstance(rule, ProbitQuadrature):
            break
        scores = whitener @ rule.scores
        rule, settled = rule.resolve(scores, _leverage(scores))
        if settled.all():
            break
        whitener, regular = _whitener(rule)
        if _is_spent(rule):
            break
    # Where the support moves with a parameter, the score is not centered.
    mean = whitener @ (rule.scores @ rule.weights[..., None])
    regular &= (abs(mean) < 1e-3 + _cut_off(rule, whitener)).all(axis=(1, 2))
    if not rule.model.discrete:
        # An infinite information shows as one that rests on a few extreme nodes.
        squares = np.square(whitener @ rule.scores).sum(axis=1)
        regular &= np.sum(rule.weights * squares, axis=1, where=squares > 1e9) < 0.4
    return rule, whitener, regular


def _centered(rule: Rule, whitener: Array) -> tuple[Array, Array]:
    """Return the whitened scores less their mean, and that error of the rule."""
    scores = whitener @ rule.scores
    mean = scores @ rule.weights[..., None] / rule.weights.sum(axis=1)[:, None, None]
    return scores - mean, mean


def _pooled(scores: Array, mass: Array, most: float) -> tuple[Array, Array]:
    """Let the mean score stand for each run of light counts, as in a long tail.

    A run's mass times the range of its scores is about ``most``. Even at a kink, the
    error is a fraction of that.
    """
    moves = np.sqrt(np.square(np.diff(scores)).sum(axis=1))
    heavier = np.maximum(mass[:, 1:], mass[:, :-1]) * _leverage(scores)[:, 1:]
    costs = np.minimum(np.sqrt(heavier * moves / most), 1.0)
    runs = np.pad(costs.cumsum(axis=1), ((0, 0), (1, 0))).astype(np.intp)
    count, width = len(mass), runs.max() + 1
    index = (runs + width * np.arange(count)[:, None]).ravel()
    total, *sums = (
        np.bincount(index, terms.ravel(), count * width).reshape(count, width)
        for terms in (mass, *(mass * scores.swapaxes(0, 1)))
    )
    return np.stack(sums, axis=1) / np.where(total > 0, total, 1.0)[:, None], total


def _profile(curves: Multipliers, scores: Array, metric: Array) -> Profile:
    slopes, intercepts = curves.coefficients[..., :-1], curves.coefficients[..., -1:]
    unclipped = slopes @ scores[:, None] + intercepts
    upper, lower = curves.upper[..., None, None], curves.lower[..., None, None]
    middle = (upper - lower) / 2
    reach = (metric[:, None] @ unclipped - middle) / (upper - middle)
    size = np.sqrt((reach * reach).sum(axis=-2, keepdims=True))
    middle = middle / metric[:, None, :1, :1] if scores.shape[1] == 1 else 0.0
    psi = middle + (unclipped - middle) / np.maximum(size, 1.0)
    return Profile(psi, reach, _leverage(scores))


def norm_weights(problem: Problem, params: Array) -> Array:
    """Return the Euclidean norm's weight on each parameter in standard units."""
    units = problem.model.units(params)
    # A weight this small changes nothing any more, and a smaller one would underflow.
    return np.maximum(units / units.max(axis=1, keepdims=True), 1e-30)


def lower_case_radius(problem: Problem, params: Array) -> Array:
    """Return the radius from which a one-parameter lattice curve stops changing."""
    rule, whitener, _ = standard_rule(
        make_quadrature(problem.model, params, problem.scheme)
    )
    scores = _centered(rule, whitener)[0]
    solver = ScalarSolver(scores, rule.weights, whitener, problem.exact_total_variation)
    return solver.lower_case_radius()


def solve(problem: Problem, params: Array, low: Array, high: Array) -> Solution:
    """Return the radius-minimax curves for the intervals from ``low`` to ``high``."""
    model, count, k = problem.model, len(params), len(problem.model.free)
    rule, whitener, regular = standard_rule(
        make_quadrature(model, params, problem.scheme)
    )
    if not regular.all():
        if regular.any():
            return scatter(
                solve(problem, *(a[regular] for a in (params, low, high))), regular
            )
        return scatter(Solution.empty(k), regular)

    if problem.norm == "euclidean":
        weights = norm_weights(problem, params)[..., None]
        metric, basis = weights * _transpose(whitener), np.eye(k) / weights
    else:
        metric, basis = np.eye(k) + 0 * whitener, _transpose(whitener)
    ideal = (metric * metric).sum(axis=(1, 2))
    known, classical = bool((low == high).all()), high == 0
    # The classical curve needs no solver, so it gets any easy radius in its place.
    highest = np.maximum(np.where(classical, 1.0, high), SMALLEST_RADIUS)
    lowest, highest = (
        problem.radius_factor * np.minimum(radius, problem.largest_radius)[:, None]
        for radius in (low, highest)
    )

    def find(scores: Array, mass: Array, warm: Search | None, draft: bool) -> Search:
        solver: Solver = (
            VectorSolver(scores, mass, metric, draft)
            if k > 1
            else ScalarSolver(scores, mass, metric, problem.exact_total_variation)
        )
        if known:
            return at_radius(solver, highest, warm)
        return least_favorable(solver, lowest, highest, ideal[:, None], warm, draft)

    # Under an uneven norm, a curve can swing round within a pooled run.
    poolable = model.discrete and k > 1 and problem.norm == "information"
    search: Search | None
    search, settled = None, np.ones(count, dtype=bool)
    for number in range(_MAX_REFINEMENTS):
        # Nodes that know nothing of the kinks yet do not deserve a precise solution.
        draft = number == 0 and not _is_final(rule)
        scores, mean = _centered(rule, whitener)
        mass = rule.weights
        nodes = scores, mass
        if poolable and mass.shape[1] > _LONG_LATTICE:
            nodes = _pooled(*nodes, _POOLING)
            search = search or find(*_pooled(*nodes, _DRAFT_POOLING), None, True)
        search = find(*nodes, search, draft)
        if isinstance(rule, IntervalQuadrature) or _is_final(rule):
            break
        rule, settled = rule.refine(_profile(search.curves, scores, metric))
        if not draft and (settled.all() or _is_spent(rule)):
            break
    assert search is not None

    curves = search.curves
    if k == 1:
        covariance = curves.variance[:, :1, None] / metric**2
    else:
        scores, mass = nodes
        psi = _profile(curves, scores, metric).psi[:, 0]
        covariance = (psi * mass[:, None]) @ _transpose(psi)
    plain = classical[:, None, None]
    whitened = np.where(plain, np.eye(k, k + 1), curves.coefficients[:, 0])
    slopes = whitened[..., :-1]
    coefficients = [slopes @ whitener, whitened[..., -1:] - slopes @ mean]
    covariance = np.where(plain, np.eye(k), covariance)
    found = np.clip(curves.radius[:, 0] / problem.radius_factor, low, high)
    return Solution(
        coefficients=metric @ np.concatenate(coefficients, axis=-1),
        basis=basis,
        upper=np.where(classical, np.inf, curves.upper[:, 0]),
        lower=np.where(classical, np.inf, curves.lower[:, 0]),
        classical=metric @ whitener,
        covariance=_transpose(whitener) @ covariance @ whitener,
        variance=np.where(classical, ideal, curves.variance[:, 0]),
        ideal=ideal,
        radius=found,
        inefficiency=search.inefficiency,
        cniper=np.full((count, 2), np.nan),
        converged=classical | (settled & curves.converged.all(axis=1)),
        regular=regular,
    )
