"""The column of a fit that a display shows: its fit, and its data."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skrobust._numerics import EVERYTHING
from skrobust._typing import Array
from skrobust.data._labels import Labels
from skrobust.estimators._arguments import is_integer, read_rate
from skrobust.estimators._attributes import result_of
from skrobust.estimators._estimator import RMXEstimator
from skrobust.families._base import Family
from skrobust.families._model import Model
from skrobust.families._registry import as_argument, spell
from skrobust.families.wrappers._observation import Wrapper
from skrobust.influence._curves import Curves
from skrobust.influence._influence_curve import InfluenceCurve, wrap
from skrobust.inputs._dask import is_dask
from skrobust.inputs._intervals import has_intervals, read_intervals
from skrobust.inputs._raw import Schema, read_for_fit, table_labels
from skrobust.inputs._tables import TableLike, infinity_error, read_table
from skrobust.outliers._pipeline_step import Step
from skrobust.plotting._distribution import FittedDistribution
from skrobust.reporting._messages import explain
from skrobust.univariate._fit import Fit
from skrobust.univariate._late_entry import truncated_at
from skrobust.univariate._rejection import evident_limits
from skrobust.univariate._result import Result

FittedEstimator: TypeAlias = RMXEstimator | Step


@dataclass(frozen=True)
class Column:
    """One fitted column."""

    estimator: RMXEstimator
    result: Result
    position: int
    fit: Fit
    curves: Curves
    schema: Schema | None = None  # of a detector's table, which may also hold text
    # Under late entry, a display shows the distribution of the values above this.
    start: float = -np.inf

    @classmethod
    def select(cls, estimator: FittedEstimator, column: Hashable) -> "Column":
        """Check the arguments that all displays share."""
        if not isinstance(estimator, RMXEstimator | Step):
            raise TypeError(
                "estimator must be an RMXEstimator or a pipeline step of skrobust; got "
                f"{type(estimator).__name__}. Of a Pipeline pass that step, and of a "
                "search its best_estimator_."
            )
        check_is_fitted(estimator)
        screen = getattr(estimator, "_screen", None)
        if isinstance(estimator, Step):
            estimator = estimator.estimator_
        result = result_of(estimator)
        labels, j = result.labels, _position(result.labels, column)
        reasons = ["It holds codes or indicators, and so has no family."]
        if part := result.column(j):
            if part.curves.solution.regular[0]:
                schema = screen and screen.schema
                return cls(estimator, result, j, part.fit, part.curves, schema)
            reasons = explain(part.curves.model, labels.select(part.columns), part.fit)
        raise ValueError(
            f"There is no fit of {labels.name(j)} to plot. {' '.join(reasons)}"
        )

    @property
    def model(self) -> Model:
        """The model."""
        return self.curves.model

    @cached_property
    def distribution(self) -> FittedDistribution:
        """The fitted distribution."""
        model = truncated_at(self.model, self.start)
        return FittedDistribution(model, self.curves.params)

    @property
    def family(self) -> str:
        """The family as a user would give it, without quotes."""
        family = as_argument(self.model.family)
        own = isinstance(family, Family) and not isinstance(family, Wrapper)
        return self.model.name if own else spell(family).replace("'", "")

    @property
    def free_params(self) -> dict[str, float]:
        """The estimates."""
        values = self.curves.params[0, self.model.free].tolist()
        return dict(zip(self.model.free_names, values, strict=True))

    @property
    def accepted(self) -> Array:
        """The range outside which the fit rejected values."""
        rate, fit = read_rate(self.estimator.reject), self.fit
        if not (rate and fit.rejected[0]):
            return EVERYTHING
        if not np.isnan(fit.window).any():
            return fit.window[0]
        # A pickle of release 0.2 lacks the range, which was that of the evident values.
        total = (fit.size + fit.rejected)[:, None]
        limits = evident_limits(
            fit, self.curves, total, np.full((1, 2), rate / 2) / total
        )
        return limits[0].clip(*self.model.outer_support)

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

    def read(self, X: TableLike, *, weighted: bool = False) -> Array:
        """Return the ends ``(2, n)`` of each row: equal for a value, NaN if missing.

        Values are as the model records them, so none lies past a censoring limit.
        """
        if is_dask(X):
            raise TypeError(
                "A plot needs its data in memory. Compute the column, or a random "
                "sample of its rows, and pass that."
            )
        if (schema := self.schema) and schema.raw and table_labels(X) == schema.labels:
            X = read_for_fit(schema, X)[0]
        (values, labels), wide = (
            read_intervals(X, by_position=weighted)
            if has_intervals(X)
            else (read_table(X), {})
        )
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
        ends = wide.get(j, np.array([x, x]))
        ends = np.where(ends[0] == ends[1], self.model.record(ends[0]), ends)
        informative = (ends[0] <= ends[1]) & np.isfinite(ends).any(axis=0)
        if not informative.any():
            raise ValueError(f"X has no values to plot in {labels.name(j)}.")
        return np.where(informative, ends, np.nan)

    def present(self, X: TableLike | None) -> Array:
        """Return the values that are known exactly, and none if ``X`` is None."""
        low, high = np.empty((2, 0)) if X is None else self.read(X)
        return low[low == high]

    def standardize(self, x: Array) -> Array:
        """Return ``z`` under the fit, ``(1, n)``."""
        return self.model.standardize(x[None], self.curves.params)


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
