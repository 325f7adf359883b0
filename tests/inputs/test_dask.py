"""Dask collections in and out of the estimator classes, on a worker process."""

from contextlib import contextmanager

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skrobust import (
    OutlierClipper,
    OutlyingnessTransformer,
    RMXEstimator,
    RMXOutlierDetector,
    RMXScaler,
    rmx,
)
from tests.cluster import local_client

every_method = pytest.mark.parametrize(
    ("estimator", "method"),
    [
        (RMXEstimator(), "score_samples"),
        (RMXOutlierDetector(), "predict"),
        (RMXOutlierDetector(), "score_samples"),
        (RMXOutlierDetector(), "decision_function"),
        (OutlyingnessTransformer(output="influence"), "transform"),
        (OutlierClipper(strategy="nan"), "transform"),
        (RMXScaler(), "transform"),
        (RMXScaler(), "inverse_transform"),
    ],
    ids=str,
)


@pytest.fixture(scope="module", autouse=True)
def client():
    with local_client(n_workers=1) as client:
        yield client


@pytest.fixture
def frame():
    X = np.random.default_rng(0).normal([10, 50], [2, 5], (600, 2))
    X[::25, 0], X[::7, 1] = 1000, np.nan
    days = pd.date_range("2020", periods=600, name="day")
    return pd.DataFrame(X, days, ["heat", "load"])


def split(frame):
    return dd.from_pandas(frame, npartitions=3)


@contextmanager
def nothing_is_computed():
    def refuse(*args, **kwargs):
        pytest.fail("A graph was computed.")

    with dask.config.set(scheduler=refuse):
        yield


def test_a_frame_gives_labelled_estimates(frame):
    lazy = split(frame.astype({"load": "Float64"}))
    fit, expected = RMXEstimator().fit(lazy), RMXEstimator().fit(frame)
    assert_frame_equal(fit.conf_int(), expected.conf_int())
    assert list(fit.feature_names_in_) == ["heat", "load"]
    assert fit.summary() == expected.summary()
    assert fit.score(lazy) == pytest.approx(expected.score(frame))


def test_a_series_is_one_sample(frame):
    x = frame["heat"]
    fit, expected = RMXEstimator().fit(split(x)), RMXEstimator().fit(x)
    assert_series_equal(fit.params_, expected.params_)
    scores = fit.score_samples(split(x)).compute()
    assert_allclose(scores, expected.score_samples(x), rtol=1e-6)


@pytest.mark.parametrize(
    "weights",
    [lambda lazy: lazy["seen"], lambda lazy: lazy["seen"].compute().to_numpy()],
    ids=["dask", "numpy"],
)
def test_weights_of_a_filtered_frame_with_an_empty_partition(weights, frame):
    frame = frame.assign(seen=np.arange(600) % 4, row=np.arange(600))
    lazy, kept = split(frame).query("row > 250"), frame.query("row > 250")
    fit = RMXEstimator().fit(lazy[["heat", "load"]], sample_weight=weights(lazy))
    repeated = kept[["heat", "load"]].loc[kept.index.repeat(kept["seen"])]
    assert_frame_equal(fit.params_, RMXEstimator().fit(repeated).params_)


def test_rmx_takes_any_axis():
    stack = np.random.default_rng(0).normal(size=(2, 50, 3))
    estimates = rmx(da.from_array(stack, (1, 25, 3)), axis=1)
    assert_allclose(estimates, rmx(stack, axis=1), atol=1e-6)


@every_method
def test_arrays_give_lazy_arrays(estimator, method, frame):
    X = frame.to_numpy()
    function = getattr(clone(estimator).fit(X), method)
    with nothing_is_computed():
        lazy = function(da.from_array(X, ((100, 0, 500), 1)))
    expected = function(X)
    assert isinstance(lazy, da.Array)
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    assert_allclose(lazy.compute(), expected, rtol=1e-12)


