"""SciPy's distributions as families: each fits, or is refused with the reason."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import RMXEstimator, optimal_influence_curve
from tests.cases import Case
from tests.families.fits import errors, fit
from tests.families.members import curve_of
from tests.influence.expectations import quantiles


def member(name, fixed=None, **params):
    """Return a case whose ``params`` are all that the fit must leave free."""
    family = getattr(stats, name)
    return Case(family, params, family(**params, **(fixed or {})), fixed)


REGULAR = [
    member("fisk", c=3, scale=20),
    member("invgauss", mu=0.5, scale=3),
    member("nakagami", nu=2, scale=1e-6),
    member("rayleigh", scale=1e6),
    member("rayleigh", {"loc": -5}, scale=2),
    member("skewnorm", a=4, loc=100, scale=2),
    member("maxwell", scale=2),
    member("halfnorm", scale=2),
    member("invgamma", a=4, scale=2),
    member("lomax", c=2, scale=2),
    member("levy", scale=2),
    member("gumbel_l", loc=-3, scale=2),
    member("hypsecant", loc=1, scale=2),
    member("gennorm", beta=3, loc=1, scale=2),
    member("burr12", c=3, d=2, scale=2),
    member("johnsonsu", a=1, b=1.5, loc=1, scale=2),
    member("fatiguelife", c=0.5, scale=2),
    member("powerlaw", a=2),
    member("pareto", {"scale": 2}, b=3),
    member("geom", p=0.2),
    member("logser", p=0.8),
    member("dlaplace", a=0.5),
    member("planck", lambda_=0.4),
    member("yulesimon", alpha=6),
    member("betabinom", {"n": 20}, a=2, b=3),
]
each_regular = pytest.mark.parametrize("case", REGULAR, ids=lambda c: c.family.name)


@each_regular
def test_fit_finds_the_parameters_and_resists_gross_errors(case):
    x = case.draw(1000)
    clean = fit(case, x)
    assert clean.influence_curve_.param_names == list(case.params)
    assert errors(clean, case.params) < 4
    assert clean.distribution_.dist.name == case.family.name
    assert_allclose(clean.distribution_.cdf(x), case.truth.cdf(x), atol=0.05)
    x[:10] = min(case.truth.support()[1], 1e6 * abs(x).max())
    assert errors(clean, fit(case, x).params_) < 2.5


@each_regular
def test_curve_is_fisher_consistent_and_bounded(case):
    # Under a nearby member, the curve's mean is the change of the parameters. That
    # checks both side conditions without any score.
    curve = curve_of(case, 0.5, norm="euclidean")
    spread = np.sqrt(np.diag(curve.covariance))
    if case.discrete:
        x = np.arange(max(case.truth.support()[0], -200), 200)
        mass = case.truth.pmf(x)
    else:
        t = np.linspace(-5.5, 5.5, 4001)
        x = quantiles(case, stats.norm.cdf(t))
        mass = stats.norm.pdf(t) * (t[1] - t[0])
    x, mass = x[mass > 0], mass[mass > 0]
    psi, density = curve(x) / spread, "pmf" if case.discrete else "pdf"
    assert_allclose(mass @ psi, 0, atol=2e-5)
    for j, (name, value) in enumerate(case.params.items()):
        step = 1e-5 * spread[j]
        up, down, here = (
            getattr(case.family, density)(
                x, **case.params | (case.fixed or {}) | {name: value + side * step}
            )
            for side in (1, -1, 0)
        )
        slope = (mass * (up - down) / here) @ psi / 2e-5
        assert_allclose(slope, np.eye(len(spread))[j], atol=2e-4)
    far = curve([-1.7e308, -1e30, -1, 0, 5e-324, 0.5, 1, 1e30, 1.7e308])
    assert np.linalg.norm(far, axis=1).max() <= curve.b * (1 + 1e-9)


@pytest.mark.parametrize(
    ("theirs", "ours", "params", "order"),
    [
        (stats.norm, "normal", {"loc": 3, "scale": 2}, [0, 1]),
        (stats.gamma, "gamma", {"a": 2, "scale": 3}, [0, 2]),
        (stats.weibull_min, "weibull", {"c": 1.5, "scale": 3}, [0, 2]),
        (stats.beta, "beta", {"a": 2, "b": 5}, [0, 1]),
        (stats.poisson, "poisson", {"mu": 3.9}, [0]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_twin_of_a_built_in_family_gives_the_same_fit(theirs, ours, params, order):
    x = theirs(**params).rvs(300, random_state=np.random.default_rng(0))
    numerical, exact = RMXEstimator(theirs).fit(x), RMXEstimator(ours).fit(x)
    for name in ("params_", "standard_errors_"):
        assert_allclose(
            getattr(numerical, name).iloc[order], getattr(exact, name), 1e-5
        )
    assert_allclose(numerical.cniper_points_, exact.cniper_points_, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "shapes", "reason"),
    [
        ("uniform", (), "nothing left to estimate"),
        ("arcsine", (), "nothing left to estimate"),
        ("pareto", (3,), "end of its support moves"),
        ("truncexpon", (3,), "end of its support moves"),
        ("truncnorm", (-1, 2), "end of its support moves"),
        ("betabinom", (20, 2, 3), "cannot estimate 'n'"),
        ("randint", (0, 9), "cannot estimate 'low'"),
        ("hypergeom", (30, 10, 12), "cannot estimate 'M'"),
    ],
)
def test_irregular_distribution_is_refused_with_the_reason(name, shapes, reason):
    family = getattr(stats, name)
    x = family(*shapes).rvs(300, random_state=np.random.default_rng(0))
    with pytest.raises(ValueError, match=f"{name} family.*{reason}"):
        RMXEstimator(family).fit(x)


@pytest.mark.parametrize("mu", [0.1, 0.3, 0.4822, 2])
def test_unreliable_quantiles_in_the_far_tails_do_not_make_a_model_irregular(mu):
    case = member("invgauss", mu=mu, scale=1)
    assert errors(fit(case, case.draw(500)), case.params) < 4


def test_impossible_fixed_shape_is_refused():
    with pytest.raises(ValueError, match=r"scipy\.stats\.fisk with fixed={'c': -1"):
        optimal_influence_curve(stats.fisk, {"scale": 1}, 0.5, fixed={"c": -1})


def test_fit_survives_a_pickle():
    case = REGULAR[0]
    x = case.draw(100)
    estimator = fit(case, x)
    copy = pickle.loads(pickle.dumps(estimator))
    assert_array_equal(copy.influence_curve_(x), estimator.influence_curve_(x))
    assert copy.distribution_.median() == estimator.distribution_.median()
