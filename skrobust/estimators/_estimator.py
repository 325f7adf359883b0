"""The radius-minimax estimator."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np
from sklearn.base import DensityMixin

from skrobust._numerics import quiet
from skrobust._typing import (
    Array,
    Eps,
    Fixed,
    PerRow,
    Seed,
    StartLike,
)
from skrobust._warn import warn
from skrobust.data._counts import ENTERED_LATE
from skrobust.estimators._arguments import (
    is_integer,
    read_generator,
    read_runner,
    read_settings,
)
from skrobust.estimators._conclusions import Conclusions
from skrobust.estimators._families import FamilyArgument
from skrobust.estimators._path import fit_columns, open_sample
from skrobust.inputs._cells import reduce_cells
from skrobust.inputs._dask import in_memory, is_dask, lazily
from skrobust.inputs._groups import read_groups
from skrobust.inputs._intervals import (
    check_unused_y,
    has_intervals,
    read_intervals,
    refuse_intervals,
)
from skrobust.inputs._tables import TableLike, Weights, infinity_error, read_table
from skrobust.reporting._messages import refuse
from skrobust.univariate._divergence import divergence_scores, log_probabilities
from skrobust.univariate._fit import atoms
from skrobust.univariate._goodness import GoodnessOfFitResult, bootstrap_test, draw
from skrobust.univariate._result import Part, Result
from skrobust.univariate.starts._start import find_start

# Counts below this fit into 64-bit integers.
_INT64_LIMIT = 2.0**63


def _entered_late(result: Result) -> bool:
    late = (part.fit.incomplete[:, ENTERED_LATE] for part in result.parts)
    return any((weights > 0).any() for weights in late)


class RMXEstimator(DensityMixin, Conclusions):
    """Fit a distribution to data with gross errors, with the least worst-case error.

    It takes a robust start, solves for the influence curve with the least worst-case
    mean squared error, and takes one step along it (Kohl, Ruckdeschel and Rieder,
    2010). The columns of a table are fitted independently.

    Parameters
    ----------
    family : str, Family, scipy.stats distribution, list or mapping, default="normal"
        The model of the good data: "normal", "logistic", "laplace", "cauchy",
        "gumbel", "student_t", "lognormal", "exponential", "gamma", "weibull", "beta",
        "gev", "gpd", "pareto", "poisson", "binomial" or "negative_binomial", your own
        :class:`Family`, or a distribution such as ``scipy.stats.fisk``. "auto"
        chooses for each column, with zeros and rounding where the values call for them,
        and :class:`Spliced` tails where they contradict the best family. It passes over
        a column of codes, such as ratings from 1 to 5, as "codes" does. A list gives
        the candidates. A mapping gives any of these by column, and "auto" to the rest.
    eps : float or pair of float, default=(0.0, 0.5)
        The share of gross errors, up to 0.5. A pair gives the curve that loses least
        over that range, and a number the best curve for it. 0 is the classical curve.
    efficiency : float, optional
        Overrides ``eps``, and gives the curve of least bias that has this efficiency on
        clean data. With 0.95, the variance is that of maximum likelihood over 0.95.
        If no curve has it, the error states the range that can be reached. In a table,
        a column that cannot reach it gets the nearest curve, if any other column can.
    finite_sample : bool, default=False
        Whether to clip harder in a small sample, where the share of errors can by
        chance be well above ``eps``. It has no effect with an ``efficiency``.
    reject : bool or float, default=False
        Whether to set evident errors aside and fit the rest. Use it where errors may be
        absurd. A number is the chance that a clean sample loses any value, and True
        stands for 0.001.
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
    norm : {"auto", "euclidean", "information", "self"}, default="auto"
        How the errors in several parameters add up. "auto" is Euclidean for one
        parameter and for location and scale, and weighted by the Fisher information
        elsewhere, so that the fit does not depend on the unit of the data. "self"
        weights them by the estimate's own covariance.
    fixed : mapping of str to float, optional
        Known parameters, such as ``{"trials": 25}``, for each family that has them.
    n_jobs : int, optional
        The number of joblib threads among which blocks of columns are spread.
    verbose : bool, default=False
        Whether to show progress on standard error.

    Attributes
    ----------
    params_, start_params_, standard_errors_ : Series or DataFrame
        By parameter name, fixed ones included. For a table, every attribute has a
        leading axis with an entry for each column. Where the columns' families differ,
        a parameter that does not apply is NaN.
    family_ : str, Family or Series
        What was fitted, in a form that ``family`` takes.
    n_rejected_ : int
        How many values were set aside. With weights, their sum.
    covariance_ : ndarray of shape (k, k)
        Of the estimates of the ``k`` free parameters.
    distribution_ : frozen scipy.stats distribution
        The fitted model. That of a table has array parameters. If its families differ,
        this is a tuple with one for each column, or None for codes.
    influence_curve_ : InfluenceCurve
        At ``params_`` and ``radius_``. For a table, ``[j]`` gives column ``j``'s.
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

    finite_sample = False  # A pickle of version 1 or 2 has none.

    def __init__(
        self,
        family: FamilyArgument = "normal",
        *,
        eps: Eps = (0.0, 0.5),
        efficiency: float | None = None,
        finite_sample: bool = False,
        reject: bool | float = False,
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
        self.efficiency = efficiency
        self.finite_sample = finite_sample
        self.reject = reject
        self.neighborhood = neighborhood
        self.start = start
        self.steps = steps
        self.norm = norm
        self.fixed = fixed
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: TableLike,
        y: object = None,
        sample_weight: Weights = None,
        *,
        by: TableLike | None = None,
        entry: Weights = None,
    ) -> Self:
        """Fit a sample, or each column of a table.

        Parameters
        ----------
        X : array-like or Dask collection of shape (n,) or (n, p)
            The data. Missing values are left out, column by column. Values that are
            censored by row come from :func:`as_intervals`, or as other pandas intervals
            or ``scipy.stats.CensoredData``.
        y : None
            Ignored.
        sample_weight : array-like or Dask collection of shape (n,), optional
            How often each row was seen. Their sum is the sample size.
        by : array-like or Dask collection of shape (n,), optional
            A label for each value of a sample, or a frame of several. The results are
            those of a table with a column for each group, in sorted order. A value
            whose label is missing is left out. Dask data are brought into memory.
        entry : float or array-like of shape (n,), optional
            A row is in the data only because its value exceeds this: the age at which a
            unit came under observation, or the deductible of a policy. The estimates
            describe the whole distribution, with the part that was not seen.

        Returns
        -------
        self
        """
        if by is not None:
            X, by, sample_weight = in_memory(X, by, sample_weight)
        data = X if by is None else read_groups(X, by)
        self._fit(data, sample_weight, for_cells=False, entry=entry)
        if self.n_features_in_ == 1 or by is not None:
            check_unused_y(X, y)
        return self

    def _fit(
        self, X: TableLike, weights: Weights, *, for_cells: bool, entry: Weights = None
    ) -> Self:
        result = fit_columns(
            X, weights, vars(self), diagnose=True, for_cells=for_cells, entry=entry
        )
        return self._adopt(result, X)

    def _adopt(self, result: Result, X: TableLike = None) -> Self:
        """Take on a fit that was made with these arguments."""
        self._record_columns(X, result.labels)
        start = self.start if isinstance(self.start, str) else "given"
        steps = "1 step" if self.steps == 1 else f"{self.steps} steps"
        tuning = f"eps={self.eps}" + ", finite sample" * bool(self.finite_sample)
        if self.efficiency is not None:
            tuning = f"efficiency={self.efficiency}"
        self._method = f"{tuning}, {start} start, {steps}"
        self._keep(result)
        return self

    @quiet
    def score_samples(self, X: TableLike) -> PerRow:
        """Return the log density of each row, summed over its values that are present.

        Columns without an ordinary fit are left out. A row with nothing left is NaN.
        An interval counts with its log probability.
        """
        result = self._fitted
        if is_dask(X):
            return lazily(self, type(self).score_samples, X)
        table, ends = (
            read_intervals(X, by_position=False)
            if has_intervals(X)
            else (read_table(X), {})
        )
        self._check_columns(X, table.labels)

        def logpdf(part: Part, x: Array) -> Array:
            return part.curves.model.logpdf(x, part.curves.params)

        def total(logs: Array) -> Array:
            return np.where(np.isnan(logs).all(axis=1), np.nan, np.nansum(logs, axis=1))

        logs = [reduce_cells(partial(result.cells, logpdf), total, table, self.n_jobs)]
        for j, (low, high) in ends.items():
            if part := result.column(j):
                logs.append(log_probabilities(part.curves, low, high))
        return total(np.stack(logs, axis=1)) if ends else logs[0]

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
        result = self._fitted
        discrete = result.one_family and result.parts[0].curves.model.discrete
        sample, labels = open_sample(
            X, sample_weight, discrete, read_runner(self.n_jobs)
        )
        self._check_columns(X, labels)
        if _entered_late(result):
            warn(
                "The fit allowed for late entry, but the score takes X for a sample of "
                "the whole distribution. If its rows entered late too, the score "
                "favors the wrong model. To compare families, pass a list as family."
            )
        scores, infinite = np.full((2, labels.width), np.nan)
        for part in result.parts:
            for columns in sample.groups(part.columns):
                curves = part.curves[part.columns.searchsorted(columns)]
                found = divergence_scores(
                    sample.select(columns), curves.model, curves.params
                )
                scores[columns], infinite[columns] = found.T
        infinite = infinite > 0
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
            With NaN for codes, and for a column without a fit.
        """
        result = self._fitted
        if not (is_integer(n_samples) and n_samples >= 0):
            raise ValueError(
                f"n_samples must be a whole number, 0 or more; got {n_samples!r}."
            )
        rng = read_generator(random_state)

        def simulate(part: Part) -> Array:
            model, known = part.curves.model, part.curves.solution.regular
            draws = np.tile(atoms(part.fit, model)[:, None], n_samples)
            draws[known] = draw(model, part.curves.params[known], n_samples, rng)
            return draws

        draws = result.gather(simulate, n_samples)
        counts = all(part.curves.model.discrete for part in result.parts)
        if (
            counts
            and (draws == np.floor(draws)).all()
            and (abs(draws) < _INT64_LIMIT).all()
        ):
            draws = draws.astype(np.int64)
        return draws[0] if result.labels.single else draws.T

    @quiet
    def goodness_of_fit(
        self,
        X: TableLike,
        *,
        n_resamples: int = 999,
        random_state: Seed = None,
        sample_weight: Weights = None,
    ) -> GoodnessOfFitResult:
        """Test whether the data come from some member of the fitted family.

        The family is fitted to ``X`` and to samples from that fit, each time with
        evident errors set aside. So the p-value allows for the estimation, though not
        for a choice of the family on the same data.

        Parameters
        ----------
        X : array-like or Dask collection of shape (n,) or (n, p)
            The data.
        n_resamples : int, default=999
            The number of simulated samples.
        random_state : int, RandomState or Generator, optional
            The source of randomness.
        sample_weight : array-like or Dask collection of shape (n,), optional
            How often each row was seen.

        Returns
        -------
        GoodnessOfFitResult
            With the Cramér-von Mises ``statistic`` and its ``pvalue``. For a table they
            are arrays, with NaN for a column without an ordinary fit.

        Examples
        --------
        >>> import numpy as np
        >>> from skrobust import RMXEstimator
        >>> x = np.random.default_rng(0).lognormal(size=200)
        >>> est = RMXEstimator("normal", reject=True).fit(np.log(x))
        >>> est.goodness_of_fit(x, n_resamples=99, random_state=0).pvalue
        0.01
        """
        result = self._fitted
        if not (is_integer(n_resamples) and n_resamples > 0):
            raise ValueError(
                f"n_resamples must be a whole number above 0; got {n_resamples!r}."
            )
        refuse_intervals(X, "the test cannot simulate how each row was censored")
        if _entered_late(result):
            raise ValueError(
                "The test cannot simulate late entry. See the check of fit in "
                "summary(), or pass entry to FitDisplay.from_estimator."
            )
        sample, labels = open_sample(X, sample_weight, False, read_runner(self.n_jobs))
        self._check_columns(X, labels)
        rng, given = read_generator(random_state), vars(self) | {"verbose": False}
        given["reject"] = self.reject or True
        # Given values would not follow the simulated samples.
        given["start"] = self.start if isinstance(self.start, str) else "cvm"

        def test(part: Part) -> Array:
            model, own = part.curves.model, sample.select(part.columns)
            settings = read_settings(model, given)
            own = own.as_recorded(model) if model.recorded else own
            first_pass = find_start(own, model, settings.start)
            weighted, names = sample_weight is not None, labels.select(part.columns)
            refuse(model, names, first_pass, weighted=weighted, whole=result.one_family)
            return bootstrap_test(own, first_pass, settings, n_resamples, rng)

        return GoodnessOfFitResult(*map(labels.shaped, result.gather(test, 2).T))
