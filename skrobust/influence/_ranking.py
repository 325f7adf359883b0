"""P-values by outlyingness, and the limits within which values pass at a given rate.

The outlyingness of ``x`` is the size ``|Y(x)|`` of the unclipped influence curve, so

    p(x) = P(|Y(X)| >= |Y(x)|)

under the model. ``_size_law.py`` tabulates that law. A curve is *blind* if far values
are not rare by their size, as under the Cauchy model, whose score is bounded. Then
``p`` is twice the smaller tail probability.
"""

from collections.abc import Iterator

import numpy as np

from skrobust._batches import slices
from skrobust._typing import Array
from skrobust.influence._curves import Curves
from skrobust.influence._scan import FARTHEST, crossings, scan_grid
from skrobust.influence._size_law import INSIDE, Law, size_laws
from skrobust.influence._tails import tail_limits, tail_log_pvalues

# Below this, the tables end, and a p-value only keeps the order.
SMALLEST_PVALUE = 1e-20
# The distances past the last quantile at which a limit is sought.
_STRIDES = np.geomspace(1, 1e300, 100)
# The tables of so many laws are built and held at once.
_BATCH = 256
# A curve that reaches so many of its standard deviations is surely not blind.
_STEEP = 1e8


def _laws(curves: Curves) -> Iterator[tuple[Law | None, Array]]:
    """Yield each distinct law, with the columns that follow it.

    The law is None for columns whose curves cannot rank points.
    """
    first, places = curves.distinct()
    order = np.argsort(places, kind="stable")
    groups = np.split(order, np.searchsorted(places[order], np.arange(len(first))))[1:]
    for part in slices(len(first), _BATCH) if len(first) else ():
        laws = size_laws(curves[first[part]])
        for law, columns in zip(laws, groups[part], strict=True):
            yield (law if law.ranks else None), columns


def _two_sided(curves: Curves, z: Array) -> tuple[Array, Array]:
    """Return two-sided tail probabilities, and how far ``z`` is past their floor."""
    model, params = curves.model, curves.params
    # SciPy may sum a pmf all the way up to a count.
    near = np.clip(z, *model.span(params).T[..., None]) if model.discrete else z
    tail = np.minimum(model.cdf(near, params), 1 - model.below(near, params))
    tail = np.where(near == z, tail, 0.0)
    beyond = np.where(tail > SMALLEST_PVALUE, 1.0, np.minimum(abs(z), 1e300))
    return np.minimum(2 * tail, 1.0), beyond


def log_pvalues(curves: Curves, x: Array) -> Array:
    """Return the log probability of an outlyingness at least as large, for each cell.

    Impossible values get the floor, past which the result goes on falling with
    distance. Where the curve cannot rank points, this is the two-sided tail probability
    instead.
    """
    model, params = curves.model, curves.params
    if model.recorded:
        return tail_log_pvalues(curves, x, SMALLEST_PVALUE)
    z = model.standardize(np.ascontiguousarray(x), params)
    sizes, blind = curves.size_at(z), np.zeros(len(curves), dtype=bool)
    pvalues, beyond = np.full((2, *x.shape), np.nan)
    for law, columns in _laws(curves):
        if law is None:
            blind[columns] = True
        else:
            size = sizes[columns]
            pvalues[columns], beyond[columns] = law.survival(size), size / law.largest
    if blind.any():
        pvalues[blind], beyond[blind] = _two_sided(curves[blind], z[blind])
    logs = np.log(np.maximum(pvalues, SMALLEST_PVALUE) / np.maximum(beyond, 1.0))
    low, high = model.support(params).T[..., None]
    impossible = (x < low) | (x > high)
    logs[impossible] = np.minimum(logs[impossible], np.log(SMALLEST_PVALUE))
    logs[np.isnan(x)] = np.nan
    return logs


def blind_curves(curves: Curves) -> Array:
    """Tell for each column whether its curve fails to single out far values."""
    if curves.model.recorded:
        return np.zeros(len(curves), dtype=bool)
    # Most curves grow so fast that their law is not needed.
    far = curves.size_at(FARTHEST + np.zeros((len(curves), 1)))
    steep = far > _STEEP * np.sqrt(curves.solution.variance)[:, None]
    rows = np.flatnonzero(
        (np.isinf(curves.model.ends(curves.params)) & ~steep).any(axis=1)
    )
    blind = np.zeros(len(curves), dtype=bool)
    for law, columns in _laws(curves[rows]):
        blind[rows[columns]] = law is None
    return blind


def _passing(curves: Curves, level: Array, seen: Array) -> tuple[Array, Array]:
    """Return the outermost ``z`` with sizes up to a level, and if some between fail.

    A law's own grid is finer, so the crossings ``seen`` there show narrow holes.
    """
    model, params = curves.model, curves.params
    grid, ends = scan_grid(model, params, 41, 4), model.ends(params)
    # A curve that grows slowly on one side may reach the level only far out.
    strides = (np.sign(FARTHEST) * np.isinf(ends))[..., None] * _STRIDES
    far = grid[:, [0, -1], None] + strides
    grid = np.hstack([far[:, 0, ::-1], grid, far[:, 1]])
    places, flagged = crossings(lambda z: curves.size_at(z) / level[:, None] - 1, grid)
    outer, count = flagged[:, [0, -1]], np.diff(flagged).sum(axis=1)
    extremes = [f.reduce(places, axis=1, initial=np.nan) for f in (np.fmin, np.fmax)]
    z = np.where(outer, np.transpose(extremes), ends)
    if (none := flagged.all(axis=1)).any():
        z[none] = model.ppf(0.5, params[none])
    if model.discrete:
        z = np.c_[np.ceil(z[:, 0]), np.floor(z[:, 1])]
    return z, (count > 0) & (np.maximum(count, seen) > outer.sum(axis=1))


def limits(curves: Curves, rate: float) -> tuple[Array, Array]:
    """Return the range of values that pass at a rate, and where it has holes."""
    model, count = curves.model, len(curves)
    if model.recorded:
        return tail_limits(curves, rate), np.zeros(count, dtype=bool)
    z, holes = np.full((count, 2), np.nan), np.zeros(count, dtype=bool)
    # The first column of each law is worked on, and the others copy from it.
    first, (level, seen), blind = np.arange(count), np.full((2, count), np.nan), []
    for law, columns in _laws(curves):
        first[columns] = row = columns[0]
        if law is None:
            blind.append(row)
        else:
            level[row] = law.level(rate)
            seen[row] = law.crossings(level[row])
    if blind:
        tail = rate / 2 / INSIDE + 1e-15
        z[blind] = model.ppf(np.array([tail, 1 - tail]), curves.params[blind])
    ranked = np.flatnonzero(~np.isnan(level))
    for part in slices(len(ranked), _BATCH) if len(ranked) else ():
        rows = ranked[part]
        z[rows], holes[rows] = _passing(curves[rows], level[rows], seen[rows])
    low, high = model.support(curves.params).T[..., None]
    return np.clip(model.restore(z[first], curves.params), low, high), holes[first]
