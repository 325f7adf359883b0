"""The model's distribution of outlyingness: p-values, and limits at a given rate."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from skrobust._typing import Array
from skrobust.influence._curves import Curves, combine
from skrobust.influence._quadrature import LatticeRule
from skrobust.influence._scan import DEEPEST_PROBIT, FARTHEST, crossings, probes
from skrobust.influence._tails import tail_limits, tail_log_pvalues

# An even count leaves out the median, where a score may jump.
_PROBITS = np.linspace(-DEEPEST_PROBIT, DEEPEST_PROBIT, 1024)
_STRIDES = np.geomspace(1, 1e300, 100)[:, None]
SMALLEST_PVALUE = 1e-20
# Keeps a limit itself on the side that passes, in spite of rounding.
_INSIDE = 1 - 1e-8


class _SizeLaw:
    """The distribution of one curve's size under its model."""

    def __init__(self, curve: Curves) -> None:
        self.curve, model = curve, curve.model
        if model.discrete:
            rule = LatticeRule(model, curve.params)
            sizes = curve.size_at(rule.position)[0]
            self.span = rule.position[0, [0, -1]]
            order = np.argsort(sizes)
            self.sizes = sizes[order]
            self.tails = np.append(np.cumsum(rule.weights[0, order[::-1]])[::-1], 0.0)
        else:
            scores = model.probit_score(_PROBITS[None], curve.params)
            sizes = curve.size(combine(curve.solution.coefficients, scores))[0]
            self.sizes = sizes
            # Cut the axis into stretches on which the size only rises or only falls.
            change = np.diff(self.sizes)
            moves = np.flatnonzero(abs(change) > 1e-10 * self.sizes[1:])
            turns = moves[1:][np.diff(change[moves] > 0)]
            self.cuts = [0, *turns, len(change)]
        # The size ranks points if those deep in an unbounded tail are rare by it.
        unbounded = np.isinf(model.ends(curve.params)[0])
        far = np.minimum(curve.size_at(FARTHEST)[0], sizes[[0, -1]])[unbounded]
        self.ranks = bool((self.survival(far * (1 - 1e-6)) < 1e-3).all())

    def survival(self, size: Array) -> Array:
        """Return the probability of a size at least this large."""
        if self.curve.model.discrete:
            tail = self.tails[np.searchsorted(self.sizes, size * (1 - 1e-12))]
            return np.minimum(tail, 1.0)
        total = np.zeros(size.shape)
        for first, last in zip(self.cuts[:-1], self.cuts[1:], strict=True):
            sizes, t = self.sizes[first : last + 1], _PROBITS[first : last + 1]
            if sizes[0] > sizes[-1]:
                sizes, t = sizes[::-1], t[::-1]
            # Measure from the nearer tail, to keep the digits of small probabilities.
            side = -1.0 if t[-1] > 0 else 1.0
            reached = special.ndtr(side * np.interp(size, sizes, t))
            total += abs(reached - special.ndtr(side * t[-1]))
        return np.minimum(total, 1.0)

    def log_pvalues(self, z: Array) -> Array:
        """Return log p-values. Past their floor they go on falling with distance."""
        model, params = self.curve.model, self.curve.params
        if self.ranks:
            size = self.curve.size_at(z)
            pvalue, beyond = self.survival(size), size / self.sizes.max()
        else:
            # SciPy may sum a pmf all the way up to a count.
            near = np.clip(z, *self.span) if model.discrete else z
            tail = np.minimum(model.cdf(near, params), 1 - model.below(near, params))
            tail = np.where(near == z, tail, 0.0)
            pvalue = np.minimum(2 * tail, 1.0)
            beyond = np.where(tail > SMALLEST_PVALUE, 1.0, np.minimum(abs(z), 1e300))
        return np.log(np.maximum(pvalue, SMALLEST_PVALUE) / np.maximum(beyond, 1.0))

    def limits(self, rate: float) -> tuple[Array, bool]:
        """Return the outermost ``z`` that pass at a rate, and if some between fail."""
        model, params = self.curve.model, self.curve.params
        if not self.ranks:
            tail = rate / 2 / _INSIDE + 1e-15
            return model.ppf(np.array([tail, 1 - tail]), params)[0], False
        if model.discrete:
            level = self.sizes[np.sum(self.tails >= rate) - 1] * (1 + 1e-10)
        else:
            ends = np.log([self.sizes.min() / 2 + 1e-300, 2 * self.sizes.max()])
            root = optimize.brentq(lambda u: self.survival(np.exp(u)) - rate, *ends)
            level = np.exp(root) * _INSIDE
        grid, ends = probes(model, params, 161), model.ends(params)[0]
        # A curve that grows slowly on one side may reach the level only far out.
        far = grid[:, [0, -1]] + np.sign(FARTHEST) * np.isinf(ends) * _STRIDES
        grid = np.concatenate([far[::-1, 0], grid[0], far[:, 1]])[None]
        places, flagged = crossings(lambda z: self.curve.size_at(z) / level - 1, grid)
        if not places.size:
            return (model.ppf(0.5, params)[0, [0, 0]] if flagged.any() else ends), False
        outer = flagged[0, [0, -1]]
        low, high = np.where(outer, places[0, [0, -1]], ends)
        if model.discrete:
            low, high = np.ceil(low), np.floor(high)
        count = places.size
        if not model.discrete:
            # The law's own grid is finer, and sees narrow holes.
            count = max(count, int(np.diff(self.sizes > level).sum()))
        return np.array([low, high]), bool(count > outer.sum())


