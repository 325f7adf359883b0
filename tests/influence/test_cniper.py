"""The cniper region: where ``r^2 |classical(x)|^2 > tr A - tr(1 / information)``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skrobust import optimal_influence_curve
from tests.cases import ORDINARY
from tests.families.members import MEMBERS, curve_of, gev, score
from tests.influence.expectations import information_root, quantiles

LEVELS = (np.arange(2000) + 0.5) / 2000


def risk_ratio(case, curve, x):
    """Return the classical estimator's MSE under errors at x, over the minmax MSE."""
    to_norm = np.linalg.inv(information_root(case))
    whitened = score(case, x) @ to_norm
    if curve.norm == "information":
        to_norm = np.eye(len(to_norm))
    bias = curve.radius * np.linalg.norm(whitened @ to_norm.T, axis=1)
    return (np.square(to_norm).sum() + bias**2) / curve.mse()


def assert_region(case, curve):
    region, x = curve.cniper_region, quantiles(case, LEVELS)
    ratio = risk_ratio(case, curve, x)
    inside = ((region[:, :1] <= x) & (x <= region[:, 1:])).any(axis=0)
    clear = abs(ratio - 1) > 1e-5
    assert_array_equal(inside[clear], ratio[clear] > 1)
    assert curve.cniper_probability == pytest.approx(inside.mean(), abs=2e-3)

    low, high = case.truth.support()
    edges = region[(region > low) & (region < high)]
    assert_allclose(risk_ratio(case, curve, edges), 1, rtol=1e-5)
    median = quantiles(case, 0.5)
    nearest = (
        edges[edges <= median].max(initial=-np.inf),
        edges[edges > median].min(initial=np.inf),
    )
    assert_allclose(curve.cniper_points, nearest, rtol=1e-9)


@pytest.mark.parametrize("case", MEMBERS, ids=str)
@pytest.mark.parametrize(
    ("norm", "radius"), [("auto", 0.01), ("information", 0.5), ("euclidean", 0.5)]
)
def test_region_is_where_the_classical_estimator_is_worse(case, norm, radius):
    assert_region(case, curve_of(case, radius, norm=norm))


@pytest.mark.parametrize("case", [*ORDINARY, gev(-0.4)], ids=str)
def test_region_at_a_large_radius(case):
    assert_region(case, curve_of(case, 5, norm="euclidean"))


@pytest.mark.parametrize("radius", [0.01, 0.5, (0, 5), np.inf], ids=str)
def test_cauchy_has_no_cniper_region(radius):
    curve = optimal_influence_curve("cauchy", {"loc": 3, "scale": 2}, radius)
    assert curve.cniper_region.shape == (0, 2)
    assert curve.cniper_probability == 0
    assert_array_equal(curve.cniper_points, [-np.inf, np.inf])


@pytest.mark.parametrize("radius", [0.02, 0.5, 10])
def test_cauchy_location_has_two_bounded_intervals(radius):
    curve = optimal_influence_curve("cauchy", {"loc": 0}, radius, fixed={"scale": 1})
    # The classical curve is 4 x / (1 + x^2), and its variance is 2.
    level = np.sqrt(curve.mse() - 2) / radius
    near, far = np.sort(np.roots([level, -4, level]))
    assert_allclose(curve.cniper_region, [[-far, -near], [near, far]], rtol=1e-5)
    assert_allclose(curve.cniper_points, [-near, near], rtol=1e-5)
    probability = 2 * (np.arctan(far) - np.arctan(near)) / np.pi
    assert curve.cniper_probability == pytest.approx(probability, rel=1e-4)


def test_a_side_without_a_boundary_is_infinite():
    curve = optimal_influence_curve("exponential", {"scale": 1}, 0.5)
    point = 1 + np.sqrt(curve.mse() - 1) / 0.5  # The classical curve is x - 1.
    assert_allclose(curve.cniper_points, [-np.inf, point], rtol=1e-6)
    assert_allclose(curve.cniper_region, [[point, np.inf]], rtol=1e-6)
    assert curve.cniper_probability == pytest.approx(np.exp(-point), rel=1e-6)


def test_at_infinite_radius_the_classical_curve_only_has_to_exceed_the_bound():
    curve = optimal_influence_curve("normal", {"loc": 0}, np.inf, fixed={"scale": 1})
    assert_allclose(curve.cniper_points, np.sqrt(np.pi / 2) * np.array([-1, 1]), 1e-6)


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_radius_zero_has_no_cniper_region(case):
    curve = curve_of(case, 0)
    assert curve.cniper_region.shape == (0, 2)
    assert curve.cniper_probability == 0
