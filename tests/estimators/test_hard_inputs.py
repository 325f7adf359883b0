"""Samples on which fitters commonly fail, and every family on each kind of them."""

import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import RMXEstimator, RMXWarning, rmx
from tests.cases import ORDINARY
from tests.univariate.support import cases, fit, one_warning

SHIFTED = [case for case in ORDINARY if "loc" in case.params]
SCALED = [case for case in ORDINARY if "scale" in case.params]
BOUNDED_BELOW = [case for case in ORDINARY if case not in SHIFTED]
COUNTS = [case for case in ORDINARY if case.discrete]


def every(members):
    return pytest.mark.parametrize("case", members, ids=str)


@pytest.mark.filterwarnings("ignore:Values in .* lie off the support")
def test_gev_in_large_units():
    samples = [default_rng(seed).gumbel(5000, 1500, 35) for seed in range(100)]
    assert abs(rmx(samples, "gev", axis=1)[2]).max() < 1


@every(SCALED)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_any_unit(case, unit):
    x = case.draw(100)
    expected = fit(case, x).params_
    expected[expected.index.isin(["loc", "scale"])] *= unit
    assert_allclose(fit(case, x * unit).params_, expected, rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_any_unit_for_lognormal_and_pareto(unit):
    x = 1 + default_rng(0).pareto(3, 100)
    shift = [np.log(unit), 0]
    assert_allclose(rmx(x * unit, "lognormal") - shift, rmx(x, "lognormal"), rtol=1e-6)
    scaled = rmx(x * unit, "pareto", fixed={"scale": unit})
    assert_allclose(scaled, rmx(x, "pareto") * [1, unit], rtol=1e-6)


@every(SHIFTED)
def test_large_offset(case):
    x = case.draw(100)
    moved = fit(case, x + 1e9).params_
    moved["loc"] -= 1e9
    assert_allclose(moved, fit(case, x).params_, rtol=1e-4)


def test_large_weibull_shape():
    shape, _ = rmx(10 - default_rng(0).gamma(2, 0.5, 60), "weibull")
    assert shape == pytest.approx(18.5, abs=0.05)


@pytest.mark.parametrize("error", [500, 1e300])
def test_gross_errors_in_a_gamma_sample(error):
    x = np.r_[default_rng(0).gamma(2, 3, 400), [error] * 8]
    assert_allclose(rmx(x, "gamma"), [2.00, 2.88], rtol=0.01)


@every([case for case in ORDINARY if len(case.params) <= 2])
@pytest.mark.filterwarnings("ignore:Values in .* lie off the support")
@pytest.mark.filterwarnings("ignore:The last step .* too long")
def test_many_gross_errors_cause_no_breakdown(case):
    x = case.draw(130)
    near, far = (fit(case, np.r_[x, [error] * 70]) for error in (1e60, 1e200))
    assert_allclose(near.params_, far.params_, rtol=0.02, equal_nan=False)
    assert x.min() < far.distribution_.median() < x.max()


def test_tiny_sample():
    assert_allclose(rmx([10.1, 9.9, 10, 10.4, 55]), [10.09, 0.358], rtol=1.5e-3)


@every(ORDINARY)
def test_too_few_values(case):
    needed = len(case.params) + 1
    for size in (0, needed - 1):
        with pytest.raises(ValueError, match=f"at least {needed} values.* has {size} "):
            fit(case, case.draw(size))


def test_counts_with_median_zero():
    x = np.r_[default_rng(0).poisson(0.4, 98), 60, 90]
    assert rmx(x, "poisson")[0] == pytest.approx(0.595, abs=1e-3)


@pytest.mark.parametrize("successes", [3, 300, 990])
def test_bernoulli_estimate_is_the_share(successes):
    # On two points only one curve meets the side conditions: the classical one.
    estimate = rmx(np.arange(1000) < successes, "binomial", fixed={"trials": 1})
    assert estimate[0] == pytest.approx(successes / 1000)


def test_zero_in_a_gamma_sample():
    x = [0.7, 1.1, 1.6, 2.2, 2.9, 3.8, 5.5]
    with one_warning(r"\(1 of 8\) lie off the support of the gamma family, \(0, inf\)"):
        estimate = rmx([0, *x], "gamma")
    assert_allclose(estimate, rmx([1e-200, *x], "gamma"), rtol=1e-3)


@every(BOUNDED_BELOW)
def test_a_few_values_off_the_support_are_gross_errors(case):
    x, fits = case.draw(200), []
    for error in (-1, -1e300):
        with one_warning(r"the sample \(3 of 203.*\) lie off the support"):
            fits.append(fit(case, np.r_[x, [error] * 3]))
    assert_allclose(fits[0].params_, fits[1].params_, rtol=1e-3)
    clean = fit(case, x)
    assert (abs(fits[0].params_ - clean.params_) <= clean.standard_errors_).all()


@every(BOUNDED_BELOW)
def test_half_off_the_support_is_refused(case):
    cause = rf"\(20 of 40\) lie off the support of the {case.family} family, .*[01], "
    with pytest.raises(ValueError, match=cause):
        fit(case, np.r_[case.draw(20), -np.arange(1, 21)])


@every(cases("beta", "binomial"))
def test_values_above_the_support(case):
    with one_warning(r"\(1 of 101\) lie off the support .*0, (1|25)"):
        fit(case, np.r_[case.draw(100), 26])


@every(COUNTS)
def test_fractions_in_counts(case):
    x = case.draw(100)
    whole = fit(case, x)
    x[:4] += 0.2
    with one_warning(r"\(4 of 100\) are not whole numbers"):
        change = fit(case, x).params_ - whole.params_
    assert (abs(change) <= whole.standard_errors_ / 2).all()


def test_rates_taken_for_counts():
    with one_warning("not whole numbers"):
        (mean,) = rmx(default_rng(0).random(200) / 2, "poisson")
    # Near a mean of 0, the curve takes any positive value for a whole count.
    assert 0 < round(mean, 6) <= 1


def test_rounded_data():
    values, counts = np.arange(6) + 0.5, [300, 420, 190, 65, 20, 5]
    estimate = rmx(values, "weibull", sample_weight=counts)
    assert estimate[0] == pytest.approx(1.60, abs=0.005)
    assert_allclose(estimate, rmx(np.repeat(values, counts), "weibull"), rtol=1e-6)


@every([c for c in SHIFTED if len(c.params) == 2] + cases("gev", "gamma", "weibull"))
def test_mad_of_zero(case):
    def quartiles(error, unit):
        with one_warning(r"More than half .* \(10 values\) are tied"):
            est = fit(case, np.array([5] * 8 + [6, error]) * unit)
        return est.distribution_.ppf([0.25, 0.5, 0.75]) / unit

    lower, median, upper = found = quartiles(900, 1)
    assert median == pytest.approx(5, abs=0.2)
    assert 0.1 < upper - lower < 1
    assert_allclose(quartiles(9e9, 1), found, rtol=1e-3)
    # An absolute floor on the scale would show here.
    assert_allclose(quartiles(900, 1e-30), found, rtol=1e-5)


@every(cases("student_t", "lognormal", "exponential", "beta", "gpd", "pareto"))
def test_mad_of_zero_in_the_other_families(case):
    unit = 1e-3 if case.family == "beta" else 1.0
    with one_warning("are tied"):
        est = fit(case, np.array([5] * 8 + [6, 900]) * unit)
    lower, median, upper = est.distribution_.ppf([0.25, 0.5, 0.75]) / unit
    assert lower < upper
    assert median == pytest.approx(5, rel=0.5)


def test_ties_that_differ_by_rounding():
    with one_warning("are tied"):
        _, scale = rmx([0.3] * 4 + [0.1 + 0.2] * 4 + [0.4, 90])
    assert 0.01 < scale < 0.1


@pytest.mark.parametrize(
    ("family", "value", "expected"),
    [
        *((case.family, 3, [3, 0]) for case in SHIFTED if len(case.params) == 2),
        ("student_t", 3, [3, 0, np.nan]),
        ("gev", 3, [3, 0, np.nan]),
        ("lognormal", 3, [np.log(3), 0]),
        ("exponential", 0, [0]),
        ("exponential", 3, [np.nan]),
        ("gamma", 3, [np.nan, np.nan]),
        ("weibull", 3, [np.nan, np.nan]),
        ("beta", 0.3, [np.nan, np.nan]),
        ("gpd", 3, [0, np.nan, np.nan]),
        ("pareto", 3, [np.nan, 1]),
        ("poisson", 0, [0]),
        ("poisson", 3, [np.nan]),
        ("binomial", 0, [0, 25]),
        ("binomial", 25, [1, 25]),
        ("negative_binomial", 0, [0, np.nan]),
    ],
)
def test_constant_sample(family, value, expected):
    with one_warning(rf"constant in the sample \(6 times {value}\)"):
        est = fit(*cases(family), [value] * 6)
    assert_array_equal(est.params_, expected)


def test_location_alone_needs_no_spread():
    assert_allclose(rmx([3.0] * 6, fixed={"scale": 2}), [3, 2])


@pytest.mark.parametrize(
    ("family", "truth", "name", "limit"),
    [
        ("negative_binomial", stats.binom(10, 0.5), "size", 1e6),
        ("student_t", stats.norm(), "df", 1e3),
        ("student_t", stats.t(0.1), "df", 0.2),
        ("gev", stats.genextreme(0.5), "xi", -0.45),
        ("gev", stats.genextreme(0.8), "xi", -0.45),
        ("gev", stats.genextreme(-7), "xi", 5),
        ("gpd", stats.uniform(), "xi", -0.45),
        ("gamma", stats.norm(1e4), "shape", 1e6),
        ("weibull", stats.norm(1e8), "shape", 1e6),
        ("beta", stats.norm(0.1, 1e-5), "b", 1e6),
        ("pareto", stats.pareto(1e8), "shape", 1e6),
        ("poisson", stats.randint(4 * 10**15, 4 * 10**15 + 10**8), "mean", 1e15),
    ],
)
def test_at_a_limit_of_the_family(family, truth, name, limit):
    x = truth.ppf((np.arange(400) + 0.5) / 400)
    with one_warning(f"{name}=.* is at a limit of the {family} family"):
        est = RMXEstimator(family).fit(x)
    assert est.params_[name] == limit
    assert np.isfinite(est.params_).all()


def test_nothing_left_to_estimate():
    with pytest.raises(ValueError, match=r"nothing left to estimate.*not smooth"):
        RMXEstimator(stats.uniform).fit([0.1, 0.5, 0.7])


def test_singular_information():
    # At a = 0, the skewness and the location have proportional scores.
    est = RMXEstimator(stats.skewnorm, start={"a": 0, "loc": 0, "scale": 1})
    with pytest.raises(ValueError, match="Fisher information is singular"):
        est.fit(default_rng(0).normal(size=50))


@pytest.mark.parametrize("x", [[1, 2, 3, 2**53 + 1], [1e16, 2e16, 3e16]])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_counts_beyond_whole_floats_are_refused(family, x):
    with pytest.raises(ValueError, match=r"counts beyond 2\*\*53 in the sample"):
        RMXEstimator(family).fit(x)


def test_poisson_mean_of_a_billion_needs_little_memory():
    x = np.r_[default_rng(0).poisson(1e9, 500), 0, 10**12]
    tracemalloc.start()
    try:
        est = RMXEstimator("poisson").fit(x)
        est.summary(eps=0.05), est.quantile(0.99), est.score(x), est.sample(10)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert est.params_["mean"] == pytest.approx(1e9, abs=3 * np.sqrt(1e9 / 500))
    assert peak < 50e6


@every(ORDINARY)
def test_numpy_error_settings_do_not_matter(case):
    x = np.r_[case.draw(50), 1e308, -1e308, 5e-324]
    with np.errstate(all="raise"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RMXWarning)
        est = fit(case, x)
        assert np.isfinite([*est.params_, est.score(x)]).all()
        est.summary(), est.score_samples(x), est.quantile(0.9), est.sample(2)


@pytest.mark.parametrize("family", ["gamma", "weibull"])
def test_density_at_the_smallest_float_is_finite(family):
    est = RMXEstimator(family).fit(default_rng(0).gamma(0.3, 300, 50))
    assert np.isfinite(est.score_samples([5e-324])).all()
