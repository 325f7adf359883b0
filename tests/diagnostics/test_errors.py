"""The one rule for evident errors, in a sample and in a regression."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust import RMXEstimator, RMXRegressor
from skrobust.diagnostics._errors import group_level, is_crowded

pytestmark = pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")


def by_sample(y):
    return RMXEstimator(reject=True).fit(y).n_rejected_


def by_regression(y):
    X = np.random.default_rng(1).normal(size=(len(y), 2))
    return RMXRegressor().fit(X, y + X @ [1.0, -2.0]).outliers_.sum()


each_fit = pytest.mark.parametrize("rejected", [by_sample, by_regression])


@pytest.mark.parametrize("count", [1, 5, 40])
def test_a_clean_sample_has_a_group_past_its_level_at_half_the_rate(count):
    level = group_level(np.array(count), 200, 0.01)
    assert_allclose(stats.binom.sf(count - 1, 200, level), 0.005)


@pytest.mark.parametrize("expected", [0.3, 5.0, 100.0])
def test_a_true_shoulder_is_seldom_called_crowded(expected):
    counts = np.arange(500.0)
    assert stats.poisson.pmf(counts, expected) @ is_crowded(counts, expected) < 0.005
    assert is_crowded(np.array(4 * expected + 3), expected)


@each_fit
def test_a_tail_that_thins_out_by_degrees_stays(rejected):
    y = np.random.default_rng(0).permutation(stats.t(2).ppf(np.arange(1, 1000) / 1000))
    assert (abs(y) > 6).sum() > 20  # each of which is evident under the normal
    assert rejected(y) == 0


@each_fit
def test_errors_past_such_a_tail_go(rejected):
    y = np.random.default_rng(0).permutation(stats.t(2).ppf(np.arange(1, 1000) / 1000))
    y[:30] = np.linspace(1e3, 1e4, 30)
    assert rejected(y) == 30


@each_fit
def test_an_error_beside_a_light_tail_goes(rejected):
    y = np.random.default_rng(0).normal(size=500)
    y[:3] = 6.0, 7.0, -6.5
    assert rejected(y) == 3


@pytest.mark.parametrize("place", [4.5, 8.0])
def test_a_regression_on_a_constant_rejects_what_the_sample_does(place):
    y = np.r_[np.random.default_rng(0).normal(size=270), np.full(30, place)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sample = RMXEstimator(reject=True).fit(y)
        warned = len(caught)
        line = RMXRegressor(fit_intercept=False).fit(np.ones((300, 1)), y)
    assert line.outliers_.sum() == sample.n_rejected_ == 30
    assert len(caught) == 2 * warned


def test_a_regression_keeps_the_tail_that_holds_its_total():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 2))
    y = rng.lognormal(X[:, 0] / 2, 1.4)
    model = RMXRegressor("gamma", balance=True).fit(X, y)
    assert y[model.outliers_].sum() < 0.03 * y.sum()
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=0.05)


def test_the_step_from_one_count_to_the_next_is_no_gap():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 1))
    y = rng.poisson(0.1 * np.exp(0.1 * X[:, 0]))
    y[:100] = 6
    fit = RMXRegressor("poisson").fit(X, y)
    assert np.flatnonzero(fit.outliers_).tolist() == list(range(100))
