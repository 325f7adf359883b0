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
# From this many dots on, they cover each other.
_CROWD = 2000
# So many panels, or entries of a legend, fit side by side.
_ABREAST = 4
# The height of a line of small text, in inches.
_LINE_HEIGHT = 0.135


def panels(ax: Panels, count: int) -> tuple[Any, Array]:
    """Return a figure and ``count`` axes: the caller's, or new ones in rows."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install skrobust with its 'plot' extra: "
            'pip install "skrobust[plot]".'
        ) from error
    if ax is None:
        rows = -(-count // _ABREAST)
        columns = -(-count // rows)
        size = (5.5 if count == 1 else 3.8 * columns, 3.6 * rows)
        figure = pyplot.figure(figsize=size, layout="constrained")
        ax = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    axes = np.asarray(ax, dtype=object).ravel()
    if len(axes) != count or not all(isinstance(one, pyplot.Axes) for one in axes):
        raise ValueError(
            f"ax must hold {count} matplotlib Axes, one for each panel; got {ax!r}."
        )
    return axes[0].figure, axes


def padded(limits: Limits, share: float = 0.05, *, log: bool = False) -> Limits:
    """Widen limits on both sides."""
    if log:
        low, high = np.exp(np.clip(padded(tuple(np.log(limits)), share), -700, 700))
        return low, high
    margin = share * (limits[1] - limits[0])
    return limits[0] - margin, limits[1] + margin


def log_scale(ax: Axes, which: str, limits: Limits) -> None:
    """Make an axis logarithmic, with plain numbers at its ticks if it is short."""
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log", f"{which}lim": limits})
    axis, decades = getattr(ax, f"{which}axis"), np.ptp(np.log10(limits))
    if decades < 1:
        axis.set_major_locator(ticker.MaxNLocator(5))
    elif decades < 2.3:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    if decades < 4:
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def data_axis(
    ax: Axes, limits: Limits, name: str, discrete: bool, *, log: bool = False
) -> None:
    """Make the horizontal axis that of the data."""
    # A column's name may hold dollar signs, which would be read as a formula.
    ax.set_xlabel(name, parse_math=False)
    if log:
        log_scale(ax, "x", padded(limits, log=True))
    else:
        ax.set_xlim(padded(limits))
        ax.locator_params(axis="x", nbins=6, integer=discrete)


def _near(ax: Axes, which: str, values: Array) -> Array:
    """Hold values near limits already set, so that huge ones cannot overflow."""
    log = getattr(ax, f"get_{which}scale")() == "log"
    limits = getattr(ax, f"get_{which}lim")()
    return np.clip(values, *padded(limits, 10 if log else 1e3, log=log))


def line(ax: Axes, x: Array, y: Array, /, **style: Any) -> None:
    """Draw a line within limits already set."""
    ax.plot(_near(ax, "x", x), _near(ax, "y", y), **style)


def band(ax: Axes, x: Array, lower: Array, upper: Array, **style: Any) -> None:
    """Shade the range between two lines, within limits already set."""
    ends = (_near(ax, "y", y) for y in (lower, upper))
    ax.fill_between(_near(ax, "x", x), *ends, **SHADE | style)


def dot_size(count: int) -> float:
    """Return the size at which so many dots can be told apart."""
    return 3.5 if count <= 300 else 2


def points(ax: Axes, x: Array, y: Array, **style: Any) -> None:
    """Draw data. Those past the limits become triangles at the edge, pointing out."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    known = ~np.isnan(y)
    x, y = x[known], y[known]
    side = np.select([y > top, y < bottom, x > right, x < left], [1, 2, 3, 4])
    x, y = np.clip(x, left, right), np.clip(y, bottom, top)
    edge = style.get("color", "C3")
    style = {"color": "0.2", "marker": "o", "markersize": dot_size(len(x)), **style}
    if len(x) > _CROWD:
        # Faint dots show how dense a crowd is, where solid ones would be one blot.
        faint = {"alpha": max((_CROWD / len(x)) ** 0.6, 0.05), "markeredgewidth": 0}
        style = faint | style
    # As vector graphics, many points make a file that is slow to open.
    ax.plot(x[side == 0], y[side == 0], ls="", rasterized=len(x) > _CROWD, **style)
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
            where = "at" if x[far].min() == x[far].max() else ("down to", "up to")[edge]
            text = f"{count:.10g} values\n{where} {text}"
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


def legend(ax: Axes, *, below: bool = False) -> None:
    """Add a legend in one row, ``below`` all panels or else along the top of this one.

    The displays leave room there. A longer legend goes beside the panel.
    """
    place: dict[str, Any] = {"loc": "upper center", "ncols": _ABREAST}
    if below:
        place |= strip_below(ax.figure, 1)
    elif len(ax.get_legend_handles_labels()[0]) > _ABREAST:
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}
    spacing = {"handlelength": 1.5, "handletextpad": 0.4, "columnspacing": 1}
    box = ax.legend(fontsize="small", edgecolor="none", **spacing, **place)
    box.set_in_layout(not below)


def strip_below(figure: Any, lines: int) -> dict[str, Any]:
    """Add a strip to the foot of a figure, and return where a legend goes in it."""
    from matplotlib.patches import Rectangle

    strip = _LINE_HEIGHT * (1.25 * lines + 0.75)
    figure.set_figheight(figure.get_figheight() + strip)
    share = strip / figure.get_figheight()
    figure.get_layout_engine().set(rect=(0, share, 1, 1 - share))
    # A notebook crops a figure to what takes part in the layout, which this does.
    figure.add_artist(Rectangle((0, 0), 1, share, fill=False, linewidth=0))
    place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": figure.transFigure}
    return place | {"loc": "lower center", "borderaxespad": 0.2}


def make_room(ax: Axes, lines: int) -> None:
    """Add a strip without ticks at the top, for so many lines of a legend."""
    bottom, top = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if bottom <= tick <= top]
    share = min(_LINE_HEIGHT * (lines + 0.5) * ax.figure.dpi / ax.bbox.height, 0.5)
    log = ax.get_yscale() == "log"
    ax.set_yticks(ticks)
    ax.set_ylim(bottom, padded((bottom, top), share / (1 - share), log=log)[1])


def dots(grid: Array, discrete: bool) -> dict[str, Any]:
    """Return the style that shows a line to be defined at a few counts only."""
    few = discrete and np.ptp(grid) < min(len(grid), 60)
    return {"marker": "o", "markersize": 3.5} if few else {}
