"""The check of fit on the probability integral transform."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust.diagnostics._uniformity import Pit, allowed_departure


def of_points(u):
    return Pit.of(u, u, np.ones(u.shape))


def test_the_distance_of_points_is_kolmogorovs():
    u = np.random.default_rng(0).beta([[1], [2], [0.5]], 1, (3, 2000))
    expected = [stats.kstest(row, "uniform").statistic for row in u]
    # The cdf is computed on a grid, with steps of 0.0025.
    assert_allclose(of_points(u).distance, expected, atol=0.005)


def test_counts_in_their_true_proportions_are_exactly_uniform():
    truth, k = stats.poisson(1.3), np.arange(30)[None]
    pit = Pit.of(truth.cdf(k - 1), truth.cdf(k), truth.pmf(k))
    assert pit.distance[0] < 1e-6


def test_censored_rows_are_spread_over_what_is_left():
    u = np.minimum((np.arange(1000)[None] + 0.5) / 1000, 0.2)
    pit = Pit.of(u, np.where(u < 0.2, u, 1.0), np.ones(u.shape))
    assert pit.distance[0] < 0.002


def test_a_wrong_spread_shows_in_both_tails_together():
    z = stats.norm.ppf((np.arange(2000)[None] + 0.5) / 2000)
    pit = of_points(stats.norm.cdf(1.5 * z))
    assert pit.departure[0] > allowed_departure(2000) > pit.distance[0]


@pytest.mark.parametrize("n", [10, 100, 2000])
def test_a_true_model_seldom_departs_too_far(n):
    u = np.random.default_rng(0).random((500, n))
    assert (of_points(u).departure > allowed_departure(n)).mean() <= 0.02


@pytest.mark.parametrize("place", [0.0, 0.3, 1.0])
def test_a_tenth_of_errors_anywhere_is_no_misfit(place):
    u = np.r_[(np.arange(9000) + 0.5) / 9000, np.full(1000, place)][None]
    assert of_points(u).departure[0] < allowed_departure(10_000)
