"""The radius-minimax regressor."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from skrobust._numerics import quiet
from skrobust._typing import Array, Eps, Fixed, Frozen, PerRow, Seed
from skrobust._warn import warn
from skrobust.data._rows import Block
from skrobust.estimators.regression._base import (
    INTERVAL_COLUMNS,
    BaseRegression,
    read_flag,
    rows_of,
)
from skrobust.estimators.regression._scorer import divergence_score
from skrobust.families._registry import FamilyLike
from skrobust.inputs._dask import in_memory, is_dask, lazily
from skrobust.inputs._intervals import has_intervals
from skrobust.inputs._responses import Responses
from skrobust.inputs._tables import TableLike, Weights
from skrobust.regression._intervals import function_intervals
from skrobust.regression._link import make_link
from skrobust.regression._means import (
    has_mean,
    is_centered,
    overall_mean,
    overall_median,
)
from skrobust.regression._prediction import prediction_intervals
from skrobust.reporting._regression import warn_of_sizes, warn_of_unseen
from skrobust.univariate._functions import check_function
from skrobust.univariate._intervals import check_level


class RMXRegressor(RegressorMixin, BaseRegression):
    """Fit a linear or generalized linear model to data with gross errors in y and X.

    From a start that withstands up to half of the rows being wrong, it sets evident
    errors aside and steps along the influence curve with the least worst-case mean
    squared error, centered for each row.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution, default="normal"
        The model of ``y`` given the features. The linear predictor is the location
        ("normal", "logistic", "laplace", "student_t", "gumbel", "gev", and ``meanlog``
        of "lognormal"), the log of the mean ("poisson", "negative_binomial", "gamma",
        "exponential"), the log of the scale ("weibull") or the logit ("binomial"). Any
        other family goes by its location, or else by the log of its scale. The other
        parameters are constant, and are estimated too. It may be wrapped in
        :class:`Censored`, :class:`Truncated` or :class:`Rounded`, and predictions are
        then of the true quantity. Under :class:`ZeroInflated`, the logit of the share
        of extra zeros is linear in the features too.
    eps : float or pair of float, default=(0.0, 0.5)
        The share of gross errors, as for :class:`RMXEstimator`. With 0 and
        ``reject=False``, the fit is maximum likelihood.
    efficiency : float, optional
        Overrides ``eps``, and gives the curve of least bias that has this efficiency on
        clean data, such as 0.95. It is of all parameters together, on the rows that are
        not far out in ``X``. Less than the curve of least bias has is an error.
    reject : bool or float, default=True
        Whether to set evident errors aside. A number is the chance that clean data lose
        any row, and True stands for 0.001.
    fit_intercept : bool, default=True
        Whether the predictor has a constant.
    fixed : mapping of str to float, optional
        Known values of the other parameters.
    balance : bool, default=False
        Whether to move the intercept until the predictions of the rows that are not in
        ``outliers_`` add up to their responses. Use it where means or totals matter.
    random_state : int, RandomState or Generator, default=0
        Draws the subsets of rows from which the start is sought.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
        The coefficients of the linear predictor.
    intercept_ : float
        Its constant.
    zero_coef_, zero_intercept_ : ndarray of shape (p,), and float
        Under :class:`ZeroInflated`, the same for the logit of the share of extra zeros.
    params_, standard_errors_ : Series
        For ``intercept``, the features by name, and the family's other parameters. Any
        coefficients of the zeros follow, with ``zero_`` before their names.
        A name that a feature has too is put in parentheses. Standard errors hold under
        unequal spread, but those of maximum likelihood are the model's. Collinear
        features have none.
    pvalues_ : Series
        Of the two-sided tests that a coefficient is 0, which agree with ``conf_int``.
    covariance_ : ndarray
        Of the estimates of the free parameters.
    outliers_ : ndarray of bool of shape (n,)
        The rows that were set aside.
    influence_curve_ : callable
        Of ``(X, y)``, with the methods ``outlyingness(X, y)`` and ``weights(X, y)``.
    radius_ : float
        The least favorable radius.
    n_iter_ : int
        The number of passes that the steps made.
    n_features_in_ : int
        The number of features, at most 500.
    feature_names_in_ : ndarray of str
        Their names, if they all are strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import RMXRegressor
    >>> X = np.arange(12.0).reshape(-1, 1)
    >>> y = [90, 2, 3, 4, 4, 6, 7, 8, 10, 12, 15, 18]
    >>> model = RMXRegressor("poisson").fit(X, y)
    >>> model.coef_.round(1), np.flatnonzero(model.outliers_)
    (array([0.2]), array([0]))
    """

    def __init__(
        self,
        family: FamilyLike = "normal",
        *,
        eps: Eps = (0.0, 0.5),
        efficiency: float | None = None,
        reject: bool | float = True,
        fit_intercept: bool = True,
        fixed: Fixed = None,
        balance: bool = False,
        random_state: Seed = 0,
    ) -> None:
        self.family = family
        self.eps = eps
        self.efficiency = efficiency
        self.reject = reject
        self.fit_intercept = fit_intercept
        self.fixed = fixed
        self.balance = balance
        self.random_state = random_state

    def fit(
        self,
        X: TableLike,
        y: TableLike,
        sample_weight: Weights = None,
        *,
        exposure: Weights = None,
        trials: Weights = None,
        sigma: Weights = None,
        entry: Weights = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n, p)
            The features, without missing values.
        y : array-like or Dask collection of shape (n,)
            The responses. Censored ones come from :func:`as_intervals`, or as other
            pandas intervals, and must be in memory.
        sample_weight : array-like or Dask collection of shape (n,), optional
            How often each row was seen. For weights of 1 / variance, use ``sigma``.
        exposure : float, array-like or Dask collection of shape (n,), optional
            For counts, the time or size to which each mean is proportional.
        trials : int, array-like or Dask collection of shape (n,), optional
            For the binomial, of which ``y`` counts the successes. The default is 1.
        sigma : float, array-like or Dask collection of shape (n,), optional
            For families with a location, each row's scale, up to a common factor. That
            factor is the family's scale parameter.
        entry : float, array-like or Dask collection of shape (n,), optional
            A row is in the data only because its response exceeds this: the age at
            which a unit came under observation, or the deductible of a policy.

        Returns
        -------
        self
        """
        given = Responses(self._flat(y), sample_weight, exposure, trials, sigma, entry)
        link = make_link(self.family, self.fixed)
        balance = read_flag("balance", self.balance)
        self._fit(link, X, given, self._encoder(), balance)
        return self

    @property
    def coef_(self) -> Array:
        """The coefficients of the linear predictor."""
        return self._fitted.regression.values[1 : 1 + self.n_features_in_]

    @property
    def intercept_(self) -> float:
        """The constant of the linear predictor."""
        return float(self._fitted.regression.values[0])

    @property
    def zero_coef_(self) -> Array:
        """The coefficients of the logit of the share of extra zeros."""
        return self._zero_values[1:]

    @property
    def zero_intercept_(self) -> float:
        """The constant of that logit."""
        return float(self._zero_values[0])

    @property
    def _zero_values(self) -> Array:
        if len(parts := self._fitted.regression.parts) < 2:
            raise AttributeError("Only a ZeroInflated family has a share of zeros.")
        return parts[1].values

    @quiet
    def predict(
        self,
        X: TableLike,
        *,
        exposure: Weights = None,
        trials: Weights = None,
        sigma: Weights = None,
    ) -> PerRow:
        """Return the mean response of each row. For Dask data it is lazy.

        ``exposure``, ``trials`` and ``sigma`` are as for :meth:`fit`.
        """
        regression = self._fitted.regression
        given = Responses(None, None, exposure, trials, sigma)
        link, params = regression.link, regression.estimate.params
        self._warn_of_missing_sizes(
            given,
            spread="sigma" in self._fitted.sizes and not is_centered(link, params),
        )
        statistic: Callable[..., Array] = overall_mean
        if not has_mean(link, params):
            statistic = overall_median
            warn(
                f"The fitted {link.model.name} distribution has no mean, so these are "
                "its medians. Use predict_distribution for other quantiles."
            )
        method = partial(_predict, statistic=statistic)
        if is_dask(X):
            return lazily(self, method, X, **given.by_name)
        return method(self, X, **given.by_name)

    @quiet
    def predict_distribution(
        self,
        X: TableLike,
        *,
        exposure: Weights = None,
        trials: Weights = None,
        sigma: Weights = None,
    ) -> Frozen:
        """Return the distribution of each row's response, frozen with array parameters.

        It leaves out the error of the fit, unlike :meth:`predict_interval`.
        ``exposure``, ``trials`` and ``sigma`` are as for :meth:`fit`.
        """
        block = self._rows_for_distributions(
            X, Responses(None, None, exposure, trials, sigma)
        )
        return self._fitted.regression.distribution(block)

    @quiet
    def predict_interval(
        self,
        X: TableLike,
        *,
        level: float = 0.95,
        exposure: Weights = None,
        trials: Weights = None,
        sigma: Weights = None,
    ) -> pd.DataFrame:
        """Return the range in which a new response lies, unless it is a gross error.

        It allows for the error of the fit. Where at least two of the kept rows lie
        beyond each bound, which takes about 80 rows at 95%, it rests on their own
        residuals. Otherwise, and for maximum likelihood, it rests on the family.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n, p)
            The features.
        level : float, default=0.95
            The coverage, on average over rows like those of the fit.
        exposure, trials, sigma
            As for :meth:`fit`.

        Returns
        -------
        DataFrame
            With the columns ``lower`` and ``upper``, and the index of ``X``. For Dask
            data it is a lazy collection like ``X``.

        Examples
        --------
        >>> import numpy as np
        >>> from skrobust import RMXRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(0, 10, (1000, 1))
        >>> model = RMXRegressor().fit(X, rng.normal(3 * X[:, 0]))
        >>> model.predict_interval([[5.0]]).round()
           lower  upper
        0   13.0   17.0
        """
        check_level(level)
        if self._fitted.regression.estimate.sketch is None:
            raise ValueError(
                "This model was stored by a release that kept no residuals. Fit it "
                "again to get prediction intervals."
            )
        given = Responses(None, None, exposure, trials, sigma)
        self._warn_of_missing_sizes(given, spread=True)
        method, columns = partial(_bounds, level=level), INTERVAL_COLUMNS[1:]
        if is_dask(X):
            return lazily(self, method, X, columns.copy, **given.by_name)
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(method(self, X, **given.by_name), index, columns)

    @quiet
    def estimate(
        self,
        function: Callable[[Frozen], ArrayLike],
        X: TableLike,
        *,
        level: float = 0.95,
        exposure: Weights = None,
        trials: Weights = None,
        sigma: Weights = None,
    ) -> pd.DataFrame:
        """Return any function of the predicted distributions, with its interval.

        Parameters
        ----------
        function : callable
            From ``predict_distribution(X)`` to a number, or to a 1-D array of them.
        X : array-like or sparse matrix of shape (n, p)
            The features, in memory.
        level : float, default=0.95
            The coverage.
        exposure, trials, sigma
            As for :meth:`fit`.

        Returns
        -------
        DataFrame
            As for :meth:`conf_int`, with a row for each number.

        Examples
        --------
        The ratio of the means of two groups:

        >>> import numpy as np
        >>> from skrobust import RMXRegressor
        >>> X = np.arange(400).reshape(-1, 1) % 2
        >>> y = np.random.default_rng(0).gamma(5.0, 1 + X[:, 0])
        >>> model = RMXRegressor("gamma").fit(X, y)
        >>> model.estimate(lambda d: d.mean()[1] / d.mean()[0], [[0], [1]]).round(1)
                  estimate  lower  upper
        quantity
        0              1.9    1.7    2.1
        """
        check_level(level)
        check_function(function)
        block = self._rows_for_distributions(
            X, Responses(None, None, exposure, trials, sigma)
        )
        regression = self._fitted.regression
        warn_of_unseen(regression.basis.is_outside_span(block))
        values = function_intervals(regression, block, function, level)
        return pd.DataFrame(values.T, columns=INTERVAL_COLUMNS).rename_axis("quantity")

    def _rows_for_distributions(self, X: TableLike, given: Responses) -> Block:
        """Return prepared rows whose distributions are asked for."""
        fitted, block = rows_of(self, X, given)
        if fitted.regression.exact:
            raise ValueError(
                "The fit is exact, so the responses have no spread and no "
                "distribution. Use predict."
            )
        self._warn_of_missing_sizes(given, spread=True)
        return block

    def _warn_of_missing_sizes(self, given: Responses, *, spread: bool) -> None:
        """Warn of what the fit had and a prediction lacks, ``sigma`` if spread matters.

        Without trials, a prediction is the probability, which is meant as often as not.
        """
        needed = {"exposure", "sigma"} if spread else {"exposure"}
        warn_of_sizes(
            sorted(needed.intersection(self._fitted.sizes) - set(given.sizes))
        )

    def score(
        self,
        X: TableLike,
        y: TableLike,
        sample_weight: Weights = None,
        *,
        exposure: Weights = None,
        trials: Weights = None,
        sigma: Weights = None,
        entry: Weights = None,
    ) -> float:
        """Return R². Errors in ``y`` sway it, unlike :func:`divergence_score`.

        Censored or truncated responses have no R², and get that score instead.
        """
        given = Responses(y, sample_weight, exposure, trials, sigma, entry)
        fitted = self._fitted
        limited = fitted.late or fitted.regression.link.limited
        if limited or has_intervals(y) or entry is not None:
            return divergence_score(self, X, **given._asdict())
        given = self._like_fit(given)
        # What is missing has just been warned of.
        sizes = dict.fromkeys(self._fitted.sizes, 1) | given.by_name
        y, predicted, weights = in_memory(
            given.y, self.predict(X, **sizes), sample_weight
        )
        return float(r2_score(y, predicted, sample_weight=weights))


@quiet
def _predict(
    estimator: RMXRegressor, X: TableLike, statistic: Callable[..., Array], **sizes: Any
) -> Array:
    fitted, block = rows_of(estimator, X, Responses(**sizes))
    return statistic(fitted.regression.predictive, block)


@quiet
def _bounds(estimator: RMXRegressor, X: TableLike, level: float, **sizes: Any) -> Array:
    fitted, block = rows_of(estimator, X, Responses(**sizes))
    warn_of_unseen(fitted.regression.basis.is_outside_span(block))
    return prediction_intervals(fitted.regression, block, level)
