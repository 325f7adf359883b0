"""The panels of a :class:`FitDisplay`."""

from __future__ import annotations

import re
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from skrobust._typing import Array
from skrobust.plotting import _drawing as draw
from skrobust.plotting._drawing import Axes, Limits
from skrobust.plotting._paper import PAPER_LEVELS, probability_axis
from skrobust.plotting._ranges import with_tails

if TYPE_CHECKING:
    from skrobust.plotting._fit_display import FitDisplay

_CLASSICAL = "maximum likelihood"
# Red is kept for gross errors, and gray for the data.
_OTHER_COLORS = ("C1", "C2", "C4", "C5", "C6", "C8", "C9")
_OTHER_LINES = ("--", "-.", ":")
# More marks of censored rows than this would only thicken the line.
_MOST_MARKS = 200
# The Q-Q plot follows a fit past the data for so many times their range.
_OVERSHOOT = 3
# About so many characters of a legend fit into an inch.
_CHARACTERS_PER_INCH = 14
# The room that an entry's line takes beside its text, in characters.
_HANDLE = 7
# Within a panel, a legend is wrapped to so many characters.
_LINE = 40
# In a panel of fewer inches than this, the parameters would cover the data.
_NARROW_PANEL = 4.5
# More parameters than this, as spliced tails have, would fill lines of a legend.
_MOST_PARAMETERS = 4
# The digits of a threshold or a limit in a family's name.
_DECIMAL = re.compile(r"-?\d+\.\d{5,}(e[-+]\d+)?")
# An argument of a wrapper, such as a threshold.
_SETTING = re.compile(r", \w+=[^,)]+")


def density(shown: FitDisplay, ax: Axes) -> None:
    """Draw the histogram. Censored data have none, and get their survival function."""
    if not len(shown.histogram):
        survival(shown, ax)
        return
    edges, heights = shown.bin_edges, shown.histogram
    draw.data_axis(ax, shown.limits, shown.name, shown.discrete, log=shown.log)
    # A pole of the density must not flatten the histogram.
    tallest, peak = heights.max(), np.nanmax(_drawn(shown, shown.densities))
    top = np.clip(peak, tallest, 2 * tallest) if tallest else peak or 1.0
    if shown.log:
        bottom = heights[heights > 0].min(initial=top) / 3
        draw.log_scale(ax, "y", (bottom, 1.5 * top))
    else:
        ax.set_ylim(0, 1.05 * top)
    ax.set_ylabel("probability" if shown.discrete else "density")
    style = {"color": "0.8", "edgecolor": "white", "linewidth": 0.5, "align": "edge"}
    ax.bar(edges[:-1], heights, np.diff(edges), label="data", **style)
    _fits(
        shown, ax, shown.grid, shown.densities, **draw.dots(shown.grid, shown.discrete)
    )
    _outside(shown, ax, (edges[0], edges[-1]))


def survival(shown: FitDisplay, ax: Axes) -> None:
    """Draw the share of the values above each place."""
    limits = float(shown.survival_grid[0]), float(shown.survival_grid[-1])
    draw.data_axis(ax, limits, shown.name, shown.discrete, log=shown.log)
    after = shown.survival
    before, (lows, highs) = np.r_[1.0, after[:-1]], shown.cells.T
    x, y = (
        np.r_[min(ax.get_xlim()[0], lows[0]), shown.cells.ravel()],
        np.r_[1.0, np.c_[before, after].ravel()],
    )
    # The fall at a lowest atom would dwarf the rest, and its share is given apart.
    start = 2 if highs[0] in shown.atoms else 0
    x, y = (v[start:][np.isfinite(x[start:])] for v in (x, y))
    later = shown.survival_grid >= (highs[0] if start else -np.inf)
    seen = np.r_[y, shown.survival_curves[later, 0]]
    if shown.log:
        draw.log_scale(ax, "y", (y[y > 0].min(initial=1.0) / 3, 1.5))
    else:
        ax.set_ylim(draw.padded((seen.min(), seen.min() + max(np.ptp(seen), 1e-3))))
    # Within a wide cell, the estimate may run anywhere in a box.
    if (wide := (lows < highs) & np.isfinite(highs - lows)).any():
        corners = np.c_[shown.cells[wide], np.full(wide.sum(), np.nan)].ravel()
        ends = (np.repeat(v[wide], 3) for v in (after, before))
        draw.band(ax, corners, *ends, color="0.2")
    given = f", given above {shown.given_above:.4g}" * (shown.given_above > -np.inf)
    ax.set_ylabel(f"share above{given}")
    draw.line(ax, x, y, color="0.2", linewidth=1.2, label=shown.estimate_name, zorder=3)
    if 0 < len(times := shown.censored_at) <= _MOST_MARKS:
        heights = np.r_[1.0, after][shown.cells[:, 1].searchsorted(times, side="right")]
        ax.plot(times, heights, "|", color="0.2", markersize=6, markeredgewidth=0.7)
    _fits(shown, ax, shown.survival_grid[later], shown.survival_curves[later])
    _outside(shown, ax, ax.get_xlim())


