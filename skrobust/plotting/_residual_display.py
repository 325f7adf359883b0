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
from skrobust.estimators.regression._scorer import final_features
from skrobust.inputs._responses import Responses
from skrobust.inputs._tables import TableLike, Weights
from skrobust.plotting import _drawing as draw
from skrobust.plotting._drawing import Axes, Limits, Panels
from skrobust.plotting._names import in_panel, name_points
from skrobust.plotting._residuals import (
    leverages,
    qq_plot,
    smooth_line,
)
from skrobust.regression._response import normal_scores

# Residuals past this go to the edge of their panel, or the bulk would be a thin strip.
_FARTHEST = 20.0
# The same in the Q-Q plot, which is about the kept rows.
_FARTHEST_RANKED = 8.0
# Likewise for leverages past this factor from the median.
_FARTHEST_LEVERAGE = 1e4
# And for fitted values so many times their central range beyond it.
_FARTHEST_FITTED = 2.0
# An axis of residuals holds at least this range, where clean ones lie.
_USUAL_RESIDUAL = 3.0
# One of leverages holds at least this factor, so that equal ones look equal.
_USUAL_LEVERAGE = 3.0
# Under the model, about 1 in 100 residuals lies past the guides.
_GUIDE = 2.5
# Stands for an infinite residual in a ranking: no finite one is as large.
_INFINITE_RESIDUAL = 40.0
# Kept rows past the guides are named too, but only so many: most are there by chance.
_KEPT_NAMES = 3
# Crowding is judged in a grid of so many cells a side, each about as large as a dot.
_CELLS = 60
# Dots stand apart if their cell holds at most so many.
_MOST_IN_SPARSE_CELL = 2
_RESIDUAL = "residual, as a normal score"
_RINGS = {
    "color": "C1",
    "fillstyle": "none",
    "markeredgewidth": 0.6,
    "label": "censored",
}
_TITLE = {"loc": "left", "fontsize": "small", "parse_math": False}


