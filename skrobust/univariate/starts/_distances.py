"""The Cramér-von Mises and the Kolmogorov estimator, by a local search.

They minimize ``integral (F - F_n)^2 dF`` and ``max |F - F_n|``. A global search would
be wrong: both have other, lower minima at absurd parameters once enough of the data are
errors. The first is a sum of squares, and is minimized for all columns at once:

1. Take the Gauss-Newton step, within a trust radius and the limits of the shapes.
2. Update the curvature by the change of the gradient, as BFGS does.
3. If the distance fell, double the radius. If not, go back and quarter the step.
4. Stop each column once the gain that is left is negligible.

The second starts from the first, and minimizes a bound on all gaps by SciPy's SLSQP.

Parr and Schucany (1980), Minimum distance and robust estimation. Journal of the
American Statistical Association 75, 616-624.
"""

from collections.abc import Callable
from functools import lru_cache, reduce
from operator import methodcaller
from typing import NamedTuple

import numpy as np
from scipy import optimize

from skrobust._batches import apply, concatenate, similar_rows, slices, take
from skrobust._numerics import solve_each
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._sample import CACHED_CELLS
from skrobust.families._model import Model
from skrobust.univariate.starts._comparison import (
    LATTICE_NODES,
    AtValues,
    OnLattice,
)
from skrobust.univariate.starts._late_entry import AtEntries

# A usual search takes under ten iterations. One that takes so many has failed.
_MAX_ITERATIONS = 200
# The nodes of a lattice are laid anew at most so many times.
_MAX_SPANS = 8
# The root mean square error of the cdf that a search may leave.
_TOLERANCE = 4e-7
# Gross errors make the Kolmogorov distance all but flat, and this quadratic penalty on
# leaving the start then decides. It does not move the usual minimum, which is a corner.
_PENALTY = 0.03
# A cdf that is flat across the data has a distance of 1/12 or more. A result above this
# is no fit.
_LARGEST_DISTANCE = 0.06
# A new search must gain this share of the distance, or rounding would pick the result.
_LEAST_GAIN = 1e-4
# An eigenvalue of the slopes' correlations below this says that two of them coincide.
_SINGULAR = 1e-6
# The nodes of a lattice leave out this probability on each side.
_NODE_TAIL = 1e-8
# They are laid anew once the model has moved so that they leave out this much.
_LARGEST_NODE_TAIL = 1e-5
# Below a move of this length, Gauss-Newton converges at a steady rate.
_SHORT_MOVE = 1e-2
# That rate, as a ratio of successive gains, is taken to be no better than this.
_BEST_RATE = 4e-4
# The curvature is updated if the log ratio of found to assumed is at least this. With
# several parameters, a smaller one is mostly out of date by the next step.
_LEAST_UPDATE = 0.12
# A log ratio above this comes from a kink, and is ignored.
_LARGEST_UPDATE = 3.0
# A line through the Q-Q plot is not robust. It is used from so many untied values on.
_LINE_FROM = 20
# It is used only if n times its distance is below this. The distance then has one
# minimum.
_STRAIGHT_QQ = 0.1
# From so many columns on, a formula solves for two parameters faster than LAPACK.
_LONG_STACK = 64
# A tie at least doubles the cdf's jump of 1 / n, so a jump of this over n shows one.
_TIED_JUMP = 1.5

Comparison = AtValues | OnLattice | AtEntries
Search = Callable[[Model, Comparison, Array], tuple[Array, Array]]


class _Point(NamedTuple):
    """Parameters, with the distance there and half of its derivatives."""

    params: Array
    distance: Array
    gradient: Array
    curvature: Array


def minimize(
    search: Search, model: Model, data: Empirical, params: Array
) -> tuple[Array, Array]:
    """Run a search from ``params``. Return its result, and whether it converged."""
    if not model.discrete:
        comparison = AtValues.create(data)
        if search is cramer_von_mises and model.free == [model.location, model.scale]:
            params = _fit_qq_line(model, comparison, data.total[:, 0], params)
        return search(model, comparison, params)
    params, converged = params.copy(), np.ones(len(params), dtype=bool)
    rows = np.arange(len(params))
    for _ in range(_MAX_SPANS):
        span = model.span(params[rows], _NODE_TAIL)
        widths = np.minimum(span[:, 1] - span[:, 0] + 1, LATTICE_NODES)
        for group in similar_rows(widths, CACHED_CELLS):
            part = rows[group]
            nodes = OnLattice.create(model, data[part], params[part], span[group])
            params[part], converged[part] = search(model, nodes, params[part])
        # Search again where the model has moved towards an end of its nodes.
        needed = model.span(params[rows], _LARGEST_NODE_TAIL)
        rows = rows[(needed[:, 0] < span[:, 0]) | (needed[:, 1] > span[:, 1])]
        if not len(rows):
            break
    return params, converged


