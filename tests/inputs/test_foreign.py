"""Containers of other libraries, and stand-ins for those that tests do not install."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skrobust import RMXEstimator, RMXScaler, RMXWarning, rmx

X = np.random.default_rng(0).normal(size=(30, 4))
MASK = X > 0.5
GAPS = np.where(MASK, np.nan, X)


class MaskedArray(np.ndarray):
    """Like astropy's ``Masked``: an array with a mask that NumPy does not know."""

    mask = None

    @classmethod
    def of(cls, values, mask):
        array = values.view(cls)
        array.mask = mask
        return array


class Image:
    """Like astropy's ``CCDData``: no array, but it converts to a masked one."""

    def __init__(self, values, mask):
        self.values, self.mask = values, mask

    def __array__(self, dtype=None, copy=None):
        return np.ma.array(self.values, mask=self.mask)


class Wrapper:
    """Like xarray's and pint's arrays, which may or may not hold a Dask array."""

    ndim, shape = X.ndim, X.shape

    def __dask_graph__(self):
        return None

    def __array__(self, dtype=None, copy=None):
        return X


@pytest.mark.parametrize("masked", [MaskedArray.of, Image, np.ma.array])
def test_any_mask_leaves_values_out(masked):
    def make(values, mask):
        return masked(values, mask=mask)

    whole, rows = make(X, MASK), [X[0], *map(make, X[1:], MASK[1:])]
    assert_array_equal(rmx(whole), rmx(GAPS))
    assert_array_equal(rmx(whole, axis=None), rmx(GAPS, axis=None))
    assert_array_equal(rmx(rows), rmx(np.r_[X[:1], GAPS[1:]]))
    assert_array_equal(
        RMXScaler().fit_transform(whole), RMXScaler().fit_transform(GAPS)
    )


def test_a_wrapper_in_memory_is_not_taken_for_dask():
    assert_array_equal(rmx(Wrapper()), rmx(X))
    assert_array_equal(
        RMXScaler().fit(X).transform(Wrapper()), RMXScaler().fit_transform(X)
    )


@pytest.mark.parametrize("axis", [0, 1, None])
@pytest.mark.parametrize("library", ["polars", "pandas"])
@pytest.mark.parametrize("time", [datetime.date(2020, 1, 1), datetime.timedelta(1)])
def test_dates_are_refused_along_any_axis(time, library, axis):
    frame = pytest.importorskip(library).DataFrame
    with pytest.raises(ValueError, match=r"a date or a duration.* column 'when'"):
        rmx(frame({"a": X[:, 0], "b": X[:, 1], "when": [time] * 30}), axis=axis)


@pytest.mark.parametrize("values", [[{"u": 1.0, "v": 2.0}] * 30, X[:, :2]])
def test_nested_column_is_named(values):
    pl = pytest.importorskip("polars")
    column = pl.Series(values)
    with pytest.raises(ValueError, match="several values to a row in column 'odd'"):
        RMXEstimator().fit(pl.DataFrame({"a": X[:, 0], "odd": column}))


def test_a_long_name_is_shortened():
    with pytest.warns(RMXWarning, match=r"column 'xx+\.\.\.x+y'") as seen:
        est = RMXEstimator().fit(pd.DataFrame({"x" * 10**6 + "y": np.ones(5)}))
    assert len(str(seen[0].message)) < 500
    assert len(est.summary()) < 5000
