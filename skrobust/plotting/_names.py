"""Names beside points, placed where they cover the least."""

from collections.abc import Sequence

import numpy as np

from skrobust._typing import Array
from skrobust.plotting import _drawing as draw
from skrobust.plotting._drawing import Axes

# A panel is divided into cells of this many inches, each about a small letter wide.
_CELL = 0.075
# A name is so many cells high.
_ROWS_PER_NAME = 2
# A name goes this many cells farther off to spare one cell with data in it.
_DETOUR = 4.0
# The cost of a cell that holds another name, which any detour beats.
_COVERED = 1e3
# Longer names are cut to so many characters.
_LONGEST = 20
_LEADER = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2.5}
_NAME = {
    "va": "center",
    "zorder": 5,
    "bbox": draw.NOTE["bbox"] | {"alpha": 0.85, "pad": 0.3},
}


def in_panel(ax: Axes, points: Array) -> Array:
    """Return where points ``(n, 2)`` are drawn, as shares of the panel's sides."""
    points = np.clip(points, *np.transpose([ax.get_xlim(), ax.get_ylim()]))
    return (ax.transData - ax.transAxes).transform(points).clip(0, 1)


def name_points(
    ax: Axes, points: Array, rows: Array, names: Sequence[str], colors: Sequence[str]
) -> None:
    """Name some rows of ``points``. The first get the nearest places."""
    shape = np.maximum(ax.bbox.size / ax.figure.dpi // _CELL, _ROWS_PER_NAME)
    cells, edges = in_panel(ax, points) * shape, [np.arange(n + 1) for n in shape]
    cost = _DETOUR * (np.histogramdd(cells, bins=edges)[0] > 0)
    cost[[0, -1]] = cost[:, [0, -1]] = _DETOUR  # The frame is in the way too.
    for row, name, color in zip(rows, names, colors, strict=True):
        name = name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…"
        size = np.minimum([len(name) + 1, _ROWS_PER_NAME], shape).astype(int)
        corner = _cheapest(cost, size, cells[row])
        cost[tuple(map(slice, corner, corner + size))] = _COVERED
        # Later names keep off the line to this one too.
        end = np.clip(cells[row], corner + 0.5, corner + size - 0.5)
        path = np.linspace(cells[row], end, int(shape.max()))
        cost[tuple(np.minimum(path, shape - 1).astype(int).T)] += _DETOUR / 2
        # Drawn apart, all lines pass behind all names.
        how = {"xycoords": "axes fraction", "in_layout": False, **draw.NOTE}
        leader = how | {"arrowprops": _LEADER | {"color": color}, "bbox": None}
        ax.annotate("", cells[row] / shape, end / shape, zorder=4, **leader)
        # The box is only a guess of the name's width, so the name keeps to the line.
        side = round(2 * (end[0] - corner[0]) / size[0])
        inner = 0.5 + side * (size[0] - 1) / 2, size[1] / 2
        how |= _NAME | {"color": color, "ha": ("left", "center", "right")[side]}
        ax.annotate(name, (corner + inner) / shape, **how)


def _cheapest(cost: Array, size: Array, point: Array) -> Array:
    """Return the lower left cell of the best box of this size."""
    total = np.lib.stride_tricks.sliding_window_view(cost, tuple(size)).sum(axis=(2, 3))
    corners = np.moveaxis(np.indices(total.shape), 0, -1)
    # The ideal box leaves a cell free for the point's own marker.
    gaps = np.linalg.norm(np.clip(point, corners, corners + size) - point, axis=-1)
    aside = abs(corners[..., 1] + size[1] / 2 - point[1])
    total += np.maximum(gaps, 3 - 2 * gaps) + 0.3 * aside
    return np.array(np.unravel_index(total.argmin(), total.shape))
