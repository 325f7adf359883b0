"""The column of a fit that a display shows: its curve, its data, its range."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skrobust._typing import Array
from skrobust.estimators._arguments import is_integer
from skrobust.estimators._attributes import result_of
from skrobust.estimators._estimator import RMXEstimator
from skrobust.families._model import Model
from skrobust.fitting._fit import Fit
from skrobust.influence._curves import Curves
from skrobust.influence._influence_curve import InfluenceCurve, wrap
from skrobust.inputs._dask import is_dask
from skrobust.inputs._labels import Labels
from skrobust.inputs._tables import TableLike, infinity_error, read_table
from skrobust.outliers._pipeline_step import Step
from skrobust.reporting._messages import explain
from skrobust.reporting._result import Result

Fitted: TypeAlias = RMXEstimator | Step

# Values more than this many interquartile ranges past a quartile go to the edge.
_REACH = 5
_GRID_SIZE = 401


@dataclass(frozen=True)
class Column:
    """One fitted column."""

    estimator: RMXEstimator
    result: Result
    position: int
    fit: Fit
    curves: Curves

    @classmethod
    def select(cls, estimator: Fitted, column: Hashable) -> "Column":
        """Check the arguments that all displays share."""
        if not isinstance(estimator, RMXEstimator | Step):
            raise TypeError(
                "estimator must be an RMXEstimator or a pipeline step of skrobust; got "
                f"{type(estimator).__name__}. Of a Pipeline pass that step, and of a "
                "search its best_estimator_."
            )
        check_is_fitted(estimator)
        if isinstance(estimator, Step):
            estimator = estimator.estimator_
        result = result_of(estimator)
        labels, j = result.labels, _position(result.labels, column)
        reasons = ["It holds codes."]
        if part := result.column(j):
            if part.curves.solution.regular[0]:
                return cls(estimator, result, j, part.fit, part.curves)
            reasons = explain(part.curves.model, labels.select(part.columns), part.fit)
        raise ValueError(
            f"There is no fit of {labels.name(j)} to plot. {' '.join(reasons)}"
        )

    @property
    def model(self) -> Model:
        """The model."""
        return self.curves.model

    @property
    def curve(self) -> InfluenceCurve:
        """The influence curve at the estimate."""
        return wrap(self.curves, single=True)

    @property
    def name(self) -> str:
        """The label of the data's axis."""
        labels = self.result.labels
        if labels.names is not None:
            return str(labels.names[self.position])
        return "value" if labels.width == 1 else f"column {self.position}"

    def require_robust(self, what: str) -> None:
        """Refuse a fit that is itself the classical one."""
        if self.curve.radius == 0:
            raise ValueError(
                f"A fit with eps=0 is the classical one, so it has no {what} to plot. "
                "Fit with eps above 0."
            )

    def read(self, X: TableLike) -> Array:
        """Return the column's value in each row of ``X``, with NaN for missing ones."""
        if is_dask(X):
            raise TypeError(
                "A plot needs its data in memory. Compute the column, or a random "
                "sample of its rows, and pass that."
            )
        values, labels = read_table(X)
        j = 0 if labels.single else self.position
        name, fitted = (labels.names or [None])[0], self.result.labels.names or []
        if not labels.single:
            self.estimator._check_columns(X, labels)
        elif name in fitted and name != fitted[self.position]:
            raise ValueError(
                f"X holds {labels.name(0)}, but the plot is of column "
                f"{fitted[self.position]!r}."
            )
        x = values[:, j].astype(float)
        if np.isinf(x).any():
            raise infinity_error(labels, np.arange(labels.width) == j)
        if np.isnan(x).all():
            raise ValueError(f"X has no values to plot in {labels.name(j)}.")
        return x

    def present(self, X: TableLike) -> Array:
        """Return the values that are not missing, and none if ``X`` is None."""
        x = np.empty(0) if X is None else self.read(X)
        return x[~np.isnan(x)]

    def quantiles(self, q: ArrayLike, params: Array | None = None) -> Array:
        """Return quantiles of the fit, or of the member with other ``params``."""
        params = self.curves.params if params is None else params
        z = self.model.ppf(np.asarray(q, dtype=float), params)
        return self.model.restore(z, params)[0]

    def cdf(self, x: Array, params: Array | None = None) -> Array:
        """Return the cdf of the fit, or of the member with other ``params``."""
        params = self.curves.params if params is None else params
        return self.model.cdf(self.model.standardize(x[None], params), params)[0]

    def standardize(self, x: Array) -> Array:
        """Return ``z`` under the fit, ``(1, n)``."""
        return self.model.standardize(x[None], self.curves.params)

    def window(self, x: Array) -> tuple[float, float]:
        """Return the range to show: most of the model, and the data that are near it.

        The fit sets the reach, so no outlier can stretch it, and it ends with the
        support.
        """
        tails = np.array([0.25, 0.1, 0.02, 0.002])
        quartiles, deciles, far, farthest = np.array(
            [self.quantiles(tails), self.quantiles(1 - tails)]
        ).T
        outwards = np.array([-1, 1])
        reach = _REACH * max(np.ptp(quartiles), float(self.model.discrete))
        # A long tail gets more room, but not so much that the bulk is lost.
        reach = np.clip(abs(far - quartiles), reach, 3 * reach)
        ends = quartiles + outwards * np.maximum(reach, abs(deciles - quartiles))
        low, high = np.clip(ends, *self.model.support(self.curves.params)[0])
        shown = np.r_[np.clip(farthest, low, high), x[(x >= low) & (x <= high)]]
        low, high = float(shown.min()), float(shown.max())
        if self.model.discrete:
            return float(np.floor(low)), float(max(np.ceil(high), low + 1))
        return low, max(high, float(np.nextafter(low, np.inf)))

    def grid(self, limits: tuple[float, float]) -> Array:
        """Return rising places within the limits, whole numbers for counts."""
        # Quantiles resolve a narrow bulk under a long tail.
        bulk = self.quantiles(np.linspace(0, 1, 101)[1:-1])
        grid = np.r_[np.linspace(*limits, _GRID_SIZE), np.clip(bulk, *limits)]
        return np.unique(np.round(grid) if self.model.discrete else grid)


def _position(labels: Labels, column: Hashable) -> int:
    """Find a column. A name goes before a position, where names are integers."""
    if column is None and labels.width == 1:
        return 0
    names = labels.names or []
    usable = isinstance(column, Hashable)
    found = [j for j, name in enumerate(names) if usable and name == column]
    if len(found) > 1:
        raise ValueError(
            f"The columns at {found} are all called {column!r}. Give a position."
        )
    if found:
        return found[0]
    if is_integer(column) and -labels.width <= column < labels.width:
        return int(column) % labels.width
    listed = ", ".join(map(repr, names[:10])) + (", ..." if len(names) > 10 else "")
    choices = f"one of the names {listed}, or " if names else ""
    raise ValueError(
        f"column must be {choices}a position from 0 to {labels.width - 1}; got "
        f"{column!r}."
    )
