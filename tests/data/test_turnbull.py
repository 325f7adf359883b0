"""The estimate of a censored distribution, against SciPy's and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.isotonic import isotonic_regression

from skrobust.data._turnbull import Turnbull


def lifetimes(size):
    rng = np.random.default_rng(0)
    x, time = rng.weibull(1.5, size), rng.uniform(0, 2, size)
    return x, time, x > time


def cdf_at(table, x):
    return np.r_[0, table.cdf][table.knots.searchsorted(x, side="right")]


# A long sample is binned.
@pytest.mark.parametrize(("size", "tolerance"), [(100, 1e-12), (20_000, 0.01)])
def test_right_censoring_gives_kaplan_and_meiers_estimate(size, tolerance):
    x, time, late = lifetimes(size)
    low = np.minimum(x, time)
    table = Turnbull.of(low, np.where(late, np.inf, x), np.ones(size))
    expected = stats.ecdf(stats.CensoredData.right_censored(low, late)).cdf
    assert_allclose(table.cdf, expected.evaluate(table.knots), atol=tolerance)


def test_one_look_at_each_unit_gives_the_isotonic_regression():
    _, time, late = lifetimes(60)
    ends = np.where(late, time, -np.inf), np.where(late, np.inf, time)
    table, order = Turnbull.of(*ends, np.ones(60)), time.argsort()
    assert_allclose(
        cdf_at(table, time[order]), isotonic_regression(1.0 - late[order]), atol=5e-3
    )


def test_scheme_is_the_distribution_of_the_censoring_times():
    x, time, late = lifetimes(20_000)
    ends = np.minimum(x, time), np.where(late, np.inf, x)
    scheme = Turnbull.of(*ends, np.ones(len(x))).scheme
    assert_allclose(scheme.shares.cumsum()[:-5], scheme.lows[:-5] / 2, atol=0.03)
