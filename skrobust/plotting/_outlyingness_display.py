"""What the fit makes of each observation."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from skrobust._numerics import quiet
from skrobust._persistence import Stored
from skrobust._typing import Array
from skrobust.estimators._arguments import is_integer
from skrobust.influence._curves import combine
from skrobust.inputs._tables import TableLike
from skrobust.outliers._bounds import cell_bounds, cell_logs
from skrobust.outliers._clipper import OutlierClipper
from skrobust.outliers._detector import RMXOutlierDetector
from skrobust.outliers._pipeline_step import check_alpha
from skrobust.plotting import _drawing as draw
from skrobust.plotting import _ranges as ranges
from skrobust.plotting._column import Column, FittedEstimator
from skrobust.plotting._drawing import Axes, Panels

# The logarithmic axis reaches this factor past the typical outlyingness, and past 1.
_AXIS_FACTOR = 100
# The alarm rate for an estimator that has none of its own.
_USUAL_ALPHA = 0.01
_ALARM = {"color": "C3", "linewidth": 1, "linestyle": "--", "zorder": 3}
_TITLE = {"loc": "left", "color": "C3", "fontsize": "small"}
_LABEL = {"color": "black", "bbox": draw.NOTE["bbox"] | {"alpha": 0.9}}
_LEADER = {"arrowstyle": "-", "color": "black", "linewidth": 0.6}


@dataclass(kw_only=True, eq=False, repr=False)
class OutlyingnessDisplay(Stored):
    """The outlyingness and the weight of each row, and the parameter that it informs.

    Make one with :meth:`from_estimator`. The entries of a row whose value is missing
    are NaN.

    Attributes
    ----------
    values, outlyingness, weights : ndarray of shape (n,)
        The data, and the results of the :class:`~skrobust.InfluenceCurve` methods.
        The value of an interval is its end nearest the median, or else the median.
    intervals : ndarray of shape (n, 2), or None
        The ends of each row, if any differ. An interval is judged by its mean score.
    flagged : ndarray of shape (n,)
        Whether a row raises an alarm. An interval must lie wholly past a bound.
    bounds, alarm_limits : ndarray of shape (2,)
        The lowest and the highest value that passes, and the outlyingness there. It is
        NaN on a side where every possible value passes.
    information_shares : ndarray of shape (n, k)
        A row's squared influence on each free parameter, in that parameter's standard
        errors, as a share of the sum over the parameters.
    grid, share_curves : ndarray of shape (m,) and (m, k)
        Places on the data's axis, and the shares there.
    param_names : list of str
        Those parameters.
    index : pandas Index
        The labels of the rows: those of pandas input, and else their positions.
    limits, name, discrete
        The range and the label of the data's axis, and whether it holds counts.
    figure_, axes_ : matplotlib Figure, and ndarray of Axes
        For the outlyingness, the weights and, if ``k > 1``, the shares.

    Examples
    --------
    >>> from skrobust import RMXEstimator
    >>> from skrobust.datasets import load_copper
    >>> from skrobust.plotting import OutlyingnessDisplay
    >>> x = load_copper()
    >>> display = OutlyingnessDisplay.from_estimator(RMXEstimator().fit(x), x)
    >>> float(display.values[display.weights.argmin()])
    28.95
    """

    values: Array
    outlyingness: Array
    weights: Array
    information_shares: Array
    grid: Array
    share_curves: Array
    param_names: list[str]
    index: pd.Index
    limits: tuple[float, float]
    name: str
    discrete: bool
    intervals: Array | None = None
    flagged: Array | None = None
    bounds: Array | None = None
    alarm_limits: Array | None = None

    @classmethod
    @quiet
    def from_estimator(
        cls,
        estimator: FittedEstimator,
        X: TableLike,
        *,
        column: Hashable = None,
        alpha: float | None = None,
        n_labels: int = 3,
        ax: Panels = None,
    ) -> Self:
        """Judge each row by a fit, and draw the result.

        Parameters
        ----------
        estimator : RMXEstimator or pipeline step
            A fitted one, with ``eps`` above 0.
        X : array-like of shape (n,) or (n, p)
            A table with the columns of the fit, or the values of the chosen column.
        column : str or int, optional
            A name or a position. It is needed if the fit has several columns.
        alpha : float, optional
            The chance that a clean value is past the alarm limit. By default the limit
            is that of a detector or a clipper, and else that for 0.01.
        n_labels : int, default=3
            The number of the worst rows to label, among those that are downweighted.
        ax : sequence of matplotlib Axes, optional
            Three, or two for one free parameter. By default they are made in a new
            figure.

        Returns
        -------
        OutlyingnessDisplay
        """
        fit = Column.select(estimator, column)
        fit.require_robust("outlyingness")
        j = fit.position
        rate, own = _rate_and_bounds(estimator, j, alpha)
        low, high = ends = fit.read(X)
        values = np.clip(fit.distribution.quantiles([0.5]), low, high)
        censored = low < high
        bounds = cell_bounds(fit.result, rate)[0][j] if own is None else own
        logs = cell_logs(fit.result, slice(j, j + 1), values[None])
        flagged = logs[0] < np.log(rate)
        limits = ranges.window(fit.distribution, values)
        grid = ranges.grid(fit.distribution, limits)
        size, shares = _outlyingness_and_shares(fit, low, high)
        cutting = bounds * [1, -1] > fit.distribution.support * [1, -1]
        # On a grid, the limit lies between a bound and the first value past it.
        past = bounds + np.array([-1, 1]) * fit.model.step
        alarm = np.sqrt(
            _outlyingness_and_shares(fit, bounds, bounds)[0]
            * _outlyingness_and_shares(fit, past, past)[0]
        )
        index = X.axes[0] if hasattr(X, "axes") else None
        return cls(
            values=values,
            intervals=ends.T if censored.any() else None,
            flagged=np.where(censored, (high < bounds[0]) | (low > bounds[1]), flagged),
            bounds=bounds,
            alarm_limits=np.where(cutting, alarm, np.nan),
            outlyingness=size,
            weights=1 / np.maximum(size, 1.0),
            information_shares=shares,
            grid=grid,
            share_curves=_outlyingness_and_shares(fit, grid, grid)[1],
            param_names=fit.model.free_names,
            index=pd.RangeIndex(len(values)) if index is None else index,
            limits=limits,
            name=fit.name,
            discrete=fit.model.discrete,
        ).plot(ax, n_labels=n_labels)

    def plot(self, ax: Panels = None, *, n_labels: int = 3) -> Self:
        """Draw again, with ``ax`` and ``n_labels`` as for :meth:`from_estimator`."""
        if not (is_integer(n_labels) and n_labels >= 0):
            raise ValueError(
                f"n_labels must be a whole number, 0 or more; got {n_labels!r}."
            )
        self.figure_, self.axes_ = draw.panels(ax, 2 + (len(self.param_names) > 1))
        first, second, *third = self.axes_
        rows, size = np.arange(len(self.values)), self.outlyingness
        flagged = np.zeros(len(rows), bool) if self.flagged is None else self.flagged
        alarms = self._alarm_lines(flagged)
        typical, marks = np.nanmedian(size), np.r_[1.0, alarms]
        least = np.clip(typical, 0.1, 1) / _AXIS_FACTOR
        low = min(max(np.nanmin(size), least), marks.min())
        high = max(min(np.nanmax(size), max(typical, 1) * _AXIS_FACTOR), marks.max())
        draw.log_scale(first, "y", draw.padded((low / 1.2, high * 1.2), log=True))
        first.set_ylabel("outlyingness")
        first.axhline(1, **draw.GUIDE)
        second.set(ylim=draw.padded((0, 1.05 * np.nanmax(self.weights) or 1)))
        second.set_ylabel("weight")
        dot = draw.dot_size(len(rows))
        for panel, heights in ((first, size), (second, self.weights)):
            draw.data_axis(panel, (0, max(rows[-1], 1)), "row", discrete=True)
            draw.points(panel, rows, heights)
            draw.points(
                panel, rows[flagged], heights[flagged], color="C3", markersize=dot
            )
        for height in alarms:
            first.axhline(height, label="alarm limit", **_ALARM)
        if self.bounds is not None and self.alarm_limits is not None:
            first.set_title(
                self._alarm_note(self.bounds, self.alarm_limits, flagged), **_TITLE
            )
        self._label(first, n_labels)
        for panel in third:
            self._shares(panel)
        return self

    def _alarm_lines(self, flagged: Array) -> Array:
        """Return the limit of each side, or one if it parts the rows as both do."""
        if self.alarm_limits is None:
            return np.empty(0)
        limits = self.alarm_limits[self.alarm_limits > 0]
        highest = limits.max(initial=0.0)
        passing = (
            ~flagged
            if self.intervals is None
            else ~flagged & np.equal(*self.intervals.T)
        )
        if (self.outlyingness[passing] > highest * (1 + 1e-6)).any():
            return np.empty(0)  # These alarms go by the value, and no line can show it.
        parted = (self.outlyingness[flagged] > highest).all()
        return limits[limits == highest][:1] if parted else limits

    def _alarm_note(self, bounds: Array, limits: Array, flagged: Array) -> str:
        sides = [
            f"{side} {draw.number(bound, self.limits)}"
            for side, bound, limit in zip(
                ("below", "above"), bounds, limits, strict=True
            )
            if not np.isnan(limit)
        ]
        count = f"{flagged.sum():,} of {np.isfinite(self.values).sum():,} rows flagged"
        return f"alarm {' and '.join(sides)}\n{count}" if sides else count

    def _spell(self, row: int) -> str:
        """Return the value of a row, or its interval."""
        low, high = (
            [self.values[row]] * 2 if self.intervals is None else self.intervals[row]
        )
        first, last = (draw.number(end, self.limits) for end in (low, high))
        if np.isinf([low, high]).any():
            return f"over {first}" if high == np.inf else f"up to {last}"
        return first if low == high else f"{first} to {last}"

    def _label(self, ax: Axes, count: int) -> None:
        worst = np.argsort(-self.outlyingness, kind="stable")[:count]
        least, most = np.nanmin(self.outlyingness), np.nanmax(self.outlyingness)
        if most < least * (1 + 1e-6):
            # Some curves have one size everywhere, and rounding would pick the worst.
            note = "the curve cannot rank these rows"
            ax.annotate(
                note, (0.5, 0.1), xycoords="axes fraction", ha="center", **draw.NOTE
            )
            return
        (bottom, top), height = ax.get_ylim(), 1.0
        for row in worst[self.outlyingness[worst] > 1]:
            size = min(self.outlyingness[row], top)
            # The worst rows are often neighbors, so each label goes below the last.
            own = np.log(size / bottom) / np.log(top / bottom)
            height = min(own, height - min(0.07, 0.9 / count))
            leftwards = row > len(self.values) / 2
            ax.annotate(
                f"{self.index[row]}: {self._spell(row)}",
                (row, size),
                (-14 if leftwards else 14, height),
                textcoords=("offset points", "axes fraction"),
                ha="right" if leftwards else "left",
                va="center",
                arrowprops={**_LEADER, "relpos": (float(leftwards), 0.5)},
                **draw.NOTE | _LABEL,
            )

    def _shares(self, ax: Axes) -> None:
        draw.data_axis(ax, self.limits, self.name, self.discrete)
        # The room above 1 is for the legend.
        ax.set(ylim=(-0.05, 1.2), yticks=np.linspace(0, 1, 5))
        ax.set_ylabel("share of information")
        # Rows with one value are one point, and an interval lies off the curves.
        exact = self.values
        if self.intervals is not None:
            exact = np.where(np.equal(*self.intervals.T), exact, np.nan)
        x, rows = np.unique(exact, return_index=True)
        x, rows = x[~np.isnan(x)], rows[~np.isnan(x)]
        for i, name in enumerate(self.param_names):
            color = f"C{i}"
            ax.plot(self.grid, self.share_curves[:, i], color=color, lw=1, label=name)
            draw.points(ax, x, self.information_shares[rows, i], color=color)
        draw.legend(ax)


def _rate_and_bounds(
    estimator: FittedEstimator, j: int, alpha: float | None
) -> tuple[float, Array | None]:
    """Return the rate for one cell and, if it is a step's own, that step's bounds."""
    if alpha is not None:
        check_alpha(alpha)
        return float(alpha), None
    if isinstance(estimator, RMXOutlierDetector):
        # Its alpha is for a whole row.
        return float(np.exp(estimator.offset_)), estimator._screen.whole.bounds[j]
    if isinstance(estimator, OutlierClipper):
        return estimator.alpha, estimator.bounds_[j]
    return _USUAL_ALPHA, None


def _outlyingness_and_shares(
    fit: Column, low: Array, high: Array
) -> tuple[Array, Array]:
    """Return the outlyingness of rows, and their shares of information ``(n, k)``."""
    model, params, solution = fit.model, fit.curves.params, fit.curves.solution
    scores = np.array(model.score_of(high[None], params))
    if (censored := low < high).any():
        scores[..., censored] = model.interval(
            low[None, censored], high[None, censored], params
        ).scores
    size = fit.curves.size(combine(solution.coefficients, list(scores)))[0]
    # Standard units keep the squares within the range of floats.
    influence = np.concatenate(combine(solution.basis, fit.curves.clip(list(scores)))).T
    information = influence**2 / np.diag(solution.covariance[0])
    return size / solution.upper[0], information / information.sum(
        axis=1, keepdims=True
    )
