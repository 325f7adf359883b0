"""The one-step and the k-step construction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust import RMXEstimator, optimal_influence_curve, rmx
from skrobust.datasets import load_copper
from tests.cases import ORDINARY
from tests.univariate.support import cases, fit, one_warning

every_family = pytest.mark.parametrize("case", ORDINARY, ids=str)


def step_from(params, case, x, radius, **options):
    params = params[list(case.params)]
    curve = optimal_influence_curve(
        case.family, dict(params), radius, fixed=case.fixed, **options
    )
    return params + curve(x).mean(axis=0)


@every_family
def test_step_adds_the_mean_of_the_curve(case):
    x = case.draw(400)
    est = fit(case, x, eps=(0.01, 0.1))
    expected = step_from(est.start_params_, case, x, (0.2, 2.0))
    assert_allclose(est.params_[expected.index], expected, rtol=1e-6)
    assert not np.allclose(est.params_, est.start_params_, rtol=1e-5)


@pytest.mark.parametrize("case", cases("normal", "gamma", "poisson"), ids=str)
@pytest.mark.parametrize(
    "options", [{"neighborhood": "total_variation"}, {"norm": "information"}], ids=str
)
def test_step_uses_the_chosen_curve(case, options):
    x = case.draw(400)
    est = fit(case, x, eps=0.05, **options)
    expected = step_from(est.start_params_, case, x, 1.0, **options)
    assert_allclose(est.params_, expected, rtol=1e-6)
    assert (est.radius_, est.max_inefficiency_) == pytest.approx((1, 1))


@pytest.mark.parametrize("case", cases("normal", "gamma", "gev", "poisson"), ids=str)
def test_further_steps_keep_the_radius(case):
    x = case.draw(400)
    one, three = fit(case, x), fit(case, x, steps=3)
    expected = one.params_
    for _ in range(2):
        expected = step_from(expected, case, x, one.radius_)
    assert_allclose(three.params_, expected, rtol=1e-6)
    assert three.radius_ == one.radius_


@pytest.mark.parametrize("case", cases("normal", "weibull", "poisson"), ids=str)
def test_many_steps_reach_a_root(case):
    x = case.draw(400)
    est = fit(case, x, steps=25)
    assert_allclose(est.influence_curve_(x).mean(axis=0), 0, atol=1e-6)


def test_classical_steps_reach_maximum_likelihood():
    x = np.random.default_rng(0).gamma(2, 3, 200)
    shape, _, scale = stats.gamma.fit(x, floc=0)
    assert_allclose(rmx(x, "gamma", eps=0, steps=8), [shape, scale], rtol=1e-6)
    assert_allclose(rmx(x, eps=0, steps=8), [x.mean(), x.std()], rtol=1e-6)
    rng = np.random.default_rng(0)
    for family, y in (
        ("exponential", rng.exponential(6, 200)),
        ("poisson", rng.poisson(6, 200)),
    ):
        assert_allclose(rmx(y, family, eps=0), y.mean())


@every_family
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_classical_step_on_a_gross_error_stays_in_the_parameter_space(case):
    est = fit(case, np.r_[case.draw(50), 1e6], eps=0)
    assert np.isfinite(est.distribution_.median())
    assert np.isfinite(est.params_).all()


@pytest.mark.parametrize(
    ("family", "x", "start", "fixed"),
    [
        ("pareto", [10.0, 20.0, 30.0], {"shape": 5.0}, None),
        ("poisson", [0] * 99 + [1], {"mean": 4.0}, None),
        ("binomial", [0] * 99 + [1], {"p": 0.3}, {"trials": 10}),
    ],
)
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_step_towards_an_edge_ends_well_inside(family, x, start, fixed):
    (old,) = start.values()
    assert old / 20 < rmx(x, family, start=start, fixed=fixed, eps=0)[0] < old / 2


def test_step_towards_the_upper_edge_mirrors_the_lower():
    x, options = np.r_[[0] * 97, 1, 1, 2], {"fixed": {"trials": 10}, "eps": 0}
    low = rmx(x, "binomial", start={"p": 0.02}, **options)[0]
    high = rmx(10 - x, "binomial", start={"p": 0.98}, **options)[0]
    assert low == pytest.approx(1 - high)


def test_step_keeps_to_the_ridge_of_a_large_gamma_shape():
    X = np.random.default_rng(0).gamma(1e4, 1.0, (30, 50))
    shape, scale = rmx(X, "gamma")
    assert (abs(shape * scale - X.mean(axis=0)) < 100 / 2).all()


def test_others_are_estimated_well_when_a_shape_stops_at_its_limit():
    x = stats.norm(10, 2).ppf((np.arange(500) + 0.5) / 500)
    with one_warning("df=1000.* family='normal'"):
        assert_allclose(rmx(x, "student_t"), [10, 2, 1000], rtol=0.01)
    counts = stats.binom(100, 0.05).ppf((np.arange(500) + 0.5) / 500)
    with one_warning("size=1000000.* family='poisson'"):
        assert_allclose(rmx(counts, "negative_binomial"), [5, 1e6], rtol=0.01)


@pytest.mark.parametrize(
    "start",
    [
        {"loc": 30.0, "scale": 0.7},
        {"loc": 3.2, "scale": 0.001},
        {"loc": 3.2, "scale": 70.0},
    ],
    ids=["shifted", "narrow", "wide"],
)
def test_far_start_warns(start):
    with one_warning("more steps"):
        RMXEstimator(start=start).fit(load_copper())
    recovered = rmx(load_copper(), start=start, steps=100)
    assert_allclose(recovered, rmx(load_copper(), steps=100), rtol=1e-6)


def test_a_wrong_fixed_location_gives_no_absurd_scale_in_silence():
    with one_warning("more steps"):
        rmx(load_copper(), fixed={"loc": 1000})


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_a_step_from_near_a_limit_does_not_overshoot():
    X = stats.genpareto(-0.2).rvs((30, 400), random_state=np.random.default_rng(0))
    est = RMXEstimator("gpd").fit(X)
    near = (est.start_params_["xi"] < -0.44).to_numpy()
    assert near.sum() > 40
    # Samples that look so short-tailed give no ground for a heavy tail.
    assert est.params_["xi"][near].max() < 0.5
