"""The radius-minimax regressor."""

from typing import Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from skrobust._numerics import quiet
from skrobust._typing import Array, Eps, Fixed, Frozen, PerRow, Seed
from skrobust._warn import warn
from skrobust.estimators.regression._base import BaseRegression, rows_of
from skrobust.families._registry import FamilyLike
from skrobust.inputs._dask import is_dask, lazily
from skrobust.inputs._responses import Responses
from skrobust.inputs._tables import TableLike, Weights
from skrobust.regression._link import make_link
from skrobust.regression._means import mean_response, median_response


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
        parameters are constant, and are estimated too.
    eps : float or pair of float, default=(0.0, 0.5)
        The share of gross errors, as for :class:`RMXEstimator`. With 0 and
        ``reject=False``, the fit is maximum likelihood.
    reject : bool or float, default=True
        Whether to set evident errors aside. A number is the chance that clean data lose
        any row, and True stands for 0.001.
    fit_intercept : bool, default=True
        Whether the predictor has a constant.
    fixed : mapping of str to float, optional
        Known values of the other parameters.
    random_state : int, RandomState or Generator, default=0
        Draws the subsets of rows from which the start is sought.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
        The coefficients of the linear predictor.
    intercept_ : float
        Its constant.
    params_, standard_errors_ : Series
        For ``intercept``, the features by name, and the family's other parameters.
        Collinear features have no standard error.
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
        reject: bool | float = True,
        fit_intercept: bool = True,
        fixed: Fixed = None,
        random_state: Seed = 0,
    ) -> None:
        self.family = family
        self.eps = eps
        self.reject = reject
        self.fit_intercept = fit_intercept
        self.fixed = fixed
        self.random_state = random_state

    def fit(
        self,
        X: TableLike,
        y: TableLike,
        sample_weight: Weights = None,
        *,
        exposure: Weights = None,
        trials: Weights = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n, p)
            The features, without missing values.
        y : array-like or Dask collection of shape (n,)
            The responses.
        sample_weight : array-like or Dask collection of shape (n,), optional
            How often each row was seen.
        exposure : float, array-like or Dask collection of shape (n,), optional
            For counts, the time or size to which each mean is proportional.
        trials : int, array-like or Dask collection of shape (n,), optional
            For the binomial, of which ``y`` counts the successes. The default is 1.

        Returns
        -------
        self
        """
        given = Responses(self._flat(y), sample_weight, exposure, trials)
        self._fit(make_link(self.family, self.fixed), X, given, self._encoder())
        return self

    @property
    def coef_(self) -> Array:
        """The coefficients of the linear predictor."""
        return self._fitted.regression.values[1 : 1 + self.n_features_in_]

    @property
    def intercept_(self) -> float:
        """The constant of the linear predictor."""
        return float(self._fitted.regression.values[0])

    @quiet
    def predict(
        self, X: TableLike, *, exposure: Weights = None, trials: Weights = None
    ) -> PerRow:
        """Return the mean response of each row. For Dask data it is lazy.

        ``exposure`` and ``trials`` are as for :meth:`fit`.
        """
        regression = self._fitted.regression
        given = Responses(exposure=exposure, trials=trials)
        if is_dask(X):
            return lazily(self, type(self).predict, X, exposure=exposure, trials=trials)
        _, block = rows_of(self, X, given)
        link, params = regression.link, regression.estimate.params
        eta = regression.iterate.predictor(block)
        # A far row's mean may overflow, so one at 0 tells whether the family has any.
        means = mean_response(
            link, np.r_[0.0, eta], params, np.r_[1.0, block.multiplier]
        )
        if np.isfinite(means[0]):
            return means[1:]
        warn(
            f"The fitted {link.model.name} distribution has no mean, so these are its "
            "medians. Use predict_distribution for other quantiles."
        )
        return median_response(link, eta, params, block.multiplier)

    @quiet
    def predict_distribution(
        self, X: TableLike, *, exposure: Weights = None, trials: Weights = None
    ) -> Frozen:
        """Return the distribution of each row's response, frozen with array parameters.

        ``exposure`` and ``trials`` are as for :meth:`fit`.
        """
        _, block = rows_of(self, X, Responses(exposure=exposure, trials=trials))
        iterate = self._fitted.regression.iterate
        if self._fitted.regression.exact:
            raise ValueError(
                "The fit is exact, so the responses have no spread and no "
                "distribution. Use predict."
            )
        params = iterate.link.params_at(
            iterate.predictor(block), iterate.params, block.multiplier
        )
        return iterate.link.model.distribution(*params.T)

    def score(
        self,
        X: TableLike,
        y: TableLike,
        sample_weight: Weights = None,
        *,
        exposure: Weights = None,
        trials: Weights = None,
    ) -> float:
        """Return R². Errors in ``y`` sway it, unlike :func:`divergence_score`."""
        y = self._like_fit(Responses(y, sample_weight, exposure, trials)).y
        predicted = self.predict(X, exposure=exposure, trials=trials)
        return float(r2_score(y, predicted, sample_weight=sample_weight))