def _fit_qq_line(
    model: Model, comparison: AtValues, size: Array, params: Array
) -> Array:
    """Improve initial values of location and scale by a line through the Q-Q plot.

    With the squared density as weights, that line is the Cramér-von Mises estimate to
    first order. It needs no cdf, and spares a third of the search.
    """
    x, level, jump, weight = comparison
    if (level == level[:1]).all() and (weight == weight[:1]).all():
        level, jump, weight = level[:1], jump[:1], weight[:1]
    untied = (size >= _LINE_FROM) & (jump.max(axis=1) * size < _TIED_JUMP)
    if not untied.any():
        return params
    family, q = model.formulas, model.ppf(level, params[: len(level)])
    weight = weight * np.square(model.density(q, params[:1]) * family.inverse_slope(q))
    q, z = family.transform(q), family.transform(model.standardize(x, params))
    total = weight.sum(axis=1)
    centre, mean = _dots(weight, q) / total, _dots(weight, z) / total
    lever = weight * (q - centre[:, None])
    spread = _dots(lever, q)
    slope = _dots(lever, z) / spread
    distance = (_dots(weight, z * z) - total * mean**2) / slope**2 - spread
    straight = untied & (size * distance < _STRAIGHT_QQ)
    step = np.array([mean - slope * centre, np.log(slope)]).T
    return model.move(params, np.where(straight[:, None], step, 0.0))


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("pn,pn->p", a, b)


