"""Containers, dtypes, missing values and weights."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skrobust import RMXEstimator, rmx
from tests.cases import ORDINARY
from tests.univariate.support import fit, one_warning

# Small whole numbers, which every dtype holds exactly.
VALUES = np.r_[np.random.default_rng(0).poisson(20, 39), 120.0]
every_family = pytest.mark.parametrize("case", ORDINARY, ids=str)


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


CONTAINERS = {
    "list": np.ndarray.tolist,
    "tuple": tuple,
    "series": lambda x: pd.Series(x, index=np.arange(len(x))[::-1]),
    "index": pd.Index,
    "read-only": read_only,
    "strided": lambda x: np.repeat(x, 3)[::3],
    "decimal": lambda x: [Decimal(value) for value in x],
    "text": lambda x: np.array([f" {value} " for value in x], dtype=object),
    **{
        dtype: lambda x, dtype=dtype: x.astype(dtype)
        for dtype in ("uint8", "uint64", "int8", "float16", "float32", ">f8", ">i4")
    },
    **{
        dtype: lambda x, dtype=dtype: pd.Series(x).astype(dtype)
        for dtype in ("Int64", "UInt8", "Float32", "category", "string", "object")
    },
}

WITH_A_GAP = {
    "nan": lambda x: np.r_[np.nan, x],
    "none": lambda x: [None, *x],
    "na": lambda x: [pd.NA, *x],
    "nullable": lambda x: pd.Series([None, *x], dtype="Int64"),
    "text": lambda x: pd.Series([None, *map(str, x)], dtype="string"),
    "masked": lambda x: np.ma.masked_invalid(np.r_[np.inf, x]),
    "masked integers": lambda x: np.ma.masked_less(np.r_[-999, x].astype(int), 0),
}


@pytest.mark.parametrize("family", ["normal", "gamma", "poisson"])
@pytest.mark.parametrize("kind", CONTAINERS)
def test_any_container_gives_the_float64_result(kind, family):
    x = CONTAINERS[kind](VALUES)
    before = list(x)
    assert_allclose(rmx(x, family), rmx(VALUES, family), rtol=1e-12)
    assert list(x) == before


def test_booleans():
    x = VALUES > 22
    expected = rmx(x.astype(float), "poisson")
    assert_array_equal(rmx(x, "poisson"), expected)
    assert_allclose(rmx(pd.Series([*x, None], dtype="boolean"), "poisson"), expected)


def test_frame_of_mixed_dtypes():
    dtypes = ["uint8", "float16", "int64", "Int64", "string", "category"]
    frame = pd.DataFrame({dtype: pd.Series(VALUES).astype(dtype) for dtype in dtypes})
    for table in (frame, frame.iloc[:, :3]):
        assert_allclose(rmx(table).T, [rmx(VALUES)] * table.shape[1], rtol=1e-9)


def test_polars():
    pl = pytest.importorskip("polars")
    whole = VALUES.astype(int).tolist()
    frame = pl.DataFrame({"a": [*VALUES.tolist(), None], "b": [None, *whole]})
    params = RMXEstimator().fit(frame).params_
    assert params.index.tolist() == ["a", "b"]
    assert_allclose(params, [rmx(VALUES)] * 2)
    assert_allclose(RMXEstimator().fit(frame["b"]).params_, rmx(VALUES))


def test_lazy_polars_frame_is_refused():
    pl = pytest.importorskip("polars")
    with pytest.raises((TypeError, ValueError), match="collect"):
        RMXEstimator().fit(pl.LazyFrame({"a": VALUES}))


@pytest.mark.parametrize("order", "CF")
def test_input_is_untouched(order):
    X = np.array([VALUES, np.r_[np.nan, VALUES[1:]]]).T.copy(order)
    weights = np.arange(40.0)
    before = X.copy(), weights.copy()
    for sample_weight in (None, weights):
        RMXEstimator("gamma").fit(X, sample_weight=sample_weight).score(X)
    assert_array_equal(X, before[0])
    assert_array_equal(weights, before[1])


@pytest.mark.parametrize("kind", WITH_A_GAP)
def test_missing_values_are_left_out(kind):
    assert_allclose(rmx(WITH_A_GAP[kind](VALUES)), rmx(VALUES), rtol=1e-9)


def test_rows_in_a_list_keep_their_masks():
    X = np.ma.masked_greater(VALUES.reshape(20, 2), 25)
    assert_allclose(rmx(list(X)), rmx(X.filled(np.nan)))


@every_family
def test_each_column_has_its_own_size(case):
    X = case.draw((200, 2))
    X[::2, 1] = np.nan
    table = fit(case, X)
    for j, x in enumerate([X[:, 0], X[1::2, 1]]):
        alone = fit(case, x)
        assert_allclose(table.params_.iloc[j], alone.params_, rtol=1e-4)
        assert_allclose(table.covariance_[j], alone.covariance_, rtol=1e-3, atol=1e-9)
        assert table.radius_[j] == pytest.approx(alone.radius_, rel=1e-4)


@every_family
def test_bad_columns_leave_the_others_alone(case):
    x = case.draw(100)
    frame = pd.DataFrame({"flat": x[0], "good": x, "empty": np.nan, "few": np.nan})
    frame.loc[0, "few"] = x[0]
    causes = (
        r"(?s)Too few values in column 'empty' \(0 values, 100 missing\), column 'few' "
        r"\(1 values?, 99 missing\).*constant in column 'flat' \(100 times"
    )
    with one_warning(causes):
        est = fit(case, frame)
    alone = fit(case, x)
    assert_allclose(est.params_.loc["good"], alone.params_, rtol=1e-6)
    assert_allclose(est.conf_int().loc["good"], alone.conf_int(), rtol=1e-6)
    assert_allclose(est.quantile(0.9).loc["good"], alone.quantile(0.9), rtol=1e-6)
    assert est.score(frame) == pytest.approx(alone.score(x))
    assert est.params_.loc[["empty", "few"], list(case.params)].isna().all(axis=None)


@every_family
@pytest.mark.parametrize("infinity", [np.inf, -np.inf])
def test_infinity_is_refused(case, infinity):
    frame = pd.DataFrame(case.draw((20, 2)), columns=["fine", "speed"])
    frame.iloc[3, 1] = infinity
    with pytest.raises(ValueError, match=r"infinity in column 'speed'\."):
        fit(case, frame)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ("3,1", "3,1"),
        ("n/a", "n/a"),
        ("", ""),
        ("12 kg", "12 kg"),
        ("<0.5", "<0.5"),
        ("2020-01-31", "2020-01-31"),
        (datetime.date(2020, 1, 31), "2020-01-31"),
        (pd.Timedelta(days=2), "2 days"),
    ],
)
def test_text_and_dates_are_refused_with_an_example(value, shown):
    frame = pd.DataFrame({"fine": VALUES, "dose": [*VALUES[1:], value]})
    with pytest.raises(ValueError, match=f"'{shown}.* in column 'dose'"):
        RMXEstimator().fit(frame)


@pytest.mark.parametrize(
    "column",
    [
        pd.date_range("2020", periods=5),
        pd.date_range("2020", periods=5, tz="UTC"),
        pd.period_range("2020", periods=5, freq="M"),
        pd.to_timedelta(range(5), unit="s"),
    ],
)
def test_time_dtypes_are_not_taken_for_numbers(column):
    for X in (pd.DataFrame({"when": column}), pd.Series(column, name="when")):
        with pytest.raises(ValueError, match=r"date or a duration.* column 'when'"):
            RMXEstimator().fit(X)


@pytest.mark.parametrize(
    ("X", "error", "cause"),
    [
        (sparse.csr_array(np.eye(5)), TypeError, r"Sparse.*toarray"),
        (np.ones((5, 2, 2)), ValueError, r"3-D.*rmx\(x, axis"),
        (3.0, ValueError, "must be 1-D"),
        ({"a": VALUES}, ValueError, "got a dict"),
        ([[1, 2], [3]], ValueError, "rows of one length"),
        (np.ones((5, 0)), ValueError, "0 feature"),
        ([VALUES], ValueError, "the fullest column has 1"),
        ([np.nan] * 5, ValueError, "has 0 and 5 missing"),
        (VALUES + 1j, ValueError, "Complex"),
    ],
)
def test_what_is_no_sample_or_table_is_refused(X, error, cause):
    with pytest.raises(error, match=cause):
        RMXEstimator().fit(X)


@every_family
def test_integer_weights_are_repeated_rows(case):
    x, counts = case.draw(100), np.random.default_rng(1).integers(0, 4, 100)
    weighted, repeated = fit(case, x, counts), fit(case, np.repeat(x, counts))
    assert_allclose(weighted.start_params_, repeated.start_params_, rtol=1e-5)
    assert_allclose(weighted.conf_int(), repeated.conf_int(), rtol=1e-5)


def test_rows_without_weight_are_not_looked_at():
    x, weights = np.r_[VALUES, np.inf, -1, 0.5], np.r_[np.ones(40), 0, 0, 0]
    assert_allclose(rmx(x, "poisson", sample_weight=weights), rmx(VALUES, "poisson"))


def test_a_weight_may_be_split_among_rows():
    halves = rmx(np.tile(VALUES, 2), sample_weight=np.repeat([0.3, 0.7], 40))
    assert_allclose(halves, rmx(VALUES), rtol=1e-6)


def test_weights_of_missing_values_do_not_count():
    x, weights = np.r_[VALUES, np.nan], np.r_[np.ones(40), 1000]
    weighted = RMXEstimator().fit(x, sample_weight=weights)
    assert_allclose(weighted.conf_int(), RMXEstimator().fit(VALUES).conf_int())


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.r_[-1, np.ones(39)], "not negative; got -1"),
        (np.r_[np.nan, np.ones(39)], "must be finite"),
        (np.r_[np.inf, np.ones(39)], "must be finite"),
        (np.full(40, 1 / 40), "sums to 1 .* normalized"),
        (np.zeros(40), "sums to 0"),
        (np.ones(39), "each of the 40 rows"),
        (np.ones((40, 2)), "each of the 40 rows"),
    ],
)
def test_invalid_weights(weights, cause):
    with pytest.raises(ValueError, match=f"sample_weight .*{cause}"):
        RMXEstimator().fit(VALUES, sample_weight=weights)
