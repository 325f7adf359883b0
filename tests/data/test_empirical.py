"""The empirical distribution, against NumPy and SciPy on repeated values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust.data._empirical import Empirical

LEVELS = np.linspace(0, 1, 41)


@pytest.fixture(params=["plain", "gaps", "weights", "gaps and weights"])
def columns(request):
    """Return the distribution of three tied columns, and each one written out."""
    rng = np.random.default_rng(0)
    x, counts = rng.normal(size=(3, 30)).round(1), np.ones(30, dtype=int)
    if "gaps" in request.param:
        x[1, :7] = x[2, -12:] = np.nan
    if "weights" in request.param:
        counts = rng.integers(0, 4, 30)
    data = Empirical.of(x, counts * 1.0 if "weights" in request.param else None)
    return data, [row[~np.isnan(row)] for row in np.repeat(x, counts, axis=1)]


def test_size_and_mean(columns):
    data, rows = columns
    assert_array_equal(data.total[:, 0], [len(row) for row in rows])
    assert_allclose(data.mean(np.exp)[:, 0], [np.exp(row).mean() for row in rows])


def test_quantiles(columns):
    data, rows = columns
    expected = [np.quantile(row, LEVELS, method="hazen") for row in rows]
    assert_allclose(data.quantile(LEVELS), expected, atol=1e-12)


def test_cdf(columns):
    data, rows = columns
    x = np.arange(-40, 41) / 10
    expected = [np.mean(row[:, None] <= x, axis=0) for row in rows]
    assert_allclose(data.cdf(np.tile(x, (3, 1))), expected)


def test_median_and_spread(columns):
    data, rows = columns
    assert_allclose(data.median[:, 0], [np.median(row) for row in rows], atol=1e-12)
    assert_allclose(data.spread[:, 0], list(map(stats.median_abs_deviation, rows)))
    assert not data.tied.any()


def test_selected_columns_keep_their_weights(columns):
    data, rows = columns
    assert_array_equal(data[np.array([2, 0])].total[:, 0], [len(rows[2]), len(rows[0])])


def test_spread_of_mostly_tied_values():
    data = Empirical.of(np.array([[5.0] * 8 + [6, 900], [5.0] * 5 + [6] * 5]))
    assert data.tied.tolist() == [True, False]
    # The distance 1 stands a third of the way through the untied values.
    expected = stats.halfnorm.median() / stats.halfnorm.ppf(0.8 + 0.2 / 3)
    assert_allclose(data.spread[:, 0], [expected, 0.5])


def test_median_near_the_largest_float():
    assert_allclose(Empirical.of(np.array([[1.5e308, 1.7e308]])).median, 1.6e308)


@pytest.mark.parametrize("x", [np.empty((2, 0)), np.full((2, 3), np.nan)])
def test_columns_without_values(x):
    assert_array_equal(Empirical.of(x).total, [[0], [0]])
