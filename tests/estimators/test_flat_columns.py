"""Columns that are tied, flat or dry, and starts that are given by label."""

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal

from skrobust import RMXEstimator, RMXOutlierDetector, RMXScaler, rmx
from tests.univariate.support import one_warning


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_the_scale_has_no_cliff_at_any_share_of_ties():
    zeros = np.arange(300, 701)
    values = default_rng(0).exponential(10, (1000, 1))
    scales = RMXScaler().fit(np.where(np.c_[:1000] < zeros, 0, values)).scale_
    assert_allclose(scales[1:] / scales[:-1], 1, atol=0.05)
    x = np.r_[np.zeros(499), values[:501, 0]]
    assert RMXScaler().fit(np.c_[x]).scale_ == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("spike", [21, 9999, -1e300])
@pytest.mark.parametrize("reject", [False, True])
def test_a_spike_does_not_widen_a_flat_column(spike, reject):
    X = np.c_[np.r_[np.full(999, 20.0), spike]]
    with one_warning("999 times 20, beside 1"):
        detector = RMXOutlierDetector(reject=reject).fit(X)
    assert_array_equal(detector.estimator_.params_, [[20, 0]])
    assert_array_equal(detector.predict([[20], [3000], [spike]]), [1, -1, -1])


@pytest.mark.parametrize(
    ("x", "value"),
    [(np.diff(np.arange(1001) * 0.1), 0.1), ([0.3, 0.1 + 0.2, 0.7 - 0.4] * 100, 0.3)],
)
def test_rounding_noise_is_a_constant(x, value):
    with one_warning("constant.*up to rounding"):
        scaler = RMXScaler().fit(np.c_[x])
    assert_allclose([scaler.center_[0], scaler.scale_[0]], [value, 1])
    with one_warning("constant.*up to rounding"):
        assert (RMXOutlierDetector().fit_predict(np.c_[x]) == 1).all()


def test_real_spread_on_a_large_offset_is_no_noise():
    x = default_rng(0).normal(0, 1e-3, 300)
    assert rmx(1e9 + x)[1] == pytest.approx(rmx(x)[1], rel=1e-3)


@pytest.mark.parametrize("reject", [False, True])
def test_one_dry_column_leaves_the_others_fitted(reject):
    X = default_rng(0).gamma(2, 20, (30, 100))
    X[:20, 7] = 0
    with one_warning(r"column 7 \(20 of 30\) lie off the support"):
        params = rmx(X, "gamma", reject=reject)
    assert np.isnan(params[:, 7]).all()
    others = rmx(np.delete(X, 7, axis=1), "gamma", reject=reject)
    assert_allclose(np.delete(params, 7, axis=1), others, rtol=1e-6)


def test_a_start_is_matched_by_label():
    X = pd.DataFrame(default_rng(0).normal([10, 100], 1, (50, 2)), columns=["a", "b"])
    est = RMXEstimator(start={"loc": pd.Series({"b": 100, "a": 10}), "scale": 1}).fit(X)
    assert est.start_params_["loc"].to_dict() == {"a": 10, "b": 100}
