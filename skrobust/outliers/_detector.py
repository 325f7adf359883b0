"""Outlier detection at a false-alarm rate."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from skrobust._numerics import EVERYTHING
from skrobust._persistence import State
from skrobust._typing import Array, Eps, Fixed, PerRow, StartLike
from skrobust._warn import one_warning
from skrobust.estimators._estimator import RMXEstimator
from skrobust.estimators._families import FamilyArgument, is_one_family
from skrobust.inputs._dask import is_dask, lazily
from skrobust.inputs._partitions import without_rows
from skrobust.inputs._raw import Schema, read_batch, table_labels
from skrobust.inputs._strays import report_strays
from skrobust.inputs._tables import TableLike, Weights
from skrobust.outliers import _version_2
from skrobust.outliers._pipeline_step import Step, check_alpha
from skrobust.outliers._screen import ColumnFits, Screen
from skrobust.outliers._storage import restore_screen, store_screen
from skrobust.outliers._training import fit_screen


class RMXOutlierDetector(OutlierMixin, Step):
    """Flag rows that hold a value which its column's fitted model makes too unlikely.

    ``alpha`` is a false-alarm rate, not a quota: any share of a batch can be flagged,
    and a row's score does not depend on the other rows.

    Where families are chosen, as under "auto", or with ``by``, it takes the raw tables
    that :func:`find_outliers` takes. Otherwise each cell must be a finite number, or
    missing.

    Parameters
    ----------
    family : str, Family, scipy.stats distribution, list or mapping, default="normal"
        The model of each column, as for :class:`RMXEstimator`.
    alpha : float, default=0.01
        The probability of flagging a clean row, if its columns are independent. For
        counts, and for columns that go together, the rate is lower.
    by : column name or list of them, optional
        Columns whose groups are judged apart. A new group, or one with fewer than 20
        values in a column, is judged by the whole table.
    related : bool, default=False
        Whether each cell is also judged given the rest of its row. It takes up to 250
        columns of numbers.
    eps, efficiency, reject, neighborhood, start, steps, norm, fixed, n_jobs, verbose
        As for :class:`RMXEstimator`.

    Attributes
    ----------
    bounds_ : ndarray of shape (p, 2)
        The lowest and the highest value that passes in each column. Like the next
        attributes, it is the whole table's, whatever ``by`` and ``related`` are.
    offset_ : float
        The logarithm of the rate for one cell, ``1 - (1 - alpha) ** (1 / m)``, for
        ``m`` columns with an ordinary fit.
    family_ : Series
        The family of each column of numbers.
    estimator_ : RMXEstimator
        The fit of those columns.

    Examples
    --------
    >>> from skrobust import RMXOutlierDetector
    >>> from skrobust.datasets import load_copper
    >>> X = load_copper().reshape(-1, 1)
    >>> detector = RMXOutlierDetector(alpha=0.01).fit(X)
    >>> X[detector.predict(X) == -1, 0].tolist()
    [5.28, 28.95]
    >>> detector.bounds_.round(1)
    array([[1.1, 5.2]])
    """

    family: FamilyArgument
    alpha: float
    by: Any
    _exact_bounds: Array | None = None  # Only a pickle of version 2 has them.

    def __init__(
        self,
        family: FamilyArgument = "normal",
        *,
        alpha: float = 0.01,
        by: Any = None,
        related: bool = False,
        eps: Eps = (0.0, 0.5),
        efficiency: float | None = None,
        reject: bool | float = False,
        neighborhood: str = "contamination",
        start: StartLike = "cvm",
        steps: int = 1,
        norm: str = "auto",
        fixed: Fixed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep(locals())

    def score_samples(self, X: TableLike) -> PerRow:
        """Return the smallest log p-value in each row. Lower is more abnormal.

        Missing values are passed over. Below about -46, scores are no longer p-values
        but go on falling with distance.
        """
        check_is_fitted(self)
        if is_dask(X):
            return self._lazily(type(self).score_samples, X)
        schema = self._screen.schema
        if not schema.raw:
            return self._screen.scores(self._read(X), None, self.n_jobs)
        self._require_table(X)
        self._check_columns(X, table_labels(X))
        table, keys, strays = read_batch(schema, X)
        report_strays(schema.labels, strays)
        return self._screen.scores(table, keys, self.n_jobs)

    def decision_function(self, X: TableLike) -> PerRow:
        """Return :meth:`score_samples` less ``offset_``: negative for outliers."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: TableLike) -> PerRow:
        """Return -1 for each flagged row, and 1 for the others."""
        if is_dask(X):
            check_is_fitted(self)
            return self._lazily(type(self).predict, X)
        flagged = self.score_samples(X) < self.offset_
        return np.where(flagged, -1, 1)

    def find_outliers(self, X: TableLike) -> pd.DataFrame:
        """List the suspect cells of a batch, the least likely first.

        Parameters
        ----------
        X : array-like, data frame or Dask collection of shape (n, p)
            The batch. Its columns are matched to those of the fit by name, and one that
            is missing or has another type is an error.

        Returns
        -------
        DataFrame
            As from the function :func:`find_outliers`.

        Examples
        --------
        >>> from skrobust import RMXOutlierDetector
        >>> from skrobust.datasets import load_weather
        >>> weather = load_weather()
        >>> detector = RMXOutlierDetector("auto", reject=True).fit(weather[1000:])
        >>> detector.find_outliers(weather[260:270])[["row", "column", "value"]]
           row column    value
        0  267   wind  1048.36
        """
        check_is_fitted(self)
        with one_warning():
            return self._screen.find_outliers(X)

    def _lazily(self, method: Callable[..., Array], X: TableLike) -> PerRow:
        if self._screen.schema.raw:  # A row of zeros would pass for retyped columns.
            return lazily(self, method, X, stand_in=without_rows)
        return lazily(self, method, X)

    def _check_arguments(self) -> None:
        check_alpha(self.alpha)

    def _fit(self, estimator: RMXEstimator, X: TableLike, weights: Weights) -> None:
        raw = self.by is not None or not is_one_family(self.family)
        screen = fit_screen(X, weights, vars(self), raw=raw, cniper=True)
        self._record_columns(X, screen.schema.labels)
        self._screen, self.estimator_ = screen, estimator._adopt(screen.whole.result)
        self.bounds_ = np.tile(EVERYTHING, (self.n_features_in_, 1))
        self.bounds_[screen.schema.numbers] = screen.whole.bounds
        self.offset_ = float(np.log(screen.rate))
        self.__dict__.pop("_exact_bounds", None)

    def __getstate__(self) -> State:
        state = super().__getstate__()
        if "_screen" in state:
            state["_screen"] = store_screen(self._screen)
        return state

    def __setstate__(self, state: State) -> None:
        super().__setstate__({"by": None, "related": False} | state)
        if "estimator_" not in vars(self):
            return
        result, stored = self._result, vars(self).get("_screen")
        bounds = self.bounds_[stored["schema"]["numbers"]] if stored else self.bounds_
        whole = ColumnFits(result, bounds)
        if self._exact_bounds is not None:
            old = partial(_version_2.to_fitted, bounds, self._exact_bounds)
            whole = whole._replace(to_fitted=old)
        self._screen = (
            restore_screen(stored, whole)
            if stored
            else Screen(Schema.of_numbers(result.labels), np.exp(self.offset_), whole)
        )