@dataclass(kw_only=True, eq=False, repr=False)
class ResidualDisplay(Stored):
    """A regression's residuals against leverage, in a Q-Q plot, and against the fit.

    Make one with :meth:`from_estimator`. A residual is the standard normal quantile of
    the fitted cdf at the response, so that it reads alike for every family. For the
    normal family it is the usual residual over the scale.

    Attributes
    ----------
    residuals : ndarray of shape (n,)
        A count or an extra zero is taken at the middle of its jump in the cdf, and a
        censored response at the median of its interval. A residual is infinite off the
        support, and past about 38, where floats cannot hold the tail.
    censored : ndarray of bool of shape (n,)
        The rows that are only known to lie in an interval. They are drawn as rings.
    leverage : ndarray of shape (n,)
        The variance of the row's fitted predictor, over that of the median row. For
        least squares it is proportional to the hat value.
    rejected : ndarray of bool of shape (n,)
        For the rows of the fit, its ``outliers_``. Others are judged by the same rule.
    sample_weight : ndarray of shape (n,)
        How often each row was seen. A row with 0 is not drawn.
    quantiles : ndarray of shape (m, 2)
        The Q-Q plot of the kept rows: normal quantiles, and the sorted residuals. Here
        counts are spread evenly over their jumps, without any random draw. Censored
        rows are spread over their intervals to rank the others, and then left out.
    quantile_band : ndarray of shape (k, 3)
        Normal quantiles, and the range in which the residual of that rank lies with a
        chance of 95% if the fitted model is the true one.
    index : pandas Index
        The labels of the rows: those of pandas input, and else their positions.
    family : str
        The name of the family.
    fitted : ndarray of shape (n,)
        The linear predictor, with any exposure: the fitted values on the link's scale.
    smooth : ndarray of shape (j, 2)
        The line through the residuals against those. It goes by all rows, since a bend
        may have been rejected, with residuals clipped at 3. It is flat if the model is
        right, and empty below 20 rows.
    figure_, axes_ : matplotlib Figure, and ndarray of Axes
        For the leverage, the Q-Q plot and the fitted values.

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
    fitted: Array | None = None  # Older pickles lack these three.
    smooth: Array | None = None
    censored: Array | None = None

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
        sigma: Weights = None,
        entry: Weights = None,
        n_labels: int = 10,
        ax: Panels = None,
    ) -> Self:
        """Judge each row by a fitted regression, and draw the result.

        Parameters
        ----------
        estimator : RMXRegressor or RMXClassifier
            Or a pipeline that ends in one, or a search over either.
        X, y, sample_weight, exposure, trials, sigma, entry
            As for ``fit``, but in memory. They may be other rows than those of the fit.
        n_labels : int, default=10
            The most rows to name. Rejected rows come first, by their residual times the
            root of their leverage. Up to three kept ones past 2.5 follow.
        ax : sequence of matplotlib Axes, optional
            Three, or two to leave out the fitted values. By default they are made in a
            new figure.

        Returns
        -------
        ResidualDisplay
        """
        labelled = [t.index for t in (X, y) if isinstance(t, pd.DataFrame | pd.Series)]
        estimator, X = _last_step(estimator, X)
        if y is None:
            raise ValueError("Residuals need the responses, but y is None.")
        given = Responses(y, sample_weight, exposure, trials, sigma, entry)
        fitted, block = rows_of(estimator, X, given)
        regression, weights = fitted.regression, np.array(block.weights, dtype=float)
        if regression.exact:
            raise ValueError(
                "Most rows lie exactly on the fitted plane, so residuals have no scale "
                "to be drawn in. The rows off the plane are in outliers_."
            )
        if not weights.any():
            raise ValueError("There are no rows with a weight above zero to plot.")
        rejected = regression.rejected(block)
        link, iterate = regression.link, regression.iterate
        quantiles, band = qq_plot(iterate, take(block, ~rejected))
        eta = iterate.predictor(block)
        residuals = normal_scores(link, block, eta, iterate.params)
        eta = regression.predictive.predictor(block)
        eta = eta * block.multiplier if link.takes_sigma else eta
        return cls(
            residuals=residuals,
            leverage=leverages(regression, block),
            rejected=rejected,
            sample_weight=weights,
            quantiles=quantiles,
            quantile_band=band,
            index=labelled[0] if labelled else pd.RangeIndex(len(weights)),
            family=link.model.name,
            fitted=eta,
            smooth=smooth_line(eta, residuals, weights),
            censored=block.censored,
        ).plot(ax, n_labels=n_labels)

    @quiet
    def plot(self, ax: Panels = None, *, n_labels: int = 10) -> Self:
        """Draw again, with ``ax`` and ``n_labels`` as for :meth:`from_estimator`."""
        if not (is_integer(n_labels) and n_labels >= 0):
            raise ValueError(
                f"n_labels must be a whole number, 0 or more; got {n_labels!r}."
            )
        two = self.fitted is None or np.size(np.asarray(ax, dtype=object)) == 2
        self.figure_, self.axes_ = draw.panels(ax, 2 if two else 3)
        self._against_leverage(self.axes_[0], n_labels)
        self._qq(self.axes_[1])
        if not two and self.fitted is not None and self.smooth is not None:
            self._against_fitted(self.axes_[2], self.fitted, self.smooth)
        for one in self.axes_:
            one.locator_params(axis="y", integer=True, steps=[1, 2, 5, 10])
        return self

    def _against_leverage(self, ax: Axes, n_labels: int) -> None:
        rows = np.flatnonzero(self.sample_weight)
        x, y, rejected = self.leverage[rows], self.residuals[rows], self.rejected[rows]
        limits = np.exp(
            _span(np.log(x), np.log(_USUAL_LEVERAGE), np.log(_FARTHEST_LEVERAGE))
        )
        draw.log_scale(ax, "x", tuple(limits))
        ax.set_xlabel("leverage (median row = 1)")
        self._scatter(ax, x, rows)

        count = rejected.sum()
        pull = np.minimum(abs(y), _INFINITE_RESIDUAL) * np.sqrt(x)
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

    def _against_fitted(self, ax: Axes, fitted: Array, smooth: Array) -> None:
        rows = np.flatnonzero(self.sample_weight)
        x = fitted[rows]
        low, high = np.quantile(x, [0.1, 0.9], method="nearest")
        room = _FARTHEST_FITTED * (high - low) or np.inf
        near = x[(low - room <= x) & (x <= high + room)]
        limits = near.min(), near.max()
        if limits[0] == limits[1]:
            limits = low - max(abs(low), 1), low + max(abs(low), 1)
        # Rows at an edge must stand apart from the last that are in their place.
        ax.set_xlim(draw.padded(limits, 0.05 if len(near) == len(x) else 0.15))
        ax.set_xlabel("fitted value, as the linear predictor")
        self._scatter(ax, x, rows)
        draw.line(
            ax, smooth[:, 0], smooth[:, 1], label="smooth", zorder=3, **draw.ROBUST
        )
        ax.set_title("the line is flat unless the relation bends", **_TITLE)

    def _scatter(self, ax: Axes, x: Array, rows: Array) -> None:
        """Draw the residuals of some rows, with their guides."""
        y, rejected = self.residuals[rows], self.rejected[rows]
        rings = ~rejected & (False if self.censored is None else self.censored[rows])
        ax.set(ylim=_span(y, _USUAL_RESIDUAL, _FARTHEST), ylabel=_RESIDUAL)
        for height in (-_GUIDE, 0, _GUIDE):
            ax.axhline(height, linestyle=":" if height else "-", **draw.GUIDE)
        # The faint dots of a crowd have no edge, and rings and crosses need one.
        if rings.any():
            draw.points(ax, x[rings], y[rings], **_RINGS)
            ax.set_ylabel(f"{_RESIDUAL}\n(rings are censored)")
        _dots(ax, x[~(rejected | rings)], y[~(rejected | rings)])
        crosses = {"marker": "x", "markersize": 1.4 * draw.dot_size(rejected.sum())}
        style = crosses | {"color": "C3", "markeredgewidth": 1, "label": "rejected"}
        draw.points(ax, x[rejected], y[rejected], **style)

    def _qq(self, ax: Axes) -> None:
        (x, y), (places, lower, upper) = self.quantiles.T, self.quantile_band.T
        limits = _span(x, _USUAL_RESIDUAL, np.inf)
        ax.set(
            xlim=limits,
            xlabel="normal quantile",
            ylim=_span(y, _USUAL_RESIDUAL, _FARTHEST_RANKED),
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
        return _last_step(estimator[-1], final_features(estimator, X))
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
    for some in (apart := counts[cell] <= _MOST_IN_SPARSE_CELL, ~apart):
        draw.points(ax, x[some], y[some], markeredgewidth=0.5, **style)


def _span(values: Array, usual: float, farthest: float) -> Limits:
    """Return limits that hold the usual values and all that are not too far."""
    near = np.r_[values[abs(values) < farthest], -usual, usual]
    # Those at an edge must stand apart from the last that are in their place.
    margins = np.array([(values <= -farthest).any(), (values >= farthest).any()])
    low, high = near.min(), near.max()
    low, high = [low, high] + 0.15 * (high - low) * margins * [-1, 1]
    return draw.padded((low, high))
