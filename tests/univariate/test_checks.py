"""A family that does not fit draws a warning, and gross errors do not."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng
from scipy import stats

from skrobust import (
    Censored,
    OutlierClipper,
    RMXEstimator,
    RMXOutlierDetector,
    RMXWarning,
    ZeroInflated,
    rmx,
)
from tests.univariate.support import cases, fit, one_warning

some_families = pytest.mark.parametrize(
    "case", cases("normal", "gamma", "lognormal", "gev", "poisson"), ids=str
)


def ideal(distribution, n):
    return distribution.ppf((np.arange(n) + 0.5) / n)


def extra_zeros():
    rng = default_rng(0)
    return np.where(rng.random(2000) < 0.4, 0, rng.poisson(10, 2000))


MISFITS = {
    "overdispersed": (
        "poisson",
        default_rng(0).negative_binomial(3, 0.03, 200),
        "family='negative_binomial'",
    ),
    "even": ("poisson", np.arange(0, 1000, 5), "family='negative_binomial'"),
    "pareto threshold": (
        "pareto",
        1000 * (1 + default_rng(0).pareto(2.5, 1000)),
        "fixed={'scale': 1000}",
    ),
    "gpd threshold": (
        "gpd",
        30 + default_rng(1).exponential(8, 300),
        "fixed={'loc': 30}",
    ),
    "threshold in another unit": (
        "gpd",
        1.18 + ideal(stats.expon(0, 0.3), 300),
        "fixed={'loc': 1.18}",
    ),
    "unknown start": (
        "lognormal",
        1000 + ideal(stats.lognorm(1.2, 0, 20), 300),
        "Shifted('lognormal')",
    ),
    "detection limit": (
        "lognormal",
        np.maximum(default_rng(0).lognormal(0, 1, 1000), 0.88),
        "Censored('lognormal', lower=...)",
    ),
    "cap": (
        "normal",
        np.minimum(default_rng(0).normal(10, 1, 1000), 10.1),
        "Censored('normal', upper=...)",
    ),
    "zeros": ("negative_binomial", extra_zeros(), "ZeroInflated('negative_binomial')"),
    "two kinds": (
        "lognormal",
        np.r_[ideal(stats.norm(27, 2), 640), ideal(stats.norm(11.5, 1), 260)],
        "family='auto'",
    ),
    "two values": ("gamma", np.array([1, 2] * 50), "Rounded('gamma', step=...)"),
}


@pytest.mark.parametrize(("family", "x", "remedy"), MISFITS.values(), ids=MISFITS)
@pytest.mark.parametrize("reject", [False, True])
def test_the_warning_names_a_remedy_that_suits(family, x, remedy, reject):
    with one_warning(f"{family} family does not fit.*{re.escape(remedy)}"):
        RMXEstimator(family, reject=reject).fit(x)


@pytest.mark.parametrize("zeros", [100, 600, 1600])
def test_extra_zeros_do_not_hide_a_misfit(zeros):
    x = np.r_[np.zeros(zeros), ideal(stats.nbinom(2, 0.05), 400)]
    with one_warning(re.escape("try family=ZeroInflated('negative_binomial')")):
        RMXEstimator(ZeroInflated("poisson")).fit(x)


@pytest.mark.parametrize("place", [1, 14, 25, 1e4])
def test_errors_among_many_zeros_are_no_misfit(place):
    x = np.r_[np.zeros(650), ideal(stats.gamma(2, scale=3), 300), np.full(50, place)]
    summary = RMXEstimator(ZeroInflated("gamma")).fit(x).summary()
    assert not re.search("the family fits +no,", str(summary))


def test_a_remedy_adds_a_limit_to_a_wrapper_that_is_there():
    x = np.clip(ideal(stats.lognorm(1), 1000), 0.5, 1.5)
    with one_warning(re.escape("fit Censored('lognormal', lower=0.5, upper=...)")):
        RMXEstimator(Censored("lognormal", lower=0.5)).fit(x)


def test_zeros_off_the_support_point_to_their_wrapper():
    with one_warning("off the support.*ZeroInflated"):
        RMXEstimator("gamma").fit(np.r_[np.zeros(20), ideal(stats.gamma(2), 380)])


@pytest.mark.parametrize(
    ("name", "fixed", "parameter", "truth"),
    [
        ("pareto threshold", {"scale": 1000}, "shape", 2.5),
        ("gpd threshold", {"loc": 30}, "xi", 0),
    ],
)
def test_giving_the_threshold_mends_the_fit(name, fixed, parameter, truth):
    family, x, _ = MISFITS[name]
    _, lower, upper = RMXEstimator(family, fixed=fixed).fit(x).conf_int().loc[parameter]
    assert lower < truth < upper


def test_the_size_of_a_misfit_is_the_kolmogorov_distance():
    x = ideal(stats.lognorm(2), 500)
    with one_warning("does not fit") as caught:
        est = RMXEstimator().fit(x)
    shown = float(re.search(r"distance ([\d.]+)", str(caught[0].message))[1])
    expected = stats.kstest(x, est.distribution_.cdf).statistic
    assert shown == pytest.approx(expected, abs=0.006)


def test_only_the_columns_that_do_not_fit_are_named():
    X = pd.DataFrame({"a": ideal(stats.norm, 300), "b": ideal(stats.lognorm(2), 300)})
    for function in RMXEstimator().fit, rmx:
        with one_warning(r"does not fit column 'b' \(distance"):
            function(X)


def test_weights_count_as_rows():
    counts = np.arange(60)
    weights = np.round(1000 * stats.nbinom(2, 0.1).pmf(counts)).astype(int)
    with one_warning("does not fit") as weighted:
        RMXEstimator("poisson").fit(counts, sample_weight=weights)
    with one_warning(re.escape(str(weighted[0].message))):
        RMXEstimator("poisson").fit(counts.repeat(weights))


def own_answer(caught):
    return float(re.search(r"itself about (\S+)\)", str(caught[0].message))[1])


def test_a_refuted_quantile_comes_with_the_samples_own():
    x = ideal(stats.pareto(1.3), 2000)
    with pytest.warns(RMXWarning, match="does not fit"):
        est = RMXEstimator("lognormal").fit(x)
    with one_warning("at the 0.99 quantile.*Spliced.*family='auto'") as caught:
        estimate, _, upper = est.quantile(0.99).iloc[0]
    assert own_answer(caught) == pytest.approx(np.quantile(x, 0.99), rel=0.03)
    assert estimate < 0.01 ** (-1 / 1.3) < upper


def test_a_heavy_tail_shows_in_its_quantiles_though_the_bulk_fits():
    x = ideal(stats.t(2), 5000)
    est = RMXEstimator().fit(x)
    est.quantile([0.25, 0.75])
    summary = " ".join(est.summary().split())
    assert "the family fits roughly" in summary
    q, fitted, own = re.search(
        r"at the (\S+) q.*gives (\S+),.*about (\S+)\)", summary
    ).groups()
    assert float(fitted) == pytest.approx(est.distribution_.ppf(float(q)), rel=1e-3)
    assert float(own) == pytest.approx(stats.t(2).ppf(float(q)), rel=0.25)
    with one_warning("at the 0.001 quantile") as caught:
        est.quantile(0.001)
    assert own_answer(caught) == pytest.approx(stats.t(2).ppf(0.001), rel=0.03)


def test_a_quantile_below_all_values_is_refuted():
    x = 500 + 100 * default_rng(0).weibull(1.5, 200)
    est = RMXEstimator("weibull").fit(x)
    with one_warning("at the 0.01 quantile") as caught:
        assert est.quantile(0.01)["estimate"].item() < x.min()
    assert own_answer(caught) == pytest.approx(np.quantile(x, 0.01), abs=2)


def test_a_refuted_answer_names_only_remedies_that_are_left():
    x = np.r_[ideal(stats.t(2), 3000), np.full(300, 1e6)]
    for reject, remedy in (False, "reject=True"), (True, "share here as eps"):
        with one_warning(f"{remedy}.$"):
            RMXEstimator(reject=reject).fit(x).quantile(0.999)


def test_many_refuted_answers_make_one_short_warning():
    est = RMXEstimator().fit(np.tile(ideal(stats.t(2), 3000), (50, 1)).T)
    with one_warning("nor column 1 at the 0.001 quantile.*96 more") as caught:
        est.quantile([0.001, 0.999])
    assert len(str(caught[0].message)) < 700


def test_values_past_a_fitted_end_are_reported_with_that_end():
    x = np.r_[ideal(stats.genpareto(-0.3), 300), 4.0]
    with one_warning("1 of 301, below 0 or above") as caught:
        end = RMXEstimator("gpd").fit(x).distribution_.support()[1]
    assert f"{end:.4g})" in str(caught[0].message)


def test_a_mean_is_held_against_the_kept_values():
    x = ideal(stats.lognorm(1.2), 3000)
    est = RMXEstimator("gamma", reject=True).fit(np.r_[x, np.full(30, 1e9)])
    with one_warning("at this quantity") as caught:
        est.estimate(lambda d: d.mean())
    assert own_answer(caught) == pytest.approx(x.mean(), rel=0.03)


def test_only_the_share_of_errors_that_is_given_is_excused():
    x = np.r_[ideal(stats.norm, 1940), np.linspace(2.5, 4, 60)]
    est = RMXEstimator().fit(x)
    for eps in 0.0, 0.002:
        with one_warning("at the 0.99 quantile"):
            est.quantile(0.99, eps=eps)
    est.quantile(0.99, eps=0.03)


@pytest.mark.parametrize("reject", [False, True])
@pytest.mark.parametrize(
    ("law", "failures", "running", "time"),
    [
        (stats.weibull_min(2, 0, 100), 40, 2000, 400),
        (stats.weibull_min(0.5, 0, 30), 30, 4000, 1500),
    ],
)
def test_errors_are_a_share_of_the_failures(law, failures, running, time, reject):
    data = stats.CensoredData(ideal(law, failures), right=np.full(running, time))
    share = failures / (failures + running)
    with one_warning(
        rf"does not fit.*distance 0.0*[1-9].*only {share:.1%} of the rows"
    ):
        est = RMXEstimator("weibull", reject=reject).fit(data)
    assert est.n_rejected_ == 0
    assert np.isfinite(est.params_).all()


@pytest.mark.parametrize(
    ("step", "x", "verb"),
    [
        (RMXOutlierDetector(), ideal(stats.lognorm(2), 1000), "flag"),
        (OutlierClipper(), np.r_[np.zeros(900), ideal(stats.expon, 100)], "change"),
    ],
    ids=["detector", "clipper"],
)
def test_a_step_gives_the_share_that_it_would_touch(step, x, verb):
    with one_warning(f"would {verb} far too large.*family='auto'") as caught:
        low, high = step.fit(x[:, None]).bounds_[0]
    assert f"({((x < low) | (x > high)).mean():.0%})" in str(caught[0].message)


def misfit_warnings(case, X, q=(0.01, 0.99), errors=0.0, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(case, X, **options).quantile(q, eps=errors)
    return [str(w.message) for w in caught if "does not fit" in str(w.message)]


@some_families
@pytest.mark.parametrize("n", [30, 1000])
def test_clean_data_and_a_few_errors_anywhere_draw_no_such_warning(case, n):
    places = [*case.truth.ppf([1e-9, 1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-6]), 1e6]
    X = case.draw((n, 40))
    X[: round(0.05 * n), :32] = np.tile(places, 4)
    assert not misfit_warnings(case, X, errors=0.05)
    assert not misfit_warnings(case, X[:, 32:])


@some_families
@pytest.mark.parametrize("reject", [False, True])
def test_many_far_errors_draw_no_such_warning(case, reject):
    X = case.draw((200, 10))
    X[:60, :5], X[:60, 5:] = 1e6, np.geomspace(1e5, 1e9, 60).round()[:, None]
    # Unless they are rejected, so many errors do spoil the fitted tails.
    q, errors = ((0.01, 0.99), 0.0) if reject else (0.5, 0.3)
    assert not misfit_warnings(case, X, q, errors, reject=reject)


def test_rounding_to_a_standard_deviation_is_no_misfit():
    (normal,) = cases("normal")
    assert not misfit_warnings(normal, 2 * np.round(normal.draw((1000, 10)) / 2))


@pytest.mark.parametrize("reject", [False, True])
def test_a_quantile_far_past_all_data_draws_a_warning(reject):
    x = stats.lognorm.ppf(0.94 * (np.arange(600) + 0.5) / 600, 1)
    est = RMXEstimator("lognormal", reject=reject).fit(x)
    est.quantile([0.01, 0.5])
    with one_warning("at the 0.99 quantile"):
        assert est.quantile(0.99)["estimate"].item() > 1.5 * x.max()
