"""The test of fit."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError

from skrobust import RMXEstimator, Rounded


def run(family, X, n_resamples=19, **options):
    fit = RMXEstimator(family, reject=True, start="quantile").fit(X)
    return fit.goodness_of_fit(X, n_resamples=n_resamples, random_state=0, **options)


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(10, 2, 80)


def test_the_statistic_is_scipy_s_at_the_fit(x):
    fit = RMXEstimator(reject=True).fit(x)
    expected = stats.cramervonmises(x, fit.distribution_.cdf).statistic
    assert fit.goodness_of_fit(x, n_resamples=1).statistic == pytest.approx(expected)


def test_the_classical_fit_has_the_pvalue_of_scipy_s_bootstrap():
    x = stats.skewnorm(3).ppf((np.arange(100) + 0.5) / 100)
    options = {"statistic": "cvm", "n_mc_samples": 1999, "random_state": 0}
    expected = stats.goodness_of_fit(stats.norm, x, **options).pvalue
    fit = RMXEstimator(eps=0, steps=3, start="quantile").fit(x)
    assert fit.goodness_of_fit(x, random_state=0).pvalue == pytest.approx(
        expected, abs=0.06
    )
    # Taking the parameters for known would make a large difference.
    assert stats.cramervonmises(x, fit.distribution_.cdf).pvalue > expected + 0.15


@pytest.mark.parametrize("errors", [0, 10])
@pytest.mark.parametrize(
    ("family", "truth"), [("normal", stats.norm(10, 2)), ("poisson", stats.poisson(3))]
)
def test_pvalues_are_even_under_the_true_family(family, truth, errors):
    X = truth.rvs((100, 50), random_state=np.random.default_rng(0))
    X[:errors] = 10**6
    pvalues = run(family, X, n_resamples=9).pvalue
    # Even on 0.1, ..., 1, they have the mean 0.55, with a standard error of 0.04.
    assert pvalues.mean() == pytest.approx(0.55, abs=0.12)
    assert np.mean(pvalues <= 0.1) <= 0.22


def test_a_gamma_is_rejected_for_lognormal_values():
    X = np.random.default_rng(0).lognormal(0, 0.9, (500, 5))
    assert np.sum(run("gamma", X).pvalue <= 0.05) >= 4


def test_ties_do_not_count_against_a_rounded_family():
    x = np.round(stats.norm(10, 1.5).ppf((np.arange(5000) + 0.5) / 5000))
    assert run(Rounded("normal", 1), x).pvalue > 0.5


def test_errors_and_gaps_do_not_count_even_after_a_plain_fit(x):
    fit = RMXEstimator().fit(x)
    spoilt = np.r_[x, np.full(8, 1e6), np.nan]
    found = [
        fit.goodness_of_fit(v, n_resamples=49, random_state=0) for v in (x, spoilt)
    ]
    assert found[1] == pytest.approx(found[0])


def test_weights_are_repeats_and_dask_is_memory(x):
    weights, fit = np.arange(80) % 3, RMXEstimator().fit(x)
    options = {"n_resamples": 49, "random_state": 0}
    expected = fit.goodness_of_fit(x.repeat(weights), **options)
    for data in x, da.from_array(x, 30):
        found = fit.goodness_of_fit(data, sample_weight=weights, **options)
        assert found == pytest.approx(expected)


def test_each_column_is_tested_for_its_own_family(x):
    skewed = np.exp(x - 10)
    X = pd.DataFrame({"a": x, "b": skewed, "c": np.arange(80) % 2})
    fit = RMXEstimator({"a": "normal", "b": "lognormal"}).fit(X)
    found = fit.goodness_of_fit(X, n_resamples=9, random_state=0)
    assert found.statistic[1] == pytest.approx(found.statistic[0], rel=1e-3)
    assert np.isnan(found.pvalue).tolist() == [False, False, True]


def test_what_cannot_be_tested_is_refused(x):
    with pytest.raises(NotFittedError):
        RMXEstimator().goodness_of_fit(x)
    fit = RMXEstimator("lognormal").fit(x)
    with pytest.raises(ValueError, match="n_resamples"):
        fit.goodness_of_fit(x, n_resamples=0)
    with pytest.raises(ValueError, match="off the support"):
        fit.goodness_of_fit(-x)
    with pytest.raises(ValueError, match="censored"):
        fit.goodness_of_fit(stats.CensoredData.right_censored(x, x > 12))
