"""Unusual but valid use, where a result could go wrong without a sign."""

import dask.array as da
import dask.dataframe as dd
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


@pytest.mark.parametrize(
    ("family", "truth"),
    [("exponential", stats.expon(0, 2)), ("cauchy", stats.cauchy(0, 2))],
)
def test_the_interval_of_a_scale_allows_for_errors_that_shrink_it(family, truth):
    x = truth.rvs((500, 400), random_state=R(0))
    x[R(1).random(x.shape) < 0.05] = 1e-9
    bounds = RMXEstimator(family).fit(x).conf_int(eps=0.05).xs("scale", level=-1)
    assert ((bounds["lower"] <= 2) & (bounds["upper"] >= 2)).mean() >= 0.92


@pytest.mark.parametrize("family", ["gamma", "weibull"])
def test_fixing_a_shape_does_not_put_zero_on_the_support(family):
    options = {"family": family, "fixed": {"shape": 2}}
    with pytest.warns(RMXWarning, match=r"\(1 of 601\) lie off the support"):
        rmx(np.r_[X[:, 0], 0], **options)
    assert RMXOutlierDetector(**options).fit(X[:, :1]).predict([[0.0]]) == -1


def test_more_steps_do_not_shrink_the_scale_of_tied_data_away():
    x = [5] * 8 + [6, 900]
    with pytest.warns(RMXWarning, match="tied"):
        assert_array_equal(rmx(x, steps=50), rmx(x))


def test_steps_still_bring_a_far_start_to_tied_data():
    with pytest.warns(RMXWarning, match="tied"):
        loc, _ = rmx([5] * 8 + [6, 900], start={"loc": 0, "scale": 1}, steps=20)
    assert loc == pytest.approx(5, abs=1)


def test_dask_weights_for_data_in_memory():
    weights = R(1).integers(0, 4, len(X))
    lazy = dd.from_pandas(pd.Series(weights), npartitions=3)
    assert_array_equal(rmx(X, sample_weight=lazy), rmx(X, sample_weight=weights))


def test_a_huge_count_of_weight_zero_is_ignored():
    counts = np.array([1, 2, 3, 4, 9, 2**60])
    found = rmx(counts, "poisson", sample_weight=[1] * 5 + [0])
    assert_allclose(found, rmx(counts[:5], "poisson"))


def test_the_curve_takes_the_nullable_table_that_it_was_fitted_to():
    gappy = np.where(X > 12, np.nan, X)
    table = pd.DataFrame(gappy).astype("Float64")
    curve = RMXEstimator().fit(table).influence_curve_
    assert_array_equal(curve(table), curve(gappy))


def test_a_narrow_stretch_of_flagged_central_values_is_reported():
    x = stats.t(4).rvs((3000, 1), random_state=R(72))
    options = {"fixed": {"loc": 0, "scale": 1}, "neighborhood": "total_variation"}
    with pytest.warns(RMXWarning, match="central values"):
        detector = RMXOutlierDetector("student_t", alpha=0.02, **options).fit(x)
    assert detector.bounds_[0, 1] > 1
    assert detector.predict([[1.0]]) == -1
