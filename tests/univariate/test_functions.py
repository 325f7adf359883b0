"""`estimate` gives any function of the fit with its interval."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import RMXEstimator, Spliced
from tests.univariate.support import cases, fit, one_warning

NORMAL, GAMMA, POISSON = cases("normal", "gamma", "poisson")


def ideal(distribution, n):
    return distribution.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize("eps", [0.0, 0.05])
def test_parameters_and_quantiles_are_such_functions(eps):
    est = fit(NORMAL, NORMAL.draw(40))
    table = est.estimate(lambda d: [d.mean(), d.std(), d.ppf(0.9)], level=0.9, eps=eps)
    expected = est.conf_int(0.9, eps=eps), est.quantile(0.9, level=0.9, eps=eps)
    assert list(table) == ["estimate", "lower", "upper"]
    assert_allclose(table, np.vstack(expected), rtol=1e-4)


def test_a_monotone_function_maps_the_interval():
    est = fit(POISSON, POISSON.draw(30))
    mean, lower, upper = est.conf_int().iloc[0]
    found = est.estimate(lambda d: d.pmf(0)).iloc[0]
    assert_allclose(found, np.exp([-mean, -upper, -lower]))


def test_the_classical_gamma_mean_has_the_interval_of_a_sample_mean():
    x = GAMMA.draw(10_000)
    value, lower, upper = (
        fit(GAMMA, x, eps=0, steps=5).estimate(lambda d: d.mean()).iloc[0]
    )
    assert value == pytest.approx(x.mean())
    assert upper - lower == pytest.approx(2 * 1.96 * stats.sem(x), rel=0.02)


@pytest.mark.parametrize("function", [lambda d: d.mean(), lambda d: d.sf(15)])
def test_intervals_cover_in_small_samples(function):
    table, truth = (
        fit(GAMMA, GAMMA.draw((20, 1000))).estimate(function),
        function(GAMMA.truth),
    )
    assert 0.92 <= ((table.lower <= truth) & (truth <= table.upper)).mean() <= 0.98
    assert (table.lower > 0).all()


def test_a_function_may_turn_within_the_interval():
    est = RMXEstimator().fit(0.1 + ideal(stats.norm, 50))
    _, lower, upper = est.conf_int().loc["loc"]
    assert lower < 0 < upper
    found = est.estimate(lambda d: d.mean() ** 2).iloc[0]
    assert_allclose(found[1:], [0, upper**2], atol=4e-4)


@pytest.mark.parametrize(
    ("family", "truth", "function"),
    [
        ("gev", stats.genextreme(-0.8), lambda d: d.mean()),
        ("gpd", stats.genpareto(0.8), lambda d: d.mean()),
        ("gpd", stats.genpareto(0.4), lambda d: d.std()),
        ("gpd", stats.genpareto(0.495), lambda d: d.std()),
    ],
)
def test_a_moment_that_may_not_exist_has_no_upper_bound(family, truth, function):
    est = RMXEstimator(family).fit(ideal(truth, 50))
    value, lower, upper = est.estimate(function).iloc[0]
    assert 0 < lower < value / 2 < upper == np.inf


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("gev", stats.genextreme(-1.1)),
        ("gpd", stats.genpareto(1.1)),
        (Spliced("gamma", upper=4), stats.genpareto(1.1)),
    ],
    ids=["gev", "gpd", "spliced"],
)
def test_an_infinite_mean_has_a_sign_and_may_have_a_finite_bound(family, truth):
    est = RMXEstimator(family).fit(x := ideal(truth, 200))
    with one_warning("is infinite") as caught:
        mean, negated = est.estimate(lambda d: [d.mean(), -d.mean()]).to_numpy()
    # The data allow a xi below 1, and so a mean.
    assert truth.median() < mean[1] < mean[0] == mean[2] == np.inf
    assert_allclose(negated, -mean[[0, 2, 1]])
    own = re.search(r"give about (\S+)\)", str(caught[0].message))[1]
    assert float(own) == pytest.approx(x.mean(), rel=0.15)


def test_a_function_that_is_undefined_is_not_taken_for_an_infinite_moment():
    est = RMXEstimator("student_t").fit(ideal(stats.t(3), 300))
    assert est.estimate(lambda d: np.log(d.ppf(0.1))).isna().all(axis=None)


@pytest.mark.parametrize(
    "function",
    [
        lambda d: d.mean(),
        lambda d: float(d.sf(10)),
        lambda d: np.max(d.median()),
        lambda d: d.cdf([1, 2, 3, 4]),
    ],
    ids=["broadcasts", "raises", "reduces", "as many as columns"],
)
def test_each_column_gets_its_own_value(function):
    X = pd.DataFrame(GAMMA.draw((60, 4)) * [1, 2, 3, 4], columns=list("abcd"))
    table = fit(GAMMA, X).estimate(function)
    for name in X:
        assert_allclose(table.loc[name], fit(GAMMA, X[name]).estimate(function), 1e-3)


def test_a_column_without_a_fit_is_nan():
    with one_warning("Too few"):
        est = RMXEstimator().fit(np.c_[NORMAL.draw(30), np.full(30, np.nan)])
    table = est.estimate(lambda d: d.interval(0.9))
    assert_array_equal(table.isna().all(axis=1), [False, False, True, True])


@pytest.mark.parametrize(
    "function", ["mean", lambda d: "a", lambda d: None, lambda d: [], lambda d: [[1]]]
)
def test_what_gives_no_numbers_is_refused(function):
    with pytest.raises(ValueError, match=r"function must .*d\.mean\(\)"):
        fit(NORMAL, NORMAL.draw(30)).estimate(function)
