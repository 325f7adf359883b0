"""The radius-minimax estimator."""

from __future__ import annotations

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skrobust._batches import SERIAL
from skrobust._numerics import quiet
from skrobust._persistence import State, store
from skrobust._typing import (
    Array,
    Eps,
    Fixed,
    Frozen,
    PerColumn,
    PerRow,
    Seed,
    StartLike,
)
from skrobust._warn import warn
from skrobust.estimators._base import Base
from skrobust.estimators._path import (
    LARGEST_EPS,
    Result,
    fit_columns,
    is_integer,
    open_sample,
    read_settings,
)
from skrobust.families._registry import FamilyLike
from skrobust.fitting._fit import Fit, atoms
from skrobust.inference import _intervals
from skrobust.inference._divergence import divergence_scores
from skrobust.influence._curves import Curves
from skrobust.influence._influence_curve import wrap
from skrobust.inputs._cells import reduce_cells
from skrobust.inputs._dask import is_dask, lazily
from skrobust.inputs._labels import Labels
from skrobust.inputs._tables import TableLike, Weights, infinity_error, read_table
from skrobust.reporting._summary import summarize


class RMXEstimator(DensityMixin, Base):
    """Fit a distribution to data with gross errors, with the least worst-case error.

    It takes a robust start, solves for the influence curve with the least worst-case
    mean squared error, and takes one step along it (Kohl, Ruckdeschel and Rieder,
    2010). The columns of a table are fitted independently.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution, default="normal"
        The model of the good data: "normal", "logistic", "laplace", "cauchy",
        "gumbel", "student_t", "lognormal", "exponential", "gamma", "weibull", "beta",
        "gev", "gpd", "pareto", "poisson", "binomial" or "negative_binomial", your own
        :class:`Family`, or a distribution such as ``scipy.stats.fisk``.
    eps : float or pair of float, default=(0.0, 0.5)
        The share of gross errors, up to 0.5. A pair gives the curve that loses least
        over that range, and a number the best curve for it. 0 is the classical curve.
    neighborhood : {"contamination", "total_variation"}, default="contamination"
        Whether errors are added to the data, or may also take mass away. Total
        variation is exact for one free parameter, and else reduced to contamination at
        twice the radius.
    start : {"cvm", "kolmogorov", "quantile"}, mapping or callable, default="cvm"
        The starting estimate: least Cramér-von Mises or Kolmogorov distance, robust
        quantile matching (median and MAD for the normal), values by name, or a
        function that returns those for a sorted 1-D sample.
    steps : int, default=1
        From 1 to 100. Further steps keep the radius, and solve the curve again.
    norm : {"auto", "euclidean", "information"}, default="auto"
        How the errors in several parameters add up. "auto" is Euclidean for one
        parameter and for location and scale, and weighted by the Fisher information
        elsewhere, so that the fit does not depend on the unit of the data.
    fixed : mapping of str to float, optional
        Known parameters, such as ``{"trials": 25}``.
    n_jobs : int, optional
        The number of joblib threads among which blocks of columns are spread.
    verbose : bool, default=False
        Whether to show progress on standard error.

    Attributes
    ----------
    params_, start_params_, standard_errors_ : Series or DataFrame
        By parameter name, fixed ones included. For a table, every attribute has a
        leading axis with an entry for each column.
    covariance_ : ndarray of shape (k, k)
        Of the estimates of the ``k`` free parameters.
    distribution_ : frozen scipy.stats distribution
        The fitted model.
    influence_curve_ : InfluenceCurve
        At ``params_`` and ``radius_``.
    radius_, max_inefficiency_ : float
        The least favorable radius, and the worst relative MSE on the range of ``eps``.
    cniper_points_ : ndarray of shape (2,)
        Errors beyond these make the classical estimator worse than this one.
    n_features_in_ : int
        The number of columns, which is 1 for a sample.
    feature_names_in_ : ndarray of str
        The columns' names, if they all are strings.

    Examples
    --------
    >>> from skrobust import RMXEstimator
    >>> from skrobust.datasets import load_polonium
    >>> est = RMXEstimator("poisson", eps=(0.01, 0.05)).fit(load_polonium())
    >>> round(float(est.params_["mean"]), 4)
    3.9131
    >>> est.conf_int().round(2)
               estimate  lower  upper
    parameter
    mean           3.91   3.83    4.0
    """

    def __init__(
        self,
        family: FamilyLike = "normal",
        *,
        eps: Eps = (0.0, 0.5),
        neighborhood: str = "contamination",
        start: StartLike = "cvm",
        steps: int = 1,
        norm: str = "auto",
        fixed: Fixed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.family = family
        self.eps = eps
        self.neighborhood = neighborhood
        self.start = start
        self.steps = steps
        self.norm = norm
        self.fixed = fixed
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: TableLike, y: object = None, sample_weight: Weights = None
    ) -> Self:
        """Fit a sample, or each column of a table.

        Parameters
        ----------
        X : array-like or Dask collection of shape (n,) or (n, p)
            The data. Missing values are left out, column by column.
        y : None
            Ignored.
        sample_weight : array-like or Dask collection of shape (n,), optional
            How often each row was seen. Their sum is the sample size.

        Returns
        -------
        self
        """
        settings = read_settings(vars(self))
        fit, curves, labels = fit_columns(X, sample_weight, settings, diagnose=True)
        self._record_columns(X, labels)
        start = self.start if isinstance(self.start, str) else "given"
        steps = "1 step" if self.steps == 1 else f"{self.steps} steps"
        self._method = f"eps={self.eps}, {start} start, {steps}"
        self._fit, self._labels = fit, labels
        self.influence_curve_ = wrap(curves, labels.single)
        return self

    # The attributes are labelled on access, since that costs more than a small fit.

    @property
    def _curves(self) -> Curves:
        if not hasattr(self, "influence_curve_"):
            check_is_fitted(self)
        return self.influence_curve_._curves

    @property
    def params_(self) -> pd.Series | pd.DataFrame:
        """The estimates."""
        names = self._curves.model.names
        return self._labels.by_parameter(self._fit.params, names)

    @property
    def start_params_(self) -> pd.Series | pd.DataFrame:
        """The starting estimates."""
        names = self._curves.model.names
        return self._labels.by_parameter(self._fit.start, names)

    @property
    @quiet
    def standard_errors_(self) -> pd.Series | pd.DataFrame:
        """The standard errors under the fitted model, with 0 for fixed parameters."""
        curves = self._curves
        errors = _intervals.standard_errors(self._fit, curves)
        return self._labels.by_parameter(errors, curves.model.names)

    @property
    @quiet
    def covariance_(self) -> Array:
        """The covariance of the free parameters' estimates under the fitted model."""
        curves = self._curves
        return self._labels.shaped(_intervals.covariance(self._fit, curves))

    @property
    @quiet
    def distribution_(self) -> Frozen:
        """The fitted model, as a frozen SciPy distribution."""
        family = self._curves.model.family
        return family.distribution(*map(self._labels.shaped, self._fit.params.T))

    @property
    def radius_(self) -> PerColumn:
        """The least favorable radius."""
        check_is_fitted(self)
        return self.influence_curve_.radius

    @property
    def max_inefficiency_(self) -> PerColumn:
        """The worst MSE over the range of ``eps``, relative to the best possible."""
        check_is_fitted(self)
        return self.influence_curve_.max_inefficiency

    @property
    def cniper_points_(self) -> Array:
        """The boundary of the cniper region nearest the median on each side."""
        check_is_fitted(self)
        return self.influence_curve_.cniper_points

    def score_samples(self, X: TableLike) -> PerRow:
        """Return the log density of each row, summed over its values that are present.

        Columns without an ordinary fit are left out. A row with nothing left is NaN.
        """
        curves = self._curves
        if is_dask(X):
            return lazily(self, type(self).score_samples, X)
        table = read_table(X)
        self._check_columns(X, table.labels)

        def cells(columns: slice, x: Array) -> Array:
            return curves.model.logpdf(x, curves.params[columns])

        def total(logs: Array) -> Array:
            return np.where(np.isnan(logs).all(axis=1), np.nan, np.nansum(logs, axis=1))

        return reduce_cells(cells, total, table, self.n_jobs)

    @quiet
    def score(
        self, X: TableLike, y: object = None, sample_weight: Weights = None
    ) -> float:
        """Return the gamma-divergence score, summed over columns. Higher is better.

        With ``g = 0.25``, it is ``log(mean(f(x)**g)) / g - log(E f(X)**g) / (1 + g)``.
        Far outliers do not change which model it prefers, as they do for the log
        likelihood. Columns without data or without an ordinary fit are left out. It has
        no meaning for a density with a pole as steep as a gamma's of shape 0.2 or less.
        """
        curves = self._curves
        sample, labels = open_sample(X, sample_weight, curves.model, SERIAL)
        self._check_columns(X, labels)
        scores, infinite = divergence_scores(sample, curves.model, curves.params)
        if infinite.any():
            raise infinity_error(labels, infinite)
        if np.isnan(scores).all():
            warn("The score is NaN, since no column has both an ordinary fit and data.")
            return np.nan
        return float(np.nansum(scores))

    @quiet
    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw from the fitted model, in the layout of the training data.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, RandomState or Generator, optional
            The source of randomness.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, p)
        """
        model, known = self._curves.model, self._curves.solution.regular
        if not (is_integer(n_samples) and n_samples >= 0):
            raise ValueError(
                f"n_samples must be a whole number, 0 or more; got {n_samples!r}."
            )
        modern = isinstance(random_state, np.random.Generator)
        rng: Any = random_state if modern else check_random_state(random_state)
        levels = rng.uniform(2.0**-54, 1.0, (known.sum(), n_samples))
        params = self._curves.params[known]
        draws = np.tile(atoms(self._fit, model)[:, None], n_samples)
        draws[known] = model.restore(model.ppf(levels, params), params)
        if model.discrete and ((draws % 1 == 0) & (abs(draws) < 2**63)).all():
            draws = draws.astype(np.int64)
        return draws[0] if self._labels.single else draws.T

    @quiet
    def conf_int(self, level: float = 0.95, *, eps: float = 0.0) -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.
        eps : float, default=0.0
            The share of gross errors under which the intervals are to stay valid. The
            allowance is an approximation for small shares, up to about 0.1.

        Returns
        -------
        DataFrame
            With the columns ``estimate``, ``lower`` and ``upper``, and a row for each
            parameter, or for each column and parameter.
        """
        curves = self._checked(level, eps)
        values = _intervals.parameter_intervals(self._fit, curves, level, eps)
        return self._labels.intervals(
            values, pd.Index(curves.model.names, name="parameter")
        )

    @quiet
    def quantile(
        self, q: ArrayLike, *, level: float = 0.95, eps: float = 0.0
    ) -> pd.DataFrame:
        """Return quantiles of the fitted model, with confidence intervals.

        Parameters
        ----------
        q : float or array-like
            Probabilities between 0 and 1. The return level of ``T`` periods is the
            quantile at ``1 - 1 / T``.
        level, eps : float
            As for :meth:`conf_int`.

        Returns
        -------
        DataFrame
            As for :meth:`conf_int`, with a row for each ``q``.
        """
        curves, levels = self._checked(level, eps), np.atleast_1d(q)
        numeric = levels.ndim == 1 and levels.size and levels.dtype.kind == "f"
        if not (numeric and ((levels > 0) & (levels < 1)).all()):
            raise ValueError(
                f"q must hold probabilities between 0 and 1, exclusive; got {q!r}."
            )
        values = [
            _intervals.quantile_intervals(self._fit, curves, float(one), level, eps)
            for one in levels
        ]
        return self._labels.intervals(
            np.stack(values, axis=-1), pd.Index(levels, name="q")
        )

    @quiet
    def summary(self, level: float = 0.95, *, eps: float = 0.0) -> str:
        """Return a report, which shows as text in a terminal and as HTML in a notebook.

        ``level`` and ``eps`` are those of :meth:`conf_int`. Of a wide table, it shows
        the first few columns.
        """
        curves = self._checked(level, eps)
        return summarize(self._fit, curves, self._labels, self._method, level, eps)

    def _checked(self, level: float, eps: float) -> Curves:
        """Check the arguments of an interval, and return the curves."""
        curves = self._curves
        _intervals.check_level(level)
        if not (isinstance(eps, Real) and 0 <= float(eps) <= LARGEST_EPS):
            raise ValueError(
                f"eps must be one number from 0 to {LARGEST_EPS}; got {eps!r}."
            )
        if eps and (curves.solution.radius == 0).any():
            warn(
                "This fit has eps=0, so gross errors may move it without bound and the "
                "intervals may be infinite. Fit with eps above 0."
            )
        return curves

    def __getstate__(self) -> State:
        state = super().__getstate__()
        records = {f"_{kind}": kind for kind in ("fit", "labels")}
        return state | {k: store(records[k], state[k]) for k in records if k in state}

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if "_fit" in state:
            self._fit, self._labels = Fit(**state["_fit"]), Labels(**state["_labels"])


def result_of(estimator: RMXEstimator) -> Result:
    """Return what the steps and the displays may know of a fitted estimator."""
    return Result(estimator._fit, estimator._curves, estimator._labels)
