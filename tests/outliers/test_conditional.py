"""A cell of a normal row given the others, against the textbook's formulas."""

import numpy as np
from numpy.testing import assert_allclose

from skrobust.outliers._conditional import conditionals, em_step

RNG = np.random.default_rng(0)
ROOT = RNG.normal(size=(5, 5))
COVARIANCE = ROOT @ ROOT.T + 0.1 * np.eye(5)


def test_each_cell_is_a_regression_on_the_others_that_are_present():
    z = np.where(RNG.random((60, 5)) < 0.4, np.nan, RNG.normal(size=(60, 5)))
    z[0], z[1] = np.nan, 1.0
    found = conditionals(z, np.linalg.inv(COVARIANCE))
    for i, j in np.ndindex(z.shape):
        rest = np.flatnonzero(~np.isnan(z[i]) & (np.arange(5) != j))
        slopes = np.linalg.solve(COVARIANCE[np.ix_(rest, rest)], COVARIANCE[rest, j])
        variance = COVARIANCE[j, j] - slopes @ COVARIANCE[rest, j]
        assert_allclose(found.mean[i, j], slopes @ z[i, rest], atol=1e-10)
        assert_allclose(found.variance[i, j], variance)


def test_em_recovers_what_is_missing_at_random():
    z = RNG.multivariate_normal(np.zeros(5), COVARIANCE, 5000)
    expected = np.cov(z.T)
    z[z[:, 0] > 1, 1] = np.nan
    z[RNG.random(5000) < 0.3, 2] = np.nan
    covariance = np.eye(5)
    for _ in range(30):
        shift, covariance = em_step(z, np.linalg.inv(covariance))
        z -= shift
    assert_allclose(covariance, expected, atol=0.02 * expected.max())
