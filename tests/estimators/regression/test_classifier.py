"""Two labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from skrobust import RMXClassifier, RMXRegressor
from tests.regression.support import SETS, classic, gap


def labelled(rows, intercept=0.5, slope=1.5):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 2))
    return X, intercept + X @ [slope, -1] > rng.logistic(size=rows)


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        lambda y: np.where(y, 7, -1),
        lambda y: np.where(y, "yes", "no"),
        lambda y: pd.Series(np.where(y, "yes", "no"), dtype="category"),
    ],
)
def test_it_is_the_binomial_with_one_trial_for_any_labels(convert):
    X, y = labelled(200)
    fit, expected = RMXClassifier().fit(X, convert(y)), RMXRegressor("binomial")
    assert_array_equal(fit.params_, expected.fit(X, y).params_)
    logits = fit.intercept_ + X @ fit.coef_[0]
    assert_allclose(fit.decision_function(X), logits, atol=1e-12)
    assert_allclose(fit.predict_proba(X), special.expit(np.c_[-logits, logits]))
    assert_array_equal(fit.predict(X), convert(logits > 0))
    assert_array_equal(
        fit.influence_curve_(X, convert(y)), expected.influence_curve_(X, y)
    )


@pytest.mark.parametrize("intercept", [0.5, -5])
def test_consistency_also_for_a_rare_label(intercept):
    fit = RMXClassifier().fit(*labelled(20_000, intercept))
    assert gap(fit, [intercept, 1.5, -1]) < 3
    assert not fit.outliers_.any()


@pytest.mark.parametrize(("slope", "place"), [(0.7, 10), (1.5, 10), (1.5, 1e6)])
def test_wrong_labels_at_far_features(slope, place):
    X, y = labelled(500, slope=slope)
    clean = RMXClassifier().fit(X[50:], y[50:])
    X[:50, 0], y[:50] = X[:50, 0] + place, False
    fit = RMXClassifier().fit(X, y)
    assert np.flatnonzero(fit.outliers_).tolist() == list(range(50))
    assert gap(fit, clean.params_) < 0.5


def test_a_leverage_point_does_not_hide_the_effect_of_income():
    fit, known = RMXClassifier().fit(*classic("foodstamp")), SETS["foodstamp"]
    assert gap(fit, known["ml_without_outliers"]["coef"]) < 1
    assert gap(fit, known["ml"]["coef"]) > 1.5


def test_bad_labels_are_refused():
    X, y = labelled(50)
    with pytest.raises(ValueError, match="1 class"):
        RMXClassifier().fit(X, y | True)
    with pytest.raises(ValueError, match="1 class has a weight"):
        RMXClassifier().fit(X, y, y * 1.0)
    with pytest.raises(ValueError, match="NaN in y"):
        RMXClassifier().fit(X, np.where(y, "a", None))
    with pytest.raises(ValueError, match="the labels are"):
        RMXClassifier().fit(X, y).influence_curve_(X, y + 5)
