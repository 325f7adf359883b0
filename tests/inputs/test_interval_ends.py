"""The reading of intervals."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skrobust.inputs._intervals import has_intervals, read_intervals


def test_private_members_of_censored_data_are_read_as_scipy_means_them():
    data = stats.CensoredData([1], left=[2], right=[3], interval=[[4, 5]])
    table, ends = read_intervals(data, by_position=False)
    assert_array_equal(ends[0], [[1, -np.inf, 3, 4], [1, 2, np.inf, 5]])
    assert_array_equal(table.values[:, 0], [1, np.nan, np.nan, np.nan])


def test_value_outside_all_bins_is_missing_and_the_frame_is_left_alone():
    frame = pd.DataFrame({"x": [1.0, 2, 3], "bin": pd.cut([1, 9, 3], [0, 2, 4])})
    before = frame.copy()
    ends = read_intervals(frame, by_position=True).ends
    assert list(ends) == [1]
    assert_array_equal(ends[1], [[0, np.nan, 2], [2, np.nan, 4]])
    pd.testing.assert_frame_equal(frame, before)


def test_intervals_of_dates_are_refused():
    with pytest.raises(ValueError, match="date or a duration"):
        dates = pd.interval_range(pd.Timestamp("2020"), periods=9)
        read_intervals(dates, by_position=False)


def test_lazy_frame_is_not_asked_for_its_types():
    frame = pytest.importorskip("polars").LazyFrame({"x": [1.0]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not has_intervals(frame)
