"""Standard errors, and the intervals of parameters and quantiles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skrobust import RMXEstimator
from tests.cases import ORDINARY
from tests.univariate.support import cases, fit, one_warning, scipy_member

CONTINUOUS = [case for case in ORDINARY if not case.discrete]
NORMAL = np.random.default_rng(0).normal(10, 2, 100)
Z = stats.norm.ppf(0.975)


def margins(table):
    """Return the distances to the lower and to the upper bounds."""
    return table[["lower", "upper"]].sub(table["estimate"], axis=0).abs().to_numpy().T


def fit_as_if_long(case, n=400):
    """Return a fit with so much weight that its intervals are the asymptotic ones."""
    return fit(case, case.truth.ppf((np.arange(n) + 0.5) / n), np.full(n, 1e8 / n))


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
def test_classical_normal_intervals_have_nearly_their_level(level):
    est, q = RMXEstimator(eps=0, steps=5).fit(NORMAL), np.array([0.01, 0.5, 0.9])
    mean, sd = NORMAL.mean(), NORMAL.std(ddof=1)
    (loc, scale), table = est.conf_int(level).to_numpy(), est.quantile(q, level=level)
    assert_allclose(table["estimate"], stats.norm.ppf(q, mean, NORMAL.std()))
    # The bounds are equivariant, so the textbook pivots give their exact coverage.
    pivots = (table[["lower", "upper"]].to_numpy() - mean) / (sd / 10)
    ends = [
        stats.t(99).cdf((loc[1:] - mean) / (sd / 10)),
        stats.chi2(99).sf(99 * (sd / scale[1:]) ** 2),
        *stats.nct(99, 10 * stats.norm.ppf(q)[:, None]).cdf(pivots),
    ]
    misses = 1 - np.diff(ends)
    assert_allclose(stats.norm.isf(misses / 2), stats.norm.isf((1 - level) / 2), 0.04)


def test_classical_poisson_interval_is_near_the_exact_one():
    x = np.random.default_rng(0).poisson(4, 100)
    table = RMXEstimator("poisson", eps=0).fit(x).conf_int()
    # Garwood's, at mid-p. One count is 0.01.
    exact = stats.gamma(x.sum() + 0.5).ppf([0.025, 0.975]) / 100
    assert_allclose(table.iloc[0, 1:], exact, atol=0.01)


def largest_influence(est, gradients):
    model, far = est.distribution_, np.geomspace(1e-300, 1e300, 2001)
    x = np.r_[np.linspace(*model.ppf([1e-9, 1 - 1e-9]), 100_000), far, -far]
    x = x.round() if hasattr(model, "pmf") else x
    return abs(est.influence_curve_(x) @ gradients).max(axis=0)


@pytest.mark.parametrize(
    "case", cases("normal", "lognormal", "gamma", "gev", "poisson", "gumbel"), ids=str
)
@pytest.mark.parametrize("eps", [4e-6, 1e-4])
def test_in_the_limit_bias_is_allowed_for_by_the_folded_normal(case, eps):
    est = fit_as_if_long(case)
    errors = est.standard_errors_.to_numpy()
    bias = eps * largest_influence(est, np.eye(len(errors)))
    expected = errors * stats.foldnorm.ppf(0.9, bias / errors)
    assert_allclose(margins(est.conf_int(0.9, eps=eps)), [expected] * 2, rtol=2e-3)


@pytest.mark.parametrize("place", [1.0, 1e3])
def test_intervals_with_eps_cover_in_a_long_sample(place):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((5000, 300)) < 0.05, place, rng.normal(size=(5000, 300)))
    table = RMXEstimator().fit(X).conf_int(eps=0.05)
    truth = np.tile([0, 1], 300)
    hits = (table["lower"] <= truth) & (truth <= table["upper"])
    assert hits.groupby("parameter").mean().min() >= 0.92


@pytest.mark.parametrize(
    ("case", "n"),
    [(case, 12) for case in cases("normal", "gamma", "weibull", "exponential")]
    + [(case, 35) for case in cases("gev", "gpd")],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_intervals_cover_in_small_samples(case, n):
    est = fit(case, case.draw((n, 1000)))
    table = est.conf_int()
    pairs = [(table.xs(name, level=1), value) for name, value in case.params.items()]
    for frame, truth in [*pairs, (est.quantile(0.99), case.truth.ppf(0.99))]:
        assert 0.92 <= ((frame.lower <= truth) & (truth <= frame.upper)).mean() <= 0.98


def test_a_return_level_has_a_skewed_interval_above_the_bulk_of_the_data():
    truth = stats.genextreme(-0.3, 100, 40)
    x = truth.ppf((np.arange(35) + 0.5) / 35)
    value, lower, upper = RMXEstimator("gev").fit(x).quantile(0.999).iloc[0]
    assert np.quantile(x, 0.9) < lower < truth.ppf(0.999) < upper
    assert upper - value > 2 * (value - lower)


@pytest.mark.parametrize("case", cases("gamma", "poisson", "exponential"), ids=str)
def test_a_vanishing_share_gives_the_plain_interval(case):
    est = fit(case, case.draw(50))
    assert_allclose(est.conf_int(eps=1e-9), est.conf_int(), rtol=1e-6)


def test_bias_of_a_quantile():
    est = fit_as_if_long(*cases("normal"))
    gradient = np.array([1, stats.norm.ppf(0.9)])
    bias = 1e-4 * largest_influence(est, gradient)
    error = np.sqrt(gradient @ est.covariance_ @ gradient)
    expected = error * stats.foldnorm.ppf(0.95, bias / error)
    assert_allclose(margins(est.quantile(0.9, eps=1e-4)), expected, rtol=2e-3)


@pytest.mark.parametrize("case", CONTINUOUS, ids=str)
def test_in_the_limit_quantiles_follow_the_delta_method(case):
    est, q = fit_as_if_long(case), [0.1, 0.5, 0.95]

    def quantiles(values):
        member, args = scipy_member(case.family, *values)
        return member.ppf(q, *args)

    free = est.params_[list(case.params)].to_numpy()
    slopes = optimize.approx_fprime(free, quantiles, 1e-6).reshape(3, -1)
    errors = np.sqrt(np.diag(slopes @ est.covariance_ @ slopes.T))
    table = est.quantile(q)
    assert_allclose(table["estimate"], quantiles(free), rtol=1e-7)
    # The skew cancels in the width.
    assert_allclose(margins(table).mean(axis=0), Z * errors, rtol=1e-4)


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
