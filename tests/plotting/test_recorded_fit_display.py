import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skrobust import Censored, RMXEstimator, Rounded, Truncated, ZeroInflated
from skrobust.plotting import FitDisplay
from tests.plotting.support import KINDS, legend, lines

R = np.random.default_rng
intervals = pd.arrays.IntervalArray.from_arrays


def display(x, family, weights=None, kind="density", **options):
    est = RMXEstimator(family).fit(x, sample_weight=weights)
    shown = FitDisplay.from_estimator(
        est, x, sample_weight=weights, kind=kind, **options
    )
    return est, shown


def lifetimes(size, seed=0, digits=12):
    rng = R(seed)
    life, end = np.round(
        [10 * rng.weibull(1.5, size), rng.uniform(0, 25, size)], digits
    )
    return np.minimum(life, end) + 0.1, life > end


def assert_steps_are(drawn, survival):
    """Compare a staircase with a function, just before and after each step."""
    x, y = drawn.T
    steps = np.flatnonzero(np.diff(x) == 0)
    assert len(steps) > 20
    assert_allclose(y[steps], survival(x[steps] - 1e-9), atol=1e-12)
    assert_allclose(y[steps + 1], survival(x[steps] + 1e-9), atol=1e-12)


@pytest.mark.parametrize(("size", "digits"), [(300, 1), (6000, 12)])
def test_kaplan_meier_and_maximum_likelihood_are_scipys(size, digits):
    times, running = lifetimes(size, digits=digits)
    data = stats.CensoredData.right_censored(times, running)
    est, shown = display(data, "weibull")
    (ax,) = shown.axes_
    (drawn,), (curve,) = lines(ax, "Kaplan-Meier"), lines(ax, "rmx")
    assert_steps_are(drawn, stats.ecdf(data).sf.evaluate)
    assert_allclose(curve[:, 1], est.distribution_.sf(curve[:, 0]), rtol=1e-9)
    assert not ax.patches
    assert len(shown.levels) <= 1000
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    truth = {"shape": shape, "scale": scale}
    assert shown.classical_params == pytest.approx(truth, rel=1e-4)


def test_left_censoring_is_the_mirror_image():
    times, hidden = lifetimes(300)
    _, shown = display(
        stats.CensoredData.left_censored(-np.log(times), hidden), "gumbel"
    )
    mirror = stats.ecdf(stats.CensoredData.right_censored(np.log(times), hidden))
    (drawn,) = lines(shown.axes_[0], "Kaplan-Meier")
    assert_steps_are(drawn, lambda x: mirror.cdf.evaluate(-x))


def test_bands_under_censoring_are_as_wide_as_greenwoods():
    data = stats.CensoredData.right_censored(*lifetimes(2000))
    _, shown = display(data, "weibull", kind="pp", level=0.8)
    some = np.searchsorted(shown.levels, [0.1, 0.5, 0.9])
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        truth = stats.ecdf(data).cdf.confidence_interval(0.8)
    x = shown.quantiles[some, 0]
    widths = truth.high.evaluate(x) - truth.low.evaluate(x)
    assert_allclose(np.ptp(shown.probability_band[some], axis=1), widths, rtol=0.01)


def test_turnbull_maximizes_the_likelihood_among_all_distributions():
    rng = R(0)
    life, first = rng.gamma(3, 2, 200), rng.integers(1, 7, 200)
    second = first + rng.integers(1, 5, 200)
    low = np.select([life <= first, life <= second], [0, first], second)
    high = np.select([life <= first, life <= second], [first, second], np.inf)
    _, shown = display(intervals(low.astype(float), high), "gamma", kind=KINDS)
    places = np.arange(1, 12)
    holds = (low[:, None] < places) & (places <= high[:, None])
    mass = optimize.minimize(
        lambda p: p.sum() - np.log(holds @ p).mean(),
        np.full(11, 1 / 11),
        bounds=[(1e-12, 1)] * 11,
        tol=1e-14,
    ).x
    (drawn,) = lines(shown.axes_[0], "Turnbull")
    found = np.interp(places[:-1], *drawn.T)
    assert_allclose(found, 1 - mass.cumsum()[:-1], atol=2e-3)
    assert np.isnan(shown.probability_band).all()


def test_very_many_overlapping_intervals():
    rng = R(0)
    x = rng.normal(size=30_000)
    data = intervals(x - rng.exponential(0.1, len(x)), x + rng.exponential(0.1, len(x)))
    shown = FitDisplay.from_estimator(RMXEstimator().fit(x), data, kind="pp")
    assert len(shown.cells) < 1000
    assert_allclose(shown.levels, stats.norm.cdf(shown.quantiles[:, 0]), atol=0.02)
    assert shown.classical_params == pytest.approx({"loc": 0, "scale": 1}, abs=0.02)


def test_a_weighted_histogram_shows_its_running_shares():
    x, edges = R(0).gamma(3, 2, 2000), np.array([0, 2, 4, 6, 8, 12, np.inf])
    counts = pd.Series(pd.cut(x, edges)).value_counts()
    _, shown = display(counts.index, "gamma", counts.to_numpy(), kind=("density", "qq"))
    shares = (x[:, None] <= edges[:-1]).mean(axis=0)
    (drawn,) = lines(shown.axes_[0], "Turnbull")
    assert_allclose(np.interp(edges[:-1], *drawn.T), 1 - shares)
    assert_allclose(shown.levels, shares[1:])
    assert_array_equal(lines(shown.axes_[1], "data")[0][:, 1], edges[1:-1])
    errors = np.sqrt(shares * (1 - shares) / 2000)[1:]
    assert_allclose(np.ptp(shown.probability_band, axis=1), 3.92 * errors, rtol=0.01)


