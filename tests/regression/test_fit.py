"""The estimates: against R, against the truth, and under changes of the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skrobust import RMXRegressor, RMXWarning
from tests.families.custom import LogLogistic, SkewLogistic
from tests.regression.support import (
    CASES,
    SETS,
    TRUTH,
    cases,
    classic,
    fit_classic,
    gap,
)

every_family = pytest.mark.parametrize("case", cases(), ids=str)
# One family of each kind of link, and one whose curve changes with a shape.
every_link = pytest.mark.parametrize(
    "case", cases("normal", "gamma", "poisson", "binomial"), ids=str
)
may_warn = pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")


@may_warn
@pytest.mark.parametrize("name", SETS)
def test_maximum_likelihood_is_that_of_r(name):
    fit, expected = fit_classic(name, eps=0, reject=False), SETS[name]["ml"]
    count = len(expected["coef"])
    assert_allclose(fit.params_.iloc[:count], expected["coef"], rtol=1e-5)
    # R takes a GLM's errors from the weights before its last step.
    assert_allclose(fit.standard_errors_.iloc[:count], expected["se"], rtol=2e-3)
    assert not fit.outliers_.any()


# SciPy's law of the responses, from the predictor and the other parameters.
LAWS = {
    "logistic": stats.logistic,
    "student_t": lambda eta, scale, df: stats.t(df, eta, scale),
    "gumbel": stats.gumbel_r,
    "gev": lambda eta, scale, xi: stats.genextreme(-xi, eta, scale),
    "gamma": lambda eta, shape: stats.gamma(shape, 0, np.exp(eta) / shape),
    "weibull": lambda eta, shape: stats.weibull_min(shape, 0, np.exp(eta)),
}


@pytest.mark.parametrize("case", cases(*LAWS), ids=str)
def test_maximum_likelihood_of_families_that_r_lacks(case):
    X, y = case.draw(300)
    fit = case.fit(X, y, eps=0, reject=False)

    def loss(params):
        eta = params[0] + X @ params[1:3]
        return -LAWS[case.family](eta, *params[3:]).logpdf(y).sum()

    best = optimize.minimize(loss, case.params, method="Nelder-Mead", tol=1e-4)
    assert best.success
    assert gap(fit, best.x) < 0.02


@pytest.mark.parametrize("name", ["starsCYG", "hbk", "stackloss", "hills", "education"])
def test_known_outliers_do_not_move_the_fitted_values(name):
    (X, y), known = classic(name), SETS[name]
    intercept, *slopes = known["ml_without_outliers"]["coef"]
    expected = intercept + X @ slopes
    good = np.delete(y - expected, known["outliers"])
    sd = np.sqrt(good @ good / (len(good) - 1 - len(slopes)))
    fit = fit_classic(name)
    assert np.sqrt(np.mean((fit.predict(X) - expected) ** 2)) < 0.8 * sd
    if name == "hbk":
        assert np.flatnonzero(fit.outliers_).tolist() == known["outliers"]


@every_family
def test_consistency(case):
    fit = case.fit(*case.draw(20_000))
    assert list(fit.params_.index) == ["intercept", "x0", "x1", *case.others]
    assert gap(fit, case.params) < 3.3
    assert fit.standard_errors_.iloc[:3].max() < 0.04
    assert not fit.outliers_.any()


@pytest.mark.parametrize(
    ("family", "law", "others"),
    [
        (stats.hypsecant, lambda eta: stats.hypsecant(eta, 2), {"scale": 2}),
        (LogLogistic(), lambda eta: stats.fisk(3, 0, np.exp(eta)), {"shape": 3}),
        (SkewLogistic(), lambda eta: stats.genlogistic(2, eta), {"c": 2, "width": 1}),
    ],
    ids=["scipy", "own-scale", "own-location"],
)
def test_other_families_go_by_their_location_or_scale(family, law, others):
    X, y = CASES["normal"]._replace(law=law).draw(2000)
    y[:40] = 1e9
    fit = RMXRegressor(family).fit(X, y)
    assert list(fit.params_.index[3:]) == list(others)
    assert gap(fit, [*TRUTH, *others.values()]) < 3
    assert np.flatnonzero(fit.outliers_).tolist() == list(range(40))
    truth = law(TRUTH[0] + X[:3] @ TRUTH[1:])
    assert_allclose(fit.predict(X[:3]), truth.mean(), atol=0.2)
    assert_allclose(fit.predict_distribution(X[:3]).cdf(2), truth.cdf(2), atol=0.04)


@every_family
@pytest.mark.parametrize("shift", [0, 10])
def test_far_errors_leave_the_fit_of_the_other_rows(case, shift):
    X, y = case.draw(300)
    clean = case.fit(X[30:], y[30:])
    X[:30, 0] += shift
    y[:30] = 1e12
    if case.family == "binomial":
        X[:30, 0], y[:30] = X[:30, 0] + 5, 0
    fit = case.fit(X, y)
    assert np.flatnonzero(fit.outliers_).tolist() == list(range(30))
    assert gap(fit, clean.params_) < 0.5


@pytest.mark.parametrize("spread", [0.0, 0.1, 1.0])
@pytest.mark.parametrize("place", [0, 2, 5, 10, 1e3, 1e6])
def test_thirty_percent_of_far_responses_wherever_they_lie(place, spread):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5))
    y = 1 + X.sum(axis=1) + rng.normal(size=200)
    X[:60], y[:60] = spread * X[:60] + place * rng.normal(size=5), 1e6
    with pytest.warns(RMXWarning, match="30% of the rows were set aside"):
        fit = RMXRegressor().fit(X, y)
    assert gap(fit, np.ones(7)) < 3
    clean = RMXRegressor().fit(X[60:], y[60:])
    assert_allclose(fit.standard_errors_, clean.standard_errors_, rtol=0.1)


@pytest.mark.parametrize(("family", "shift"), [("gamma", 10), ("student_t", 100)])
def test_remote_rows_that_are_evident_only_as_a_group(family, shift):
    case = CASES[family]
    X, y = case.draw(500)
    clean = case.fit(X[50:], y[50:])
    X[:50, 0] += shift
    fit = case.fit(X, y)
    assert np.flatnonzero(fit.outliers_).tolist() == list(range(50))
    assert gap(fit, clean.params_) < 0.5


@pytest.mark.parametrize("family", ["normal", "gamma", "binomial"])
def test_remote_rows_that_follow_the_model_stay(family):
    case, rng = CASES[family], np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    X[:40, 0] += 10
    y = case.law(-1 + X @ [0.3, 0.3]).rvs(random_state=rng)
    assert not case.fit(X, y).outliers_.any()


def test_a_shape_that_moves_the_support_costs_small_samples_no_rows():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(50, 5))
        y = CASES["gev"].law(X[:, 0]).rvs(random_state=rng)
        assert not RMXRegressor("gev").fit(X, y).outliers_.any()


@pytest.mark.parametrize("place", [1e2, 1e6, 1e200])
def test_a_far_row_that_the_fit_misses_does_not_narrow_the_intervals(place):
    X, y = CASES["normal"].draw(200)
    clean = RMXRegressor(reject=False).fit(X, y)
    X[0, 0] = place
    fit = RMXRegressor(reject=False).fit(X, y)
    assert_allclose(fit.standard_errors_, clean.standard_errors_, rtol=0.05)
    assert gap(fit, clean.params_) < 0.5


def spoiled(case, rows=120):
    X, y = case.draw(rows)
    X[:3], y[:6] = X[:3] + 8, 0 if case.family == "binomial" else 1e4
    return X, y


@every_link
def test_equivariance_to_the_units_and_origins_of_the_features(case):
    X, y = spoiled(case)
    units, origins = np.array([-1e-9, 1e9]), np.array([3e-7, -2e11])
    fit, moved = case.fit(X, y), case.fit(X * units + origins, y)
    assert_allclose(moved.coef_ * units, fit.coef_, rtol=1e-3)
    assert_allclose(moved.predict(X * units + origins), fit.predict(X), 1e-3, 1e-3)
    errors = moved.standard_errors_.iloc[1:3] * abs(units)
    assert_allclose(errors, fit.standard_errors_.iloc[1:3], rtol=1e-3)
    assert_array_equal(moved.outliers_, fit.outliers_)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(
    "case", cases("normal", "gev", "gamma", "weibull", "lognormal"), ids=str
)
def test_equivariance_to_the_unit_and_origin_of_the_response(case, unit):
    X, y = spoiled(case)
    origin = 1000 * ("scale" in case.others)
    fit, moved = case.fit(X, y), case.fit(X, (y + origin) * unit)
    assert_allclose(moved.predict(X) / unit - origin, fit.predict(X), 1e-4, 1e-4)
    assert_array_equal(moved.outliers_, fit.outliers_)


@every_link
def test_weights_are_repeated_rows(case):
    X, y = spoiled(case)
    weights = np.random.default_rng(1).integers(0, 4, len(y))
    fit = case.fit(X, y, weights)
    repeated = case.fit(X.repeat(weights, axis=0), y.repeat(weights))
    assert_allclose(fit.params_, repeated.params_, rtol=1e-7)
    assert_allclose(fit.covariance_, repeated.covariance_, rtol=1e-6, atol=1e-12)
    assert_array_equal(fit.outliers_.repeat(weights), repeated.outliers_)


@every_link
def test_the_same_rows_give_the_same_fit_in_any_order(case):
    X, y = spoiled(case)
    fit = case.fit(X, y)
    assert_array_equal(case.fit(X, y).params_, fit.params_)
    assert_allclose(case.fit(X[::-1], y[::-1]).params_, fit.params_, rtol=1e-9)
    assert gap(case.fit(X, y, random_state=1), fit.params_) < 0.05


@every_link
def test_the_curve_sums_to_nearly_zero_at_the_estimate(case):
    X, y = spoiled(case, 400)
    fit = case.fit(X, y)
    psi = fit.influence_curve_(X, y, **case.sizes)[~fit.outliers_]
    assert (abs(psi.mean(axis=0)) < 0.05 * fit.standard_errors_)[:3].all()
