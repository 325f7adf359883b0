"""Curves that can be written down, or found by a root search in one variable."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skrobust import optimal_influence_curve
from tests.cases import ORDINARY
from tests.families.members import binomial, curve_of, poisson

X = np.linspace(-6, 6, 48)
NORMAL = stats.norm()


def location_curve(family, radius, **options):
    return optimal_influence_curve(
        family, {"loc": 0}, radius, fixed={"scale": 1}, **options
    )


def huber(radius):
    """Return the clipping point, the slope and the variance of Huber's curve."""
    k = optimize.brentq(
        lambda k: 2 * (NORMAL.pdf(k) - k * NORMAL.sf(k)) - radius**2 * k, 1e-12, 10
    )
    inside = 1 - 2 * NORMAL.sf(k)
    second_moment = inside - 2 * k * NORMAL.pdf(k) + k**2 * (1 - inside)
    return k, 1 / inside, second_moment / inside**2


@pytest.mark.parametrize("radius", [0.01, 0.1, 0.5, 2, 30])
def test_normal_location_gives_hubers_curve(radius):
    k, slope, variance = huber(radius)
    curve = location_curve("normal", radius)
    assert_allclose(curve(X)[:, 0], slope * np.clip(X, -k, k), rtol=1e-5)
    assert_allclose(curve.weights(X), np.minimum(1, k / abs(X)), rtol=1e-5)
    assert_allclose(curve.outlyingness(X), abs(X) / k, rtol=1e-5)
    assert_allclose([curve.A[0, 0], 1 / curve.efficiency], [slope, variance], 1e-6)
    assert curve.a[0] == pytest.approx(0, abs=1e-7)
    assert curve.c == -curve.b


def test_total_variation_doubles_the_radius_of_a_symmetric_score():
    k, slope, _ = huber(1.0)
    curve = location_curve("normal", 0.5, neighborhood="total_variation")
    assert_allclose(curve(X)[:, 0], slope * np.clip(X, -k, k), rtol=1e-6)
    assert_allclose([curve.b, curve.c], [2 * slope * k, -slope * k], rtol=1e-6)


def test_least_favorable_radius_of_the_normal_location():
    def imbalance(radius):
        k, slope, variance = huber(radius)
        return variance - (slope * k) ** 2 / (np.pi / 2)

    radius = optimize.brentq(imbalance, 0.1, 2)
    curve = location_curve("normal", (0, np.inf))
    assert curve.radius == pytest.approx(radius, rel=1e-5)
    assert curve.max_inefficiency == pytest.approx(huber(radius)[2], rel=1e-6)


def test_least_favorable_radius_of_the_normal_scale():
    # The score is S - 1, with S chi-squared. The curve clips S to [low, high].
    def partial_moments(s):
        return np.array([1, 1, 3]) * stats.chi2.cdf(s, [1, 3, 5])

    def describe(high):
        def moments(low):
            below, upto = partial_moments(low), partial_moments(high)
            inner, above = upto - below, 1 - upto[:2]
            mean = low * below[0] + inner[1] + high * above[0]
            square = low**2 * below[0] + inner[2] + high**2 * above[0]
            cross = low * below[1] + inner[2] + high * above[1]
            excess = low * below[0] - below[1] + above[1] - high * above[0]
            return mean, square, cross, excess

        low = optimize.brentq(lambda v: moments(v)[0] - (v + high) / 2, -20, 0.45)
        mean, square, cross, excess = moments(low)
        slope, half = 1 / (cross - mean), (high - low) / 2
        return np.sqrt(excess / half), slope**2 * (square - mean**2), slope * half

    quartile = NORMAL.ppf(0.75)
    least_bias = 1 / (4 * quartile * NORMAL.pdf(quartile))  # That of the MAD.

    def imbalance(high):
        _, variance, bound = describe(high)
        return 2 * variance - (bound / least_bias) ** 2

    radius, variance, bound = describe(optimize.brentq(imbalance, 0.6, 5))
    curve = optimal_influence_curve("normal", {"scale": 1}, (0, None), fixed={"loc": 0})
    actual = curve.radius, curve.max_inefficiency, curve.b
    assert_allclose(actual, [radius, 2 * variance, bound], rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "truth"),
    [("normal", NORMAL), ("logistic", stats.logistic), ("laplace", stats.laplace)],
)
def test_infinite_radius_gives_the_median(family, truth):
    curve = location_curve(family, np.inf)
    assert_allclose(curve(X)[:, 0], np.sign(X) / (2 * truth.pdf(0)), rtol=1e-6)


def test_infinite_radius_gives_the_mad_for_the_normal_scale():
    curve = optimal_influence_curve("normal", {"scale": 1}, np.inf, fixed={"loc": 0})
    q = NORMAL.ppf(0.75)
    assert_allclose(curve(X)[:, 0], np.sign(abs(X) - q) / (4 * q * NORMAL.pdf(q)), 1e-6)


