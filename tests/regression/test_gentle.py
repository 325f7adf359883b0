"""A relation that bends is fitted gently, and a cluster of errors is not."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from skrobust import RMXRegressor

pytestmark = pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")


def bent(n, seed):
    rng = np.random.default_rng(seed)
    X = rng.lognormal(0, 0.7, (n, 1))
    return X, np.minimum(X[:, 0], 2) + rng.normal(0, 0.05, n)


def loss(fit):
    """Return the held-out RMSE over that of least squares on clean rows."""
    new, truth = bent(5000, 1)
    least_squares = LinearRegression().fit(*bent(600, 0))
    errors = [model.predict(new) - truth for model in (fit, least_squares)]
    return np.divide(*np.linalg.norm(errors, axis=1))


@pytest.mark.parametrize("errors", [0, 30])
def test_a_bend_costs_far_less_than_under_a_curve_that_was_asked_for(errors):
    X, y = bent(600, 0)
    y[:errors] += 1000
    fit = RMXRegressor().fit(X, y)
    assert loss(fit) < 0.75 * loss(RMXRegressor(eps=0.05).fit(X, y))
    assert np.flatnonzero(fit.outliers_).tolist() == list(range(errors))


@pytest.mark.parametrize(("place", "residual"), [(3, 5), (4, 5), (6, 5), (6, 9)])
def test_a_cluster_of_errors_gets_no_gentler_fit(place, residual):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 4)), rng.normal(size=200)
    X[:20], y[:20] = 0.1 * X[:20] + [place, 0, 0, 0], residual + 0.1 * y[:20]
    assert abs(RMXRegressor().fit(X, y).coef_[0]) < 0.25


def test_errors_in_a_feature_seldom_get_one_though_they_are_spread_out():
    slopes = []
    for seed in range(10):
        rng = np.random.default_rng([seed, 500])
        X = rng.normal(size=(500, 3))
        y = X @ [1, 0.5, 0] + rng.normal(size=500)
        X[:25, 0] *= 10
        slopes.append(RMXRegressor().fit(X, y).coef_[0])
    # The gentler fit would give about 0.7, and least squares under 0.3.
    assert np.sum(np.array(slopes) < 0.8) <= 1


def test_responses_that_are_mostly_zero_are_not_fitted_by_zero():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 1))
    y = np.maximum(X[:, 0] + rng.normal(size=1000) - 1, 0)
    spoiled = np.r_[np.full(20, 1e4), y[20:]]
    fit, least_squares = RMXRegressor().fit(X, spoiled), LinearRegression().fit(X, y)
    assert np.flatnonzero(fit.outliers_).tolist() == list(range(20))
    misses = [np.linalg.norm(model.predict(X) - y) for model in (fit, least_squares)]
    assert misses[0] < 1.05 * misses[1] < 0.9 * np.linalg.norm(y)
    lower, upper = fit.predict_interval(X).to_numpy().T
    assert np.mean((lower <= y) & (y <= upper)) > 0.9


def test_an_exact_line_stands_against_many_far_errors():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 1))
    y = 1 + 2 * X[:, 0] + np.r_[rng.uniform(3, 30, 35), np.zeros(65)]
    assert RMXRegressor().fit(X, y).params_.tolist() == pytest.approx([1, 2, 0])
