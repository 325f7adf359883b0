"""Several families on one sample."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust import Censored, RMXEstimator, RMXWarning, ZeroInflated, compare_families

TRUTH = stats.weibull_min(2.0, scale=10)
X = TRUTH.ppf((np.arange(1000) + 0.5) / 1000)
THREE = ["lognormal", "weibull", "normal"]


def test_the_lines_describe_each_fit():
    x = np.r_[X, np.full(50, 1e6)]
    table = compare_families(x, THREE, q=0.95)
    assert table.index[0] == "weibull"
    assert table["criterion"].is_monotonic_increasing
    assert table["criterion"].iloc[0] == 0
    for family, line in table.iterrows():
        fit = RMXEstimator(family, reject=True).fit(x)
        assert line[fit.params_.index].tolist() == pytest.approx(fit.params_.tolist())
        assert line["quantile"] == pytest.approx(fit.distribution_.ppf(0.95))
        assert line["error_share"] == pytest.approx(fit.n_rejected_ / 1050)
        gap = stats.kstest(X, fit.distribution_.cdf).statistic
        assert line["distance"] == pytest.approx(gap, abs=1e-3)
        assert line["sample_quantile"] == pytest.approx(np.quantile(X, 0.95), rel=0.01)
    assert np.isnan(table.loc["weibull", "sdlog"])


def test_the_criterion_is_a_difference_of_bics():
    def bic(family, k, **fixed):
        return k * np.log(1000) - 2 * family.logpdf(X, *family.fit(X, **fixed)).sum()

    expected = bic(stats.gamma, 2, floc=0) - bic(stats.weibull_min, 2, floc=0)
    found = compare_families(X, ["gamma", "weibull"]).loc["gamma", "criterion"]
    assert found == pytest.approx(expected, rel=0.1)


def test_the_default_is_what_auto_chooses_from():
    x = np.r_[X, np.zeros(400)]
    index = compare_families(x).index
    assert index[0] == RMXEstimator("auto").fit(x).family_ == ZeroInflated("weibull")
    assert len(index) == 7


def test_censoring_by_row():
    ends = np.random.default_rng(0).uniform(0, 25, 1000)
    data = stats.CensoredData.right_censored(np.minimum(X, ends), ends < X)
    best = compare_families(data, THREE, q=0.9).iloc[0]
    assert best.name == RMXEstimator(THREE).fit(data).family_ == "weibull"
    for name in "quantile", "sample_quantile":
        assert best[name] == pytest.approx(TRUTH.ppf(0.9), rel=0.06)


@pytest.mark.parametrize("top", [np.inf, 99.0])
def test_a_histogram(top):
    edges = np.r_[0, 2, 4, 6, 9, 12, 16, 20, top]
    cells, counts = pd.IntervalIndex.from_breaks(edges), np.histogram(X, edges)[0]
    best = compare_families(cells.array, THREE, sample_weight=counts).iloc[0]
    assert best.name == "weibull"
    assert best["quantile"] == pytest.approx(TRUTH.ppf(0.99), rel=0.02)
    assert np.isnan(best["sample_quantile"])


def test_a_quantile_past_a_limit_is_that_of_the_true_quantity():
    families = [Censored(family, upper=12) for family in THREE]
    best = compare_families(np.minimum(X, 12), families).iloc[0]
    assert best.name == families[1]
    assert best["quantile"] == pytest.approx(TRUTH.ppf(0.99), rel=0.02)
    assert np.isnan(best["sample_quantile"])


def test_weights_are_repeats_and_dask_is_memory():
    weights, two = np.arange(1000) % 3, ["normal", "lognormal"]
    expected = compare_families(X.repeat(weights), two)
    for x in X, da.from_array(X, 400):
        found = compare_families(x, two, sample_weight=weights)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-3)


def test_it_is_said_if_even_the_best_does_not_fit():
    with pytest.warns(RMXWarning, match="^None of the families fits"):
        compare_families(np.r_[X, X + 60], THREE)


@pytest.mark.parametrize(
    ("x", "family"), [(X - 10, "gamma"), (X, "poisson"), ([1.1, 2.5, 3.2], "gev")]
)
def test_a_family_that_cannot_be_fitted_has_an_empty_line(x, family):
    with pytest.warns(RMXWarning, match=f"'{family}' are NaN"):
        table = compare_families(x, [family, "normal"])
    assert table.index.tolist() == ["normal", family]
    assert table.loc[family].isna().all()


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.c_[X, X], {}, "one sample"),
        (X, {"q": 99}, "q must be"),
        (X, {"families": []}, "at least one"),
        (X, {"fixed": {"trials": 3}}, "fixed names"),
        (np.r_[X, np.inf], {}, "infinity"),
        (np.full(30, 2.0), {}, "too few distinct"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises(ValueError, match=message):
        compare_families(x, **options)


@pytest.mark.parametrize("code", [0.0, 0.35])
def test_values_past_a_limit_count_as_that_limit(code):
    x = np.maximum(np.random.default_rng(0).lognormal(size=1000), 0.7)
    families = [Censored(name, lower=0.7) for name in ("gamma", "lognormal")]
    coded = compare_families(np.where(x > 0.7, x, code), families)
    assert coded.index[0] == families[1]
    assert_allclose(coded["criterion"], compare_families(x, families)["criterion"])
