"""What the displays draw alike. Only here is matplotlib imported."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from skrobust._typing import Array

# matplotlib is optional, so its classes cannot be named when annotations are evaluated.
Axes: TypeAlias = Any
Panels: TypeAlias = Axes | Sequence[Axes] | None
Limits = tuple[float, float]

ROBUST: dict[str, Any] = {"color": "C0", "linewidth": 2}
CLASSICAL: dict[str, Any] = {"color": "C1", "linewidth": 1.5, "linestyle": "--"}
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "zorder": 1}
SHADE: dict[str, Any] = {"color": "C0", "alpha": 0.15, "linewidth": 0}
NOTE: dict[str, Any] = {
    "color": "C3",
    "fontsize": "small",
    "parse_math": False,
    "bbox": {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
    "annotation_clip": False,
}


def panels(ax: Panels, count: int) -> tuple[Any, Array]:
    """Return a figure and ``count`` axes: the caller's, or new ones in a row."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install skrobust with its 'plot' extra: "
            'pip install "skrobust[plot]".'
        ) from error
    if ax is None:
        size = (5.5 if count == 1 else 3.8 * count, 3.6)
        _, ax = pyplot.subplots(1, count, figsize=size, layout="constrained")
    axes = np.asarray(ax, dtype=object).ravel()
    if len(axes) != count or not all(isinstance(one, pyplot.Axes) for one in axes):
        raise ValueError(
            f"ax must hold {count} matplotlib Axes, one for each panel; got {ax!r}."
        )
    return axes[0].figure, axes


def padded(limits: Limits, share: float = 0.05) -> Limits:
    """Widen limits on both sides."""
    margin = share * (limits[1] - limits[0])
    return limits[0] - margin, limits[1] + margin


def data_axis(ax: Axes, limits: Limits, name: str, discrete: bool) -> None:
    """Make the horizontal axis that of the data."""
    ax.set_xlim(padded(limits))
    # A column's name may hold dollar signs, which would be read as a formula.
    ax.set_xlabel(name, parse_math=False)
    ax.locator_params(axis="x", nbins=6, integer=discrete)


def line(ax: Axes, x: Array, y: Array, **style: Any) -> None:
    """Draw a line within limits already set, which huge values cannot overflow."""
    x, y = (
        np.clip(values, *padded(limits, 1e3))
        for values, limits in ((x, ax.get_xlim()), (y, ax.get_ylim()))
    )
    ax.plot(x, y, **style)


def points(ax: Axes, x: Array, y: Array, **style: Any) -> None:
    """Draw data. Those past the limits become triangles at the edge, pointing out."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    known = ~np.isnan(y)
    x, y = x[known], y[known]
    side = np.select([y > top, y < bottom, x > right, x < left], [1, 2, 3, 4])
    x, y = np.clip(x, left, right), np.clip(y, bottom, top)
    size, edge = 3.5 if len(x) <= 300 else 2, style.get("color", "C3")
    style = {"color": "0.2", "marker": "o", "markersize": size, **style}
    # As vector graphics, many points make a file that is slow to open.
    ax.plot(x[side == 0], y[side == 0], ls="", rasterized=len(x) > 5000, **style)
    for code, marker in enumerate("^v><", start=1):
        if (far := side == code).any():
            ax.plot(x[far], y[far], marker, color=edge, clip_on=False, zorder=4)


def number(value: float, limits: Limits) -> str:
    """Format a value with enough digits to place it on an axis far from zero."""
    offset = min(map(abs, limits)) / (limits[1] - limits[0])
    return f"{value:.{4 + int(np.log10(1 + offset))}g}"


def mark_far(ax: Axes, x: Array, weights: Array, shown: Any) -> None:
    """Mark the values past either end of the range ``shown``, and say what they are."""
    left, right = shown
    for far, edge, sign in ((x < left, 0, -1), (x > right, 1, 1)):
        if not far.any():
            continue
        count = weights[far].sum()
        text = number(x[far].max() if edge else x[far].min(), (left, right))
        if count != 1:
            reach = "at" if x[far].min() == x[far].max() else ("down to", "up to")[edge]
            text = f"{count:.10g} values\n{reach} {text}"
        place = {"transform": ax.transAxes, "clip_on": False, "zorder": 4}
        ax.plot([edge], [0.04], "<>"[edge], color="C3", **place)
        ax.annotate(
            text,
            (edge, 0.04),
            (-4 * sign, 7),
            xycoords="axes fraction",
            textcoords="offset points",
            ha=("left", "right")[edge],
            va="bottom",
            **NOTE,
        )


def rug(ax: Axes, x: Array, limits: Limits) -> None:
    """Draw a tick for each value at the foot of the data's axis."""
    if not len(x):
        return
    left, right = limits
    near = x[(x >= left) & (x <= right)]
    # More ticks than this could not be told apart.
    _, first = np.unique(
        np.round((near - left) / (right - left) * 2000), return_index=True
    )
    ax.plot(
        near[first],
        np.full(len(first), 0.04),
        "|",
        color="0.2",
        alpha=0.6,
        transform=ax.get_xaxis_transform(),
        label="data",
    )
    mark_far(ax, x, np.ones(len(x)), limits)


def legend(ax: Axes) -> None:
    """Add a legend as one row along the top, where the displays leave room for it."""
    spacing = {"handlelength": 1.5, "handletextpad": 0.4, "columnspacing": 1}
    ax.legend(
        loc="upper center", ncols=4, fontsize="small", edgecolor="none", **spacing
    )


def dots(grid: Array, discrete: bool) -> dict[str, Any]:
    """Return the style that shows a line to be defined at a few counts only."""
    few = discrete and np.ptp(grid) < min(len(grid), 60)
    return {"marker": "o", "markersize": 3.5} if few else {}