@every_method
def test_frames_give_lazy_frames_with_their_index(estimator, method, frame):
    estimator = clone(estimator).fit(frame)
    with nothing_is_computed():
        lazy = getattr(estimator, method)(split(frame))
    result, expected = lazy.compute(), getattr(estimator, method)(frame)
    assert lazy.divisions == split(frame).divisions
    assert_index_equal(result.index, frame.index)
    assert_allclose(result, expected, rtol=1e-12)
    if expected.ndim == 2:
        assert list(lazy) == list(result) == list(estimator.get_feature_names_out())


def test_unknown_chunk_sizes_stay_lazy(frame):
    X = frame.to_numpy()
    detector, lazy = RMXOutlierDetector().fit(X), da.from_array(X, (200, 1))
    with nothing_is_computed():
        labels = detector.predict(lazy[lazy[:, 0] > 10])
    assert_array_equal(labels.compute(), detector.predict(X[X[:, 0] > 10]))


def test_set_output_does_not_gather_the_rows(frame):
    scaler = RMXScaler().set_output(transform="pandas")
    lazy = scaler.fit_transform(split(frame))
    assert isinstance(lazy, dd.DataFrame)
    # Dask pushes a selection of columns down the graph where it can.
    assert_series_equal(lazy["load"].compute(), scaler.transform(frame)["load"])


@pytest.mark.parametrize("heat", ["float32", "Float32", "int16"])
def test_the_declared_dtype_is_the_computed_one(heat, frame):
    narrow = frame.round().astype({"heat": heat, "load": "float32"})
    lazy = RMXScaler().fit(frame).transform(split(narrow))
    assert_series_equal(lazy.dtypes, lazy.compute().dtypes)
    if heat == "float32":
        assert (lazy.dtypes == np.float32).all()


def test_a_pipeline_runs_on_the_cluster(frame):
    pipeline = make_pipeline(RMXScaler(), RMXOutlierDetector())
    labels = clone(pipeline).fit_predict(split(frame))
    assert isinstance(labels, dd.Series)
    assert_array_equal(labels.compute(), pipeline.fit_predict(frame))


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.inf, "infinity in column 'load'"), ("n/a", "'n/a' in column 'load'")],
)
def test_errors_name_the_column_of_a_frame(value, message, frame):
    bad = split(frame.assign(load=[*frame["load"].fillna(50)[:-1], value]))
    with pytest.raises(ValueError, match=message):
        RMXEstimator().fit(bad)
    lazy = RMXScaler().fit(frame).transform(bad)
    with pytest.raises(ValueError, match=message):
        lazy.compute()


@pytest.mark.parametrize("value", [np.inf, "n/a"])
def test_errors_count_columns_across_chunks(value):
    X = np.random.default_rng(0).normal(size=(20, 5)).astype(object)
    X[15, 3] = value
    with pytest.raises(ValueError, match="in column 3"):
        RMXEstimator().fit(da.from_array(X, (10, 2)))


def test_wrong_shapes_are_refused_before_any_work(frame):
    scaler = RMXScaler().fit(frame)
    with nothing_is_computed():
        with pytest.raises(ValueError, match="same order"):
            scaler.transform(split(frame[["load", "heat"]]))
        with pytest.raises(ValueError, match="2-D table"):
            RMXScaler().fit(split(frame["heat"]))
        with pytest.raises(ValueError, match="3-D"):
            RMXEstimator().fit(da.zeros((4, 3, 2)))
        with pytest.raises(ValueError, match="each of the 10 rows"):
            RMXEstimator().fit(da.arange(10), sample_weight=da.ones(9))


def test_bad_weights_and_empty_data_are_refused(frame):
    lazy = split(frame)
    with pytest.raises(ValueError, match="not negative"):
        RMXEstimator().fit(lazy, sample_weight=-lazy["heat"])
    with pytest.raises(ValueError, match="n_samples=0"):
        RMXEstimator().fit(lazy[lazy["heat"] < -99])
