"""RMXScaler in the place of StandardScaler."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

from skrobust import RMXEstimator, RMXScaler, RMXWarning
from tests.cases import ORDINARY

NORMAL_IQR = 2 * stats.norm.ppf(0.75)


@pytest.fixture
def X():
    return np.random.default_rng(0).normal([10, -300], [2, 50], (5000, 2))


def test_clean_data_are_scaled_as_by_standard_scaler(X):
    ours, theirs = RMXScaler().fit(X), StandardScaler().fit(X)
    assert_allclose((ours.center_ - theirs.mean_) / theirs.scale_, 0, atol=0.03)
    assert_allclose(ours.scale_, theirs.scale_, rtol=0.03)
    assert_allclose(ours.transform(X), (X - ours.center_) / ours.scale_)


@pytest.mark.parametrize("error", [1e4, 1e300])
def test_gross_errors_hardly_move_it(X, error):
    X[:250] = error
    scaled = RMXScaler().fit_transform(X)[250:]
    assert_allclose(scaled.mean(axis=0), 0, atol=0.1)
    assert_allclose(scaled.std(axis=0), 1, atol=0.1)


def test_normal_center_and_scale_are_the_parameters(X):
    scaler, params = RMXScaler().fit(X), RMXEstimator(start="quantile").fit(X).params_
    assert_allclose(scaler.center_, params["loc"])
    assert_allclose(scaler.scale_, params["scale"])


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_any_family_gives_its_median_and_quartile_range(case):
    X = case.draw((10_000, 1))
    scaler = RMXScaler(case.family, fixed=case.fixed).fit(X)
    lower, median, upper = case.truth.ppf([0.25, 0.5, 0.75])
    # The quartiles of counts are only known to within the lattice.
    tolerance = 1 if case.discrete else 0.06 * (upper - lower)
    assert scaler.center_[0] == pytest.approx(median, abs=tolerance)
    assert scaler.scale_[0] * NORMAL_IQR == pytest.approx(upper - lower, abs=tolerance)
    assert_allclose(scaler.inverse_transform(scaler.transform(X)), X, atol=1e-9)


def test_rare_counts_get_a_positive_scale():
    X = np.random.default_rng(0).poisson(0.1, (500, 1))
    scaler = RMXScaler("poisson").fit(X)
    assert scaler.center_[0] == 0
    assert 0.1 < scaler.scale_[0] < 1


@pytest.mark.parametrize(("unit", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_unit_and_origin_do_not_matter(X, unit, shift):
    result = RMXScaler().fit_transform(X * unit + shift)
    assert_allclose(result, RMXScaler().fit_transform(X), atol=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1])
def test_ties_get_a_scale_from_the_data(unit):
    with pytest.warns(RMXWarning, match="tied"):
        scaler = RMXScaler().fit(np.c_[[5] * 8 + [6, 900]] * unit)
    assert 0.1 < scaler.scale_[0] / unit < 2


@pytest.mark.parametrize("family", ["normal", "gamma", "poisson"])
def test_a_constant_column_is_only_centered_and_an_empty_one_left_alone(family):
    with pytest.warns(RMXWarning, match="constant"):
        scaler = RMXScaler(family).fit(np.tile([3, np.nan], (20, 1)))
    assert_array_equal(scaler.center_, [3, 0])
    assert_array_equal(scaler.scale_, [1, 1])
    assert_array_equal(scaler.transform([[5, 7]]), [[2, 7]])


def test_the_inverse_keeps_float32_and_missing_values(X):
    X = X.astype(np.float32)
    X[0, 0] = np.nan
    scaler = RMXScaler().fit(X)
    back = scaler.inverse_transform(scaler.transform(X))
    assert back.dtype == np.float32
    assert_allclose(back, X, rtol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("container", ["default", "pandas", "polars"])
def test_the_inverse_takes_whatever_transform_gives(X, container):
    frame = pd.DataFrame(X, columns=["a", "b"])
    scaler = RMXScaler().set_output(transform=container).fit(frame)
    assert_allclose(scaler.inverse_transform(scaler.transform(frame)), X)


def test_the_inverse_refuses_other_columns(X):
    frame = pd.DataFrame(X, columns=["a", "b"])
    with pytest.raises(NotFittedError):
        RMXScaler().inverse_transform(X)
    with pytest.raises(ValueError, match="expecting 2 features"):
        RMXScaler().fit(X).inverse_transform(X[:, :1])
    with pytest.raises(ValueError, match="same order"):
        RMXScaler().fit(frame).inverse_transform(frame[["b", "a"]])


def test_it_scales_a_target(X):
    y = X @ [3.0, 0.5] + 7
    model = TransformedTargetRegressor(LinearRegression(), transformer=RMXScaler())
    assert_allclose(model.fit(X, y).predict(X), y)
