"""A user's own family, with nothing but a density and a cdf."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone

from skrobust import (
    Family,
    Parameter,
    RMXEstimator,
    RMXWarning,
    optimal_influence_curve,
)
from tests.cases import Case
from tests.families.custom import (
    Geometric,
    Kumaraswamy,
    LogLogistic,
    MeanAndVariance,
    SkewLogistic,
    Stretched,
)
from tests.families.fits import errors, fit
from tests.families.members import curve_of
from tests.influence.equations import assert_optimal

CASES = [
    Case(LogLogistic(), {"shape": 3, "scale": 50}, stats.fisk(3, 0, 50)),
    # With b = 1, it is a beta distribution.
    Case(Kumaraswamy(), {"a": 2.5, "b": 1}, stats.beta(2.5, 1)),
    Case(
        SkewLogistic(),
        {"c": 0.5, "centre": -7, "width": 2},
        stats.genlogistic(0.5, -7, 2),
    ),
    Case(Geometric(), {"p": 0.2}, stats.geom(0.2, -1)),
]
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.family.name)
LOG_LOGISTIC = CASES[0]


@each_case
@pytest.mark.parametrize("radius", [0.05, (0, 5), 100], ids=str)
def test_curve_is_optimal(case, radius):
    assert_optimal(case, curve_of(case, radius))


@each_case
@pytest.mark.parametrize("start", ["cvm", "kolmogorov", "quantile"])
def test_fit_needs_no_starting_values(case, start):
    assert errors(fit(case, case.draw(1000), start=start), case.params) < 4


@each_case
def test_gross_errors_have_a_bounded_effect(case):
    x = case.draw(1000)
    clean = fit(case, x)
    x[:10] = min(1e300, case.truth.support()[1] - 1e-15)
    assert errors(clean, fit(case, x).params_) < 2


@each_case
def test_fit_gives_a_scipy_distribution(case):
    frozen = case.family.distribution(*case.params.values())
    levels = np.array([0.01, 0.3, 0.9])
    x = case.truth.ppf(levels)
    assert_allclose(frozen.ppf(levels), x, rtol=1e-9)
    assert_allclose(frozen.cdf([-1e3, *x]), case.truth.cdf([-1e3, *x]), rtol=1e-9)
    assert_array_equal(frozen.support(), case.truth.support())
    density = "pmf" if case.discrete else "pdf"
    assert_allclose(getattr(frozen, density)(x), getattr(case.truth, density)(x), 1e-9)
    draws = fit(case, case.draw(2000)).distribution_.rvs(2000, random_state=0)
    assert np.mean(draws <= x[1]) == pytest.approx(case.truth.cdf(x[1]), abs=0.05)


@each_case
def test_fit_survives_clone_and_pickle(case):
    x = case.draw(200)
    estimator = fit(case, x)
    assert_array_equal(clone(estimator).fit(x).params_, estimator.params_)
    copy = pickle.loads(pickle.dumps(estimator))
    assert_array_equal(copy.influence_curve_(x), estimator.influence_curve_(x))


def test_own_copy_of_a_built_in_family_gives_the_same_fit():
    x = np.r_[3 * np.random.default_rng(0).weibull(1.5, 200), 90.0]
    built_in = RMXEstimator("weibull", fixed={"shape": 1.5}).fit(x)
    own = RMXEstimator(Stretched(1.5)).fit(x)
    assert own.params_["scale"] == pytest.approx(built_in.params_["scale"], rel=1e-6)
    assert_allclose(own.cniper_points_, built_in.cniper_points_, rtol=1e-5)


def test_own_discrete_family_has_the_curve_of_its_built_in_twin():
    # The geometric is the negative binomial of size 1, with p = 1 / (1 + mean).
    x = np.array([0, 1, 2.5, 4, 9, 1e300])
    own = optimal_influence_curve(Geometric(), {"p": 0.2}, 0.5)
    twin = optimal_influence_curve(
        "negative_binomial", {"mean": 4}, 0.5, fixed={"size": 1}
    )
    assert_allclose(own(x), -(0.2**2) * twin(x), rtol=1e-6)


def test_declared_scale_makes_the_fit_equivariant():
    x = LOG_LOGISTIC.draw(200)
    expected = fit(LOG_LOGISTIC, x).params_ * [1, 1e-12]
    assert_allclose(fit(LOG_LOGISTIC, 1e-12 * x).params_, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("mean", "sd"), [(0, 1e-5), (1000, 0.1), (1013, 8), (-1e5, 3), (1e6, 1e4)]
)
@pytest.mark.parametrize("errors", [0, 30])
def test_undeclared_location_and_scale_are_found_in_any_unit(mean, sd, errors):
    x = np.random.default_rng(3).normal(mean, sd, 300)
    x[:errors] = mean + 1e4 * sd
    loc, scale = RMXEstimator().fit(x).start_params_
    est = RMXEstimator(MeanAndVariance()).fit(x)
    for found, slack in ((est.start_params_, 1e-3), (est.params_, 0.2)):
        assert abs(found["mean"] - loc) < slack * sd
        assert abs(np.sqrt(found["variance"]) - scale) < slack * sd


def test_a_start_that_never_reaches_the_data_is_reported():
    x = np.random.default_rng(0).normal(0, 1e-9, 300)  # Past the variance's limit.
    with pytest.warns(RMXWarning, match="start did not converge.*start values"):
        RMXEstimator(MeanAndVariance()).fit(x)


def test_a_score_in_closed_form_is_used():
    calls = []

    class WithScore(Geometric):
        def score(self, x, p):
            calls.append(x)
            return [1 / p - x / (1 - p)]

    x = np.arange(20)
    exact = optimal_influence_curve(WithScore(), {"p": 0.2}, 0.5)
    assert calls
    assert_allclose(exact(x), curve_of(CASES[-1], 0.5)(x), rtol=1e-6)


def declaring(parameters, base=LogLogistic):
    return type("Mine", (base,), {"parameters": parameters})()


SHAPE, SCALE = LogLogistic.parameters


def test_known_parameter_has_a_default_or_must_be_given():
    x = LOG_LOGISTIC.draw(200)
    expected = RMXEstimator(LogLogistic(), fixed={"shape": 3}).fit(x).params_
    default = declaring((Parameter("shape", 0, known=3), SCALE))
    assert_allclose(RMXEstimator(default).fit(x).params_, expected)
    assert RMXEstimator(default, fixed={"shape": 2}).fit(x).params_["shape"] == 2
    with pytest.raises(ValueError, match="Mine family cannot estimate 'shape'"):
        RMXEstimator(declaring((Parameter("shape", 0, known=True), SCALE))).fit(x)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (LogLogistic, r"Pass an instance: LogLogistic\(\)"),
        (declaring(None), "Mine.parameters must be a tuple of Parameter"),
        (declaring(SCALE), "must be a tuple of Parameter"),
        (declaring(("shape", "scale")), "must be a tuple of Parameter"),
        (declaring(()), "nothing left to estimate"),
        (declaring((SHAPE, SHAPE)), "distinct names"),
        (
            declaring((Parameter("s", role="scale"), SCALE)),
            "one location and one scale",
        ),
        (declaring((SCALE,), Geometric), "discrete Mine must be shapes"),
        (declaring((Parameter("shape", 0, known=-1), SCALE)), "'shape'.*got -1"),
    ],
)
def test_wrong_declaration_of_a_family_is_named(family, message):
    with pytest.raises(ValueError, match=message):
        RMXEstimator(family).fit([1.0, 2.0, 3.0, 5.0, 8.0])


def test_density_and_cdf_are_required():
    with pytest.raises(TypeError, match=r"cdf.*logpdf"):
        type("Empty", (Family,), {})()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"role": "rate"}, "role must be 'shape', 'location' or 'scale'"),
        ({"lower": 1, "upper": 0}, "'t' needs lower <"),
        ({"lower": np.nan}, "'t' needs lower <"),
        ({"limits": (2, 1)}, "'t' needs lower <"),
        ({"lower": 0, "limits": (0, 1)}, "'t' needs lower <"),
        ({"role": "location", "lower": 0}, "'t'"),
        ({"integer": True}, "Declare it known"),
    ],
)
def test_wrong_declaration_of_a_parameter_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        Parameter("t", **options)


class Redundant(Family):
    """Only the sum of its parameters matters."""

    parameters = (Parameter("u"), Parameter("v"))

    def logpdf(self, x, u, v):
        return -((x - u - v) ** 2 + np.log(2 * np.pi)) / 2

    def cdf(self, x, u, v):
        return special.ndtr(x - u - v)


class Uniform(Family):
    parameters = (Parameter("end", role="scale"),)

    def support(self, end):
        return 0.0, end

    def logpdf(self, x, end):
        return 0 * x - np.log(end)

    def cdf(self, x, end):
        return x / end


@pytest.mark.parametrize(
    ("family", "params"),
    [(Redundant(), {"u": 0, "v": 1}), (Uniform(), {"end": 1})],
    ids=["singular", "moving-edge"],
)
def test_a_model_that_is_not_smooth_is_refused(family, params):
    reason = "singular.*end of its support moves"
    with pytest.raises(ValueError, match=reason):
        optimal_influence_curve(family, params, 0.5)
    with pytest.raises(ValueError, match=reason):
        RMXEstimator(family).fit(np.random.default_rng(0).random(100))
