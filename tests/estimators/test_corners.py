"""Unusual but valid use, where a result could go wrong without a sign."""

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

from skrobust import (
    OutlierClipper,
    OutlyingnessTransformer,
    RMXEstimator,
    RMXOutlierDetector,
    RMXScaler,
    RMXWarning,
    rmx,
)

R = np.random.default_rng
X = R(0).gamma(3, 2, (600, 3))


def test_steps_may_be_a_numpy_integer():
    fit = RMXEstimator(steps=np.int64(2)).fit(X)
    assert_array_equal(fit.params_.T, rmx(X, steps=2))


def test_a_lazy_result_does_not_follow_a_later_fit():
    scaler = RMXScaler().fit(X)
    expected, lazy = scaler.transform(X), scaler.transform(da.from_array(X, 200))
    scaler.fit(100 * X)
    assert_allclose(lazy.compute(), expected)


def test_dask_refuses_huge_counts_too():
    with pytest.raises(ValueError, match=r"2\*\*53"):
        rmx(da.from_array(np.r_[R(0).poisson(4, 100), 2**60], 50), "poisson")


@pytest.mark.parametrize(
    "config", [{"backend": "multiprocessing"}, {"prefer": "processes"}]
)
def test_any_joblib_configuration(config):
    wide = R(0).normal(size=(100, 2000))
    with joblib.parallel_config(**config):
        result = RMXScaler(n_jobs=2).fit_transform(wide)
    assert_array_equal(result, RMXScaler().fit_transform(wide))


def test_an_arrow_table_keeps_its_names():
    frame = pd.DataFrame(X, columns=list("abc"))
    fit = RMXEstimator().fit(pa.table(frame))
    pd.testing.assert_frame_equal(fit.params_, RMXEstimator().fit(frame).params_)


def test_float32_is_clipped_to_within_the_bounds():
    narrow = np.r_[X, [[-1, 1e9, 0]]].astype(np.float32)
    clipper = OutlierClipper("gamma", alpha=0.1).fit(X)
    clipped = clipper.transform(narrow)
    assert (clipped != narrow).sum() > 100
    assert (
        (clipped >= clipper.bounds_[:, 0]) & (clipped <= clipper.bounds_[:, 1])
    ).all()


def test_a_refused_fit_leaves_the_step_unfitted():
    step = OutlyingnessTransformer(eps=0)
    with pytest.raises(ValueError, match="eps=0"):
        step.fit(X)
    with pytest.raises(NotFittedError):
        step.transform(X)


def test_a_constant_column_off_the_support_spoils_no_other():
    with pytest.warns(RMXWarning, match="constant in column 3"):
        estimates = rmx(np.c_[X, np.zeros(len(X))], "gamma")
    assert_allclose(estimates[:, :3], rmx(X, "gamma"), rtol=1e-6)
    assert np.isnan(estimates[:, 3]).all()


def test_a_curve_that_hardly_grows_gives_way_to_tail_probabilities():
    clipper = OutlierClipper("gamma", fixed={"scale": 1})
    with pytest.warns(RMXWarning, match="cannot rank"):
        clipper.fit(R(4).exponential(size=(5000, 1)))
    assert_allclose(clipper.bounds_[0], stats.expon.ppf([0.005, 0.995]), rtol=0.1)


@pytest.mark.parametrize(
    "truth",
    [stats.rice(2), stats.logser(0.8), stats.zipf(3), stats.planck(0.5)],
    ids=lambda t: t.dist.name,
)
def test_numerical_scores_do_not_collapse_far_out(truth):
    detector = RMXOutlierDetector(truth.dist).fit(
        truth.rvs((1000, 1), random_state=R(4))
    )
    far = np.array([[30, 100, 1e3, 1e6, 1e10, 1e14, 1e300]]).T
    sizes = detector.estimator_.influence_curve_.outlyingness(far)[:, 0]
    assert sizes[0] > 1
    assert (np.diff(sizes) >= 0).all()
    assert (detector.predict(far) == -1).all()


@pytest.mark.parametrize(
    ("truth", "size", "seed"),
    [
        (stats.skewnorm(2), 200, 10),
        (stats.burr12(2, 3), 100, 3),
        (stats.triang(0.3), 100, 3),
    ],
    ids=["singular point", "start at a limit", "jump in the score"],
)
def test_awkward_scipy_families_fit_their_own_data(truth, size, seed):
    x = truth.rvs(size, random_state=R(seed))
    fitted = RMXEstimator(truth.dist).fit(x).distribution_
    assert stats.kstest(x, fitted.cdf).pvalue > 0.2


def test_more_steps_do_not_hide_a_first_one_that_blew_up():
    x = stats.genextreme(0.2).rvs((200, 60), random_state=R(2))
    with pytest.warns(RMXWarning):
        errors = abs(np.log(rmx(x, "gev", eps=0, steps=5)[1]))
    assert errors.max() > 1
    with pytest.warns(RMXWarning, match="too long"):
        rmx(x[:, errors.argmax()], "gev", eps=0, steps=5)


def test_the_interval_of_a_lone_scale_allows_for_errors_that_shrink_it():
    x = R(0).exponential(2, (500, 400))
    x[R(1).random(x.shape) < 0.05] = 1e-9
    bounds = RMXEstimator("exponential").fit(x).conf_int(eps=0.05)
    assert ((bounds["lower"] <= 2) & (bounds["upper"] >= 2)).mean() >= 0.92