def _evaluate(model: Model, comparison: Comparison, params: Array) -> _Point:
    parts = slices(len(params), CACHED_CELLS // comparison.x.shape[1])
    if len(parts) == 1:
        return _Point(params, *comparison.distance(model, params))
    each = [take(comparison, rows).distance(model, params[rows]) for rows in parts]
    return _Point(params, *concatenate(each))


def _solve(curvature: Array, gradient: Array) -> Array:
    """Solve positive definite systems. LAPACK is slow on a long stack of pairs."""
    if gradient.shape[1] != 2 or len(gradient) < _LONG_STACK:
        return solve_each(curvature, gradient)
    (a, b), (c, d) = curvature.transpose(1, 2, 0)
    (u, v), ratio = gradient.T, c / a
    second = (v - ratio * u) / (d - ratio * b)
    return np.array([(u - b * second) / a, second]).T


def _dot(a: Array, b: Array) -> Array:
    """Return each row's product. NumPy's own reductions are slow on a short axis."""
    return reduce(np.add, (a * b).T)


def _longest(step: Array) -> Array:
    """Return each row's largest entry in size."""
    return reduce(np.maximum, abs(step).T)


@lru_cache(maxsize=16)
def _damping(k: int) -> tuple[Array, Array]:
    """Return a factor and a term that keep a flat direction from spoiling others."""
    return 1 + 1e-12 * np.eye(k), 1e-200 * np.eye(k)


def _newton_step(model: Model, point: _Point, trust_radius: Array) -> Array:
    """Return the best step within the trust radius and the parameters' limits."""
    factor, term = _damping(len(model.free))
    curvature = point.curvature * factor + term
    step = -_solve(curvature, point.gradient)
    if model.shapes:
        return _bounded(model, point._replace(curvature=curvature), trust_radius, step)
    if not (within := _longest(step) <= trust_radius).all():
        rows = np.flatnonzero(~within)
        own = take(point._replace(curvature=curvature), rows)
        step[rows] = _bounded(model, own, trust_radius[rows], step[rows])
    return step


def _bounded(model: Model, point: _Point, trust_radius: Array, target: Array) -> Array:
    """Go until a parameter meets its bound, hold it, and aim again with the rest."""
    curvature, identity = point.curvature, np.eye(len(model.free))
    box = trust_radius[:, None]
    low, high = np.clip(model.moves_to_limits(point.params), -box, box)
    step, held = np.zeros(target.shape), np.zeros(target.shape, dtype=bool)
    while (over := ((target < low) | (target > high)) & ~held).any():
        shares = np.where(
            over, (np.clip(target, low, high) - step) / (target - step), 1.0
        )
        share = shares.min(axis=1, keepdims=True)
        step = step + share * (target - step)
        held |= over & ~(shares > share)
        slope = point.gradient + (curvature @ step[..., None])[..., 0]
        rest = np.where(held[:, None] | held[..., None], identity, curvature)
        target = step - _solve(rest, np.where(held, 0.0, slope))
    return np.where(np.isfinite(target), target, 0.0)


def _update_curvature(point: _Point, step: Array, earlier: Array) -> None:
    """Add the curvature that Gauss-Newton misses along the last step, as BFGS does."""
    change = point.gradient - earlier
    expected = np.einsum("pij,pj->pi", point.curvature, step)
    found, assumed = _dot(change, step), _dot(expected, step)
    log_ratio = abs(np.log(found / assumed))
    least = _LEAST_UPDATE * (step.shape[1] > 1)
    rows = np.nonzero((least <= log_ratio) & (log_ratio < _LARGEST_UPDATE))[0]
    if not len(rows):
        return
    for v, weight in ((change[rows], found[rows]), (expected[rows], -assumed[rows])):
        point.curvature[rows] += v[:, None] * (v / weight[:, None])[..., None]


def cramer_von_mises(
    model: Model, comparison: Comparison, params: Array
) -> tuple[Array, Array]:
    """Minimize by Gauss-Newton steps. Each column stops on its own."""
    result, converged = params.copy(), np.ones(len(params), dtype=bool)
    rows, trust_radius = np.arange(len(params)), np.ones(len(params))
    point, last_gain = _evaluate(model, comparison, params), np.zeros(len(params))
    for _ in range(_MAX_ITERATIONS):
        step = _newton_step(model, point, trust_radius)
        moved = model.move(point.params, step)
        gain, short = -_dot(step, point.gradient), _longest(step) < _SHORT_MOVE
        # A short step leaves an error as much below it as it is below the last one.
        rate = np.fmin(np.maximum(gain / (short * last_gain), _BEST_RATE), 1.0)
        going, last_gain = np.nonzero(gain * rate > _TOLERANCE**2)[0], gain
        if len(going) < len(rows):
            # A long step that changes nothing is noise along a flat direction.
            result[rows] = np.where(short[:, None], moved, point.params)
            if not len(going):
                return result, converged
            keep = methodcaller("take", going, axis=0)
            rows, trust_radius, last_gain, step, moved = map(
                keep, (rows, trust_radius, last_gain, step, moved)
            )
            point, comparison = apply(keep, point), apply(keep, comparison)
        trial = _evaluate(model, comparison, moved)
        _update_curvature(trial, step, point.gradient)
        trust_radius = np.minimum(2 * trust_radius, 1.0)
        if len(worse := np.nonzero(~(trial.distance < point.distance))[0]):
            trust_radius[worse] = _longest(step[worse]) / 4
            for new, old in zip(trial, point, strict=True):
                new[worse] = old[worse]
        point = trial
    result[rows], converged[rows] = point.params, False
    return result, converged


def search_again(
    model: Model, data: Empirical, found: Array, converged: Array, others: list[Array]
) -> tuple[Array, Array]:
    """Search from more initial values, and keep the best result. NaN is skipped."""
    comparison, found, converged = AtValues.create(data), found.copy(), converged.copy()
    least = comparison.distance(model, found).value
    for initial in others:
        if len(rows := np.flatnonzero(np.isfinite(initial).all(axis=1))):
            nearby = take(comparison, rows)
            other, settled = cramer_von_mises(model, nearby, initial[rows])
            distance = nearby.distance(model, other).value
            to_beat = least[rows] * (1 - _LEAST_GAIN)
            better = (distance < to_beat) | np.isnan(to_beat)
            rows = rows[better]
            found[rows], least[rows] = other[better], distance[better]
            converged[rows] = settled[better]
    return found, converged & (least < _LARGEST_DISTANCE)


def beside_singular_points(model: Model, data: Empirical, params: Array) -> list[Array]:
    """Return initial values on both sides of points where two parameters act alike.

    The distance is stationary there whatever the data, as for the skew normal without
    skewness, so a search can end there by mistake.
    """
    curvature = AtValues.create(data).distance(model, params).curvature
    spread = np.sqrt(np.einsum("pjj->pj", curvature))
    correlation = curvature / spread[:, None] / spread[..., None]
    values, vectors = np.linalg.eigh(np.nan_to_num(correlation, posinf=0, neginf=0))
    flat = np.where(values[:, :1] < _SINGULAR, vectors[..., 0] / spread, np.nan)
    flat /= abs(flat).max(axis=1, keepdims=True)
    return [model.move(params, side * flat) for side in (-1, 1)]


def kolmogorov(
    model: Model, comparison: Comparison, params: Array
) -> tuple[Array, Array]:
    """Minimize the largest gap between the cdfs, from the Cramér-von Mises estimate."""
    rows = slices(len(params), 1)
    found = [
        _least_largest_gap(model, take(comparison, row), params[row]) for row in rows
    ]
    return np.concatenate(found), np.ones(len(params), dtype=bool)


def _least_largest_gap(model: Model, comparison: Comparison, start: Array) -> Array:
    """Minimize a bound on all gaps, as a smooth problem with constraints."""
    curvature = comparison.distance(model, start).curvature[0]
    if not np.isfinite(curvature).all():
        return start
    allowance = np.ravel(comparison.jump) / 2

    def gaps(params: Array) -> Array:
        signed = comparison.gaps(model, params)[0][0]
        return np.concatenate([allowance + signed, allowance - signed])

    # On these axes, a unit move changes the cdf by about the present distance.
    unit = gaps(start).max()
    values, vectors = np.linalg.eigh(curvature)
    axes = vectors * np.minimum(unit / np.sqrt(abs(values)), 1.0)

    def place(v: Array) -> Array:
        return model.move(start, (axes @ v[:-1])[None])

    found = optimize.minimize(
        lambda v: v[-1] + _PENALTY * v[:-1] @ v[:-1],
        np.append(np.zeros(len(axes)), 1.0),
        jac=lambda v: np.append(2 * _PENALTY * v[:-1], 1.0),
        method="SLSQP",
        bounds=[(-4.0, 4.0)] * (len(axes) + 1),
        constraints={"type": "ineq", "fun": lambda v: v[-1] - gaps(place(v)) / unit},
        options={"ftol": 1e-11, "maxiter": 100},
    )
    return place(found.x) if gaps(place(found.x)).max() < unit else start
