"""What all pipeline steps share: containers, bad columns, weights and messages."""

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.exceptions import NotFittedError

from skrobust import (
    OutlierClipper,
    OutlyingnessTransformer,
    RMXEstimator,
    RMXOutlierDetector,
    RMXScaler,
    RMXWarning,
)

TRANSFORMERS = [OutlyingnessTransformer, OutlierClipper, RMXScaler]
every_step = pytest.mark.parametrize("cls", [*TRANSFORMERS, RMXOutlierDetector])
every_transformer = pytest.mark.parametrize("cls", TRANSFORMERS)


@pytest.fixture
def X():
    """Whole numbers that every dtype holds exactly, with an outlier in each column."""
    X = np.random.default_rng(0).normal([40, 60], [5, 8], (60, 2)).round()
    X[3, 0], X[7, 1] = 200, 250
    return X


def output(step, X):
    return step.transform(X) if hasattr(step, "transform") else step.score_samples(X)


def named(X):
    return pd.DataFrame(X, columns=["a", "b"])


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


CONTAINERS = {
    "list": lambda X: X.tolist(),
    "tuple": lambda X: tuple(map(tuple, X)),
    "pandas": named,
    "Int64": lambda X: named(X).astype("Int64"),
    "mixed": lambda X: named(X).astype({"a": "uint8", "b": "Float64"}),
    "text": lambda X: named(X).astype(str).astype(object),
    "polars": lambda X: pl.DataFrame(X.astype(int), schema=["a", "b"]),
    "unsigned": lambda X: X.astype(np.uint8),
    "float16": lambda X: X.astype(np.float16),
    "big-endian": lambda X: X.astype(">f8"),
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=0)[::2],
}

WITH_GAPS = {
    "nan": lambda X: X,
    "None": lambda X: np.where(np.isnan(X), None, X).tolist(),
    "NA": lambda X: named(X).astype("Int64"),
    "null": lambda X: pl.DataFrame(X, schema=["a", "b"], nan_to_null=True),
    "masked": lambda X: np.ma.array(np.nan_to_num(X, nan=-999), mask=np.isnan(X)),
}


@every_step
@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_gives_the_float64_result(cls, kind, X):
    data = CONTAINERS[kind](X)
    result = output(cls().fit(data), data)
    assert type(result) is np.ndarray
    assert result.dtype == np.float64
    assert_allclose(result, output(cls().fit(X), X), rtol=1e-9)


@every_step
def test_booleans_are_counts(cls):
    X = np.random.default_rng(0).random((200, 1)) < 0.3
    step = cls("binomial", fixed={"trials": 1})
    assert_array_equal(output(step.fit(X), X), output(step.fit(1.0 * X), 1.0 * X))


@every_step
def test_input_is_left_alone(cls, X):
    before = X.copy()
    assert not np.shares_memory(output(cls().fit(X), X), X)
    assert_array_equal(X, before)


@every_transformer
@pytest.mark.parametrize("container", [np.asarray, named, pl.DataFrame])
def test_float32_stays_float32(cls, container, X):
    narrow = container(X.astype(np.float32))
    result = cls().fit_transform(narrow)
    assert result.dtype == np.float32
    wide = cls().fit(X)
    expected = wide.transform(X).astype(np.float32)
    if cls is OutlierClipper:  # It rounds inwards, so as to stay within its bounds.
        low, high = wide.bounds_.T
        expected = np.where(expected < low, np.nextafter(expected, np.inf), expected)
        expected = np.where(expected > high, np.nextafter(expected, -np.inf), expected)
    assert_array_equal(result, expected)


@every_transformer
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_largest_floats_stay_finite(cls, dtype, X):
    largest = np.finfo(dtype).max
    far = np.array([[largest, -largest]], dtype=dtype)
    assert np.isfinite(cls().fit(X / 1000).transform(far)).all()


@every_transformer
@pytest.mark.parametrize("kind", WITH_GAPS)
def test_missing_values_are_left_out_by_column_and_kept(cls, kind, X):
    X[10:30, 0] = X[25:28, 1] = np.nan
    result = cls().fit_transform(WITH_GAPS[kind](X))
    assert_array_equal(np.isnan(result), np.isnan(X))
    for j, present in enumerate(~np.isnan(X.T)):
        alone = cls().fit_transform(X[present, j, None])
        assert_allclose(result[present, j], alone[:, 0], rtol=1e-4)


@every_transformer
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([3.0] * 60, "constant in column 'bad'"),
        ([np.nan] * 60, "Too few values in column 'bad'"),
        ([1.0, 2.0] + [np.nan] * 58, "Too few values in column 'bad'"),
    ],
)
def test_a_bad_column_leaves_the_others_unchanged(cls, values, message, X):
    with pytest.warns(RMXWarning, match=message) as caught:
        result = cls().fit_transform(named(X).assign(bad=values))
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(result[:, :2], cls().fit_transform(X), rtol=1e-9)


