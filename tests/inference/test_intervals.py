"""Standard errors, and the intervals of parameters and quantiles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skrobust import RMXEstimator
from tests.cases import ORDINARY
from tests.fitting.support import cases, fit, one_warning, scipy_member

CONTINUOUS = [case for case in ORDINARY if not case.discrete]
NORMAL = np.random.default_rng(0).normal(10, 2, 100)
Z = stats.norm.ppf(0.975)


def margins(table):
    below, above = (
        table["estimate"] - table["lower"],
        table["upper"] - table["estimate"],
    )
    assert_allclose(below, above, rtol=1e-9)
    return above.to_numpy()


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_covariance_is_that_of_the_curve(case):
    est = fit(case, case.draw(200))
    x = est.distribution_.ppf((np.arange(20_000) + 0.5) / 20_000)
    psi = est.influence_curve_(x)
    errors = est.standard_errors_[list(case.params)].to_numpy()
    unit = np.outer(errors, errors)
    assert_allclose(
        psi.T @ psi / len(x) / 200 / unit, est.covariance_ / unit, atol=2e-3
    )
    assert_allclose(np.diag(est.covariance_), errors**2)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_classical_normal_intervals(level):
    est, q = RMXEstimator(eps=0).fit(NORMAL), np.array([0.01, 0.5, 0.9])
    (loc, scale), z = est.params_, stats.norm.ppf(q)
    margin = stats.norm.ppf((1 + level) / 2) * scale / 10
    assert_allclose(margins(est.conf_int(level)), margin / np.sqrt([1, 2]), rtol=1e-6)
    table = est.quantile(q, level=level)
    assert_allclose(table["estimate"], loc + scale * z)
    assert_allclose(margins(table), margin * np.sqrt(1 + z**2 / 2), rtol=1e-6)


def test_classical_poisson_interval():
    x = np.random.default_rng(0).poisson(4, 100)
    table = RMXEstimator("poisson", eps=0).fit(x).conf_int()
    assert_allclose(margins(table), Z * np.sqrt(x.mean() / 100), rtol=1e-6)


def folded_normal_margins(est, level, eps):
    model, far = est.distribution_, np.geomspace(1e-300, 1e300, 2001)
    x = np.r_[np.linspace(*model.ppf([1e-9, 1 - 1e-9]), 100_000), far, -far]
    bias = eps * abs(est.influence_curve_(x)).max(axis=0)
    errors = est.standard_errors_.to_numpy()
    return errors * stats.foldnorm.ppf(level, bias / errors)


@pytest.mark.parametrize("case", cases("normal", "lognormal"), ids=str)
@pytest.mark.parametrize("eps", [0.002, 0.05])
def test_bias_is_allowed_for_by_the_folded_normal(case, eps):
    est = fit(case, case.draw(400))
    expected = folded_normal_margins(est, 0.9, eps)
    assert_allclose(margins(est.conf_int(0.9, eps=eps)), expected, rtol=1e-4)


@pytest.mark.parametrize(
    "case",
    cases("gamma", "gev", "poisson", "exponential", "gumbel", "laplace"),
    ids=str,
)
def test_other_models_widen_the_folded_normal_interval(case):
    # Errors also move the parameters on which the bias depends.
    est = fit(case, case.draw(400))
    table = est.conf_int(0.9, eps=0.05)
    distances = table[["lower", "upper"]].sub(table["estimate"], axis=0).abs()
    ratios = distances.to_numpy().T / folded_normal_margins(est, 0.9, 0.05)
    assert 1 < ratios.min() <= ratios.max() < 2


@pytest.mark.parametrize("case", cases("gamma", "poisson", "exponential"), ids=str)
def test_a_vanishing_share_gives_the_plain_interval(case):
    est = fit(case, case.draw(50))
    assert_allclose(est.conf_int(eps=1e-9), est.conf_int(), rtol=1e-6)


def test_bias_of_a_quantile():
    est = RMXEstimator().fit(NORMAL)
    gradient = np.array([1, stats.norm.ppf(0.9)])
    bias = (
        0.05 * abs(est.influence_curve_(np.linspace(-90, 110, 20_001)) @ gradient).max()
    )
    error = np.sqrt(gradient @ est.covariance_ @ gradient)
    expected = error * stats.foldnorm.ppf(0.95, bias / error)
    assert_allclose(margins(est.quantile(0.9, eps=0.05)), expected, rtol=1e-4)


@pytest.mark.parametrize("case", CONTINUOUS, ids=str)
def test_quantiles_by_the_delta_method(case):
    est, q = fit(case, case.draw(1000)), [0.1, 0.5, 0.95]
    # The lognormal's intervals are symmetric in the logarithm.
    line = np.log if case.family == "lognormal" else np.positive

    def quantiles(values):
        member, args = scipy_member(case.family, *values)
        return line(member.ppf(q, *args))

    free = est.params_[list(case.params)].to_numpy()
    slopes = optimize.approx_fprime(free, quantiles, 1e-6).reshape(3, -1)
    errors = np.sqrt(np.diag(slopes @ est.covariance_ @ slopes.T))
    table = line(est.quantile(q))
    assert_allclose(table["estimate"], quantiles(free), rtol=1e-7)
    assert_allclose(margins(table), Z * errors, rtol=1e-4)


@pytest.mark.parametrize("case", cases("poisson", "binomial"), ids=str)
def test_quantiles_of_counts_follow_the_parameter(case):
    est, q = fit(case, case.draw(40)), np.linspace(0.05, 0.95, 10)
    table = est.quantile(q)
    assert_array_equal(table, table.round())
    for name, value in est.conf_int().iloc[0].items():
        member, args = scipy_member(case.family, value)
        allowed = 0 if name == "estimate" else 1
        assert abs(table[name] - member.ppf(q, *args)).max() <= allowed
    assert (table["upper"] > table["lower"]).any()


@pytest.mark.parametrize("case", ORDINARY, ids=str)
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_intervals_stay_in_the_parameter_space_and_the_support(case):
    est = fit(case, case.draw(12))
    table = est.conf_int(0.9999, eps=0.5)
    assert (table.drop(["loc", "meanlog", "xi"], errors="ignore") >= 0).all(axis=None)
    assert table["upper"].get("p", 1) <= 1
    if "loc" not in case.params:
        low, high = case.truth.support()
        bounds = est.quantile([0.01, 0.99], level=0.9999, eps=0.5).to_numpy()
        assert low <= bounds.min() < bounds.max() <= high


@pytest.mark.parametrize("case", cases("normal", "gamma", "weibull", "gev"), ids=str)
@pytest.mark.parametrize("unit", [1e-200, 60, 1e200])
def test_intervals_follow_the_unit(case, unit):
    x = case.draw(200)
    plain, scaled = fit(case, x), fit(case, x * unit)
    table = scaled.conf_int(eps=0.03)
    table[table.index.isin(["loc", "scale"])] /= unit
    assert_allclose(table, plain.conf_int(eps=0.03), rtol=1e-4)
    quantile = scaled.quantile(0.9, eps=0.03) / unit
    assert_allclose(quantile, plain.quantile(0.9, eps=0.03), rtol=1e-4)


def test_fixed_parameters_and_point_masses_have_no_width():
    est = RMXEstimator(fixed={"scale": 2}).fit(NORMAL)
    assert est.conf_int(eps=0.1).loc["scale"].tolist() == [2, 2, 2]
    with one_warning("constant"):
        est = RMXEstimator().fit([3.0] * 6)
    assert_array_equal(est.conf_int(), [[3, 3, 3], [0, 0, 0]])
    assert_array_equal(est.quantile(0.9), [[3, 3, 3]])
    assert_array_equal(est.covariance_, np.zeros((2, 2)))


def test_classical_fit_cannot_allow_for_errors():
    est = RMXEstimator(eps=0).fit(NORMAL)
    with one_warning("Fit with eps above 0"):
        table = est.conf_int(eps=0.01)
    assert_array_equal(table[["lower", "upper"]], [[-np.inf, np.inf], [0, np.inf]])
