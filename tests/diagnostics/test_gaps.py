"""Which values stand apart from the data's own tail."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust.data._empirical import Empirical
from skrobust.diagnostics._gaps import gap_limits

TAILS = {
    "normal": stats.norm(),
    "lognormal": stats.lognorm(1.5),
    "cauchy": stats.cauchy(),
    "lomax": stats.lomax(0.75),
    "counts": stats.nbinom(0.5, 0.02),
}
each_tail = pytest.mark.parametrize("truth", TAILS.values(), ids=TAILS)


def draw(truth, count, n):
    return truth.rvs((count, n), random_state=np.random.default_rng(0)).astype(float)


def apart(x, **options):
    limits = gap_limits(Empirical.of(x), **options)
    return (x < limits[:, :1]) | (x > limits[:, 1:])


@each_tail
@pytest.mark.parametrize("n", [50, 1000])
def test_a_real_tail_seldom_shows_a_gap(truth, n):
    # Each side is tested at 1%, and 2,000 samples have a standard error of 0.3%.
    assert apart(draw(truth, 2000, n)).any(axis=1).mean() < 0.026


@each_tail
@pytest.mark.parametrize("count", [1, 25, 100])
def test_values_far_past_any_tail_stand_apart(truth, count):
    x = draw(truth, 100, 500)
    x[:, :count] = abs(x).max(axis=1, keepdims=True) * np.linspace(2e3, 1e4, count)
    assert apart(x)[:, :count].all()


def test_the_same_step_is_a_gap_after_a_light_tail_and_none_after_a_heavy_one():
    u = (np.arange(500) + 0.5) / 500
    x = np.array([stats.norm.ppf(u), stats.lomax(0.75).ppf(u)])
    x[:, -1] = 5 * x[:, -2]
    assert apart(x).sum(axis=1).tolist() == [1, 0]


def test_a_large_group_nearby_is_a_second_mode():
    x = draw(stats.norm(), 20, 1000)
    x[:, :300] += 12
    assert not apart(x).any()


def test_limits_follow_a_change_of_unit_and_of_sign():
    x = draw(stats.gamma(2), 5, 200)
    limits = gap_limits(Empirical.of(x))
    assert_allclose(gap_limits(Empirical.of(7 - 1e6 * x)), 7 - 1e6 * limits[:, ::-1])


def test_weights_are_repeated_values():
    x = np.r_[stats.expon.ppf((np.arange(99) + 0.5) / 99), 400.0][None]
    weights = 1.0 + np.arange(100)[None] % 3
    repeated = np.repeat(x, weights[0].astype(int), axis=1)
    limits = gap_limits(Empirical.of(x, weights))
    assert x[0, -2] < limits[0, 1] < 400
    assert_allclose(limits, gap_limits(Empirical.of(repeated)))


def test_an_amount_that_is_too_small_by_a_factor_shows_in_its_logarithm():
    x = draw(stats.lognorm(0.5), 1, 500)
    x[0, 0] /= 1e9
    assert not apart(x).any()
    assert np.flatnonzero(apart(x, positive=True)).tolist() == [0]
