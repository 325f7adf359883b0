"""What a regression makes of each row, and whether its family suits them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skrobust._batches import take
from skrobust._numerics import quiet
from skrobust._persistence import Stored
from skrobust._typing import Array
from skrobust.estimators._arguments import is_integer
from skrobust.estimators.regression._base import BaseRegression, rows_of
from skrobust.inputs._responses import Responses
from skrobust.inputs._tables import TableLike, Weights
from skrobust.plotting import _drawing as draw
from skrobust.plotting._drawing import Axes, Limits, Panels
from skrobust.plotting._names import in_panel, name_points
from skrobust.plotting._residuals import (
    leverages,
    normal_scores,
    qq_plot,
)

# Residuals past these go to the edge of their panel, or the bulk would be a thin strip.
_FARTHEST, _FARTHEST_RANKED = 20.0, 8.0
# Likewise for leverages past this factor from the median.
_REACH = 1e4
# The least range of each axis: where clean residuals lie, and a factor of leverage.
_USUAL, _LEAST_REACH = 3.0, 3.0
# Under the model, about 1 in 100 residuals lies past the guides.
_GUIDE = 2.5
# Stands for an infinite residual in a ranking: no finite one is as large.
_BEYOND = 40.0
# Kept rows past the guides are named too, but only so many: most are there by chance.
_KEPT_NAMES = 3
# In a grid of so many cells a side, dots are apart if a cell holds at most so many.
_CELLS, _APART = 60, 2
_RESIDUAL = "residual, as a normal score"
_TITLE = {"loc": "left", "fontsize": "small", "parse_math": False}


@dataclass(kw_only=True, eq=False, repr=False)
class ResidualDisplay(Stored):
    """The residuals of a regression against leverage, and their Q-Q plot.

    Make one with :meth:`from_estimator`. A residual is the standard normal quantile of
    the fitted cdf at the response, so that it reads alike for every family. For the
    normal family it is the usual residual over the scale.

    Attributes
    ----------
    residuals : ndarray of shape (n,)
        A count is taken at the middle of its jump in the cdf. A residual is infinite
        off the support, and past about 38, where floats cannot hold the tail.
    leverage : ndarray of shape (n,)
        The variance of the row's fitted predictor, over that of the median row. For
        least squares it is proportional to the hat_value value.
    rejected : ndarray of bool of shape (n,)
        For the rows of the fit, its ``outliers_``. Others are judged by the same rule.
    sample_weight : ndarray of shape (n,)
        How often each row was seen. A row with 0 is not drawn.
    quantiles : ndarray of shape (m, 2)
        The Q-Q plot of the kept rows: normal quantiles, and the sorted residuals. Here
        counts are spread evenly over their jumps, without any random draw.
    quantile_band : ndarray of shape (k, 3)
        Normal quantiles, and the range in which the residual of that rank lies with a
        chance of 95% if the fitted model is the true one.
    index : pandas Index
        The labels of the rows: those of pandas input, and else their positions.
    family : str
        The name of the family.
    figure_, axes_ : matplotlib Figure, and ndarray of Axes
        For the leverage and the Q-Q plot.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrobust import RMXRegressor
    >>> from skrobust.plotting import ResidualDisplay
    >>> X = pd.DataFrame({"age": range(12)}, index=list("abcdefghijkl"))
    >>> y = [90, 2, 3, 4, 4, 6, 7, 8, 10, 12, 15, 18]
    >>> model = RMXRegressor("poisson").fit(X, y)
    >>> display = ResidualDisplay.from_estimator(model, X, y)
    >>> display.index[display.rejected].tolist()
    ['a']
    """

    residuals: Array
    leverage: Array
    rejected: Array
    sample_weight: Array
    quantiles: Array
    quantile_band: Array
    index: pd.Index
    family: str

    @classmethod
    @quiet
    def from_estimator(
        cls,
        estimator: Any,
        X: TableLike,
        y: TableLike,
        sample_weight: Weights = None,
        *,
        exposure: Weights = None,
        trials: Weights = None,
        n_labels: int = 10,
        ax: Panels = None,
    ) -> Self:
        """Judge each row by a fitted regression, and draw the result.

        Parameters
        ----------
        estimator : RMXRegressor or RMXClassifier
            Or a pipeline that ends in one, or a search over either.
        X, y, sample_weight, exposure, trials
            As for ``fit``, but in memory. They may be other rows than those of the fit.
        n_labels : int, default=10
            The most rows to name. Rejected rows come first, by their residual times the
            root of their leverage. Up to three kept ones past 2.5 follow.
        ax : sequence of matplotlib Axes, optional
            Two. By default they are made in a new figure.

        Returns
        -------
        ResidualDisplay
        """
        labelled = [t.index for t in (X, y) if isinstance(t, pd.DataFrame | pd.Series)]
        estimator, X = _last_step(estimator, X)
        if y is None:
            raise ValueError("Residuals need the responses, but y is None.")
        given = Responses(y, sample_weight, exposure, trials)
        fitted, block = rows_of(estimator, X, given)
        regression, weights = fitted.regression, np.array(block.weights, dtype=float)
        if regression.exact:
            raise ValueError(
                "Most rows lie exactly on the fitted plane, so residuals have no scale "
                "to be drawn in. The rows off the plane are in outliers_."
            )
        if not weights.any():
            raise ValueError("There are no rows with a weight above zero to plot.")
        rejected = regression.outlier_test.rejected(block)
        quantiles, band = qq_plot(regression.iterate, take(block, ~rejected))
        return cls(
            residuals=normal_scores(regression.iterate, block),
            leverage=leverages(regression, block),
            rejected=rejected,
            sample_weight=weights,
            quantiles=quantiles,
            quantile_band=band,
            index=labelled[0] if labelled else pd.RangeIndex(len(weights)),
            family=regression.link.model.name,
        ).plot(ax, n_labels=n_labels)

    @quiet
    def plot(self, ax: Panels = None, *, n_labels: int = 10) -> Self:
        """Draw again, with ``ax`` and ``n_labels`` as for :meth:`from_estimator`."""
        if not (is_integer(n_labels) and n_labels >= 0):
            raise ValueError(
                f"n_labels must be a whole number, 0 or more; got {n_labels!r}."
            )
        self.figure_, self.axes_ = draw.panels(ax, 2)
        self._against_leverage(self.axes_[0], n_labels)
        self._qq(self.axes_[1])
        for one in self.axes_:
            one.locator_params(axis="y", integer=True, steps=[1, 2, 5, 10])
        return self

    def _against_leverage(self, ax: Axes, n_labels: int) -> None:
        rows = np.flatnonzero(self.sample_weight)
        x, y, rejected = self.leverage[rows], self.residuals[rows], self.rejected[rows]
        limits = np.exp(_span(np.log(x), np.log(_LEAST_REACH), np.log(_REACH)))
        draw.log_scale(ax, "x", tuple(limits))
        ax.set_xlabel("leverage (median row = 1)")
        ax.set(ylim=_span(y, _USUAL, _FARTHEST), ylabel=_RESIDUAL)
        for height in (-_GUIDE, 0, _GUIDE):
            ax.axhline(height, linestyle=":" if height else "-", **draw.GUIDE)
        _dots(ax, x[~rejected], y[~rejected])
        crosses = {"marker": "x", "markersize": 1.4 * draw.dot_size(rejected.sum())}
        # The faint dots of a crowd have no edge, and a cross has nothing else.
        style = crosses | {"color": "C3", "markeredgewidth": 1, "label": "rejected"}
        draw.points(ax, x[rejected], y[rejected], **style)

        count = rejected.sum()
        pull = np.minimum(abs(y), _BEYOND) * np.sqrt(x)
        order = np.lexsort((-pull, ~rejected))
        order = order[(rejected | (abs(y) > _GUIDE))[order]]
        named = order[: min(n_labels, count + _KEPT_NAMES)]
        labels = self.index[rows[named]].to_flat_index()
        names = [
            ", ".join(map(str, label)) if isinstance(label, tuple) else text
            for label, text in zip(labels, labels.astype(str), strict=True)
        ]
        colors = np.where(rejected[named], "C3", "0.2").tolist()
        name_points(ax, np.c_[x, y], named, list(map(str, names)), colors)
        title = f"{count:,} of {len(rows):,} rows rejected"
        title += f", {len(named):,} named" if 0 < len(named) < count else ""
        ax.set_title(title, color="C3" if count else "0.2", **_TITLE)

    def _qq(self, ax: Axes) -> None:
        (x, y), (places, lower, upper) = self.quantiles.T, self.quantile_band.T
        limits = _span(x, _USUAL, np.inf)
        ax.set(
            xlim=limits,
            xlabel="normal quantile",
            ylim=_span(y, _USUAL, _FARTHEST_RANKED),
            ylabel=_RESIDUAL,
        )
        draw.band(ax, places, lower, upper)
        draw.line(ax, np.array(limits), np.array(limits), **draw.ROBUST | {"zorder": 1})
        _dots(ax, x, y)
        ax.set_title(f"the kept rows under the {self.family} family", **_TITLE)


def _last_step(estimator: Any, X: TableLike) -> tuple[BaseRegression, TableLike]:
    """Return the regression within an estimator, and the features that reach it."""
    if isinstance(estimator, BaseRegression):
        return estimator, X
    if isinstance(estimator, Pipeline):
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        return _last_step(estimator[-1], X)
    if hasattr(estimator, "refit"):
        check_is_fitted(estimator)
    if hasattr(estimator, "best_estimator_"):
        return _last_step(estimator.best_estimator_, X)
    raise TypeError(
        "ResidualDisplay takes an RMXRegressor or an RMXClassifier, or a pipeline that "
        f"ends in one; got {type(estimator).__name__}."
    )


def _dots(ax: Axes, x: Array, y: Array) -> None:
    """Draw the kept rows. A crowd is faint, but the rows apart from it must not be."""
    cells = np.floor(in_panel(ax, np.c_[x, y]) * _CELLS) @ [1, _CELLS + 1]
    _, cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
    style = {"color": "0.2", "markersize": draw.dot_size(len(x)), "label": "kept"}
    for some in (apart := counts[cell] <= _APART, ~apart):
        draw.points(ax, x[some], y[some], markeredgewidth=0.5, **style)


def _span(values: Array, usual: float, farthest: float) -> Limits:
    """Return limits that hold the usual values and all that are not too far."""
    near = np.r_[values[abs(values) < farthest], -usual, usual]
    # Those at an edge must stand apart from the last that are in their place.
    margins = np.array([(values <= -farthest).any(), (values >= farthest).any()])
    low, high = near.min(), near.max()
    low, high = [low, high] + 0.15 * (high - low) * margins * [-1, 1]
    return draw.padded((low, high))