@every_step
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.inf, "infinity in column 'b'"),
        ("3,1", "'3,1' in column 'b'"),
        ("n/a", "'n/a' in column 'b'"),
        (pd.Timestamp("2020-02-03"), "2020-02-03.* in column 'b'"),
    ],
)
def test_errors_name_the_column_and_the_value(cls, value, message, X):
    bad = named(X).astype(object)
    bad.loc[5, "b"] = value
    with pytest.raises(ValueError, match=message):
        cls().fit(bad)
    step = cls().fit(named(X))
    with pytest.raises(ValueError, match=message):
        output(step, bad)


@every_step
def test_weights_are_repeated_rows(cls, X):
    weights = np.random.default_rng(1).integers(0, 4, len(X))
    weighted = cls().fit(X, sample_weight=weights)
    repeated = cls().fit(np.repeat(X, weights, axis=0))
    assert_allclose(output(weighted, X), output(repeated, X), rtol=1e-7)


@every_step
@pytest.mark.parametrize(("weight", "message"), [(-1, "negative"), (1 / 60, "sums to")])
def test_bad_weights_are_refused(cls, weight, message, X):
    with pytest.raises(ValueError, match=message):
        cls().fit(X, sample_weight=np.full(60, weight))


@every_step
@pytest.mark.parametrize(
    ("arguments", "valid"),
    [
        ({"eps": 5}, "0.5"),
        ({"eps": (0.2, 0.1)}, "eps"),
        ({"family": "gama"}, "Did you mean 'gamma'"),
        ({"fixed": {"mu": 0}}, "'loc', 'scale'"),
    ],
)
def test_bad_arguments_are_refused_at_fit(cls, arguments, valid, X):
    step = cls(**arguments)
    with pytest.raises(ValueError, match=valid):
        step.fit(X)


@every_step
def test_arguments_reach_the_estimator(cls, X):
    arguments = {
        "family": stats.fisk,
        "eps": 0.1,
        "neighborhood": "total_variation",
        "start": "kolmogorov",
        "steps": 2,
        "norm": "information",
        "fixed": {"c": 12},
    }
    fitted = cls(**arguments).fit(named(X)).estimator_
    expected = RMXEstimator(**arguments).fit(named(X))
    assert fitted.get_params() == expected.get_params()
    pd.testing.assert_frame_equal(fitted.params_, expected.params_)


@every_step
def test_a_row_alone_gets_its_result_in_a_batch(cls, X):
    step = cls("gamma").fit(X)
    alone = np.concatenate([output(step, row[None]) for row in X[:10]])
    assert_allclose(alone, output(step, X)[:10], rtol=1e-12)


@every_step
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_long_input_is_put_together_in_order(cls, n_jobs, X):
    step = cls(n_jobs=n_jobs).fit(X)
    rows = np.random.default_rng(0).integers(0, len(X), 150_000)
    assert_allclose(output(step, X[rows]), output(step, X)[rows], rtol=1e-12)


@every_step
def test_a_backend_of_processes_loses_no_cells(cls, X):
    step, long = cls(n_jobs=2).fit(X), np.tile(X, (150_000 // len(X), 1))
    with joblib.parallel_config(backend="loky"):
        result = output(step, long)
    assert_allclose(result[-len(X) :], output(step, X), rtol=1e-12)


@every_step
def test_no_rows_give_no_rows(cls, X):
    step = cls().fit(X)
    assert output(step, X[:0]).shape == output(step, X)[:0].shape


@every_step
def test_other_shapes_are_refused(cls, X):
    with pytest.raises(NotFittedError):
        output(cls(), X)
    with pytest.raises(ValueError, match=r"reshape\(-1, 1\) or X.to_frame\(\)"):
        cls().fit(named(X)["a"])
    with pytest.raises(ValueError, match="3-D"):
        cls().fit(X[..., None])
    with pytest.raises(ValueError, match="collect"):
        cls().fit(pl.LazyFrame(X))
    with pytest.raises(TypeError, match="toarray"):
        cls().fit(sparse.csr_array(X))
    with pytest.raises(ValueError, match="expecting 2 features"):
        output(cls().fit(X), X[:, :1])


@every_step
def test_a_second_fit_forgets_the_first(cls, X):
    step = cls().fit(named(X)).fit(X[:, 1:])
    assert step.n_features_in_ == 1
    assert not hasattr(step, "feature_names_in_")
    assert_array_equal(output(step, X[:, 1:]), output(cls().fit(X[:, 1:]), X[:, 1:]))
