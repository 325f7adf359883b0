"""Standardization by a robust fit."""

import numpy as np
from scipy import special
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted

from skrobust._typing import Array, Eps, Fixed, PerRow, StartLike
from skrobust.estimators._families import FamilyArgument
from skrobust.influence._curves import Curves
from skrobust.inputs._dask import is_dask, lazily
from skrobust.inputs._tables import Table, TableLike, Weights, read_table
from skrobust.outliers._pipeline_step import Transformer
from skrobust.reporting._messages import report_estimates
from skrobust.univariate._result import Part

_QUARTILES = np.array([0.25, 0.75])


def _median_and_width(curves: Curves) -> Array:
    """Return the standard median, and the interquartile range over the normal's."""
    model, params = curves.model.latent, curves.params
    width = np.diff(model.smooth_ppf(_QUARTILES, params)) / np.diff(
        special.ndtri(_QUARTILES)
    )
    if model.recorded:  # With mostly zeros, the other values give the width.
        base, own = model.base, params[:, : len(model.base.names)]
        others = np.diff(base.restore(base.ppf(_QUARTILES, own), own))
        width = np.where(width > 0, width, others / np.diff(special.ndtri(_QUARTILES)))
    return np.concatenate([model.ppf(0.5, params), width], axis=1)


def _center_and_scale(part: Part) -> Array:
    model, params = part.curves.model.latent, part.curves.params
    median, width = part.curves.per_distinct(_median_and_width, 2).T
    center = model.restore(median[:, None], params)[:, 0]
    scale = (
        width
        if model.recorded
        else width * model.scale_of(params) * model.formulas.inverse_slope(center)
    )
    fitted = (scale > 0) & (scale < np.inf)
    return np.c_[
        np.where(fitted, center, part.fit.constant), np.where(fitted, scale, 1.0)
    ]


class RMXScaler(OneToOneFeatureMixin, Transformer):
    """Center and scale each column by a robust fit, in place of ``StandardScaler``.

    Parameters
    ----------
    family : str, Family, scipy.stats distribution, list or mapping, default="normal"
        The model of each column, as for :class:`RMXEstimator`.
    eps, efficiency, reject, neighborhood, start, steps, norm, fixed, n_jobs, verbose
        As for :class:`RMXEstimator`, except that ``start`` is "quantile" by default.

    Attributes
    ----------
    center_, scale_ : ndarray of shape (p,)
        For the normal family, the fitted mean and standard deviation. In general, the
        fitted model's median, and its interquartile range over that of the standard
        normal. A constant column is only centered, and codes or a column without a fit
        are left alone.
    family_ : Series
        The family of each column.
    estimator_ : RMXEstimator
        The fit of the columns.

    Examples
    --------
    >>> from skrobust import RMXScaler
    >>> from skrobust.datasets import load_copper
    >>> scaler = RMXScaler().fit(load_copper().reshape(-1, 1))
    >>> scaler.center_.round(2), scaler.scale_.round(2)
    (array([3.23]), array([0.64]))
    >>> scaler.inverse_transform(scaler.transform([[28.95]])).round(2)
    array([[28.95]])
    """

    def __init__(
        self,
        family: FamilyArgument = "normal",
        *,
        eps: Eps = (0.0, 0.5),
        efficiency: float | None = None,
        reject: bool | float = False,
        neighborhood: str = "contamination",
        start: StartLike = "quantile",
        steps: int = 1,
        norm: str = "auto",
        fixed: Fixed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep(locals())

    def inverse_transform(self, X: TableLike) -> PerRow:
        """Return scaled data to their own units."""
        check_is_fitted(self)
        if is_dask(X):
            return lazily(self, type(self).inverse_transform, X)
        self._require_table(X)
        table = read_table(X)
        # The output of `transform` need not have names, so only names given must match.
        if table.labels.width != self.n_features_in_ or (
            table.labels.names and hasattr(self, "feature_names_in_")
        ):
            self._check_columns(X, table.labels)
        return self._map(
            lambda columns, x: (
                x * self.scale_[columns, None] + self.center_[columns, None]
            ),
            table,
            keep_float32=True,
        )

    def _finish(self, X: TableLike, sample_weight: Weights) -> None:
        report_estimates(self._result)
        center, scale = self._result.gather(_center_and_scale, 2).T
        self.center_, self.scale_ = np.nan_to_num(center), np.nan_to_num(scale, nan=1.0)

    def _transform(self, table: Table) -> Array:
        return self._map(
            lambda columns, x: (
                (x - self.center_[columns, None]) / self.scale_[columns, None]
            ),
            table,
            keep_float32=True,
        )