def qq(shown: FitDisplay, ax: Axes) -> None:
    """Draw the quantiles of the data against those of the first fit."""
    data, fitted = shown.quantiles[:, 0], shown.quantiles[:, 1]
    expected = fitted
    if not shown.log and len(set(data)) > 1:
        # A tail that was fitted far too heavy would squeeze the data into a point.
        near = np.clip(fitted, *draw.padded((data[0], data[-1]), _OVERSHOOT))
        expected = near if np.ptp(near) else fitted
    limits = with_tails(expected, expected, log=shown.log)
    draw.data_axis(ax, limits, "quantile of the fit", shown.discrete, log=shown.log)
    _value_axis(shown, ax, with_tails(expected, data, log=shown.log))
    # Many ranks share a count, and the band there spans all of theirs.
    places, first = np.unique(fitted, return_index=True)
    lower, upper = shown.quantile_band.T
    if len(first):
        draw.band(ax, places, lower[first], np.maximum.reduceat(upper, first))
    _fits(shown, ax, fitted, shown.quantiles[:, 1:])
    _data(shown, ax, fitted, data)


def pp(shown: FitDisplay, ax: Axes) -> None:
    """Draw the cdf of the data against that of the first fit."""
    data, fitted = shown.probabilities[:, 0], shown.probabilities[:, 1]
    # Censoring and zeros may leave the estimate only a short stretch.
    both, whole = np.r_[data, fitted], len(shown.histogram) and not len(shown.atoms)
    ends = (0, 1) if whole or len(set(both)) < 3 else (both.min(), both.max())
    limits = draw.padded(ends, 0.03)
    ax.set(
        xlim=limits, xlabel="cdf of the fit", ylim=limits, ylabel="share of the data"
    )
    ax.locator_params(nbins=6)
    ax.fill_betweenx(shown.levels, *shown.probability_band.T, **draw.SHADE)
    _fits(shown, ax, fitted, shown.probabilities[:, 1:])
    draw.points(ax, fitted, data, label="data")


def probability(shown: FitDisplay, ax: Axes) -> None:
    """Draw the cdf on probability paper, where that of the first fit is straight."""
    log = not np.isnan(shown.paper_origin)
    origin = shown.paper_origin if log else 0.0
    curves, points = shown.paper_quantiles - origin, shown.paper_points
    if log:
        curves = np.where(curves > 0, curves, np.nan)
        points = points[points[:, 0] != origin]
    x, (levels, lower, upper) = points[:, 0] - origin, points[:, 1:].T
    expected = np.interp(levels, PAPER_LEVELS, curves[:, 0])
    limits = with_tails(expected, x, log=log)
    name = f"{shown.name} - shift ({origin:.6g})" if origin else shown.name
    draw.data_axis(ax, limits, name, shown.discrete, log=log)
    ends = (levels.min(), levels.max()) if len(levels) else (0.01, 0.99)
    probability_axis(ax, np.log(curves[:, 0]) if log else curves[:, 0], ends)
    draw.band(ax, expected, lower, upper)
    _fits(shown, ax, curves, np.broadcast_to(PAPER_LEVELS[:, None], curves.shape))
    draw.points(ax, x, levels, label="data")
    if len(shown.rejected):
        values = np.clip(shown.rejected[:, 0] - origin, *ax.get_xlim())
        bottom, top = ax.get_ylim()
        _crosses(
            shown, ax, values, np.where(values > np.nanmedian(expected), top, bottom)
        )


