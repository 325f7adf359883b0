"""The limits that assume no family."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust.selection._codes import code_limits

EVEN = np.linspace(10, 12, 700)
LEVELS = (np.arange(1000) + 0.5) / 1000


def outside(x):
    low, high = code_limits(*np.unique(x.astype(float), return_counts=True))
    return x[(x < low) | (x > high)]


@pytest.mark.parametrize(
    "x",
    [
        stats.lognorm(2).ppf(LEVELS),
        np.r_[EVEN, np.linspace(1000, 1002, 400)],
        np.r_[np.zeros(960), 0.01, stats.expon.ppf(LEVELS[200::20])],
        np.r_[np.zeros(999), 1],
        np.r_[np.zeros(900), np.full(100, 250)],
        np.repeat([0, 0.01, 1], [520, 4, 380]),
        np.repeat([0, 0.01, 1], [980, 3, 17]),
    ],
    ids=[
        *("heavy tail", "two groups", "rare amounts", "rare indicator", "two levels"),
        *("a fraction in an indicator", "and in a rare one"),
    ],
)
def test_ordinary_values_pass(x):
    assert not len(outside(x))


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        (EVEN, [-50.0, 100.0]),
        (EVEN, np.full(450, -999.0)),
        (EVEN, np.linspace(1e3, 1e4, 175)),
        (np.arange(800) % 2, np.linspace(1e3, 1e4, 200)),
        (np.arange(800) % 50 == 0, np.full(100, 999)),
        (np.r_[np.zeros(800), LEVELS[::20]], np.full(100, 999)),
        (np.zeros(800), [999, 5000, 7000]),
    ],
)
def test_values_past_a_void_do_not(good, bad):
    assert_allclose(outside(np.r_[good, bad]), bad)


@pytest.mark.parametrize("unit", [1e-9, -1.0, 1e9])
def test_fences_follow_the_unit(unit):
    x, weights = np.r_[EVEN, 500], np.ones(701)
    expected = np.sort(unit * code_limits(x, weights))
    assert_allclose(code_limits(np.sort(unit * x), weights), expected, rtol=1e-3)
