"""The estimator as a function of arrays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust import RMXEstimator, rmx
from tests.cases import ORDINARY
from tests.univariate.support import fit

STACK = np.random.default_rng(0).normal(10, 2, (6, 7, 8))


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_equals_the_estimator(case):
    x = case.draw(100)
    estimate = rmx(x, case.family, fixed=case.fixed)
    assert type(estimate) is np.ndarray
    assert_allclose(estimate, fit(case, x).params_, rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"eps": 0.01},
        {"neighborhood": "total_variation"},
        {"start": "quantile"},
        {"steps": 3},
        {"norm": "euclidean"},
        {"fixed": {"shape": 20}},
    ],
    ids=str,
)
def test_arguments_take_effect(options):
    x = STACK.ravel()
    estimate = rmx(x, "gamma", **options)
    assert_allclose(estimate, RMXEstimator("gamma", **options).fit(x).params_)
    assert not np.allclose(estimate, rmx(x, "gamma"), rtol=1e-6)


@pytest.mark.parametrize(
    ("x", "axis"),
    [(STACK, axis) for axis in range(-3, 3)] + [(STACK[0], a) for a in range(-2, 2)],
)
def test_axis(x, axis):
    expected = np.moveaxis(np.apply_along_axis(rmx, axis, x), axis, 0)
    estimate = rmx(x, axis=axis)
    assert estimate.shape == expected.shape
    assert_allclose(estimate, expected, rtol=1e-6)


def test_no_axis_takes_all_values():
    for x in (STACK, STACK[0], STACK[0, 0], pd.DataFrame(STACK[0])):
        assert_allclose(rmx(x, axis=None), rmx(np.ravel(x)))


@pytest.mark.parametrize("axis", [3, -4, 1.0, (0, 1), "columns"])
def test_invalid_axis(axis):
    with pytest.raises(ValueError, match="axis must be None or a whole number from -3"):
        rmx(STACK, axis=axis)


def test_rows_of_a_frame_with_gaps():
    frame = pd.DataFrame(STACK[0]).astype("Float64")
    frame.iloc[0, 0] = pd.NA
    assert_allclose(rmx(frame, axis=1)[:, 0], rmx(STACK[0, 0, 1:]), rtol=1e-6)


def test_mask_survives_a_change_of_axis():
    masked = np.ma.masked_greater(STACK, 14)
    assert_allclose(rmx(masked, axis=2), rmx(masked.filled(np.nan), axis=2))


def test_weights_lie_along_the_axis():
    counts = [1, 0, 2, 3, 1, 1, 2]
    repeated = rmx(np.repeat(STACK, counts, axis=1), axis=1)
    assert_allclose(rmx(STACK, axis=1, sample_weight=counts), repeated, rtol=1e-5)


def test_groupby():
    frame = pd.DataFrame({"site": np.repeat(list("abcdef"), 56), "x": STACK.ravel()})
    groups, expected = frame.groupby("site")["x"], rmx(STACK.reshape(6, -1), axis=1)
    assert_allclose(np.stack(groups.apply(rmx), axis=1), expected, rtol=1e-6)
    assert_allclose(groups.agg(lambda x: rmx(x)[0]), expected[0], rtol=1e-6)


def test_bootstrap_agrees_with_the_asymptotic_errors():
    x = stats.norm(10, 2).ppf((np.arange(200) + 0.5) / 200)
    result = stats.bootstrap(
        (x,), rmx, n_resamples=999, random_state=np.random.default_rng(0)
    )
    est = RMXEstimator().fit(x)
    assert result.bootstrap_distribution.shape == (2, 999)
    assert_allclose(result.standard_error, est.standard_errors_, rtol=0.1)
    bounds = est.conf_int()[["lower", "upper"]].T
    assert_allclose(result.confidence_interval, bounds, atol=0.08)
