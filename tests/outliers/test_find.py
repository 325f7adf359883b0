"""The suspect cells of a raw table."""

import datetime
from decimal import Decimal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from skrobust import Censored, RMXOutlierDetector, RMXWarning, find_outliers
from tests.mixed import FAMILIES, ideal, mixed_table

COLUMNS = ["row", "column", "value", "lower", "upper", "pvalue", "family"]
DAYS = pd.date_range("2020", periods=60)


@pytest.fixture
def small():
    heat = ideal(stats.norm(2, 3), 60)
    heat[[5, 45]] = 30, 999
    return pd.DataFrame({"heat": heat, "sex": np.r_[np.arange(59) % 2, 99]})


def cells(X, **options):
    found = find_outliers(X, **options)
    return list(zip(found["row"], found["column"], strict=True))


def test_the_lines_are_the_detector_s_alarms():
    X = mixed_table()
    spoilt = {(3, "heat"): 25, (8, "wait"): -999, (8, "sex"): 999, (20, "rain"): 1e4}
    for place, value in spoilt.items():
        X.loc[place] = value
    X.loc[30:40, "calls"] = np.nan
    before, found = X.copy(), find_outliers(X, alpha=0.05)
    assert_frame_equal(X, before)
    assert found.columns.tolist() == COLUMNS
    assert found["pvalue"].is_monotonic_increasing
    assert found.head(4).set_index(["row", "column"])["value"].to_dict() == spoilt
    assert found["family"].tolist() == [FAMILIES[c] for c in found["column"]]

    detector = RMXOutlierDetector("auto", alpha=0.05, reject=True).fit(X)
    assert set(found["row"]) == set(np.flatnonzero(detector.predict(X) == -1))
    bounds = detector.bounds_[X.columns.get_indexer(found["column"])]
    assert_allclose(found[["lower", "upper"]], bounds)
    least = found.groupby("row")["pvalue"].min()
    assert_allclose(np.log(least), detector.score_samples(X)[least.index])


def test_the_pvalue_is_the_normal_s_in_a_large_sample():
    found = find_outliers(np.r_[ideal(stats.norm(), 5000), 5.0], family="normal")
    assert found["pvalue"][0] == pytest.approx(2 * stats.norm.sf(5), rel=0.1)
    assert found["upper"][0] == pytest.approx(stats.norm.isf(0.005), rel=0.01)


def test_pandas_columns_of_every_kind(small):
    heat, gap = small["heat"], np.arange(60) == 30
    numbers = {
        "nullable": heat.astype("Float64").mask(gap),
        "whole": (10 * heat).round().astype("Int64").mask(gap),
        "objects": heat.astype(object).mask(gap, None),
        "decimals": [Decimal(str(value)) for value in heat],
        "sparse": pd.arrays.SparseArray(heat),
        "text": heat.astype(str),
    }
    others = {
        "words": "no. " + heat.astype(str),
        "date": DAYS,
        "duration": pd.to_timedelta(heat, "s"),
        "flag": heat > 100,
        "maybe": (heat > 100).astype("boolean").mask(gap),
        "category": heat.astype("category"),
        "bin": pd.cut(heat, 3),
        "nothing": None,
    }
    found = cells(pd.DataFrame(others | numbers))
    assert set(found) == {(row, name) for row in (5, 45) for name in numbers}


def test_polars_columns_of_every_kind(small):
    table = pl.DataFrame(
        {
            "text": ["a"] * 60,
            "heat": small["heat"].tolist(),
            "date": [datetime.date(2020, 1, 1)] * 60,
            "sex": [None, *small["sex"].tolist()[1:]],
            "flag": [True] + [False] * 59,
            "lists": [[1, 2]] * 60,
        }
    )
    assert cells(table) == [(45, "heat"), (59, "sex"), (5, "heat")]
    assert cells(table["heat"]) == [(45, "heat"), (5, "heat")]


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        pd.Index(np.arange(60)[::-1] // 2),
        pd.MultiIndex.from_product([["a", "b"], range(30)]),
    ],
    ids=["dates", "repeats", "levels"],
)
def test_rows_and_columns_are_labels(small, index):
    names = pd.MultiIndex.from_tuples([("x", 1), ("x", 2)])
    found = cells(small.set_axis(index).set_axis(names, axis=1))
    assert found == [(index[i], names[j]) for i, j in [(45, 0), (59, 1), (5, 0)]]


def test_or_positions_that_count_the_text(small):
    assert cells(small.to_numpy()) == [(45, 0), (59, 1), (5, 0)]
    with_text = small.assign(text="a")[["text", "heat", "sex"]].to_numpy()
    for X in with_text, with_text.tolist():
        assert cells(X, family={1: "normal"}) == [(45, 1), (59, 2), (5, 1)]


def test_infinities_come_first_and_do_not_harm_the_fit(small):
    small.loc[[1, 2], "heat"] = np.inf, -np.inf
    found = find_outliers(small)
    assert found["row"].tolist() == [1, 2, 45, 59, 5]
    expected = find_outliers(small.replace([np.inf, -np.inf], np.nan))
    assert_frame_equal(found[2:].reset_index(drop=True), expected)


def test_dask_gives_the_same_lines(small):
    small.loc[1, "heat"] = np.inf
    raw = small.assign(date=DAYS).set_index(DAYS)
    assert_frame_equal(
        find_outliers(dd.from_pandas(raw, npartitions=2)), find_outliers(raw)
    )
    values = small.to_numpy()
    assert_frame_equal(find_outliers(da.from_array(values, 40)), find_outliers(values))


def test_values_past_a_censoring_limit_are_no_errors():
    # In about 3 of 100 samples, the last digit of a limit falls short of 1.
    x, family = (
        np.random.default_rng(0).normal(size=(300, 100)),
        Censored("normal", upper=1),
    )
    detector = RMXOutlierDetector(family, reject=True).fit(x)
    assert detector.estimator_.n_rejected_.max() <= 1
    x = np.random.default_rng(0).normal(size=1000)
    flagged = RMXOutlierDetector(family).fit_predict(x[:, None]) < 0
    assert set(find_outliers(x, family=family)["row"]) == set(np.flatnonzero(flagged))
    assert x[flagged].max() < -2.5


def test_a_clean_table_gives_no_line_and_no_warning():
    X = pd.DataFrame({"id": np.arange(200), "year": 2013, "sex": np.arange(200) % 2})
    for table in X, X["sex"]:
        found = find_outliers(table)
        assert found.empty
        assert found.columns.tolist() == COLUMNS


def test_a_column_that_nothing_fits_is_judged_by_its_own_tails():
    x = ideal(stats.norm(), 500)
    assert cells(pd.DataFrame({"modes": np.r_[1e4, x, x + 12]})) == [(0, "modes")]


def test_all_doubts_come_as_one_warning_at_the_caller_s_line():
    x = ideal(stats.norm(), 50)
    with pytest.warns(RMXWarning, match="(?s)'[?]' in row 0.*Too few") as caught:
        cells(pd.DataFrame({"stray": ["?", *x], "empty": np.nan}))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (pd.DataFrame({"a": ["x", "y"]}), {}, "no column of numbers"),
        (pd.DataFrame({"a": [1.0], "b": "x"}), {"family": {"b": "normal"}}, "numbers"),
        ([1.0, 2.0, 4.0], {"alpha": 5}, "alpha"),
        (np.zeros((3, 3, 3)), {}, "3-D"),
    ],
)
def test_refusals(X, options, message):
    with pytest.raises(ValueError, match=message):
        find_outliers(X, **options)
