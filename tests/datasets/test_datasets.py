"""The three data sets, against their published values."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skrobust.datasets import load_copper, load_length_of_stay, load_polonium


def test_copper():
    x = load_copper()
    assert x.shape == (24,)
    assert (x.mean(), x.std(ddof=1)) == pytest.approx((4.28, 5.30), abs=0.005)
    assert np.median(x) == pytest.approx(3.385)
    assert x.max() == 28.95


def test_length_of_stay():
    x = load_length_of_stay()
    assert x.shape == (201,)
    assert_array_equal(x, np.round(x))
    assert (x.min(), np.median(x), x.max(), x.sum()) == (2, 8, 102, 2261)


def test_polonium():
    frequencies = [57, 203, 383, 525, 532, 408, 273, 139, 45, 27, 10, 4, 0, 1, 1]
    assert np.bincount(load_polonium()).tolist() == frequencies


@pytest.mark.parametrize("load", [load_copper, load_length_of_stay, load_polonium])
def test_each_call_gives_a_fresh_array(load):
    load()[:] = -1
    assert load().min() >= 0
