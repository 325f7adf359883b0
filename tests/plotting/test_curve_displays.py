import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

from skrobust import RMXEstimator
from skrobust.datasets import load_copper, load_length_of_stay, load_polonium
from skrobust.plotting import (
    CniperDisplay,
    InfluenceCurveDisplay,
    OutlyingnessDisplay,
    RelativeMSEDisplay,
)

R = np.random.default_rng


def huber(radius):
    """Return the clipping point, slope and variance of the best location curve."""
    if radius == 0:
        return np.inf, 1.0, 1.0
    pdf, sf = stats.norm.pdf, stats.norm.sf
    c = optimize.brentq(lambda c: 2 * (pdf(c) - c * sf(c)) - radius**2 * c, 0, 10)
    inside = 1 - 2 * sf(c)
    return c, 1 / inside, (inside - 2 * c * pdf(c) + 2 * c**2 * sf(c)) / inside**2


def huber_mse(own, radius):
    c, slope, variance = huber(own)
    return variance + (radius and radius * c * slope) ** 2


def location_fit(eps):
    x = np.r_[R(0).normal(5, 2, 99), 500]
    return RMXEstimator(eps=eps, fixed={"scale": 2}).fit(x), x


def gamma_classical(x, shape, scale):
    """Return the classical curve, and the Fisher information."""
    score = [np.log(x / scale) - special.digamma(shape), (x / scale - shape) / scale]
    information = np.array(
        [[special.polygamma(1, shape), 1 / scale], [1 / scale, shape / scale**2]]
    )
    return np.linalg.solve(information, score).T, information


def test_influence_on_a_location_is_hubers():
    est, x = location_fit(0.05)
    shown = InfluenceCurveDisplay.from_estimator(est, x)
    c, slope, _ = huber(0.5)
    residuals = shown.grid - est.params_["loc"]
    (ax,) = shown.axes_
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    clipped = slope * np.clip(residuals, -2 * c, 2 * c)
    assert_allclose(drawn["rmx"], np.c_[shown.grid, clipped], atol=1e-6)
    assert_allclose(drawn["maximum likelihood"][:, 1], residuals, atol=1e-6)
    assert set(drawn["data"][:, 0]) <= set(x[:-1])
    assert len(drawn["data"]) > 90


@pytest.mark.parametrize("norm", ["information", "euclidean"])
def test_classical_influence_of_two_parameters(norm):
    est = RMXEstimator("gamma", norm=norm).fit(load_length_of_stay())
    shown = InfluenceCurveDisplay.from_estimator(est)
    truth, _ = gamma_classical(shown.grid, *est.params_)
    assert_allclose(shown.classical_influence, truth, atol=1e-5)
    for ax, name, curve in zip(
        shown.axes_, ["shape", "scale"], shown.influence.T, strict=True
    ):
        assert name in ax.get_ylabel()
        assert np.ptp(curve) < np.ptp(ax.get_ylim()) < 2 * np.ptp(curve)


@pytest.mark.parametrize("neighborhood", ["contamination", "total_variation"])
def test_influence_of_counts(neighborhood):
    est = RMXEstimator("poisson", neighborhood=neighborhood).fit(load_polonium())
    shown = InfluenceCurveDisplay.from_estimator(est, load_polonium())
    assert_array_equal(shown.grid, np.arange(15))
    mean = est.params_["mean"]
    assert_allclose(shown.classical_influence[:, 0], shown.grid - mean, atol=1e-7)
    masses = stats.poisson(mean).pmf(shown.grid)
    assert abs(masses @ shown.influence[:, 0]) < 1e-4  # The rest of the tail.


def test_cniper_of_a_location():
    est, _ = location_fit(0.05)
    shown = CniperDisplay.from_estimator(est)
    loc, ours = est.params_["loc"], 4 * huber_mse(0.5, 0.5)
    truth = 4 + 0.25 * (shown.grid - loc) ** 2 - ours
    assert_allclose(shown.risk_difference, truth, atol=1e-6)
    reach = 2 * np.sqrt(ours - 4)
    assert_allclose(
        shown.region, [[-np.inf, loc - reach], [loc + reach, np.inf]], rtol=1e-6
    )
    assert len(shown.ax_.patches) == 2


