"""What a fitted regressor offers: predictions, intervals, the curve and a pickle."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.linear_model import LinearRegression

from skrobust import RMXClassifier, RMXRegressor, RMXWarning, divergence_score
from tests.families.custom import LogLogistic
from tests.regression.support import CASES, TRUTH, cases, gap
from tests.test_persistence import foreign_names

every_family = pytest.mark.parametrize("case", cases(), ids=str)


@cache
def fitted(family):
    X, y = CASES[family].draw(1000)
    return CASES[family].fit(X, y), X, y


@every_family
def test_predictions_are_those_of_the_fitted_member(case):
    fit, X, _ = fitted(case.family)
    law = fit.predict_distribution(X := X[:5], **case.sizes)
    assert_allclose(fit.predict(X, **case.sizes), law.mean(), rtol=1e-9)
    truth = case.law(TRUTH[0] + X @ TRUTH[1:])
    for y in truth.ppf([[0.1], [0.5], [0.9]]):
        assert_allclose(law.cdf(y), truth.cdf(y), atol=0.06)
    assert law.rvs(random_state=0).shape == (5,)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "gamma"])
def test_the_predictor_is_the_log_of_the_mean(family):
    fit, X, _ = fitted(family)
    assert_allclose(np.log(fit.predict(X)), fit.intercept_ + X @ fit.coef_, atol=1e-12)


def test_the_mean_grows_with_exposure_and_trials():
    sizes = np.array([1, 2, 30])
    for family, name in ("poisson", "exposure"), ("binomial", "trials"):
        fit, X, _ = fitted(family)
        expected = sizes * fit.predict(X[:3])
        assert_allclose(fit.predict(X[:3], **{name: sizes}), expected)
        law = fit.predict_distribution(X[:3], **{name: sizes})
        assert_allclose(law.mean(), expected)


def test_trials_may_differ_by_row():
    rng = np.random.default_rng(0)
    X, trials = rng.normal(size=(150, 1)), rng.integers(1, 60, 150)
    y = rng.binomial(trials, stats.logistic.cdf(1 - X[:, 0]))
    assert gap(RMXRegressor("binomial").fit(X, y, trials=trials), [1, -1]) < 3


def test_a_family_without_a_mean_predicts_medians():
    X, y = CASES["normal"]._replace(law=stats.cauchy).draw(200)
    fit = RMXRegressor("cauchy").fit(X, y)
    with pytest.warns(RMXWarning, match="no mean"):
        assert_allclose(fit.predict(X), fit.intercept_ + X @ fit.coef_)


@pytest.mark.parametrize("shape", [0.9, 1.2, 5])
def test_the_mean_of_an_own_family(shape):
    X, y = (
        CASES["normal"]._replace(law=lambda e: stats.fisk(shape, 0, np.exp(e))).draw(99)
    )
    fit = RMXRegressor(LogLogistic(), fixed={"shape": shape}).fit(X, y)
    law = stats.fisk(shape, 0, np.exp(fit.intercept_ + X @ fit.coef_))
    if shape > 1:
        assert_allclose(fit.predict(X), law.mean(), rtol=1e-5)
    else:
        with pytest.warns(RMXWarning, match="no mean"):
            assert_allclose(fit.predict(X), law.median())


def test_without_an_intercept():
    X, y = CASES["normal"].draw(200)
    X, y = X + 3, y - 1 + 3 * TRUTH[1:].sum()
    fit = RMXRegressor(eps=0, reject=False, fit_intercept=False).fit(X, y)
    assert_allclose(fit.coef_, LinearRegression(fit_intercept=False).fit(X, y).coef_)
    y[:20] = 1e3
    fit = RMXRegressor(fit_intercept=False).fit(X, y)
    assert list(fit.params_.index) == ["x0", "x1", "scale"]
    assert fit.intercept_ == 0
    assert gap(fit, [*TRUTH[1:], 2]) < 3
    assert fit.covariance_.shape == (3, 3) == fit.influence_curve_(X[:3], y[:3]).shape


def test_fixed_parameters():
    case = CASES["student_t"]
    fit = case.fit(*case.draw(300), fixed={"df": 4})
    assert fit.conf_int().loc["df"].tolist() == [4, 4, 4]
    assert fit.standard_errors_["df"] == 0
    assert fit.covariance_.shape == (4, 4)
    assert gap(fit, case.params[:4]) < 3


def test_intervals():
    fit = fitted("gamma")[0]
    assert_allclose(np.sqrt(np.diag(fit.covariance_)), fit.standard_errors_)
    plain, wide = fit.conf_int(), fit.conf_int(eps=0.02)
    assert_allclose(plain.upper - plain.lower, 2 * 1.96 * fit.standard_errors_, 0.01)
    assert ((wide.lower < plain.lower) & (plain.upper < wide.upper)).all()
    with pytest.raises(ValueError, match="level"):
        fit.conf_int(95)


def test_intervals_with_an_allowance_cover_despite_near_errors():
    case = CASES["normal"]
    X, y = case.draw(2000)
    X[:80], y[:80] = [2, 0], case.law(2).ppf(0.999)
    fit = case.fit(X, y)
    for eps, expected in (0, False), (0.04, True):
        table = fit.conf_int(eps=eps)
        covered = (table.lower < case.params) & (case.params < table.upper)
        assert covered.all() == expected


def test_the_curve_of_least_squares():
    X, y = CASES["normal"].draw(50)
    fit = RMXRegressor(eps=0, reject=False).fit(X, y)
    design = np.c_[np.ones(50), X]
    expected = 50 * np.linalg.pinv(design).T * (y - fit.predict(X))[:, None]
    assert_allclose(fit.influence_curve_(X, y)[:, :3], expected, atol=1e-6)
    assert_array_equal(fit.influence_curve_.weights(X, y), 1)


@every_family
def test_the_curve_is_bounded_in_the_response_and_the_features(case):
    fit, X, y = fitted(case.family)
    curve, usual = fit.influence_curve_, fit.influence_curve_(X, y, **case.sizes)
    X = np.array([[0, 0], [0, 0], [0, 0], [30, 0], [-1e6, 1e6], [1e200, 0]])
    y = [np.median(y), 1e6, 1e300, 1, 1, 1]
    assert (abs(curve(X, y, **case.sizes)) < 3 * abs(usual).max(axis=0)).all()
    sizes = curve.outlyingness(X, y, **case.sizes)
    assert sizes[0] < min(sizes[1], 2)
    assert_allclose(curve.weights(X, y, **case.sizes), np.minimum(1 / sizes, 1))


def test_the_curve_keeps_its_fit():
    X, y = CASES["normal"].draw(50)
    fit = RMXRegressor().fit(X, y)
    curve, expected = fit.influence_curve_, fit.influence_curve_(X, y)
    fit.fit(X, -y)
    assert_array_equal(curve(X, y), expected)
    assert_array_equal(pickle.loads(pickle.dumps(curve))(X, y), expected)


@pytest.mark.parametrize("family", ["normal", "gamma", "poisson"])
def test_the_divergence_score_by_its_formula(family):
    fit, X, y = fitted(family)
    X, y, weights, terms = X[:3], np.r_[y[:2], 1e9], [1, 2, 3], []
    for row, value in zip(X, y, strict=True):
        law = fit.predict_distribution([row])
        if family == "poisson":
            f, norm = law.pmf(value), np.sum(law.pmf(np.arange(99)) ** 1.25)
        else:
            grid = np.linspace(*law.ppf([1e-9, 1 - 1e-9]), 20_000)
            f, norm = law.pdf(value), integrate.trapezoid(law.pdf(grid) ** 1.25, grid)
        terms.append(f[0] ** 0.25 / norm**0.2)
    expected = 4 * np.log(np.average(terms, weights=weights))
    assert divergence_score(fit, X, y, weights) == pytest.approx(expected, abs=1e-4)


def test_the_divergence_score_refuses_other_estimators():
    with pytest.raises(TypeError, match="got LinearRegression"):
        divergence_score(LinearRegression(), [[1]], [1])


@pytest.mark.parametrize(
    "model",
    [
        RMXRegressor("gamma"),
        RMXRegressor("binomial", fixed={"trials": 40}, fit_intercept=False, eps=0.1),
        RMXRegressor(stats.hypsecant),
        RMXRegressor(LogLogistic()),
        RMXClassifier(),
    ],
    ids=["gamma", "binomial", "scipy", "own", "classifier"],
)
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_a_pickle_gives_the_same_answers(model):
    X, y = CASES["poisson"].draw(100)
    X = pd.DataFrame(X, columns=["a", "b"])
    y = np.where(y > 2, "yes", "no") if isinstance(model, RMXClassifier) else y + 1
    loaded = pickle.loads(pickle.dumps(model.fit(X, y)))
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert_array_equal(loaded.influence_curve_(X, y), model.influence_curve_(X, y))
    assert_array_equal(loaded.outliers_, model.outliers_)
    assert loaded.summary(eps=0.01) == model.summary(eps=0.01)
    assert all("tests.families.custom" in name for name in foreign_names(model))


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_the_data_stay_as_they_were(family):
    X, y = CASES[family].draw(100)
    given = {"X": X, "y": y, "sample_weight": np.ones(100)}
    given |= {"exposure": np.ones(100)} if family == "poisson" else {}
    for array in given.values():
        array.flags.writeable = False
    fit = RMXRegressor(family).fit(**given)
    fit.score(**given), divergence_score(fit, **given)
    fit.influence_curve_(X, y, exposure=given.get("exposure"))


def test_a_failed_fit_leaves_the_earlier_one():
    X, y = CASES["normal"].draw(100)
    fit = RMXClassifier().fit(X, y > 1)
    expected = fit.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        fit.fit(X * np.nan, np.where(y > 1, "a", "b"))
    assert_array_equal(fit.predict(X), expected)
