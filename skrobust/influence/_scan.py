"""Find the zeros and the maximum of a function on the support of a model.

Both start from a grid of the model's quantiles. A zero is bracketed by a change of sign
and found by secant steps. For the maximum, the grid is refined about its best point.
"""

from collections.abc import Callable

import numpy as np

from skrobust._numerics import find_root, pack_rows
from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.influence._curves import Curves

# The probit of the smallest tail probability that a float next to 1 can tell.
DEEPEST_PROBIT = 8.2
# The least and the greatest float.
FARTHEST = np.array([[-1.0, 1.0]]) * np.finfo(float).max
# The grid's probits are spaced as the sinh up to this: 5 times as wide at the ends.
_GRID_GROWTH = 2.4
# The points of the first grid for a maximum, which miss no bump of a built-in family.
_PEAK_POINTS = 161
# Each refinement of that grid narrows it eightfold.
_PEAK_REFINEMENTS = 5
# Ends that differ by more than this factor are interpolated geometrically.
_GEOMETRIC_FROM = 10
# A curve that is higher by this factor at the last float than on the grid has no
# maximum.
_STILL_GROWING = 1.001


def scan_grid(model: Model, params: Array, count: int, fill: int = 1) -> Array:
    """Return an odd number of rising ``z``, densest about the median in the middle.

    Quantiles are costly, so each gap between them can be cut into ``fill`` parts.
    """
    if fill > 1:
        z = scan_grid(model, params, count)
        inner = between(z[:, :-1, None], z[:, 1:, None], np.arange(fill) / fill)
        return np.concatenate([inner.reshape(len(z), -1), z[:, -1:]], axis=1)
    position = np.sinh(_GRID_GROWTH * np.linspace(-1, 1, count)) / np.sinh(_GRID_GROWTH)
    if not model.discrete:
        return model.probit_quantile(DEEPEST_PROBIT * position, params)
    median = model.ppf(0.5, params)
    extent = abs(model.span(params) - median)
    extent = np.where(position < 0, extent[:, :1], extent[:, 1:])
    return median + np.sign(position) * np.expm1(abs(position) * np.log1p(extent))


def between(left: Array, right: Array, share: Array) -> Array:
    """Interpolate, geometrically where the ends are orders of magnitude apart."""
    ratio = right / left
    far_apart = (ratio > _GEOMETRIC_FROM) | (ratio < 1 / _GEOMETRIC_FROM)
    geometric = far_apart & (ratio > 0) & (ratio < np.inf)
    linear = left + share * (right - left)
    return (
        np.where(geometric, left * ratio**share, linear) if geometric.any() else linear
    )


def crossings(excess: Callable[[Array], Array], grid: Array) -> tuple[Array, Array]:
    """Find where a function of ``z`` passes through zero between points of a grid.

    Returns the places in rising order, padded with NaN, and whether the function is
    positive at each point of the grid.
    """
    values = excess(grid)
    positive = values > 0
    change = positive[:, 1:] != positive[:, :-1]
    filler = grid[:, grid.shape[1] // 2, None]
    left, right = (
        pack_rows(change, g[change], filler) for g in (grid[:, :-1], grid[:, 1:])
    )
    first, last = (
        pack_rows(change, v[change], 0.0) for v in (values[:, :-1], values[:, 1:])
    )
    sign = np.sign(last - first)
    if not sign.size:
        return left, positive
    root = find_root(
        lambda share: sign * excess(between(left, right, share)),
        0.0,
        1.0,
        np.where(sign == 0, 0.0, first / (first - last)),
        tolerance=1e-11,
        slope=abs(last - first),
    )
    return np.where(sign == 0, np.nan, between(left, right, root.x)), positive


def peak(curves: Curves, function: Callable[[list[Array]], Array]) -> Array:
    """Return the largest value of a function of the clipped ``V``, on any data."""

    def height(z: Array) -> Array:
        return function(curves.clipped_at(z))

    model, row = curves.model, np.arange(len(curves))[:, None]
    grid = scan_grid(model, curves.params, _PEAK_POINTS)
    far = height(FARTHEST + 0 * row).max(axis=1)
    # The highest point is often a corner, where derivatives are of no use.
    for _ in range(_PEAK_REFINEMENTS):
        values = height(np.round(grid) if model.discrete else grid)
        best = values.argmax(axis=1)[:, None]
        left, right = (
            grid[row, np.clip(best + i, 0, grid.shape[1] - 1)] for i in (-1, 1)
        )
        grid = between(left, right, np.linspace(0, 1, 17))
    near = values.max(axis=1)
    # An unclipped curve that still grows far out is unbounded.
    unbounded = (curves.solution.upper == np.inf) & (far > _STILL_GROWING * near)
    return np.where(unbounded, np.inf, np.maximum(near, far))
