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
from skrobust.inputs._tables import TableLike
from skrobust.plotting import _drawing as draw
from skrobust.plotting._column import Column, Fitted
from skrobust.plotting._drawing import Axes, Panels

# The logarithmic axis reaches this factor past the typical outlyingness, and past 1.
_REACH = 100
_LEADER = {"arrowstyle": "-", "color": "C3", "linewidth": 0.6}


@dataclass(kw_only=True, eq=False, repr=False)
class OutlyingnessDisplay(Stored):
    """The outlyingness and the weight of each row, and the parameter that it informs.

    Make one with :meth:`from_estimator`. The entries of a row whose value is missing
    are NaN.

    Attributes
    ----------
    values, outlyingness, weights : ndarray of shape (n,)
        The data, and the results of the :class:`~skrobust.InfluenceCurve` methods.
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

    @classmethod
    @quiet
    def from_estimator(
        cls,
        estimator: Fitted,
        X: TableLike,
        *,
        column: Hashable = None,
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
        values, curve = fit.read(X), fit.curve
        limits = fit.window(values)
        grid = fit.grid(limits)
        index = X.axes[0] if hasattr(X, "axes") else None
        return cls(
            values=values,
            outlyingness=curve.outlyingness(values),
            weights=curve.weights(values),
            information_shares=_information_shares(fit, values),
            grid=grid,
            share_curves=_information_shares(fit, grid),
            param_names=curve.param_names,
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
        typical = np.nanmedian(size)
        low = np.clip(np.nanmin(size), np.clip(typical, 0.1, 1) / _REACH, 1)
        high = np.clip(np.nanmax(size), 1, max(typical, 1) * _REACH)
        first.set(yscale="log", ylim=(low / 1.5, high * 1.5), ylabel="outlyingness")
        first.axhline(1, **draw.GUIDE)
        second.set(ylim=draw.padded((0, 1.05 * np.nanmax(self.weights) or 1)))
        second.set_ylabel("weight")
        for panel, heights in ((first, size), (second, self.weights)):
            draw.data_axis(panel, (0, max(rows[-1], 1)), "row", discrete=True)
            draw.points(panel, rows, heights)
        self._label(first, n_labels)
        for panel in third:
            self._shares(panel)
        return self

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
                f"{self.index[row]}: {draw.number(self.values[row], self.limits)}",
                (row, size),
                (-14 if leftwards else 14, height),
                textcoords=("offset points", "axes fraction"),
                ha="right" if leftwards else "left",
                va="center",
                arrowprops={**_LEADER, "relpos": (float(leftwards), 0.5)},
                **draw.NOTE,
            )

    def _shares(self, ax: Axes) -> None:
        draw.data_axis(ax, self.limits, self.name, self.discrete)
        # The room above 1 is for the legend.
        ax.set(ylim=(-0.05, 1.2), yticks=np.linspace(0, 1, 5))
        ax.set_ylabel("share of information")
        for i, name in enumerate(self.param_names):
            color = f"C{i}"
            ax.plot(self.grid, self.share_curves[:, i], color=color, lw=1, label=name)
            draw.points(ax, self.values, self.information_shares[:, i], color=color)
        draw.legend(ax)


def _information_shares(fit: Column, x: Array) -> Array:
    # Dividing by the units first keeps the squares within the range of floats.
    influence = fit.curve(x) / fit.model.units(fit.curves.params)
    information = influence**2 / np.diag(fit.curves.solution.covariance[0])
    return information / information.sum(axis=1, keepdims=True)