def return_level(shown: FitDisplay, ax: Axes) -> None:
    """Draw the value that is exceeded once in each number of observations."""
    periods, fitted = shown.periods, shown.return_levels[:, 0]
    x, data = shown.return_points[shown.return_points[:, 0] >= periods[0]].T
    limits = float(periods[0]), float(periods[-1])
    draw.data_axis(ax, limits, "return period (observations)", False, log=True)
    # The interval may be far longer than all else, and then runs out of view.
    span = with_tails(fitted, data, log=shown.log)
    band = np.clip(shown.return_band, *draw.padded(span, 0.5, log=shown.log))
    low = span[0] if shown.log else min(span[0], band.min())
    _value_axis(shown, ax, (low, max(span[1], band.max())))
    draw.band(ax, periods, *shown.return_band.T)
    hidden = shown.log & (shown.return_levels <= 0)
    _fits(shown, ax, periods, np.where(hidden, np.nan, shown.return_levels))
    _data(shown, ax, x, data)


def legend(shown: FitDisplay, ax: Axes, kind: str, *, below: bool) -> None:
    """Name each fit by its family and, where there is room, its parameters.

    The legend goes ``below`` all panels of a figure of our own, or else into the first.
    """
    handles, labels = ax.get_legend_handles_labels()
    brief = not below and ax.bbox.width / ax.figure.dpi < _NARROW_PANEL
    texts = _descriptions(shown, brief)
    across = int(_CHARACTERS_PER_INCH * ax.figure.get_figwidth()) if below else 0
    width = across - _HANDLE if below else _LINE
    labels = [
        fill(texts.get(one, one), width, break_long_words=False) for one in labels
    ]
    place: dict[str, Any] = {"loc": "best"}
    if below:
        columns = _columns(labels, across)
        lines = max(len("\n".join(column).splitlines()) for column in columns)
        place = draw.strip_below(ax.figure, lines) | {"ncols": len(columns)}
    elif kind in ("density", "survival"):
        # Rising curves leave a corner free, but these may reach the top anywhere.
        draw.make_room(ax, len("\n".join(labels).splitlines()))
        place = {"loc": "upper right"}
    style = {"edgecolor": "none", "handlelength": 1.8, "labelspacing": 0.3}
    box = ax.legend(handles, labels, fontsize="small", **style, **place)
    box.set_in_layout(False)  # A narrow panel would shrink to nothing around it.
    for text in box.get_texts():
        text.set_parse_math(False)


def _columns(labels: list[str], width: int) -> list[Array]:
    """Split a legend's labels into as many columns as fit in so many characters."""
    for count in range(len(labels), 1, -1):
        columns = np.array_split(np.array(labels), count)
        if sum(max(map(len, column)) + _HANDLE for column in columns) <= width:
            return columns
    return [np.array(labels)]


def _labels(shown: FitDisplay) -> list[str]:
    """Return the label of each column of fitted numbers."""
    return ["rmx", _CLASSICAL, *(f"rmx {i}" for i in range(2, len(shown.families) + 1))]


def _descriptions(shown: FitDisplay, brief: bool) -> dict[str, str]:
    def number(value: float) -> str:
        # A location needs enough digits to be placed on an axis far from zero.
        low, high = shown.limits
        if low <= value <= high and abs(value) > 10 * (high - low):
            return draw.number(value, shown.limits)
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"

    def describe(title: str, params: dict[str, float]) -> str:
        values = ", ".join(f"{name}={number(v)}" for name, v in params.items())
        title = _DECIMAL.sub(lambda digits: number(float(digits[0])), title)
        if brief:
            return _SETTING.sub("", title)
        return title if len(params) > _MOST_PARAMETERS else f"{title}: {values}"

    labels = _labels(shown)
    texts = {
        label: describe(family, params)
        for label, family, params in zip(
            [labels[0], *labels[2:]], shown.families, shown.params, strict=False
        )
    }
    if len(texts) == 1:
        params = {name: shown.classical_params[name] for name in shown.params[0]}
        texts[labels[0]] = describe(f"rmx {shown.families[0]}", shown.params[0])
        texts[_CLASSICAL] = describe(_CLASSICAL, params)
    return texts