def test_weights_cannot_be_matched_to_censored_data():
    data = stats.CensoredData.right_censored(*lifetimes(50))
    with pytest.raises(ValueError, match="IntervalArray"):
        FitDisplay.from_estimator(
            RMXEstimator("weibull").fit(data), data, sample_weight=np.ones(50)
        )


def test_a_fixed_limit_is_censoring_too():
    x = R(0).lognormal(0, 1, 500)
    est, shown = display(x, Censored("lognormal", upper=2), kind=KINDS)
    data, ax = (
        stats.CensoredData.right_censored(np.minimum(x, 2), x >= 2),
        shown.axes_[0],
    )
    (drawn,), (curve,) = lines(ax, "Kaplan-Meier"), lines(ax, "rmx")
    assert_steps_are(drawn, stats.ecdf(data).sf.evaluate)
    assert_allclose(drawn[-1], [2, (x >= 2).mean()])
    assert_allclose(curve[:, 1], est.distribution_.sf(curve[:, 0]))
    assert_allclose(
        shown.atom_shares[0, :2], [(x >= 2).mean(), est.distribution_.sf(2)]
    )
    sdlog, _, scale = stats.lognorm.fit(data, floc=0)
    truth = {"meanlog": np.log(scale), "sdlog": sdlog}
    assert shown.classical_params == pytest.approx(truth, abs=1e-3)
    assert_array_equal(shown.return_points[:, 1], np.sort(x[x < 2]))


@pytest.mark.parametrize("size", [600, 30_000])
def test_zeros_are_set_apart(size):
    rng = R(0)
    x = np.where(rng.random(size) < 0.8, 0, rng.gamma(2, 3, size))
    est, shown = display(x, ZeroInflated("gamma"))
    (ax,), (shape, scale, share), wet = shown.axes_, est.params_, x[x > 0]
    counts = np.histogram(wet, shown.bin_edges)[0]
    assert counts.sum() >= 0.99 * len(wet)
    assert_allclose([p.get_height() * p.get_width() for p in ax.patches], counts / size)
    (curve,) = lines(ax, "rmx")
    truth = (1 - share) * stats.gamma(shape, scale=scale).pdf(curve[:, 0])
    assert_allclose(curve[:, 1], truth)
    note = f"zeros: {100 * np.mean(x == 0):.3g}% of the data, {100 * share:.3g}% of"
    assert ax.get_title("left").startswith(note)
    shape, _, scale = stats.gamma.fit(wet, floc=0)
    truth = {"shape": shape, "scale": scale, "zero_share": np.mean(x == 0)}
    assert shown.classical_params == pytest.approx(truth, rel=1e-3)


def test_nested_wrappers_get_the_probability_of_each_bin():
    rng = R(0)
    x = np.round(np.where(rng.random(900) < 0.4, 0, rng.gamma(1.2, 1, 900)), 1)
    est, shown = display(x, ZeroInflated(Rounded("gamma", 0.1)))
    (shape, scale, share), edges = est.params_, shown.bin_edges
    wet = stats.gamma(shape, scale=scale)
    assert edges[0] == pytest.approx(0.05)
    assert_allclose(edges / 0.1 % 1, 0.5)
    masses = (1 - share) * np.diff(wet.cdf(edges))
    assert_allclose(shown.densities[:, 0] * np.diff(edges), masses)
    zeros = share + (1 - share) * wet.cdf(0.05)
    assert_allclose(shown.atom_shares[0, :2], [np.mean(x == 0), zeros])
    assert "ZeroInflated(Rounded(gamma, step=0.1)): shape=" in legend(shown)[0]


def test_truncated_data_have_the_return_periods_of_all_values():
    x = stats.lognorm(1).ppf((np.arange(1000) + 0.5) / 1000)[600:]
    limit = stats.lognorm(1).ppf(0.6)
    est, shown = display(x, Truncated("lognormal", lower=limit))
    truth = est.distribution_
    assert_allclose(shown.densities[:, 0], truth.pdf(shown.grid) / truth.sf(limit))
    assert_allclose(shown.return_levels[:, 0], truth.isf(1 / shown.periods))
    assert_allclose(shown.return_points[:, 0], 1 / stats.lognorm(1).sf(x), rtol=0.02)

    # Beside a fit that knows of no truncation, the periods count the values seen.
    other = RMXEstimator("pareto", fixed={"scale": limit}).fit(x)
    both = FitDisplay.from_estimator([other, est], x, kind="return_level")
    assert_allclose(both.return_levels[:, 2], truth.isf(truth.sf(limit) / both.periods))
    both = FitDisplay.from_estimator([est, other], x, kind="return_level")
    expected = other.distribution_.isf(1 / both.periods / truth.sf(limit))
    assert_allclose(both.return_levels[:, 2], expected, rtol=1e-3)