class _Key:
    """A column's curve, equal to all that have the same law."""

    def __init__(self, curve: Curves) -> None:
        solution, shapes = curve.solution, curve.params[:, curve.model.forming]
        numbers = shapes, solution.coefficients, solution.upper, solution.lower
        self.curve, self.key = curve, (curve.problem, *(a.tobytes() for a in numbers))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.key == other.key


@lru_cache(maxsize=1024)
def _law(key: _Key) -> _SizeLaw:
    """Keep laws, since each takes a thousand quantiles to build."""
    return _SizeLaw(key.curve)


def _laws(curves: Curves) -> Iterator[tuple[_SizeLaw, Array]]:
    """Yield each distinct law, with the columns that follow it."""
    first, places = curves.distinct()
    order = np.argsort(places, kind="stable")
    groups = np.split(order, np.searchsorted(places[order], np.arange(len(first))))
    for row, columns in zip(first, groups[1:], strict=True):
        yield _law(_Key(curves[np.array([row])])), columns


def log_pvalues(curves: Curves, x: Array) -> Array:
    """Return the log probability of an outlyingness at least as large, for each cell.

    Impossible values get the floor. Where the curve cannot rank points, this is the
    two-sided tail probability instead.
    """
    if curves.model.recorded:
        return tail_log_pvalues(curves, x, SMALLEST_PVALUE)
    model, result = curves.model, np.full(x.shape, np.nan)
    for law, columns in _laws(curves):
        values, params = x[columns], curves.params[columns]
        z = model.standardize(values, params)
        logs = law.log_pvalues(z.reshape(1, -1)).reshape(z.shape)
        low, high = model.support(params).T[..., None]
        impossible = (values < low) | (values > high)
        logs = np.where(impossible, np.minimum(logs, np.log(SMALLEST_PVALUE)), logs)
        result[columns] = np.where(np.isnan(values), np.nan, logs)
    return result


def blind_curves(curves: Curves) -> Array:
    """Tell for each column whether its curve fails to single out far values."""
    if curves.model.recorded:
        return np.zeros(len(curves), dtype=bool)
    # Most curves grow so fast that their law is not needed.
    far = curves.size_at(FARTHEST + np.zeros((len(curves), 1)))
    steep = far > 1e8 * np.sqrt(curves.solution.variance)[:, None]
    rows = np.flatnonzero(
        (np.isinf(curves.model.ends(curves.params)) & ~steep).any(axis=1)
    )
    blind = np.zeros(len(curves), dtype=bool)
    for law, columns in _laws(curves[rows]):
        blind[rows[columns]] = not law.ranks
    return blind


def limits(curves: Curves, rate: float) -> tuple[Array, Array]:
    """Return the range of values that pass at a rate, and where it has holes."""
    if curves.model.recorded:
        return tail_limits(curves, rate), np.zeros(len(curves), dtype=bool)
    z, holes = np.full((len(curves), 2), np.nan), np.zeros(len(curves), dtype=bool)
    for law, columns in _laws(curves):
        z[columns], holes[columns] = law.limits(rate)
    low, high = curves.model.support(curves.params).T[..., None]
    return np.clip(curves.model.restore(z, curves.params), low, high), holes
