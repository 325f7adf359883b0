"""A scorer for regressions that far errors do not sway."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from skrobust._numerics import quiet
from skrobust.estimators.regression._base import BaseRegression, blocks_of
from skrobust.inputs._responses import Responses
from skrobust.inputs._tables import TableLike, Weights
from skrobust.regression._divergence import regression_score


@quiet
def divergence_score(
    estimator: Any,
    X: TableLike,
    y: TableLike,
    sample_weight: Weights = None,
    *,
    exposure: Weights = None,
    trials: Weights = None,
    sigma: Weights = None,
    entry: Weights = None,
) -> float:
    """Score a fitted regression by the gamma-divergence. Higher is better.

    With ``g = 0.25`` and ``f`` the density of a row's response, it is
    ``log(mean(f(y)**g / E[f(Y)**g]**(g / (1 + g)))) / g``. A far error adds 0 to that
    mean under any model. It compares families as well as features, but not counts with
    continuous families. Pass it as ``scoring=`` to a search or a cross-validation.

    For censored or truncated responses it is the mean log likelihood, with a floor for
    each row that is the same under every model.

    Parameters
    ----------
    estimator : RMXRegressor or RMXClassifier
        Or a pipeline that ends in one, or a search over either.
    X, y, sample_weight, exposure, trials, sigma, entry
        As for ``fit``. With metadata routing, it asks for the last five.

    Returns
    -------
    float

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skrobust import RMXRegressor, divergence_score
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(600, 1))
    >>> y = rng.gamma(3.0, np.exp(X[:, 0]))
    >>> y[::20] = 1e9
    >>> grid = {"family": ["lognormal", "gamma"]}
    >>> search = GridSearchCV(RMXRegressor(), grid, scoring=divergence_score, cv=2)
    >>> search.fit(X, y).best_params_
    {'family': 'gamma'}
    """
    while not isinstance(estimator, BaseRegression):
        if isinstance(estimator, Pipeline):
            estimator, X = estimator[-1], final_features(estimator, X)
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                "divergence_score takes an RMXRegressor or an RMXClassifier, or a "
                f"pipeline that ends in one; got {type(estimator).__name__}."
            )
    if y is None:
        raise ValueError("divergence_score needs the responses, but y is None.")
    given = Responses(y, sample_weight, exposure, trials, sigma, entry)
    fitted, rows = blocks_of(estimator, X, given)
    return regression_score(fitted.regression, rows)


def final_features(pipeline: Pipeline, X: TableLike) -> TableLike:
    """Return the features that reach the last step.

    A slice of the pipeline would not do: ending in a stateless step, it seems unfitted.
    """
    for _, step in pipeline.steps[:-1]:
        if isinstance(step, Pipeline):
            step, X = step[-1], final_features(step, X)
        if step not in (None, "passthrough"):
            X = step.transform(X)
    return X


def _requests() -> MetadataRequest:
    request = MetadataRequest(owner="divergence_score")
    for name in Responses._fields[1:]:
        request.score.add_request(param=name, alias=True)
    return request


vars(divergence_score)["get_metadata_routing"] = _requests
# In a dict of scorers, scikit-learn asks this of each, even of a plain function.
vars(divergence_score)["_accept_sample_weight"] = lambda: True
