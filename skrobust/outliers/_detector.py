"""Outlier detection at a false-alarm rate."""

from functools import partial

import numpy as np
from sklearn.base import OutlierMixin

from skrobust._typing import Array, Eps, Fixed, PerRow, StartLike
from skrobust.estimators._families import FamilyArgument
from skrobust.inputs._cells import reduce_cells
from skrobust.inputs._dask import is_dask, lazily
from skrobust.inputs._tables import TableLike, Weights
from skrobust.outliers import _version_2
from skrobust.outliers._bounds import cell_logs, cell_rate, fit_bounds
from skrobust.outliers._pipeline_step import Step, check_alpha


class RMXOutlierDetector(OutlierMixin, Step):
    """Flag rows that hold a value which its column's fitted model makes too unlikely.

    ``alpha`` is a false-alarm rate, not a quota: any share of a batch can be flagged,
    and a row's score does not depend on the other rows.

    Parameters
    ----------
    family : str, Family, scipy.stats distribution, list or mapping, default="normal"
        The model of each column, as for :class:`RMXEstimator`.
    alpha : float, default=0.01
        The probability of flagging a clean row, if its columns are independent. For
        counts, and for columns that go together, the rate is lower.
    eps, efficiency, reject, neighborhood, start, steps, norm, fixed, n_jobs, verbose
        As for :class:`RMXEstimator`.

    Attributes
    ----------
    bounds_ : ndarray of shape (p, 2)
        The lowest and the highest value that passes in each column.
    offset_ : float
        The logarithm of the rate for one cell, ``1 - (1 - alpha) ** (1 / m)``, for
        ``m`` columns with an ordinary fit.
    family_ : Series
        The family of each column.
    estimator_ : RMXEstimator
        The fit of the columns.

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

    alpha: float
    _exact_bounds: Array | None = None  # Only a pickle of version 2 has them.

    def __init__(
        self,
        family: FamilyArgument = "normal",
        *,
        alpha: float = 0.01,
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
        if is_dask(X):
            return lazily(self, type(self).score_samples, X)
        smallest = partial(np.fmin.reduce, axis=1, initial=0.0)
        table = self._read(X)
        cells = partial(cell_logs, self._result)
        if self._exact_bounds is not None:
            old = partial(_version_2.to_fitted, self.bounds_, self._exact_bounds)
            cells = partial(cells, to_fitted=old)
        return reduce_cells(cells, smallest, table, self.n_jobs)

    def decision_function(self, X: TableLike) -> PerRow:
        """Return :meth:`score_samples` less ``offset_``: negative for outliers."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: TableLike) -> PerRow:
        """Return -1 for each flagged row, and 1 for the others."""
        if is_dask(X):
            return lazily(self, type(self).predict, X)
        flagged = self.score_samples(X) < self.offset_
        return np.where(flagged, -1, 1)

    def _check_arguments(self) -> None:
        check_alpha(self.alpha)

    def _finish(self, X: TableLike, sample_weight: Weights) -> None:
        result = self._result
        rate = cell_rate(result, self.alpha)
        self.bounds_ = fit_bounds(result, rate, X, sample_weight, "flag")
        self.__dict__.pop("_exact_bounds", None)
        self.offset_ = float(np.log(rate))
