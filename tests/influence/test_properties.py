"""The paper's equations, for every family from ordinary to extreme parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.cases import ORDINARY
from tests.families.members import (
    MEMBERS,
    beta,
    curve_of,
    gamma,
    gev,
    gpd,
    score,
    student_t,
    weibull,
)
from tests.families.recorded import RECORDED
from tests.influence.equations import assert_optimal, norm_of
from tests.influence.expectations import information_root, nodes_for, quantiles

RADII = (0.01, 0.5, 5, 100, 1e5)
LARGEST = np.finfo(float).max
_MAGNITUDES = np.r_[0, 5e-324, 1e-310, 10.0 ** np.arange(-306, 309, 3), 0.5, LARGEST]
ANY_FLOAT = np.r_[-_MAGNITUDES, _MAGNITUDES]

# For one parameter the norm is only a factor, so the ordinary members show it enough.
each_member_and_norm = pytest.mark.parametrize(
    ("case", "norm"),
    [(case, "euclidean") for case in MEMBERS]
    + [(c, "information") for c in MEMBERS if len(c.params) > 1 or c in ORDINARY],
    ids=str,
)


def awkward_points(case):
    """Return floats of every magnitude, and those at and beside the support's ends."""
    ends = np.array(case.truth.support(), dtype=float)
    ends = ends[np.isfinite(ends)]
    near = [np.nextafter(ends, side) for side in (-np.inf, np.inf)]
    bulk = quantiles(case, [0.01, 0.3, 0.5, 0.7, 0.99])
    return np.r_[ANY_FLOAT, ends, *near, ends - 0.5, ends + 0.5, bulk, bulk + 0.25]


def assert_bounded(case, curve):
    x = awkward_points(case)
    if curve.neighborhood == "total_variation" and len(case.params) == 1:
        unit = information_root(case) if curve.norm == "information" else 1
        shares = (unit * curve(x) - curve.c) / curve.b
    else:
        shares = norm_of(case, curve, curve(x)) / curve.b
    # The reference value of the information is good to about six digits.
    slack = 1e-6 if curve.norm == "information" else 1e-12
    assert -slack <= shares.min() <= shares.max() <= 1 + slack
    weights = curve.weights(x)
    assert ((weights >= 0) & (weights <= 1)).all()
    assert np.isfinite(curve.outlyingness(x)).all()


@each_member_and_norm
@pytest.mark.parametrize("radius", RADII)
def test_contamination_curve_is_bounded_and_optimal(case, norm, radius):
    curve = curve_of(case, radius, norm=norm)
    assert_bounded(case, curve)
    assert_optimal(case, curve)


@each_member_and_norm
def test_total_variation_curve_is_bounded_and_optimal(case, norm):
    # The reduction repeats the curves above, so one radius of it is enough.
    for radius in RADII if len(case.params) == 1 else [0.25]:
        curve = curve_of(case, radius, norm=norm, neighborhood="total_variation")
        assert_bounded(case, curve)
        assert_optimal(case, curve)


@pytest.mark.parametrize("case", RECORDED, ids=str)
@pytest.mark.parametrize(
    ("radius", "neighborhood"),
    [(0.05, "contamination"), (5, "contamination"), (0.25, "total_variation")],
)
def test_curve_is_bounded_and_optimal_for_what_is_recorded(case, radius, neighborhood):
    curve = curve_of(case, radius, neighborhood=neighborhood)
    assert_bounded(case, curve)
    assert_optimal(case, curve)


@pytest.mark.parametrize("case", [c for c in MEMBERS if c.discrete], ids=str)
def test_lattice_curve_has_its_form_at_every_count_up_to_the_largest_radius(case):
    assert_optimal(case, curve_of(case, 500, neighborhood="total_variation"))
    assert_optimal(case, curve_of(case, 1000, norm="euclidean"))


