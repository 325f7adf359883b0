"""Pull outlying cells in, or blank them."""

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from skrobust._numerics import quiet
from skrobust._typing import Array, Eps, Fixed, StartLike
from skrobust.estimators._families import FamilyArgument
from skrobust.influence._arguments import check_choice
from skrobust.inputs._tables import Table, TableLike, Weights
from skrobust.outliers._bounds import fit_bounds
from skrobust.outliers._pipeline_step import Transformer, check_alpha


@quiet
def _inward_float32(bounds: Array) -> Array:
    """Round bounds to float32 so that they stay within themselves, and the support."""
    inwards = np.array([np.inf, -np.inf], dtype=np.float32)
    rounded = bounds.astype(np.float32)
    outside = (rounded - bounds) * np.sign(inwards) < 0
    narrowed = np.where(outside, np.nextafter(rounded, inwards), rounded)
    # There may be no float32 between them, as for a constant column.
    return np.where(narrowed[:, :1] <= narrowed[:, 1:], narrowed, rounded)


class OutlierClipper(OneToOneFeatureMixin, Transformer):
    """Pull cells in to the range that their column's fitted model allows.

    Parameters
    ----------
    family : str, Family, scipy.stats distribution, list or mapping, default="normal"
        The model of each column, as for :class:`RMXEstimator`.
    alpha : float, default=0.01
        The probability of changing a clean cell, or for counts a bound on it. Unlike
        the detector's, it holds for each column on its own.
    strategy : {"clip", "nan"}, default="clip"
        Whether a cell outside the bounds is set to the nearer one, or to NaN for an
        imputer.
    eps, efficiency, reject, neighborhood, start, steps, norm, fixed, n_jobs, verbose
        As for :class:`RMXEstimator`.

    Attributes
    ----------
    bounds_ : ndarray of shape (p, 2)
        The lowest and the highest value that is kept in each column.
    family_ : Series
        The family of each column.
    estimator_ : RMXEstimator
        The fit of the columns.

    Examples
    --------
    >>> from skrobust import OutlierClipper
    >>> from skrobust.datasets import load_copper
    >>> X = load_copper().reshape(-1, 1)
    >>> OutlierClipper().fit_transform(X)[-3:, 0].round(1)
    array([3.8, 5.2, 5.2])
    """

    alpha: float
    strategy: str

    def __init__(
        self,
        family: FamilyArgument = "normal",
        *,
        alpha: float = 0.01,
        strategy: str = "clip",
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

    def _check_arguments(self) -> None:
        check_alpha(self.alpha)
        check_choice("strategy", self.strategy, ("clip", "nan"))

    def _finish(self, X: TableLike, sample_weight: Weights) -> None:
        self.bounds_ = fit_bounds(self._result, self.alpha, X, sample_weight, "change")

    def _transform(self, table: Table) -> Array:
        self._check_arguments()
        bounds = _inward_float32(self.bounds_) if table.is_float32 else self.bounds_

        def cells(columns: slice, x: Array) -> Array:
            clipped = np.clip(x, *bounds[columns].T[..., None])
            if any(part.curves.model.recorded for part in self._result.parts):
                # A value may lie past a bound and still be recorded as that bound.
                recorded = self._result.cells(
                    lambda part, x: part.curves.model.record(x), columns, x
                )
                same = (recorded == self.bounds_[columns].T[..., None]).any(axis=0)
                clipped = np.where(same, x, clipped)
            return (
                clipped
                if self.strategy == "clip"
                else np.where(clipped == x, x, np.nan)
            )

        return self._map(cells, table, keep_float32=True)
