"""What the regressor and the classifier share."""

from collections.abc import Callable
from copy import copy
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from skrobust._batches import concatenate
from skrobust._numerics import quiet
from skrobust._persistence import State
from skrobust._typing import Array, Eps, Seed
from skrobust.data._rows import Block, Rows
from skrobust.estimators._arguments import (
    check_interval_arguments,
    read_generator,
    read_rate,
    read_tuning,
)
from skrobust.estimators._base import Base
from skrobust.estimators.regression._curve import RegressionCurve
from skrobust.estimators.regression._path import fit_regression
from skrobust.inputs._dask import is_dask
from skrobust.inputs._intervals import has_intervals
from skrobust.inputs._responses import (
    Encoder,
    Responses,
    open_rows,
)
from skrobust.inputs._tables import TableLike, as_array
from skrobust.regression._fit import RegressionSettings
from skrobust.regression._intervals import p_values, parameter_intervals
from skrobust.regression._link import Link
from skrobust.regression._result import Regression
from skrobust.regression._storage import Fitted, restore_fitted, store_fitted
from skrobust.reporting._recorded_regression import warn_of_entry
from skrobust.reporting._regression import warn_of_sizes
from skrobust.reporting._regression_labels import free_places, label_parameters
from skrobust.reporting._regression_summary import summarize_fit

INTERVAL_COLUMNS = ["estimate", "lower", "upper"]


def read_flag(name: str, value: object) -> bool:
    """Check an argument that is on or off."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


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
        """Check that there is one response for each row."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        if has_intervals(y) and is_classifier(self):
            raise ValueError(
                "y holds intervals. If they are labels, pass them as text."
            )
        if isinstance(y, stats.CensoredData):
            raise ValueError(
                "CensoredData has lost the order of its rows, so they cannot be "
                "matched to those of X. Pass as_intervals(values, observed), or "
                "pandas.arrays.IntervalArray.from_arrays(lower, upper)."
            )
        if is_dask(y):
            return y
        if has_intervals(y):
            return y.squeeze(axis=1) if isinstance(y, pd.DataFrame) else y
        values = as_array(y)
        records = isinstance(values, np.ndarray) and values.dtype.names
        if not is_classifier(self) and (records or values.shape[1:] == (2,)):
            raise ValueError(
                "y should be a 1d array, but it has several columns. If they are times "
                "and flags of events, pass as_intervals(time, observed=event)."
            )
        if np.ma.is_masked(values):
            raise ValueError("Found NaN in y, as masked values. Drop those rows.")
        if len(values.shape) != 2:
            return y
        return column_or_1d(y, warn=True)

    @quiet
    def _fit(
        self,
        link: Link,
        X: TableLike,
        given: Responses,
        encode: Encoder,
        balance: bool | None = None,
    ) -> None:
        """Fit the rows. With ``balance=None``, their total is not checked either."""
        intercept = read_flag("fit_intercept", self.fit_intercept)
        if balance and not intercept:
            raise ValueError(
                "balance=True moves the intercept, so it needs fit_intercept=True."
            )
        settings = RegressionSettings(
            link,
            read_tuning(vars(self)),
            read_rate(self.reject),
            read_generator(self.random_state),
        )
        rows, labels = open_rows(X, given, link, encode)
        found = fit_regression(settings, rows, labels.width, intercept, balance)
        self._record_columns(X, labels)
        self._regression = Fitted(
            **found,
            labels=labels,
            intercept=intercept,
            sizes=given.sizes,
            late=given.entry is not None,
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
        if self._fitted.late and given.entry is None:
            warn_of_entry()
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
        return self._of_parts(attrgetter("values"), None)

    @property
    @quiet
    def standard_errors_(self) -> pd.Series:
        """Those of the estimates: 0 if fixed, and NaN if not identified."""
        return self._of_parts(attrgetter("errors"), 0.0)

    @property
    @quiet
    def pvalues_(self) -> pd.Series:
        """Those of the coefficients, for two-sided tests of 0. The others are NaN."""
        return self._of_parts(p_values, np.nan)

    @property
    @quiet
    def covariance_(self) -> Array:
        """The covariance of the free parameters' estimates."""
        free = free_places(self._fitted)
        return self._fitted.regression.covariance[np.ix_(free, free)]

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
        bounds = parameter_intervals(regression, self._fitted.influence, level, eps)
        columns = zip(INTERVAL_COLUMNS, bounds, strict=True)
        table = pd.DataFrame({name: self._labelled(v, None) for name, v in columns})
        return table.rename_axis("parameter")

    @quiet
    def summary(self, level: float = 0.95, *, eps: float = 0.0) -> str:
        """Return a report, which shows as text in a terminal and as HTML in a notebook.

        ``level`` and ``eps`` are those of :meth:`conf_int`.
        """
        errors, tests = self.standard_errors_.to_numpy(), self.pvalues_.to_numpy()
        intervals = self.conf_int(level, eps=eps)
        return summarize_fit(self._fitted, intervals, errors, tests, level, eps)

    def _labelled(self, values: Array, for_fixed: float | None) -> pd.Series:
        return label_parameters(self._fitted, values, for_fixed)

    def _of_parts(
        self, values: Callable[[Regression], Array], for_fixed: float | None
    ) -> pd.Series:
        parts = self._fitted.regression.parts
        return self._labelled(np.concatenate(list(map(values, parts))), for_fixed)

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
