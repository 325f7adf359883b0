"""scikit-learn's own checks, and its tools around the estimator classes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.base import clone, is_outlier_detector
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError, UnsetMetadataPassedError
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks, estimator_html_repr
from sklearn.utils.validation import check_is_fitted

from skrobust import (
    OutlierClipper,
    OutlyingnessTransformer,
    RMXEstimator,
    RMXOutlierDetector,
    RMXScaler,
)

TRANSFORMERS = [
    OutlyingnessTransformer(),
    OutlyingnessTransformer(output="influence"),
    OutlierClipper(),
    RMXScaler(),
]
# The detector's checks want some flagged rows in clean data.
ESTIMATORS = [RMXEstimator(), RMXOutlierDetector(alpha=0.2), *TRANSFORMERS]
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
every_transformer = pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
# The checks fit tied, constant and tiny columns, about which a fit rightly warns.
odd_data = pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {
        "heat": rng.normal(20, 2, 200),
        "wait": rng.gamma(2, 3, 200),
        "calls": rng.poisson(4, 200),
    }
    return pd.DataFrame(columns, index=pd.date_range("2020", periods=200, name="day"))


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def expected_failures(estimator):
    one_d = isinstance(estimator, RMXEstimator)
    return {"check_fit1d": "A 1-D array is one sample."} if one_d else {}


@odd_data
@estimator_checks.parametrize_with_checks(
    [*ESTIMATORS, OutlierClipper("auto")], expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


@odd_data
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@every_transformer
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
        "check_global_set_output_transform_polars",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
    ],
)
def test_output_and_feature_name_checks(transformer, check):
    getattr(estimator_checks, check)(type(transformer).__name__, clone(transformer))


@every_estimator
def test_column_name_check(estimator):
    name = type(estimator).__name__
    estimator_checks.check_dataframe_column_names_consistency(name, clone(estimator))


@every_transformer
def test_pandas_keeps_names_and_index(transformer, frame):
    transformer = clone(transformer).set_output(transform="pandas")
    plain = clone(transformer).set_output(transform="default").fit_transform(frame)
    for result in transformer.fit_transform(frame), transformer.transform(frame):
        pd.testing.assert_index_equal(result.index, frame.index)
        assert result.columns[0].startswith("heat")
        assert_array_equal(result, plain)


@every_transformer
def test_polars_keeps_names(transformer, frame):
    expected = clone(transformer).set_output(transform="pandas").fit_transform(frame)
    table = pl.DataFrame(frame.to_dict("list"))
    result = clone(transformer).set_output(transform="polars").fit_transform(table)
    assert isinstance(result, pl.DataFrame)
    assert result.columns == list(expected)
    assert_allclose(result.to_numpy(), expected)


def test_polars_names_label_the_estimates(frame):
    estimator = RMXEstimator().fit(pl.DataFrame(frame.to_dict("list")))
    pd.testing.assert_frame_equal(estimator.params_, RMXEstimator().fit(frame).params_)


def test_column_transformer_takes_a_family_for_each_group(frame):
    families = {"heat": "normal", "wait": "gamma", "calls": "poisson"}
    groups = [(f, OutlyingnessTransformer(f), [name]) for name, f in families.items()]
    result = ColumnTransformer(groups).set_output(transform="pandas")
    result = result.fit_transform(frame)
    assert list(result) == ["normal__heat", "gamma__wait", "poisson__calls"]
    pd.testing.assert_index_equal(result.index, frame.index)
    for name, family in families.items():
        curve = RMXEstimator(family).fit(frame[name]).influence_curve_
        assert_allclose(result[f"{family}__{name}"], curve.outlyingness(frame[name]))


@pytest.mark.parametrize("method", ["fit", "fit_predict"])
def test_weights_are_routed_through_a_pipeline(routing, method, frame):
    weights = np.where(frame["heat"] > 20, 5, 1)
    scaler = RMXScaler().set_fit_request(sample_weight=True)
    pipeline = make_pipeline(
        ColumnTransformer([("scale", scaler, ["heat"])]),
        RMXOutlierDetector().set_fit_request(sample_weight=True),
    )
    getattr(pipeline, method)(frame, sample_weight=weights)
    repeated = frame[["heat"]].iloc[np.repeat(np.arange(200), weights)]
    expected = make_pipeline(RMXScaler(), RMXOutlierDetector()).fit(repeated)
    assert_allclose(pipeline[0]["scale"].center_, expected[0].center_)
    assert_allclose(pipeline[1].bounds_, expected[1].bounds_, rtol=1e-5)


def test_weights_that_nobody_asked_for_are_an_error(routing, frame):
    pipeline = make_pipeline(OutlierClipper(), RMXScaler())
    with pytest.raises(UnsetMetadataPassedError, match="OutlierClipper"):
        pipeline.fit(frame, sample_weight=np.ones(200))


def test_weights_are_routed_to_the_fit_and_the_score(routing, frame):
    x, w = frame["heat"].to_numpy(), np.arange(200) % 5
    estimator = RMXEstimator().set_fit_request(sample_weight=True)
    estimator.set_score_request(sample_weight=True)
    scores = cross_val_score(estimator, x, cv=2, params={"sample_weight": w})
    expected = [
        RMXEstimator().fit(x[a].repeat(w[a])).score(x[b].repeat(w[b]))
        for a, b in KFold(2).split(x)
    ]
    assert_allclose(scores, expected, rtol=1e-6)


@every_estimator
@pytest.mark.parametrize("family", ["gamma", stats.gamma], ids=["name", "scipy"])
def test_a_clone_is_unfitted_and_fits_the_same(estimator, family, frame):
    X = frame[["wait"]]
    original = clone(estimator).set_params(family=family, eps=[0.01, 0.1]).fit(X)
    twin = clone(original)
    with pytest.raises(NotFittedError):
        check_is_fitted(twin)
    assert twin.eps == [0.01, 0.1]
    first, second = (getattr(e, "estimator_", e) for e in (original, twin.fit(X)))
    pd.testing.assert_frame_equal(first.params_, second.params_)


@every_estimator
def test_the_html_view_tells_whether_it_is_fitted(estimator, frame):
    estimator = clone(estimator).set_params(family="logistic")
    before = estimator_html_repr(estimator)
    after = estimator.fit(frame[["heat"]])._repr_html_()
    assert "<span>Not fitted</span>" in before
    assert "<span>Fitted</span>" in after
    assert type(estimator).__name__ in after
    assert "logistic" in after


def test_only_the_detector_is_an_outlier_detector():
    detectors = [type(e) for e in ESTIMATORS if is_outlier_detector(e)]
    assert detectors == [RMXOutlierDetector]