def _drawn(shown: FitDisplay, curves: Array) -> Array:
    """Leave maximum likelihood out where several fits are compared."""
    return np.delete(curves, 1, axis=1) if len(shown.families) > 1 else curves


def _fits(shown: FitDisplay, ax: Axes, x: Array, curves: Array, **how: Any) -> None:
    """Draw a line for each fit. ``x`` is shared, or has a column for each too."""
    x = np.broadcast_to(x if x.ndim > 1 else x[:, None], curves.shape)
    first, *others = zip(_drawn(shown, x).T, _drawn(shown, curves).T, strict=True)
    draw.line(ax, first[0], first[1], label="rmx", **draw.ROBUST, **how)
    for i, (label, line) in enumerate(
        zip(_labels(shown)[-len(others) :], others, strict=True)
    ):
        if label == _CLASSICAL and np.isnan([*shown.classical_params.values()]).any():
            label += " (not found)"
        style = draw.CLASSICAL | {
            "color": _OTHER_COLORS[i % len(_OTHER_COLORS)],
            "linestyle": _OTHER_LINES[i % len(_OTHER_LINES)],
        }
        draw.line(ax, line[0], line[1], label=label, **style, **how)


def _value_axis(shown: FitDisplay, ax: Axes, limits: Limits) -> None:
    if shown.log:
        draw.log_scale(ax, "y", draw.padded(limits, log=True))
    else:
        ax.set_ylim(draw.padded(limits))
    ax.set_ylabel(shown.name, parse_math=False)


def _data(shown: FitDisplay, ax: Axes, x: Array, y: Array) -> None:
    """Draw values against their expected places. Rejected ones have no rank."""
    visible = (y != 0) | (not shown.log)
    draw.points(ax, x[visible], y[visible], label="data")
    if len(shown.rejected):
        values = shown.rejected[:, 0]
        high = values > np.median(shown.cells[np.isfinite(shown.cells)])
        left, right = ax.get_xlim()
        _crosses(
            shown, ax, np.where(high, right, left), np.clip(values, *ax.get_ylim())
        )


def _outside(shown: FitDisplay, ax: Axes, limits: Limits) -> None:
    """Mark what the data's axis does not show: far, rejected and piled-up values."""
    others = ~np.isin(shown.values, shown.atoms)
    draw.mark_far(ax, shown.values[others], shown.counts[others], limits)
    if len(shown.rejected):
        x = shown.rejected[:, 0]
        x = x[(x >= limits[0]) & (x <= limits[1])]
        foot = {"transform": ax.get_xaxis_transform()}
        _crosses(shown, ax, x, np.full(len(x), 0.04), **foot)
    notes = []
    for atom, (seen, fitted, *_) in zip(shown.atoms, shown.atom_shares, strict=True):
        share = "" if np.isnan(seen) else f"{100 * seen:.3g}% of the data, "
        place = f"at {atom:.6g}" if atom else "zeros"
        notes.append(f"{place}: {share}{100 * fitted:.3g}% of the fit")
    if notes:
        ax.set_title("\n".join(notes), loc="left", fontsize="small")


def _crosses(shown: FitDisplay, ax: Axes, x: Array, y: Array, **how: Any) -> None:
    label = f"rejected ({shown.rejected[:, 1].sum():.10g})"
    style: dict[str, Any] = {"color": "C3", "markersize": 5, "zorder": 4}
    # An empty line that is not clipped would upset the layout.
    style["clip_on"] = not len(x)
    ax.plot(x, y, "x", label=label, **style, **how)