@pytest.mark.parametrize(
    ("case", "radius"),
    [
        *((gamma(1e4), radius) for radius in (1000, 2000, 5000, 7000, 9000)),
        (student_t(200), 20),
        (student_t(200), 300),
        (weibull(0.2), 20),
        (weibull(1000), 1000),
        (beta(3000, 500), 20),
        (gpd(-0.4), 0.02),
    ],
    ids=str,
)
def test_side_conditions_hold_where_an_uneven_norm_makes_spikes(case, radius):
    curve = curve_of(case, radius, norm="euclidean")
    assert nodes_for(case, curve).side_condition_error() < 1e-6


@pytest.mark.parametrize(
    "case", [c for c in MEMBERS if np.isfinite(c.truth.support()).any()], ids=str
)
def test_off_the_support_the_curve_keeps_its_value_at_the_edge(case):
    curve = curve_of(case, 0.5)
    for end, side in zip(case.truth.support(), (-1, 1), strict=True):
        if np.isfinite(end):
            psi = curve(end + side * np.array([1e-9, 1.0, 1e6, 1e300]))
            assert_array_equal(psi, psi[[0] * 4])
            if case.discrete:
                assert_array_equal(psi[0], curve(end))


@pytest.mark.parametrize("case", ORDINARY + RECORDED, ids=str)
def test_missing_values_stay_missing_and_spoil_no_others(case):
    curve, x = curve_of(case, 0.5), np.array([np.nan, case.truth.median(), 1e300])
    for method in (curve, curve.weights, curve.outlyingness):
        assert np.isnan(method(x)[0]).all()
        assert_allclose(method(x)[1:], method(x[1:]), rtol=1e-12)


@pytest.mark.parametrize("case", MEMBERS + RECORDED, ids=str)
def test_radius_zero_gives_the_classical_curve(case):
    curve, root = curve_of(case, 0, norm="euclidean"), information_root(case)
    x = quantiles(case, [1e-4, 0.2, 0.45, 0.8, 1 - 1e-4])
    whitened = score(case, x) @ np.linalg.inv(root)
    assert_allclose(curve(x) @ root.T, whitened, rtol=1e-5, atol=1e-5)
    assert_allclose(root @ curve.covariance @ root.T, np.eye(len(root)), atol=1e-5)
    assert_allclose(curve.A, curve.covariance, rtol=1e-9, atol=1e-12 * curve.mse())
    assert curve.mse() == pytest.approx(np.trace(curve.covariance), rel=1e-9)
    assert (curve.efficiency, curve.bias, curve.radius) == (1, 0, 0)
    assert_array_equal(curve.weights(x), 1)
    assert_array_equal(curve.cniper_points, [-np.inf, np.inf])


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_infinite_radius_gives_the_least_bias(case):
    curve = curve_of(case, np.inf)
    nodes = nodes_for(case, curve)
    assert nodes.side_condition_error() < 1e-6
    assert curve.radius == curve.mse() == curve.bias == np.inf
    bounds = [curve_of(case, radius).b for radius in (0.01, 0.5, 5, 100)] + [curve.b]
    assert (np.diff(bounds) <= 1e-7 * curve.b).all()
    # By duality, no influence curve has a smaller bound than tr A / E|Y| for any Y.
    metric = nodes.metric(curve.norm)
    size = norm_of(case, curve, nodes.score @ curve.A.T - curve.a)
    least = np.trace(metric @ curve.A @ metric.T) / (nodes.mass @ size)
    assert curve.b == pytest.approx(least, rel=2e-6)


@pytest.mark.parametrize("member", [gev, gpd])
def test_curve_is_smooth_through_xi_zero(member):
    x = member(0).truth.ppf([0.01, 0.3, 0.6, 0.9, 0.999])
    middle = curve_of(member(0), 0.5)(x)
    slope = (curve_of(member(1e-3), 0.5)(x) - curve_of(member(-1e-3), 0.5)(x)) / 2e-3
    for xi in (5e-324, -1e-200, 1e-17, -1e-12, 1e-8, -1e-5, 1e-4):
        assert_allclose(curve_of(member(xi), 0.5)(x), middle + xi * slope, atol=3e-6)
