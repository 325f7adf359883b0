"""The starting estimators, against plain searches on SciPy's distributions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skrobust import RMXEstimator
from skrobust.datasets import load_copper, load_length_of_stay, load_polonium
from tests.cases import ORDINARY, Case
from tests.univariate.support import fit, scipy_member

every_family = pytest.mark.parametrize("case", ORDINARY, ids=str)
COUNTS = np.arange(300)
SKEWED = [
    Case("gamma", {"shape": 0.5, "scale": 1}, stats.gamma(0.5)),
    Case("beta", {"a": 0.5, "b": 0.5}, stats.beta(0.5, 0.5)),
    Case("negative_binomial", {"mean": 4.5, "size": 0.5}, stats.nbinom(0.5, 0.1)),
]


def cramer_von_mises(x, member, args):
    if hasattr(member, "pmf"):
        gaps = np.mean(x[:, None] <= COUNTS, axis=0) - member.cdf(COUNTS, *args)
        return member.pmf(COUNTS, *args) @ gaps**2
    levels = (np.arange(len(x)) + 0.5) / len(x)
    return np.mean((member.cdf(np.sort(x), *args) - levels) ** 2)


def kolmogorov(x, member, args):
    if hasattr(member, "pmf"):
        gaps = np.mean(x[:, None] <= COUNTS, axis=0) - member.cdf(COUNTS, *args)
        return abs(gaps).max()
    levels = (np.arange(len(x)) + 0.5) / len(x)
    return abs(member.cdf(np.sort(x), *args) - levels).max() + 0.5 / len(x)


def distance_at(distance, case, x):
    return lambda values: distance(x, *scipy_member(case.family, *values))


def search(function, case):
    options = {"xatol": 1e-6, "fatol": 1e-9}
    first = list(case.params.values())
    return optimize.minimize(function, first, method="Nelder-Mead", options=options)


def with_errors(case):
    return np.r_[case.draw(150), [case.truth.ppf(0.999)] * 5]


@every_family
def test_cramer_von_mises_start(case):
    x = with_errors(case)
    start = fit(case, x).start_params_[list(case.params)]
    best = search(distance_at(cramer_von_mises, case, x), case)
    assert_allclose(start, best.x, rtol=2e-4)


@every_family
def test_kolmogorov_start(case):
    x = with_errors(case)
    start = fit(case, x, start="kolmogorov").start_params_[list(case.params)]
    distance = distance_at(kolmogorov, case, x)
    assert distance(start) <= search(distance, case).fun + 1e-6


@pytest.mark.parametrize(
    ("family", "load", "found_by_r"),
    [
        ("normal", load_copper, [3.26575, 0.58761]),
        ("gamma", load_length_of_stay, [2.26318, 3.83716]),
        ("poisson", load_polonium, [3.87299]),
    ],
)
def test_kolmogorov_start_is_as_close_as_that_of_r(family, load, found_by_r):
    start = RMXEstimator(family, start="kolmogorov").fit(load()).start_params_
    ours, theirs = (
        kolmogorov(load(), *scipy_member(family, *values))
        for values in (start, found_by_r)
    )
    assert ours <= theirs + 1e-9


def test_search_stays_near_the_bulk_of_the_data():
    x = np.r_[np.random.default_rng(0).normal(size=55), [1e6] * 45]
    assert (abs(RMXEstimator().fit(x).start_params_) < 20).all()


def test_quantile_start_of_the_normal_is_median_and_mad():
    x = load_copper()
    expected = np.median(x), stats.median_abs_deviation(x, scale="normal")
    assert_allclose(RMXEstimator(start="quantile").fit(x).start_params_, expected)


@pytest.mark.parametrize("case", ORDINARY + SKEWED, ids=str)
def test_quantile_start_is_consistent(case):
    # One step removes an error of the start only if that shrinks as the sample grows.
    est = fit(case, case.truth.ppf((np.arange(5000) + 0.5) / 5000), start="quantile")
    truth = pd.Series(case.params)
    errors = (est.params_ - truth) / est.standard_errors_
    assert (abs(errors[truth.index]) < 0.25).all()


@every_family
@pytest.mark.filterwarnings("ignore:Values in .* lie off the support")
def test_quantile_start_does_not_follow_far_errors(case):
    x = case.draw(190)
    near, far = (
        fit(case, np.r_[x, [error] * 10], start="quantile").start_params_
        for error in (1e9, 1e200)
    )
    assert_allclose(near, far, rtol=1e-3)


def test_given_start():
    values = {"scale": 0.7, "loc": 3.2}
    for start in (values, pd.Series(values)):
        est = RMXEstimator(start=start).fit(np.c_[load_copper(), load_copper()])
        assert_array_equal(est.start_params_, [[3.2, 0.7]] * 2)


def test_given_start_for_each_column():
    # Wide enough to be cut into blocks.
    centres = np.arange(2000.0)
    X = stats.norm.ppf((np.arange(50)[:, None] + 0.5) / 50) + centres
    est = RMXEstimator(start={"loc": centres, "scale": 1}).fit(X)
    assert_allclose(est.params_["loc"], centres, atol=1e-9)


def test_start_frame_follows_the_column_names():
    frame = pd.DataFrame({"a": load_copper(), "b": load_copper() + 0.2})
    earlier = RMXEstimator().fit(frame).params_
    est = RMXEstimator(start=earlier).fit(frame[["b", "a"]])
    assert_array_equal(est.start_params_, earlier.loc[["b", "a"]])


def test_callable_start_sees_each_column_sorted_and_repeated():
    seen = []

    def start(x):
        seen.append(x.tolist())
        return {"loc": np.median(x), "scale": 1.5}

    X = [[3, 14], [1, np.nan], [2, 12], [9, 19], [4, 11]]
    est = RMXEstimator(start=start).fit(X, sample_weight=[1, 1, 2, 0, 1])
    assert seen == [[1, 2, 2, 3, 4], [11, 12, 12, 14]]
    assert_array_equal(est.start_params_, [[2, 1.5], [12, 1.5]])


@pytest.mark.parametrize("weight", [2.5, 1e9])
def test_callable_start_gets_quantiles_where_rows_cannot_be_repeated(weight):
    x = np.random.default_rng(0).normal(10, 2, 100)
    est = RMXEstimator(start=lambda v: {"loc": v.mean(), "scale": v.std()})
    est.fit(x, sample_weight=weight)
    assert_allclose(est.start_params_, [x.mean(), x.std()], rtol=0.01)


def test_callable_start_cannot_change_the_data():
    def start(x):
        x[:] = 0
        return {"loc": 3.2, "scale": 0.7}

    given = RMXEstimator(start={"loc": 3.2, "scale": 0.7}).fit(load_copper())
    assert_array_equal(
        RMXEstimator(start=start).fit(load_copper()).params_, given.params_
    )
