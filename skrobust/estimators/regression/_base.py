"""What the regressor and the classifier share."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from skrobust._batches import concatenate, take
from skrobust._numerics import quiet
from skrobust._persistence import State
from skrobust._typing import Array, Eps, Seed
from skrobust.data._rows import Block, Rows
from skrobust.estimators._arguments import (
    LARGEST_EPS,
    check_interval_arguments,
    read_generator,
    read_rate,
)
from skrobust.estimators._base import Base
from skrobust.estimators.regression._curve import RegressionCurve
from skrobust.influence._problem import read_interval
from skrobust.inputs._dask import is_dask
from skrobust.inputs._intervals import has_intervals
from skrobust.inputs._responses import (
    Encoder,
    Responses,
    open_rows,
)
from skrobust.inputs._tables import TableLike, as_array
from skrobust.regression._basis import find_basis
from skrobust.regression._checks import assess_residuals
from skrobust.regression._counts import count_rows
from skrobust.regression._fit import RegressionSettings, fit_rows
from skrobust.regression._link import Link
from skrobust.regression._storage import Fitted, restore_fitted, store_fitted
from skrobust.reporting._regression import (
    refuse_rows,
    report_fit,
    summarize_fit,
    warn_of_sizes,
)
from skrobust.univariate._intervals import t_radius, widened_radius


class BaseRegression(Base):
    """Fits a link to rows, and presents the result."""

    eps: Eps
    reject: bool | float
    fit_intercept: bool
    random_state: Seed

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.input_tags.sparse = False, True
        return tags

    def _encoder(self) -> Encoder:
        """Return the function that turns responses into numbers."""
        return as_array

    def _flat(self, y: Any) -> Any:
        """Check that there is one exact response for each row."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        if has_intervals(y):
            raise ValueError(
                "y holds intervals, but a regression cannot take censored responses "
                "yet. Leaving them out or using their ends would bias the fit. If they "
                "are labels, pass them as text."
            )
        if is_dask(y) or len(as_array(y).shape) != 2:
            return y
        return column_or_1d(y, warn=True)

    @quiet
    def _fit(self, link: Link, X: TableLike, given: Responses, encode: Encoder) -> None:
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise ValueError(
                f"fit_intercept must be True or False; got {self.fit_intercept!r}."
            )
        intercept = bool(self.fit_intercept)
        settings = RegressionSettings(
            link,
            read_interval("eps", self.eps, LARGEST_EPS),
            read_rate(self.reject),
            read_generator(self.random_state),
        )
        rows, labels = open_rows(X, given, link, encode)
        row_counts = count_rows(link, rows)
        refuse_rows(settings, row_counts, labels.width + intercept)
        basis, column_types, rows = find_basis(
            rows, row_counts, labels.width, intercept
        )
        outcome = fit_rows(settings, basis, column_types, rows, row_counts)
        regression, misfit = outcome.regression, assess_residuals(outcome)
        influence = regression.largest_influence(
            take(outcome.sample, ~outcome.rejected)
        )
        notes = report_fit(outcome, row_counts, misfit)
        self._record_columns(X, labels)
        self._regression = Fitted(
            regression, labels, intercept, given.sizes, influence, misfit, notes
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_regression")

    @property
    def _fitted(self) -> Fitted:
        check_is_fitted(self)
        return self._regression

    @quiet
    def _open(self, X: TableLike, given: Responses) -> tuple[Fitted, Rows]:
        """Check new rows. Return the fit, and the rows prepared for it."""
        regression, check = self._fitted.regression, partial(self._check_columns, X)
        given = given if given.y is None else self._like_fit(given)
        rows, _ = open_rows(X, given, regression.link, self._encoder(), check)
        return self._fitted, rows.map(regression.prepare)

    def _like_fit(self, given: Responses) -> Responses:
        """Check responses that are to be compared with the fit."""
        warn_of_sizes([n for n in self._fitted.sizes if n not in given.sizes])
        return given._replace(y=self._flat(given.y))

    @property
    def outliers_(self) -> Array:
        """The mask of the rows that were set aside as evident errors."""
        return self._fitted.regression.estimate.outliers

    @property
    def n_iter_(self) -> int:
        """The number of passes that the steps made over the rows or their sample."""
        return self._fitted.regression.estimate.steps

    @property
    def radius_(self) -> float:
        """The least favorable radius."""
        return float(self._fitted.regression.clipping.radius)

    @property
    def influence_curve_(self) -> RegressionCurve:
        """The influence curve at the estimate."""
        check_is_fitted(self)
        return RegressionCurve(copy(self), rows_of)

    @property
    def params_(self) -> pd.Series:
        """The intercept, the coefficients, and the other parameters."""
        return self._labelled(self._fitted.regression.values, None)

    @property
    @quiet
    def standard_errors_(self) -> pd.Series:
        """Those under the fitted model: 0 if fixed, and NaN if not identified."""
        return self._labelled(self._fitted.regression.errors, 0.0)

    @property
    @quiet
    def covariance_(self) -> Array:
        """The covariance of the free parameters' estimates under the fitted model."""
        first = int(not self._fitted.intercept)
        return self._fitted.regression.covariance[first:, first:]

    @quiet
    def conf_int(self, level: float = 0.95, *, eps: float = 0.0) -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.
        eps : float, default=0.0
            The share of gross errors under which the intervals are to stay valid. The
            allowance is an approximation for small shares.

        Returns
        -------
        DataFrame
            With the columns ``estimate``, ``lower`` and ``upper``, and a row for each
            parameter.
        """
        regression = self._fitted.regression
        check_interval_arguments(level, eps, bounded=regression.clipping.radius != 0)
        link, estimate = regression.link, regression.estimate
        values, errors = regression.values, regression.errors
        rank, size = len(estimate.coefficients), np.array([estimate.size])
        radius = t_radius(level, np.maximum(size - rank + 1, 2), len(link.order))
        if eps and not regression.exact:
            reach = self._fitted.influence / errors
            radius = widened_radius(radius, level, eps, reach, size)
        sides, count = np.array([[-1.0], [1.0]]), len(values) - len(link.nuisance)
        steps = sides * radius * errors
        ends = values + steps
        # The other parameters stay in their range, since they move on its axis.
        for i, j in enumerate(() if regression.exact else link.nuisance):
            for side, step in enumerate(steps[:, count + i]):
                move = (
                    np.eye(len(link.nuisance))[i]
                    * step
                    / regression.to_raw[count + i, rank + i]
                )
                ends[side, count + i] = link.move(estimate.params, move)[0, j]
        columns = zip(("estimate", "lower", "upper"), (values, *ends), strict=True)
        table = pd.DataFrame({name: self._labelled(v, None) for name, v in columns})
        return table.rename_axis("parameter")

    @quiet
    def summary(self, level: float = 0.95, *, eps: float = 0.0) -> str:
        """Return a report, which shows as text in a terminal and as HTML in a notebook.

        ``level`` and ``eps`` are those of :meth:`conf_int`.
        """
        fitted, errors = self._fitted, self.standard_errors_.to_numpy()
        intervals = self.conf_int(level, eps=eps)
        return summarize_fit(
            fitted.regression,
            intervals,
            errors,
            fitted.misfit,
            fitted.notes,
            level,
            eps,
        )

    def _labelled(self, values: Array, for_fixed: float | None) -> pd.Series:
        """Label values of the free parameters, and add the fixed ones."""
        link, (labels, intercept) = self._fitted.regression.link, self._fitted[1:3]
        model, count = link.model, 1 + labels.width
        others = {
            name: value if for_fixed is None else for_fixed
            for name, value in model.fixed.items()
        } | {
            model.names[j]: v
            for j, v in zip(link.nuisance, values[count:], strict=True)
        }
        names = [
            n for j, n in enumerate(model.names) if j not in (link.linked, link.trials)
        ]
        features = labels.names or [f"x{j}" for j in range(labels.width)]
        index = pd.Index(["intercept", *features, *names], tupleize_cols=False)
        series = pd.Series([*values[:count], *(others[name] for name in names)], index)
        return series if intercept else series.iloc[1:]

    def __getstate__(self) -> State:
        state = super().__getstate__()
        if "_regression" in state:
            state["_regression"] = store_fitted(self._regression)
        return state

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if "_regression" in vars(self):
            self._regression = restore_fitted(vars(self)["_regression"])


def blocks_of(
    estimator: BaseRegression, X: TableLike, given: Responses
) -> tuple[Fitted, Rows]:
    """Return what others may know of a fit, and rows that may stay on a cluster."""
    return estimator._open(X, given)


def rows_of(
    estimator: BaseRegression, X: TableLike, given: Responses
) -> tuple[Fitted, Block]:
    """Return the same for rows in memory, as one block."""
    if is_dask(X):
        raise ValueError(
            "This takes rows in memory. Compute them, or use map_partitions."
        )
    fitted, rows = blocks_of(estimator, X, given)
    return fitted, concatenate(rows.blocks)
