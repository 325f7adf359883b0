"""Designs and responses that break other libraries, and those that must be refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.linear_model import LogisticRegression

from skrobust import RMXClassifier, RMXEstimator, RMXRegressor, RMXWarning, Spliced
from tests.regression.support import CASES, SETS, cases, classic, fit_classic, gap

STEPS = np.arange(12.0)[:, None]


def rejected(fit):
    return np.flatnonzero(fit.outliers_).tolist()


def test_an_uncentered_feature():
    y = 3 + STEPS[:, 0] / 2 + np.random.default_rng(0).normal(0, 0.05, 12)
    fit = RMXRegressor().fit(1.6e9 + STEPS, y)
    assert fit.coef_[0] == pytest.approx(0.5, abs=0.01)
    assert_allclose(fit.predict(1.6e9 + STEPS), y, atol=0.2)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_an_exact_line(unit):
    y = 1 + 2 * STEPS[:, 0]
    y[4] = 500
    fit = RMXRegressor().fit(STEPS, y * unit)
    assert_allclose(fit.params_ / unit, [1, 2, 0], rtol=1e-9)
    assert rejected(fit) == [4]
    assert_allclose(fit.predict([[20]]) / unit, 41)
    assert_allclose(fit.conf_int()["lower"], fit.params_)
    assert fit.influence_curve_.weights(STEPS, y * unit).sum() == 11
    with pytest.raises(ValueError, match="The fit is exact"):
        fit.predict_distribution(STEPS)


@pytest.mark.parametrize("family", ["normal", "gev", "gamma", "lognormal"])
@pytest.mark.parametrize("arguments", [{}, {"eps": 0, "reject": False}])
def test_a_constant_response(family, arguments):
    fit = RMXRegressor(family, **arguments).fit(STEPS, np.full(12, 7.0))
    assert_allclose(fit.predict([[-3], [40]]), 7)
    assert rejected(fit) == []


def test_a_mostly_tied_response():
    X, y = CASES["normal"].draw(100)
    y[:60] = 2.0
    with pytest.warns(RMXWarning, match="half of y is tied: 60% equals 2"):
        RMXRegressor().fit(X, y)


@pytest.mark.parametrize("arguments", [{}, {"eps": 0, "reject": False}])
def test_an_exact_plane_on_which_most_responses_are_zero(arguments):
    X = np.random.default_rng(0).random((200, 2)) < 0.15
    fit = RMXRegressor(**arguments).fit(X, X @ [1.0, -1.0])
    assert_allclose(fit.params_, [0, 1, -1, 0], atol=1e-9)


def test_many_dummies_with_three_rows_to_a_level():
    fit, known = fit_classic("wagnerGrowth"), SETS["wagnerGrowth"]["ml"]
    assert (
        abs(fit.params_.iloc[:-1] - known["coef"]) < 2 * np.array(known["se"])
    ).all()
    assert np.isfinite(fit.standard_errors_).all()


@pytest.mark.parametrize("case", cases("normal", "gamma", "poisson"), ids=str)
def test_rare_levels_are_not_leverage_points(case):
    rng = np.random.default_rng(0)
    levels = np.r_[np.arange(22).repeat(3), 22, np.full(60, 23)]
    X = np.c_[rng.normal(size=len(levels)), np.eye(24)[levels, :-1]]
    eta = 4 + X[:, 0] / 2 + rng.normal(size=24)[levels]
    y = case.law(eta).rvs(random_state=rng)
    fit = case.fit(X, y)
    assert rejected(fit) == []
    weights = fit.influence_curve_.weights(X, y)
    assert weights[levels < 23].mean() > 0.9 * weights[levels == 23].mean()
    best = case.fit(X, y, eps=0, reject=False)
    ours, least = (
        np.mean((m.intercept_ + X @ m.coef_ - eta) ** 2) for m in (fit, best)
    )
    assert ours < 1.5 * least


@pytest.mark.parametrize("case", cases("normal", "gamma", "poisson"), ids=str)
@pytest.mark.parametrize("kind", ["all levels", "a copy", "a constant"])
def test_collinear_features(case, kind):
    X, y = case.draw(150)
    y[:5], dummies = 1e4, np.eye(3)[np.arange(150) % 3]
    reduced = np.c_[X, dummies[:, :2]]
    extra, open_ = {
        "all levels": (dummies[:, 2], ["intercept", "x2", "x3", "x4"]),
        "a copy": (3 * X[:, 0], ["x0", "x4"]),
        "a constant": (np.full(150, 0.1), ["intercept", "x4"]),
    }[kind]
    fit, expected = case.fit(full := np.c_[reduced, extra], y), case.fit(reduced, y)
    assert_allclose(fit.predict(full), expected.predict(reduced), 2e-3, 2e-3)
    errors = fit.standard_errors_
    assert errors.index[errors.isna()].tolist() == open_
    assert errors["x1"] == pytest.approx(expected.standard_errors_["x1"], rel=1e-3)
    assert fit.conf_int().loc[open_, ["lower", "upper"]].isna().all(axis=None)
    assert "collinear" in fit.summary()


def test_one_wild_count():
    y = [90, 2, 3, 4, 4, 6, 7, 8, 10, 12, 15, 18]
    fit = RMXRegressor("poisson").fit(STEPS, y)
    assert fit.coef_[0] == pytest.approx(0.2, abs=0.02)
    assert rejected(fit) == [0]


def test_exposure():
    fit = fit_classic("Insurance")
    assert gap(fit, SETS["Insurance"]["ml"]["coef"]) < 1
    assert rejected(fit) == []


@pytest.mark.parametrize("arguments", [{}, {"eps": 0, "reject": False}])
def test_separated_labels(arguments):
    X = np.random.default_rng(0).normal(size=(60, 2))
    with pytest.warns(RMXWarning, match="separated"):
        fit = RMXClassifier(**arguments).fit(X, y := X.sum(axis=1) > 0)
    assert abs(fit.coef_).max() < 100
    assert fit.score(X, y) > 0.98


@pytest.mark.parametrize("gap", [0, 5])
def test_separation_is_noticed_in_every_sample(gap):
    for seed in range(30):
        X = np.random.default_rng(seed).standard_t(2, size=(600, 2))
        y = X.sum(axis=1) > 0
        X += gap * np.where(y, 1, -1)[:, None]
        with pytest.warns(RMXWarning, match="separated"):
            assert RMXClassifier().fit(X, y).score(X, y) > 0.95


def test_labels_that_are_separated_but_for_their_outliers():
    with pytest.warns(RMXWarning, match="separated"):
        fit = RMXClassifier().fit(*classic("vaso"))
    assert ((fit.coef_ > 0) & (fit.coef_ < 100)).all()


@pytest.mark.parametrize("arguments", [{}, {"eps": 0, "reject": False}])
def test_a_steep_effect_is_not_taken_for_separation(arguments):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=2000) * np.where(rng.random(2000) < 0.7, 1, 0.01)
    y = rng.logistic(size=2000) < 300 * x - 3
    fit = RMXClassifier(**arguments).fit(x[:, None], y)
    peer = LogisticRegression(C=1e12, tol=1e-10).fit(100 * x[:, None], y)
    # The standard error is about 9% of the slope.
    assert_allclose(fit.coef_, 100 * peer.coef_, rtol=1e-4 if arguments else 0.09)


def test_a_level_whose_counts_are_all_zero():
    X, y = CASES["poisson"].draw(200)
    X, y[:20] = np.c_[X, np.arange(200) < 20], 0
    with pytest.warns(RMXWarning, match="separated"):
        fit = RMXRegressor("poisson").fit(X, y)
    assert gap(fit, CASES["poisson"].fit(X[20:, :2], y[20:]).params_) < 0.3
    assert fit.predict(X[:20]).max() < 0.05


def test_overdispersion():
    with pytest.warns(RMXWarning, match="negative_binomial"):
        fit_classic("epilepsy")
    RMXRegressor("negative_binomial").fit(*classic("epilepsy"))


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("normal", stats.expon),
        ("exponential", lambda eta: stats.gamma(8, 0, np.exp(eta))),
        ("poisson", CASES["negative_binomial"].law),
    ],
)
def test_a_family_that_does_not_suit_the_residuals(family, law):
    X, y = CASES["normal"]._replace(law=law).draw(1000)
    with pytest.warns(RMXWarning, match="does not fit the residuals"):
        fit = RMXRegressor(family).fit(X, y)
    assert "does not fit the residuals" in " ".join(fit.summary().split())


def test_a_heavy_tail_is_kept_and_named():
    X, y = CASES["normal"]._replace(law=lambda eta: stats.t(2, eta)).draw(1000)
    fit = RMXRegressor().fit(X, y)
    assert fit.outliers_.sum() <= 1
    assert "They were kept as real" in " ".join(fit.summary().split())


@pytest.mark.parametrize("place", [4.5, 6, 100])
def test_a_regression_on_a_constant_rejects_what_a_sample_does(place):
    y = np.r_[np.random.default_rng(0).normal(size=270), np.full(30, place)]
    fit = RMXRegressor().fit(np.ones((300, 1)), y)
    assert fit.outliers_.sum() == RMXEstimator(reject=True).fit(y).n_rejected_ == 30


def test_large_counts_that_all_look_like_errors():
    X, y = CASES["gamma"].draw(40)
    with pytest.warns(RMXWarning, match="does not fit.*negative_binomial"):
        RMXRegressor("poisson").fit(X, np.round(1e5 * y))


def test_many_rows_just_past_the_limit_are_not_set_aside_in_silence():
    X, y = CASES["normal"].draw(300)
    y[:60] += 15
    with pytest.warns(RMXWarning, match="does not fit the residuals"):
        RMXRegressor().fit(X, y)


def test_waits_that_were_rounded_to_zero_are_no_errors():
    X, y = CASES["exponential"].draw(400)
    expected = RMXRegressor("exponential").fit(X, y)
    fit = RMXRegressor("exponential").fit(X, y := np.round(2 * y) / 2)
    assert np.mean(y == 0) > 0.05
    assert rejected(fit) == []
    assert gap(fit, expected.params_) < 0.5


def test_responses_off_the_support_are_errors():
    X, y = CASES["gamma"].draw(100)
    y[:4] = -999
    with pytest.warns(RMXWarning, match="4 values of y lie off the support"):
        assert rejected(RMXRegressor("gamma").fit(X, y)) == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="no maximum likelihood fit"):
        RMXRegressor("gamma", eps=0, reject=False).fit(X, y)


def test_counts_that_are_not_whole():
    X, y = CASES["poisson"].draw(100)
    with pytest.warns(RMXWarning, match="not whole numbers"):
        RMXRegressor("poisson").fit(X, y + 0.1)


def holed(values, filler):
    values = values.astype(type(filler) if isinstance(filler, float) else object)
    values[3] = filler
    return values


X, Y = CASES["poisson"].draw(30)


@pytest.mark.parametrize(
    ("family", "X", "y", "given", "cause"),
    [
        ("normal", holed(X, np.nan), Y, {}, "NaN in .* of X"),
        ("normal", holed(X, np.inf), Y, {}, "infinit"),
        ("normal", X, holed(Y, np.nan), {}, "NaN in y"),
        ("normal", X, holed(Y, np.inf), {}, "infinity in y"),
        ("normal", pd.DataFrame({"a": Y, "b": "red"}), Y, {}, "'b'.*OneHotEncoder"),
        ("normal", pl.DataFrame({"b": ["red"] * 30}), Y, {}, "'b'.*OneHotEncoder"),
        ("normal", X, holed(Y, "many"), {}, "many"),
        ("normal", X[:2], Y[:2], {}, "3 coefficients needs at least 4 rows"),
        ("normal", X, Y, {"sample_weight": np.full(30, 1 / 30)}, "sums to 1"),
        ("normal", X[:, 0], Y, {}, "Reshape your data"),
        ("normal", X, Y[1:], {}, "29"),
        ("normal", X, X, {}, "1d array"),
        ("gamma", X, np.tile([-1.0, 1.0], 15), {}, "Half or more of y"),
        ("binomial", X, Y + 2, {}, "number of trials"),
        ("normal", X, Y, {"exposure": 2}, "exposure is for counts"),
        ("poisson", X, Y, {"exposure": holed(Y + 1, 0.0)}, "must be positive"),
        ("poisson", X, Y, {"trials": 2}, "trials is for counts of successes"),
        ("binomial", X, Y, {"trials": 20.5}, "whole numbers"),
        ("beta", X, Y, {}, "no location or scale"),
        (Spliced("normal", upper=1), X, Y, {}, "Of the wrappers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(family, X, y, given, cause):
    with pytest.raises(ValueError, match=cause):
        RMXRegressor(family).fit(X, y, **given)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"eps": 0.7}, "eps"),
        ({"reject": 2}, "reject"),
        ({"fit_intercept": "no"}, "fit_intercept"),
        ({"fixed": {"loc": 0}}, "follows the features"),
        ({"random_state": "a"}, "seed"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        RMXRegressor(**arguments).fit(X, Y)


@pytest.mark.parametrize(
    "y",
    [
        stats.CensoredData.right_censored(Y, Y > 3),
        pd.arrays.IntervalArray.from_arrays(Y, Y + 1),
        pd.cut(pd.Series(Y), 2),
    ],
    ids=lambda y: type(y).__name__,
)
def test_intervals_are_no_labels(y):
    with pytest.raises(ValueError, match="pass them as text"):
        RMXClassifier().fit(X, y)


@pytest.mark.parametrize("wide", [np.ones((30, 501)), sparse.eye(10**6, format="csr")])
def test_too_many_features_are_refused_at_once(wide):
    with pytest.raises(ValueError, match="at most 500"):
        RMXRegressor().fit(wide, np.ones(wide.shape[0]))


def test_two_hundred_features():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1200, 200))
    y = X.sum(axis=1) + rng.normal(size=1200)
    y[:60] = 1e6
    fit = RMXRegressor().fit(X, y)
    assert rejected(fit) == list(range(60))
    assert gap(fit, np.r_[0, np.ones(201)]) < 4


def test_a_relation_that_bends_is_not_cut_off_in_silence():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0, 2, 1900), rng.uniform(2, 5, 100)]
    y = rng.poisson(np.exp(1 + np.minimum(x, 2)))
    with pytest.warns(RMXWarning, match="at one end.*SplineTransformer"):
        fit = RMXRegressor("poisson").fit(x[:, None], y)
    assert "the family fits no, see below" in " ".join(fit.summary().split())
    RMXRegressor("poisson").fit(np.minimum(x, 2)[:, None], y)


@pytest.mark.parametrize("family", ["auto", ["normal", "gamma"]])
def test_several_families_are_left_to_a_search(family):
    with pytest.raises(ValueError, match=r"takes one family.*GridSearchCV"):
        RMXRegressor(family).fit(STEPS, STEPS[:, 0])
