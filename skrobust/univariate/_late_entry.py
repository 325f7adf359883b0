"""The estimate for rows that are seen only because their value exceeds their entry.

With ``psi`` one bounded curve, and ``t_i`` the entry of row i, the estimate solves

    sum u_i = 0,    u_i = E[psi(X) | what row i says of X] - E[psi(X) | X > t_i].

Each term is bounded, and has mean 0 whatever the entries and the censoring are, so
neither needs a model. For the unclipped curve, ``u_i`` is the likelihood's score.

1. Take for ``psi`` the optimal curve of the model truncated at a typical entry.
2. Solve the equation from the start, by SciPy's trust region method.
3. Solve for the curve again at that estimate, and repeat 2, once for each step.
4. The covariance is the sandwich ``M^-1 V M^-T / n``, where ``M`` is the slope of the
   mean of ``u_i`` in the parameters, and ``V`` is their covariance over the rows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from skrobust._typing import Array
from skrobust.data._censoring import quantile_edges
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.families._model import Model
from skrobust.families._registry import as_argument, make_model_with
from skrobust.families.wrappers._declarations import Truncated
from skrobust.influence._curves import Curves
from skrobust.influence._problem import Problem
from skrobust.influence._tuning import Tuning

# The typical entry is this quantile of the entries. A curve loses more on rows that
# enter earlier than it expects than on those that enter later.
_TYPICAL_ENTRY = 0.25
# Means of the curve are sums over so many intervals, which is right to about 1e-5.
_INTERVALS = 512
# The slope is a central difference over so many standard errors. A shorter one is noisy
# where rows cross a kink or a jump of the curve, and this one errs by 3% at most.
_DIFFERENCE_STEP = 1.5
# For the unclipped curve it is shorter, to give the observed information within 0.5%.
_CLASSICAL_STEP = 0.5
# The search stops when it moves by less than this share of the way that it has come.
_TOLERANCE = 1e-4
# A usual search takes under ten evaluations. One that takes so many has no root near.
_MAX_EVALUATIONS = 30
# An estimate is no root if a Newton step from it is longer, in standard errors.
_SETTLED = 0.5
# Where few rows fail, errors can draw the root far from a sound start. That is so if it
# lies this far from it on a unit-free axis: a factor of 2 in a scale or a shape.
_LONG_MOVE = np.log(2)
# The move must also be more than sampling error: so many standard errors.
_SIGNIFICANT = 3.0


def truncated_at(model: Model, entry: float) -> Model:
    """Return the model of the values above one entry."""
    if entry == -np.inf or entry < model.outer_support[0]:
        return model
    lower = entry + model.step / 2 if model.step else np.nextafter(entry, np.inf)
    return make_model_with(Truncated(as_argument(model.family), lower), model.fixed)


def solve_with_entry(
    sample: IntervalSample, problem: Problem, tuning: Tuning, start: Array, steps: int
) -> tuple[Curves, bool]:
    """Return the curve at the estimate, and whether it is unsettled or drawn away.

    The curve's ``covariance`` is the sandwich, and its ``basis`` the inverse slope.
    """
    entries = Empirical.of(sample.entries[None], sample.weights)
    typical = entries.at_rank(_TYPICAL_ENTRY * entries.total)[0, 0]
    curves = _typical_curve(tuning.solve, problem, typical, start, entries.total[0])
    chosen, unsettled = curves.solution, False
    for number in range(steps + 1):
        if number:
            curves = _typical_curve(
                tuning.solve_again, problem, typical, curves.params, chosen.radius
            )
        if not curves.solution.regular[0]:
            return replace(curves, params=problem.model.nan_params()), False
        curves, unsettled = _find_root(sample, curves)
    solution = curves.solution._replace(inefficiency=chosen.inefficiency)
    drawn = not tuning.classical and _is_drawn_away(curves, start, entries.total[0])
    return replace(curves, solution=solution), unsettled or drawn


def _is_drawn_away(curves: Curves, start: Array, size: Array) -> bool:
    """Tell whether the estimate is too far from the start for both to be right."""
    model, end = curves.model, curves.params
    change = abs(end - start)[:, model.free]
    axes = np.minimum(*(model.units(p) * model.axis_units(p) for p in (start, end)))
    errors = model.units(end) * np.sqrt(np.diag(curves.solution.covariance[0]) / size)
    return bool(((change > _LONG_MOVE * axes) & (change > _SIGNIFICANT * errors)).any())


def _typical_curve(
    solve: Callable[[Problem, Array, Array], Curves],
    problem: Problem,
    entry: float,
    params: Array,
    size_or_radius: Array,
) -> Curves:
    """Return the truncated model's curve, as a function of the whole model's score."""
    model, truncated = problem.model, truncated_at(problem.model, entry)
    curves = solve(replace(problem, model=truncated), params, size_or_radius)
    coefficients = np.array(curves.solution.coefficients)
    if truncated != model and curves.solution.regular[0]:
        seen = model.interval(np.array([[entry]]), np.array([[np.inf]]), params)
        coefficients[0, :, -1] -= coefficients[0, :, :-1] @ np.ravel(seen.scores)
    return Curves(problem, params, curves.solution._replace(coefficients=coefficients))


def _find_root(sample: IntervalSample, curves: Curves) -> tuple[Curves, bool]:
    """Solve the equation for a fixed curve, on axes of about one standard error."""
    model, solution, size = curves.model, curves.solution, sample.weights.sum()
    shares = sample.weights / size
    values, vectors = np.linalg.eigh(solution.covariance[0] / size)
    axes = vectors * np.sqrt(abs(values))
    to_errors = np.linalg.pinv(axes) @ solution.basis[0]

    classical = solution.radius[0] == 0
    step = _CLASSICAL_STEP if classical else _DIFFERENCE_STEP

    def at(point: Array) -> Curves:
        return replace(
            curves, params=model.displace(curves.params, point[None] @ axes.T)
        )

    def mean(point: Array) -> Array:
        return to_errors @ _terms(sample, at(point)) @ shares

    def slope(point: Array) -> Array:
        moves = step * np.eye(len(point))
        rises = [mean(point + move) - mean(point - move) for move in moves]
        return np.nan_to_num(np.transpose(rises)) / (2 * step)

    origin = np.zeros(len(axes))
    if not np.isfinite(mean(origin)).all():
        return replace(curves, params=model.nan_params()), False
    found = optimize.least_squares(
        mean, origin, slope, xtol=_TOLERANCE, gtol=_TOLERANCE, max_nfev=_MAX_EVALUATIONS
    )
    fitted = at(found.x)
    # The last search starts next to its result, so that both have the same units.
    basis = -axes @ np.linalg.pinv(found.jac) @ to_errors
    influence = basis @ _terms(sample, fitted)
    covariance = influence * shares @ influence.T
    if classical:  # For the likelihood's score, V is M.
        covariance = basis @ solution.classical[0]
        covariance = (covariance + covariance.T) / 2
    remaining = influence @ shares
    singular = not (np.linalg.eigvalsh(covariance) > 0).all()
    unsettled = (
        singular
        or size * remaining @ np.linalg.solve(covariance, remaining) > _SETTLED**2
    )
    if not singular:
        solution = solution._replace(basis=basis[None], covariance=covariance[None])
    return replace(fitted, solution=solution), bool(unsettled)


def _terms(sample: IntervalSample, curves: Curves) -> Array:
    """Return ``u_i`` of each row, ``(k, n)``, before the curve's ``basis`` acts."""
    censored = sample.lows < sample.highs
    lows = np.r_[sample.entries, sample.lows[censored]]
    highs = np.r_[np.full(len(censored), np.inf), sample.highs[censored]]
    expected, bounded = np.split(
        _interval_means(curves, lows, highs), [len(censored)], 1
    )
    observed = np.empty(expected.shape)
    observed[:, censored] = bounded
    observed[:, ~censored] = np.concatenate(
        curves.clipped(sample.highs[None, ~censored])
    )
    return observed - expected


