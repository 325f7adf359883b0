"""scikit-learn's own checks, and its tools around the regressions."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler
from sklearn.utils import estimator_checks

from skrobust import RMXClassifier, RMXRegressor, RMXWarning, divergence_score
from tests.regression.support import CASES

# The checks fit tied, separated and tiny samples, about which a fit rightly warns.
odd_data = pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")


def expected_failures(estimator):
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": "30 columns in 15 rows."
        for kind in ("dense", "sparse")
    }


@odd_data
@estimator_checks.parametrize_with_checks(
    [RMXRegressor(), RMXClassifier()], expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


@odd_data
@pytest.mark.parametrize("cls", [RMXRegressor, RMXClassifier])
def test_column_name_check(cls):
    estimator_checks.check_dataframe_column_names_consistency(cls.__name__, cls())


@pytest.mark.parametrize("library", [pd, pl])
def test_names_label_the_parameters(library):
    X, y = CASES["gamma"].draw(100)
    frame = library.DataFrame({"age": X[:, 0], "dose": X[:, 1]})
    fit = RMXRegressor("gamma").fit(frame, library.Series(y))
    assert fit.feature_names_in_.tolist() == ["age", "dose"]
    for table in fit.params_, fit.standard_errors_, fit.conf_int():
        assert list(table.index) == ["intercept", "age", "dose", "shape"]
    assert "dose" in fit.summary()
    assert_allclose(fit.predict(frame), RMXRegressor("gamma").fit(X, y).predict(X))
    with pytest.raises(ValueError, match="same order"):
        fit.predict(frame[["dose", "age"]])


def test_a_pipeline_with_dummies_and_splines():
    rng = np.random.default_rng(0)
    x, level = rng.uniform(0, 6, 400), rng.integers(0, 8, 400)
    frame = pd.DataFrame({"x": x, "site": np.array(list("abcdefgh"))[level]})
    y = 3 * np.sin(x) + level + rng.normal(0, 0.3, 400)
    y[:40] += 50

    def pipeline(last):
        steps = (SplineTransformer(n_knots=7), ["x"]), (OneHotEncoder(), ["site"])
        return make_pipeline(make_column_transformer(*steps, sparse_threshold=1), last)

    fit = pipeline(RMXRegressor()).fit(frame, y)
    expected = pipeline(LinearRegression()).fit(frame[40:], y[40:])
    # That is the standard error of a fitted value, with 16 coefficients.
    assert np.std(fit.predict(frame) - expected.predict(frame)) < 0.3 * np.sqrt(
        16 / 360
    )
    assert np.flatnonzero(fit[-1].outliers_).tolist() == list(range(40))


def test_a_search_finds_the_family_despite_far_errors():
    X, y = CASES["gamma"].draw(600)
    y[::20] = 1e9
    pipeline = make_pipeline(StandardScaler(), RMXRegressor())
    grid = {"rmxregressor__family": ["lognormal", "gamma"]}
    search = GridSearchCV(pipeline, grid, scoring=divergence_score, cv=2).fit(X, y)
    assert search.best_params_ == {"rmxregressor__family": "gamma"}
    best = search.best_estimator_
    expected = divergence_score(best[-1], best[0].transform(X), y)
    assert divergence_score(search, X, y) == expected == search.score(X, y)


def claims():
    rng = np.random.default_rng(0)
    X, exposure = rng.normal(size=(200, 1)), rng.uniform(1, 50, 200)
    return X, rng.poisson(exposure * np.exp(X[:, 0] / 2 - 1)), exposure


@pytest.mark.parametrize("scoring", [None, divergence_score])
def test_exposure_is_routed_to_the_fit_and_the_score(scoring):
    X, y, exposure = claims()
    with config_context(enable_metadata_routing=True):
        model = RMXRegressor("poisson").set_fit_request(exposure=True)
        model.set_score_request(exposure=True).set_predict_request(exposure=True)
        params = {"exposure": exposure}
        scores = cross_val_score(model, X, y, scoring=scoring, cv=2, params=params)
        search = GridSearchCV(model, {"eps": [(0.0, 0.5)]}, scoring=scoring, cv=2)
        assert search.fit(X, y, **params).best_score_ == pytest.approx(scores.mean())
        pipeline = make_pipeline(StandardScaler(), model).fit(X, y, **params)
        predicted = pipeline.predict(X, **params)
    assert_allclose(predicted, exposure * np.exp(X[:, 0] / 2 - 1), rtol=0.1)
    for score, (train, test) in zip(scores, KFold(2).split(X), strict=True):
        fit = RMXRegressor("poisson").fit(X[train], y[train], exposure=exposure[train])
        direct = scoring or RMXRegressor.score
        assert score == direct(fit, X[test], y[test], exposure=exposure[test])


def test_a_score_without_the_exposure_of_the_fit_warns():
    X, y, exposure = claims()
    fit = RMXRegressor("poisson").fit(X, y, exposure=exposure)
    for score in RMXRegressor.score, divergence_score:
        with pytest.warns(RMXWarning, match="fitted with exposure"):
            score(fit, X, y)


def test_more_labels_by_one_against_the_rest():
    rng = np.random.default_rng(0)
    y = np.arange(300) % 3
    X = 2 * np.eye(3)[y] + rng.normal(size=(300, 3))
    with pytest.raises(ValueError, match="OneVsRestClassifier"):
        RMXClassifier().fit(X, y)
    assert OneVsRestClassifier(RMXClassifier()).fit(X, y).score(X, y) > 0.8
