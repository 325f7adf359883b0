"""The base of the pipeline steps: a fit of each column, applied to new cells."""

from collections.abc import Callable
from functools import wraps
from inspect import unwrap
from numbers import Real
from typing import Any, Self

import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skrobust._numerics import quiet
from skrobust._typing import Arguments, Array, PerRow
from skrobust._warn import one_warning
from skrobust.estimators._arguments import ARGUMENTS
from skrobust.estimators._attributes import result_of
from skrobust.estimators._base import Base
from skrobust.estimators._estimator import RMXEstimator
from skrobust.families._registry import FamilyLike
from skrobust.inputs._cells import CellFunction, map_cells
from skrobust.inputs._dask import is_dask, lazily
from skrobust.inputs._intervals import refuse_intervals
from skrobust.inputs._tables import Table, TableLike, Weights, as_array, read_table
from skrobust.univariate._result import Result

# Below this rate, the limits are no longer accurate.
_LEAST_ALPHA = 1e-10


class Step(Base):
    """Holds an :class:`RMXEstimator` as ``estimator_``."""

    n_jobs: int | None

    @property
    def _result(self) -> Result:
        return result_of(self.estimator_)

    @property
    def family_(self) -> FamilyLike | pd.Series:
        """The family of each column."""
        check_is_fitted(self)
        return self.estimator_.family_

    def _keep(self, arguments: Arguments) -> None:
        """Store the arguments of ``__init__``, which scikit-learn wants spelled out."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def _check_arguments(self) -> None:
        """Refuse bad values of the arguments that the step adds."""

    def _finish(self, X: TableLike, sample_weight: Weights) -> None:
        """Derive the step's own attributes from ``estimator_``."""

    @quiet
    def fit(
        self, X: TableLike, y: object = None, sample_weight: Weights = None
    ) -> Self:
        """Fit the family to each column.

        Parameters
        ----------
        X : array-like or Dask collection of shape (n, p)
            The data. Missing values are left out, column by column.
        y : None
            Ignored.
        sample_weight : array-like or Dask collection of shape (n,), optional
            How often each row was seen.

        Returns
        -------
        self
        """
        self._check_arguments()
        self._require_table(X)
        estimator = RMXEstimator(**{name: getattr(self, name) for name in ARGUMENTS})
        with one_warning():
            self._fit(estimator, X, sample_weight)
        return self

    def _fit(self, estimator: RMXEstimator, X: TableLike, weights: Weights) -> None:
        self.estimator_ = estimator._fit(X, weights, for_cells=True)
        self._record_columns(X, self._result.labels)
        self._finish(X, weights)

    def _require_table(self, X: TableLike) -> None:
        refuse_intervals(X, f"{type(self).__name__} works on the value of each cell")
        if (X.ndim if is_dask(X) else len(as_array(X).shape)) == 1:
            raise ValueError(
                f"{type(self).__name__} takes a 2-D table, but X is 1-D. Reshape your "
                "data with X.reshape(-1, 1) or X.to_frame() if it is one column."
            )

    def _read(self, X: TableLike) -> Table:
        check_is_fitted(self)
        self._require_table(X)
        table = read_table(X)
        self._check_columns(X, table.labels)
        return table

    def _map(self, function: CellFunction, table: Table, **options: Any) -> Array:
        return map_cells(function, table, self.n_jobs, **options)


class Transformer(TransformerMixin, Step):
    """A step that maps each cell to one or more numbers."""

    def _transform(self, table: Table) -> Array:
        raise NotImplementedError

    def _transform_in_memory(self, X: TableLike) -> Array:
        return self._transform(self._read(X))

    def transform(self, X: TableLike) -> PerRow:
        """Transform each cell. Missing values stay missing, and float32 stays float32.

        Parameters
        ----------
        X : array-like or Dask collection of shape (n, p)
            The data.

        Returns
        -------
        ndarray, or a data frame if ``set_output`` asks for one
            For a Dask collection, a lazy one of the same kind.
        """
        if is_dask(X):
            method = Transformer._transform_in_memory
            return lazily(self, method, X, self.get_feature_names_out)
        return self._transform_in_memory(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _bare_for_dask(wrapped: Callable[..., TableLike]) -> Callable[..., TableLike]:
    """Keep Dask data out of the wrapper for ``set_output``, which would gather them."""

    @wraps(wrapped)
    def method(
        self: Transformer, X: TableLike, *args: object, **kwargs: object
    ) -> PerRow:
        return (unwrap(wrapped) if is_dask(X) else wrapped)(self, X, *args, **kwargs)

    return method


for _name in ("transform", "fit_transform"):
    setattr(Transformer, _name, _bare_for_dask(getattr(Transformer, _name)))


def check_alpha(alpha: float) -> None:
    """Refuse a false-alarm rate outside the range in which limits are accurate."""
    if not (isinstance(alpha, Real) and _LEAST_ALPHA <= float(alpha) < 1):
        raise ValueError(
            f"alpha must be a rate from {_LEAST_ALPHA:g} up to 1, such as 0.01; got "
            f"{alpha!r}."
        )