def _interval_means(curves: Curves, lows: Array, highs: Array) -> Array:
    """Return the mean of the clipped curve over each ``(low, high]``, ``(k, m)``."""
    model, params = curves.model, curves.params
    fine = quantile_edges(model, params, _INTERVALS)[0]
    edges = np.unique(np.r_[-np.inf, fine[~np.isnan(fine)], lows, highs, np.inf])
    mass, scores = model.interval(edges[None, :-1], edges[None, 1:], params)
    parts = np.concatenate([mass, *(mass * psi for psi in curves.clip(scores))])
    parts = np.where(mass > 0, parts, 0.0)
    # Sum from the nearer tail, so that a far interval keeps its digits.
    below = np.pad(parts.cumsum(axis=1), ((0, 0), (1, 0)))
    above = np.pad(parts[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    first, last = edges.searchsorted(lows), edges.searchsorted(highs)
    upper = below[0, first] > 0.5
    sums = np.where(
        upper, above[:, first] - above[:, last], below[:, last] - below[:, first]
    )
    means = sums[1:] / sums[0]
    if (empty := ~(sums[0] > 0)).any():
        # Off the support or past all digits, the end nearer the bulk stands for all.
        nearest = np.where(upper, lows, highs)[None, empty]
        means[:, empty] = np.concatenate(curves.clipped(nearest))
    return means
