"""The radius-minimax classifier."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from skrobust._numerics import quiet
from skrobust._typing import Array, Eps, PerRow, Seed
from skrobust.data._labels import shown
from skrobust.estimators.regression._base import BaseRegression, rows_of
from skrobust.families._candidates import TWO_LABELS
from skrobust.inputs._dask import in_memory, is_dask, lazily, map_blocks
from skrobust.inputs._responses import Encoder, Responses
from skrobust.inputs._tables import TableLike, Weights, read_weights
from skrobust.regression._link import make_link


class RMXClassifier(ClassifierMixin, BaseRegression):
    """Fit a logistic regression that wrong labels at far features cannot carry away.

    This is :class:`RMXRegressor` with the binomial family and one trial, for any two
    labels. A wrong label among ordinary features looks like chance to any method.

    Parameters
    ----------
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
    random_state : int, RandomState or Generator, default=0
        Draws the subsets of rows from which the start is sought.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels. The predictor is the logit of the second one's probability.
    coef_ : ndarray of shape (1, p)
        The coefficients of the linear predictor.
    intercept_ : ndarray of shape (1,)
        Its constant.
    params_, standard_errors_ : Series
        For ``intercept`` and the features by name. Collinear features have no standard
        error.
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
    >>> from skrobust import RMXClassifier
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 1))
    >>> y = np.where(2 * X[:, 0] > rng.logistic(size=500), "yes", "no")
    >>> X[:20], y[:20] = 50.0, "no"
    >>> model = RMXClassifier().fit(X, y)
    >>> model.coef_.round(), int(model.outliers_.sum())
    (array([[2.]]), 20)
    """

    def __init__(
        self,
        *,
        eps: Eps = (0.0, 0.5),
        efficiency: float | None = None,
        reject: bool | float = True,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        self.eps = eps
        self.efficiency = efficiency
        self.reject = reject
        self.fit_intercept = fit_intercept
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: TableLike, y: TableLike, sample_weight: Weights = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n, p)
            The features, without missing values.
        y : array-like or Dask collection of shape (n,)
            Two labels of any kind.
        sample_weight : array-like or Dask collection of shape (n,), optional
            How often each row was seen.

        Returns
        -------
        self
        """
        y = self._flat(y)
        parts = map_blocks(_labels, y) if is_dask(y) else [_labels(y)]
        classes = np.unique(
            np.concatenate([part for part in parts if len(part)] or parts)
        )
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported, but y has {len(classes)} "
                "labels. Wrap this in sklearn.multiclass.OneVsRestClassifier."
            )
        if len(classes) < 2:
            raise ValueError(
                f"y must have two labels, but it has {len(classes)} class."
            )
        if not (sample_weight is None or is_dask(y) or is_dask(sample_weight)):
            weights = read_weights(sample_weight, len(labels := np.asarray(y)))
            if len(np.unique(labels[np.asarray(weights) > 0])) == 1:
                raise ValueError(
                    "y must have two labels, but only 1 class has a weight."
                )
        given = Responses(y, sample_weight)
        self._fit(make_link(TWO_LABELS, None), X, given, partial(_encode, classes))
        self.classes_ = classes
        return self

    def _encoder(self) -> Encoder:
        return partial(_encode, self.classes_)

    @property
    def coef_(self) -> Array:
        """The coefficients of the linear predictor."""
        return self._fitted.regression.values[None, 1:]

    @property
    def intercept_(self) -> Array:
        """The constant of the linear predictor."""
        return self._fitted.regression.values[:1]

    def decision_function(self, X: TableLike) -> PerRow:
        """Return the logit of the second label's probability."""
        iterate = self._fitted.regression.iterate
        if is_dask(X):
            return lazily(self, type(self).decision_function, X)
        return iterate.predictor(rows_of(self, X, Responses())[1])

    def predict_proba(self, X: TableLike) -> PerRow:
        """Return the probability of each label, in the order of ``classes_``."""
        if is_dask(X):
            return lazily(self, type(self).predict_proba, X, self.classes_.tolist)
        return special.expit(self.decision_function(X)[:, None] * np.array([-1.0, 1.0]))

    def predict(self, X: TableLike) -> PerRow:
        """Return the likelier label."""
        if is_dask(X):
            return lazily(self, type(self).predict, X)
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(np.intp)]

    def score(self, X: TableLike, y: TableLike, sample_weight: Weights = None) -> float:
        """Return the share of the labels that :meth:`predict` gets right."""
        y, predicted, weights = in_memory(y, self.predict(X), sample_weight)
        return float(accuracy_score(y, predicted, sample_weight=weights))


@quiet
def _labels(y: Any) -> Array:
    values = np.asarray(y)
    if pd.isna(values).any() or np.ma.is_masked(y):
        raise ValueError("Found NaN in y. Drop the rows without a label.")
    if len(values):
        check_classification_targets(values)
    return np.unique(values)


def _encode(classes: Array, y: Any) -> Array:
    values = np.asarray(y)
    if (unknown := ~np.isin(values, classes)).any():
        raise ValueError(
            f"y holds {shown(values[unknown][0])}, but the labels are "
            f"{classes.tolist()}."
        )
    return (values == classes[1]).astype(float)