def test_infinite_radius_gives_the_median_for_the_exponential_scale():
    curve = optimal_influence_curve("exponential", {"scale": 1}, np.inf)
    x = np.log(2) + np.array([-0.5, -1e-5, 1e-5, 5])
    assert_allclose(curve(x)[:, 0], np.array([-1, -1, 1, 1]) / np.log(2), rtol=1e-6)


@pytest.mark.parametrize("radius", [0.1, 1, 100])
def test_scores_of_constant_size_are_never_changed(radius):
    assert_allclose(location_curve("laplace", radius)(X)[:, 0], np.sign(X), 1e-7)
    curve = optimal_influence_curve("cauchy", {"loc": 0, "scale": 1}, radius)
    classical = 2 * np.c_[2 * X, X**2 - 1] / (1 + X**2)[:, None]
    assert_allclose(curve(X), classical, atol=1e-7)


@pytest.mark.parametrize("neighborhood", ["contamination", "total_variation"])
@pytest.mark.parametrize("radius", [0, 0.3, 50, np.inf])
def test_one_trial_has_only_one_curve(neighborhood, radius):
    curve = curve_of(binomial(0.3, 1), radius, neighborhood=neighborhood)
    assert_allclose(curve([0, 1])[:, 0], [-0.3, 0.7], rtol=1e-8)


@pytest.mark.parametrize("case", [c for c in ORDINARY if len(c.params) > 1], ids=str)
def test_total_variation_in_several_parameters_is_the_papers_reduction(case):
    x = case.truth.ppf([0.01, 0.3, 0.8, 0.999])
    for radius in (0.4, np.array([0.1, 0.9])):
        reduced = curve_of(case, radius, neighborhood="total_variation")
        doubled = curve_of(case, 2 * radius)
        assert_allclose(reduced(x), doubled(x), rtol=1e-6)
        assert_allclose(
            [2 * reduced.radius, reduced.b, reduced.mse(0.3), reduced.max_inefficiency],
            [doubled.radius, doubled.b, doubled.mse(0.6), doubled.max_inefficiency],
            rtol=1e-6,
        )


def lower_case(case, neighborhood):
    """Return counts, the curve of least bias, and the radius that first gives it."""
    x = np.arange(min(case.truth.support()[1], 200) + 1)
    mass, mean = case.truth.pmf(x), case.truth.mean()
    score = (x - mean) / case.truth.var() * (case.fixed or {}).get("trials", 1)
    if neighborhood == "total_variation":
        # The mean is not a count, so the window lies in the gap around it.
        above = mass @ (x > mean)
        shape = np.where(x > mean, 1 - above, -above)
        width = min(mean % 1 / above, (1 - mean % 1) / (1 - above))
        square = mass @ np.maximum(x - mean, 0) / width - above * (1 - above)
    else:
        median = case.truth.median()
        shape = np.sign(x - median)
        atom = -(mass @ shape) / case.truth.pmf(median)
        shape[x == median] = atom
        # The window [m - h (1 + atom), m + h (1 - atom)] must hold no other count.
        half = 1 / (1 + abs(atom) if median > 0 else 1 - atom)
        square = mass @ np.maximum(abs(x - median + half * atom) - half, 0) / half
    return x, shape / (mass @ (shape * score)), np.sqrt(square)


@pytest.mark.parametrize("neighborhood", ["contamination", "total_variation"])
@pytest.mark.parametrize(
    "case", [poisson(0.3), poisson(3.9), poisson(40.2), binomial(0.25, 25)], ids=str
)
def test_lattice_curve_stops_changing_at_the_lower_case_radius(case, neighborhood):
    x, expected, radius = lower_case(case, neighborhood)
    for factor in (1.001, 3, 1e4, np.inf):
        curve = curve_of(case, factor * radius, neighborhood=neighborhood)
        assert_allclose(curve(x)[:, 0], expected, rtol=1e-7)
        assert curve.lower_case_radius == pytest.approx(radius, rel=1e-6)
    before = curve_of(case, 0.95 * radius, neighborhood=neighborhood)
    assert abs(before(x)[:, 0] - expected).max() > 1e-5 * before.b


def test_lattice_with_two_medians_has_a_curve_although_a_is_not_unique():
    case, x = binomial(0.5, 5), np.arange(6)
    curve = curve_of(case, 50)
    signs = np.sign(x - 2.5)
    expected = signs / (case.truth.pmf(x) @ (signs * 4 * (x - 2.5)))
    assert_allclose(curve(x)[:, 0], expected, rtol=1e-8)


def test_only_one_parameter_lattices_have_a_lower_case_radius():
    for case in ORDINARY:
        finite = np.isfinite(curve_of(case, 0.5).lower_case_radius)
        assert finite == (case.family in ("poisson", "binomial"))