@pytest.mark.parametrize(
    ("norm", "neighborhood", "stretch"),
    [
        ("euclidean", "contamination", 1),
        ("information", "contamination", 1),
        ("information", "total_variation", 2),
    ],
)
def test_cniper_of_two_parameters(norm, neighborhood, stretch):
    est = RMXEstimator("gamma", eps=0.025, norm=norm, neighborhood=neighborhood)
    shown = CniperDisplay.from_estimator(est.fit(load_length_of_stay()))
    curve, information = gamma_classical(shown.grid, *est.params_)
    metric = information if norm == "information" else np.eye(2)
    bias = (stretch * 0.025) ** 2 * 201 * ((curve @ metric) * curve).sum(axis=1)
    classical = np.trace(metric @ np.linalg.inv(information)) + bias
    assert_allclose(shown.risk_difference + shown.mse, classical, rtol=1e-6)
    crossings = np.interp(est.cniper_points_, shown.grid, shown.risk_difference)
    assert_allclose(crossings / shown.mse, 0, atol=1e-6)


def test_far_cniper_points_are_in_view():
    est, _ = location_fit(1e-5)
    low, high = CniperDisplay.from_estimator(est).ax_.get_xlim()
    assert low < est.cniper_points_[0] < est.params_["loc"] - 8
    assert high > est.cniper_points_[1]


def test_relative_mse_is_hubers():
    est, _ = location_fit((0.02, 0.2))
    shown = RelativeMSEDisplay.from_estimator(est)
    (drawn,) = [
        line.get_xydata() for line in shown.ax_.lines if line.get_linewidth() == 2
    ]
    radii, ratios = drawn[::3].T
    truth = [huber_mse(shown.radius, r) / huber_mse(r, r) for r in radii]
    assert_allclose(ratios, truth, rtol=1e-6)
    assert shown.interval == pytest.approx((0.2, 2))
    low, high = np.interp([0.2, 2], shown.radii, shown.relative_mse)
    assert low == pytest.approx(high, rel=1e-4)


def test_outlyingness_of_a_location():
    est, x = location_fit(0.05)
    x[3] = np.nan
    shown = OutlyingnessDisplay.from_estimator(est, x)
    truth = abs(x - est.params_["loc"]) / (2 * huber(0.5)[0])
    assert_allclose(shown.outlyingness, truth, rtol=1e-6)
    assert_allclose(shown.weights, np.minimum(1 / truth, 1), rtol=1e-6)
    _, weights = shown.axes_
    drawn = np.delete(np.c_[np.arange(100), np.minimum(1 / truth, 1)], 3, axis=0)
    assert_allclose(weights.lines[0].get_xydata(), drawn, rtol=1e-6)


def test_information_shares():
    x = load_copper()
    est = RMXEstimator().fit(x)
    curve, model = est.influence_curve_, est.distribution_
    grid = np.linspace(*model.ppf([1e-10, 1 - 1e-10]), 20_001)
    variances = integrate.trapezoid(curve(grid).T ** 2 * model.pdf(grid), grid)
    squares = curve(x) ** 2 / variances
    shown = OutlyingnessDisplay.from_estimator(est, x)
    truth = squares / squares.sum(axis=1, keepdims=True)
    assert_allclose(shown.information_shares, truth, atol=1e-6)
    # A value at the center says nothing of the location, and nor does a far one.
    center = abs(shown.grid - est.params_["loc"]).argmin()
    assert shown.share_curves[center, 1] > 0.99
    assert shown.information_shares[-1, 1] > 0.99


def test_the_worst_rows_are_labelled_by_their_index():
    x = pd.Series(load_copper(), index=[f"lab {i}" for i in range(24)])
    x.iloc[0] = np.nan
    shown = OutlyingnessDisplay.from_estimator(RMXEstimator().fit(x), x, n_labels=2)
    labels = [text.get_text() for text in shown.axes_[0].texts]
    assert labels == ["lab 23: 28.95", "lab 22: 5.28"]
    assert not shown.plot(n_labels=0).axes_[0].texts
    with pytest.raises(ValueError, match="n_labels must be"):
        shown.plot(n_labels=-1)


def test_a_curve_of_constant_size_shows_no_noise():
    x = R(0).standard_cauchy(200)
    est = RMXEstimator("cauchy").fit(x)
    (note,) = OutlyingnessDisplay.from_estimator(est, x).axes_[0].texts
    assert "cannot rank" in note.get_text()
    assert not CniperDisplay.from_estimator(est).ax_.patches
    assert np.ptp(RelativeMSEDisplay.from_estimator(est).ax_.get_ylim()) > 0.01
