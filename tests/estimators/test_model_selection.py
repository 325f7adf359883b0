"""The score, and the choice of a family by cross-validation."""

import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from skrobust import RMXEstimator, RMXScaler, RMXWarning
from tests.cases import ORDINARY
from tests.families.custom import LogLogistic

CASES = {case.family: case for case in ORDINARY}
CANDIDATES = ["normal", "gamma", "weibull", "lognormal"]
G = 0.25


def corrupted(family, shape, seed):
    """Draw a sample in which 5% of the values are 10 to 100 times the mean."""
    case, rng = CASES[family], np.random.default_rng(seed)
    x = case.draw(shape, seed)
    errors = rng.choice(x.size, x.size // 20, replace=False)
    x.flat[errors] = rng.uniform(10, 100, len(errors)) * case.truth.mean()
    return x


@pytest.mark.parametrize("family", CANDIDATES)
def test_the_true_family_wins_in_spite_of_gross_errors(family):
    # examples/choose_family.py counts the wins in any number of samples.
    search = GridSearchCV(RMXEstimator(), {"family": CANDIDATES}, refit=False)
    winners = [
        search.fit(corrupted(family, 5000, seed)).best_params_["family"]
        for seed in range(1, 3)
    ]
    assert winners == [family] * 2


def test_the_search_takes_a_table_and_scipy_families():
    X = pd.DataFrame(corrupted("lognormal", (2000, 2), 0), columns=["a", "b"])
    grid = {"family": ["normal", stats.rayleigh, "lognormal"]}
    search = GridSearchCV(RMXEstimator(), grid, cv=2, error_score="raise").fit(X)
    assert search.best_params_ == {"family": "lognormal"}
    assert list(search.best_estimator_.params_.index) == ["a", "b"]


def test_the_search_finds_overdispersed_counts():
    x = CASES["negative_binomial"].draw(2000)
    x[::20] = 999
    grid = {"family": ["poisson", "negative_binomial"]}
    with pytest.warns(RMXWarning, match="poisson family does not fit"):
        search = GridSearchCV(RMXEstimator(), grid, cv=2, error_score="raise").fit(x)
    assert search.best_params_ == {"family": "negative_binomial"}


def test_a_family_with_the_wrong_support_loses_without_stopping_the_search():
    x = np.random.default_rng(0).normal(-1, 1, 200)
    search = GridSearchCV(RMXEstimator(), {"family": ["gamma", "normal"]}, cv=2)
    with (
        pytest.warns(UserWarning, match="non-finite"),
        pytest.warns(FitFailedWarning, match="off the support"),
    ):
        search.fit(x)
    assert search.best_params_ == {"family": "normal"}


@pytest.mark.parametrize("container", [np.asarray, list, pd.Series, pd.DataFrame])
def test_cross_val_score_needs_no_scorer(container):
    x = corrupted("gamma", 300, 0)
    expected = [
        RMXEstimator("gamma").fit(x[train]).score(x[test])
        for train, test in KFold(3).split(x)
    ]
    scores = cross_val_score(RMXEstimator("gamma"), container(x), cv=3)
    assert_allclose(scores, expected)


def test_a_pipeline_can_be_searched():
    X = CASES["laplace"].draw((2000, 1))
    grid = {"rmxestimator__family": ["normal", "laplace"]}
    search = GridSearchCV(make_pipeline(RMXScaler(), RMXEstimator()), grid, cv=2)
    assert search.fit(X).best_params_ == {"rmxestimator__family": "laplace"}


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_the_score_is_the_gamma_divergence_score(case):
    estimator = RMXEstimator(case.family, fixed=case.fixed).fit(case.draw(500))
    model, x = estimator.distribution_, case.draw(100, seed=1)
    density = model.pmf if case.discrete else model.pdf
    if case.discrete:
        norm = np.sum(density(np.arange(1000)) ** (1 + G))
    else:
        nodes = np.linspace(-7, 7, 1401)
        powers = density(model.ppf(stats.norm.cdf(nodes))) ** G
        norm = integrate.trapezoid(powers * stats.norm.pdf(nodes), nodes)
    expected = np.log(np.mean(density(x) ** G)) / G - np.log(norm) / (1 + G)
    assert estimator.score(x) == pytest.approx(expected, abs=1e-4)
    assert_allclose(np.exp(estimator.score_samples(x)), density(x), rtol=1e-8)


@pytest.mark.parametrize("family", CANDIDATES)
def test_far_outliers_cost_every_family_the_same(family):
    x = CASES["gamma"].draw(950)
    estimator = RMXEstimator(family).fit(x)
    loss = estimator.score(np.r_[x, [1e300] * 25, [-1e6] * 25]) - estimator.score(x)
    assert loss == pytest.approx(np.log(0.95) / G)


def test_the_score_of_a_table_sums_its_columns_that_have_a_fit():
    X = CASES["gamma"].draw((200, 2))
    X[:50, 0] = np.nan
    columns = [column[~np.isnan(column)] for column in X.T]
    expected = sum(RMXEstimator("gamma").fit(x).score(x) for x in columns)
    X = np.c_[X, np.ones(200)]
    with pytest.warns(RMXWarning, match="constant"):
        estimator = RMXEstimator("gamma").fit(X)
    assert estimator.score(X) == pytest.approx(expected, rel=1e-5)


def test_weights_in_the_score_are_repeated_rows():
    x, weights = CASES["normal"].draw(50), np.arange(50) % 4
    estimator = RMXEstimator().fit(x)
    expected = estimator.score(np.repeat(x, weights))
    assert estimator.score(x, sample_weight=weights) == pytest.approx(expected)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_the_score_uses_the_threads_that_the_fit_does(n_jobs):
    threads = set()

    class Watched(LogLogistic):
        def logpdf(self, x, shape, scale):
            threads.add(threading.get_ident())
            return super().logpdf(x, shape, scale)

    X = stats.fisk(4).rvs((2000, 300), random_state=0)
    est = RMXEstimator(Watched(), n_jobs=n_jobs, fixed={"shape": 4}).fit(X[:100])
    threads.clear()
    score = est.score(X)
    assert (threads != {threading.get_ident()}) == (n_jobs == 2)
    assert score == pytest.approx(est.set_params(n_jobs=1).score(X))
