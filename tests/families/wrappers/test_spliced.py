"""What is special to Spliced. The suites of all wrappers cover its upper tail."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust import (
    Censored,
    RMXEstimator,
    RMXWarning,
    Spliced,
    ZeroInflated,
    compare_families,
)

BOTH = Spliced("normal", lower=-1, upper=1.5)
BOTH_VALUES = 0.1, 1.2, 0.15, 0.8, 0.1, 0.1, 1.3, 0.3
COUNTS = Spliced("poisson", lower=6, upper=12)
COUNTS_VALUES = 9.0, 0.2, 1.5, -0.3, 0.1, 4.0, 0.2


def both_cdf(x):
    body = stats.truncnorm(-1.1 / 1.2, 1.4 / 1.2, 0.1, 1.2).cdf(x)
    lower = stats.genpareto(0.1, 0, 0.8).sf(-1 - x)
    return 0.15 * lower + 0.75 * body + 0.1 * stats.genpareto(0.3, 1.5, 1.3).cdf(x)


def counts_pmf(x):
    body = stats.poisson(9).pmf(x) * ((x >= 6) & (x <= 12))
    lower, upper = stats.genpareto(-0.3, 0, 1.5), stats.genpareto(0.2, 0, 4)
    return (
        0.7 * body / np.diff(stats.poisson(9).cdf([5, 12]))
        + 0.2 * (lower.cdf(6 - x) - lower.cdf(5 - x))
        + 0.1 * (upper.sf(x - 13) - upper.sf(x - 12))
    )


def test_two_tails_have_the_cdf_and_the_moments_of_the_mixture():
    x, frozen = np.linspace(-9, 20, 88), BOTH.distribution(*BOTH_VALUES)
    assert_allclose(frozen.cdf(x), both_cdf(x), atol=1e-12)
    assert_allclose(frozen.ppf(both_cdf(x)), x, atol=1e-8)
    parts = (
        stats.genpareto(0.1, 1, 0.8),
        stats.truncnorm(-1.1 / 1.2, 1.4 / 1.2, 0.1, 1.2),
        stats.genpareto(0.3, 1.5, 1.3),
    )
    mean = np.dot([-0.15, 0.75, 0.1], [part.mean() for part in parts])
    square = np.dot([0.15, 0.75, 0.1], [part.moment(2) for part in parts])
    assert_allclose([frozen.mean(), frozen.var()], [mean, square - mean**2])


def test_counts_have_a_generalized_pareto_excess_that_is_rounded_up():
    x, frozen = np.arange(-2.0, 50_000), COUNTS.distribution(*COUNTS_VALUES)
    mass = counts_pmf(x)
    assert_allclose(frozen.pmf(x[:60]), mass[:60], atol=1e-12)
    assert_allclose(frozen.cdf(x[:60]), mass.cumsum()[:60], atol=1e-12)
    levels = np.array([0.001, 0.1, 0.5, 0.93, 0.9999])
    assert_allclose(frozen.ppf(levels), x[mass.cumsum().searchsorted(levels)])
    assert_allclose([frozen.mean(), frozen.moment(2)], [mass @ x, mass @ x**2], 1e-6)


@pytest.mark.parametrize(
    ("family", "values"), [(BOTH, BOTH_VALUES), (COUNTS, COUNTS_VALUES)], ids=repr
)
def test_the_score_is_the_slope_of_the_log_density(family, values):
    x = family.ppf(np.array([0.01, 0.1, 0.4, 0.8, 0.95, 0.999]), *values)
    steps = 1e-6 * np.eye(len(values))
    for score, step in zip(family.score(x, *values), steps, strict=True):
        rise = family.logpdf(x, *values + step) - family.logpdf(x, *values - step)
        assert_allclose(score, rise / 2e-6, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "values"), [(BOTH, BOTH_VALUES), (COUNTS, COUNTS_VALUES)], ids=repr
)
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_a_large_sample_gives_the_truth(family, values):
    x = family.ppf((np.arange(20_000) + 0.5) / 20_000, *values)
    est = RMXEstimator(family).fit(x)
    assert (abs(est.params_ - values) < est.standard_errors_).all()


@pytest.mark.filterwarnings("ignore:.*off the support")
def test_a_table_dask_weights_and_a_pickle_give_the_same_fit():
    X = BOTH.ppf(np.random.default_rng(0).random((600, 2)), *BOTH_VALUES)
    expected = RMXEstimator(BOTH).fit(X[:, 1]).params_
    table = pickle.loads(pickle.dumps(RMXEstimator(BOTH).fit(X)))
    assert_allclose(table.params_.loc[1], expected, atol=1e-3)
    assert_allclose(
        RMXEstimator(BOTH).fit(da.from_array(X[:, 1], 200)).params_, expected
    )
    weights = np.arange(600) % 3
    assert_allclose(
        RMXEstimator(BOTH).fit(X[:, 0], sample_weight=weights).params_,
        RMXEstimator(BOTH).fit(X[:, 0].repeat(weights)).params_,
        atol=1e-3,
    )


def test_the_order_of_wrappers_does_not_matter():
    values, x = (2, 3, 0.2, 4, 0.3, 0.4), np.array([0, 1, 9.5, 30])
    inside = Spliced(Censored(ZeroInflated("gamma"), upper=30), upper=9)
    outside = Censored(ZeroInflated(Spliced("gamma", upper=9)), upper=30)
    assert inside.parameters == list(outside.parameters)
    assert_allclose(inside.logpdf(x, *values), outside.logpdf(x, *values))
    assert inside.distribution(*values).mean() == outside.distribution(*values).mean()


def test_a_mean_that_does_not_exist_is_infinite():
    assert BOTH.distribution(*BOTH_VALUES[:-1], 1.2).mean() == np.inf
    assert BOTH.distribution(0, 1, 0.1, 1, 1.2, 0.1, 1, 0).mean() == -np.inf


def test_a_threshold_needs_values_beyond_it():
    x = np.arange(1.0, 101)
    with pytest.raises(ValueError, match=r"at least 10 values.*\(4 values\)"):
        RMXEstimator(Spliced("gamma", upper=96)).fit(x)
    table = stats.expon.ppf((x - 0.5) / 100)[:, None] * [1, 5]
    with pytest.warns(RMXWarning, match="at least 10 values.*column 0"):
        est = RMXEstimator(Spliced("gamma", upper=5)).fit(table)
    assert est.params_.isna().all(axis=1).tolist() == [True, False]


def test_a_threshold_needs_values_before_it_too():
    with pytest.raises(ValueError, match=r"at least 10 values.*\(2 values\)"):
        RMXEstimator(Spliced("gamma", upper=2.5)).fit(np.arange(1.0, 101))


@pytest.mark.parametrize("share", [0.1, 0.006])
def test_it_competes_in_a_list_of_candidates(share):
    levels = (np.arange(5000) + 0.5) / 5000
    cut, excess = stats.norm.isf(share), stats.genpareto(0.5, 0, 2)
    x = np.where(
        levels < 1 - share,
        stats.norm.ppf(levels),
        cut + excess.isf((1 - levels) / share),
    )
    spliced = Spliced("normal", upper=cut)
    table = compare_families(x, ["normal", spliced])
    assert table.index[0] == spliced
    assert table["upper_xi"].iloc[0] == pytest.approx(0.5, abs=0.1)
    assert RMXEstimator(["normal", spliced]).fit(x).family_ == spliced
    plain = compare_families(stats.norm.ppf(levels), ["normal", spliced])
    assert plain.index[0] == "normal"


def test_a_body_that_is_barely_determined_leaves_the_median_precise():
    # Between the thresholds, very different normal laws are all nearly exponential.
    x = stats.gamma(1.3).ppf((np.arange(1000) + 0.5) / 1000)
    est = RMXEstimator(
        Spliced("normal", lower=0.3, upper=2.5), fixed={"lower_xi": -0.4}
    ).fit(x)
    _, lower, upper = est.quantile(0.5).iloc[0]
    error = 0.5 / np.sqrt(len(x)) / stats.gamma(1.3).pdf(np.median(x))
    assert upper - lower == pytest.approx(2 * 1.96 * error, rel=0.3)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (Spliced(Spliced("normal", upper=2), lower=0), "spliced twice"),
        (Spliced("gamma", upper=-1), "leave nothing"),
    ],
)
def test_refusals(family, message):
    with pytest.raises(ValueError, match=message):
        RMXEstimator(family).fit(np.arange(1.0, 101))
