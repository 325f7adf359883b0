"""Relative MSE, and the least favorable radius of an interval."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.cases import ORDINARY
from tests.families.members import MEMBERS, curve_of
from tests.influence.equations import assert_optimal

BY_NAME = {case.family: case for case in ORDINARY}


def inefficiency(case, curve, radius):
    """Return the relative MSE from its definition, and at infinity its limit."""
    best = curve_of(case, radius, neighborhood=curve.neighborhood, norm=curve.norm)
    return (
        (curve.b / best.b) ** 2 if radius == np.inf else curve.mse(radius) / best.mse()
    )


def assert_balanced(case, curve, interval):
    assert interval[0] <= curve.radius <= interval[1]
    ends = [inefficiency(case, curve, radius) for radius in interval]
    assert_allclose(ends, curve.max_inefficiency, rtol=1e-5)
    assert_allclose(curve.relative_mse(interval), ends, rtol=1e-5)


@pytest.mark.parametrize("case", MEMBERS, ids=str)
def test_radius_minimax_curve_is_optimal_and_loses_as_much_at_both_ends(case):
    curve = curve_of(case, (0, 5))
    assert_balanced(case, curve, (0, 5))
    assert_optimal(case, curve)


@pytest.mark.parametrize("family", ["normal", "exponential", "gamma", "poisson"])
@pytest.mark.parametrize("neighborhood", ["contamination", "total_variation"])
@pytest.mark.parametrize(
    "interval",
    [(0, np.inf), (0.2, 1.5), (0, 0.01), (0.5, 0.501), (3, 1e5), (2e4, np.inf)],
    ids=str,
)
def test_any_interval_is_balanced(family, neighborhood, interval):
    case = BY_NAME[family]
    curve = curve_of(case, interval, neighborhood=neighborhood, norm="euclidean")
    assert_balanced(case, curve, interval)


@pytest.mark.parametrize("family", ["normal", "gamma", "poisson"])
def test_no_radius_on_a_grid_has_a_smaller_worst_case(family):
    case, radii = BY_NAME[family], np.geomspace(0.1, 2, 25)
    curves = [curve_of(case, radius) for radius in radii]
    risks = np.array([curve.mse(radii) for curve in curves])
    relative = risks / np.diag(risks)
    assert relative.min() > 1 - 1e-7  # Each curve is the best one at its own radius.
    worst = relative.max(axis=1)
    minimax = curve_of(case, (0.1, 2))
    assert minimax.max_inefficiency <= worst.min() < 1.02 * minimax.max_inefficiency
    assert minimax.radius == pytest.approx(radii[worst.argmin()], rel=0.14)
    assert_allclose(minimax.relative_mse(radii), minimax.mse(radii) / np.diag(risks))
    assert minimax.relative_mse(radii).max() == pytest.approx(minimax.max_inefficiency)


def test_mse_is_variance_plus_squared_bias():
    curve, radii = curve_of(BY_NAME["normal"], 0.5), np.array([[0, 0.5], [3, np.inf]])
    assert_allclose(
        curve.mse(radii), np.trace(curve.covariance) + (radii * curve.b) ** 2
    )
    assert curve.relative_mse(0.5) == pytest.approx(1)
    assert curve.relative_mse(0) == pytest.approx(1 / curve.efficiency)
    assert curve.max_inefficiency == 1


def test_classical_curve_has_a_finite_risk_only_if_the_score_is_bounded():
    assert curve_of(BY_NAME["normal"], 0).mse(0.1) == np.inf
    assert curve_of(BY_NAME["gamma"], 0).relative_mse(0.1) == np.inf
    # Its length is twice the scale everywhere.
    assert curve_of(BY_NAME["cauchy"], 0).mse(0.5) == pytest.approx(16 * 1.25)
    # It is x / trials - p, and so at most 0.75.
    assert curve_of(BY_NAME["binomial"], 0).b == pytest.approx(0.75)


def test_every_radius_is_least_favorable_for_the_cauchy():
    curve = curve_of(BY_NAME["cauchy"], (0, np.inf))
    assert 0 < curve.radius < np.inf
    assert curve.max_inefficiency == pytest.approx(1, abs=1e-7)
    assert_allclose(curve.relative_mse([0, 0.3, 40, np.inf]), 1, rtol=1e-7)


def test_ways_to_write_an_interval():
    case = BY_NAME["poisson"]
    assert curve_of(case, (0.5, 0.5)).b == curve_of(case, 0.5).b
    radius = curve_of(case, (0.0, np.inf)).radius
    for interval in ((0, None), [0, np.inf], np.array([0, np.inf])):
        assert curve_of(case, interval).radius == radius
