"""The curve: against RobRex, and its side conditions under SciPy's distributions."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skrobust import RMXRegressor
from skrobust.estimators.regression._base import rows_of
from skrobust.inputs._responses import Responses
from skrobust.regression._centering import make_nodes
from skrobust.regression._curve import optimal_clipping
from skrobust.regression._link import make_link
from tests.regression.support import CASES, DATA, TRIALS

ROBREX = json.loads((DATA / "robrex_curves.json").read_text())


@pytest.mark.parametrize(
    "case", ROBREX, ids=lambda case: f"{len(case['A'])}-{case['radius']}"
)
def test_robrex(case):
    x, radius = np.array(case["design"], float), case["radius"]
    standard, one = np.array([[0.0, 1.0]]), np.ones(1)
    nodes = make_nodes(make_link("normal", None), standard, 0 * one, one, 4000)
    shares, metric = np.full(len(x), 1 / len(x)), np.eye(len(case["A"]))
    _, A, b = optimal_clipping(x, shares, nodes, (radius, radius), 1e-9, metric)
    assert_allclose(A, case["A"], rtol=1e-4, atol=1e-8)
    assert b == pytest.approx(case["b"], rel=1e-4)
    assert np.trace(A) == pytest.approx(case["mse"], rel=1e-4)


LAWS = {
    "gamma": lambda eta, shape: stats.gamma(shape, 0, np.exp(eta) / shape),
    "gumbel": stats.gumbel_r,
    "poisson": lambda eta: stats.poisson(np.exp(eta)),
    "negative_binomial": lambda eta, k: stats.nbinom(k, k / (k + np.exp(eta))),
    "binomial": lambda eta: stats.binom(TRIALS, special.expit(eta)),
}


def expectations(fit, X, sizes):
    """Return each row's ``E psi``, ``E psi score'`` and ``E psi psi'``.

    This takes nothing from the package but the estimate and the curve's values.
    """

    def law(params):
        return LAWS[fit.family](params[0] + X @ params[1:3, None], *params[3:])

    params = fit.params_.to_numpy()
    if counts := hasattr(fitted := law(params), "pmf"):
        y = np.tile(np.arange(fitted.isf(1e-10).max() + 1), (len(X), 1))
        mass = fitted.pmf(y)
    else:
        probits = np.linspace(-6, 6, 1201)
        y, mass = fitted.ppf(special.ndtr(probits)), stats.norm.pdf(probits)[None] / 100

    def log_density(params):
        return law(params).logpmf(y) if counts else law(params).logpdf(y)

    steps = 1e-5 * np.eye(len(params))
    scores = [(log_density(params + h) - log_density(params - h)) / 2e-5 for h in steps]
    psi = fit.influence_curve_(X.repeat(y.shape[1], axis=0), y.ravel(), **sizes)
    psi = psi.reshape(*y.shape, -1)
    weighted = (psi * mass[..., None]).swapaxes(1, 2)
    return weighted.sum(axis=2), weighted @ np.stack(scores, axis=2), weighted @ psi


@pytest.mark.parametrize("family", LAWS)
def test_side_conditions(family):
    case = CASES[family]
    X, y = case.draw(60)
    fit = case.fit(X, y, reject=False)
    means, slopes, squares = expectations(fit, X, case.sizes)
    spread = np.sqrt(np.diag(covariance := squares.mean(axis=0)))
    assert abs(means.mean(axis=0) / spread).max() < 1e-4
    # The centres of counts are interpolated across kinks.
    assert abs(means / spread).max() < (1e-4 if family in ("gamma", "gumbel") else 1e-3)
    # Each entry in the units of its two parameters.
    slope = slopes.mean(axis=0) / spread[:, None] * spread
    assert_allclose(slope, np.eye(len(spread)), atol=2e-3)
    units = np.outer(spread, spread)
    # The model's part of the sandwich. That of the rows is tested in test_covariance.
    fitted, block = rows_of(fit, X, Responses(y, **case.sizes))
    slope, squares = fitted.regression.iterate.moments(block)
    rates = fitted.regression.to_raw @ np.linalg.inv(slope)
    found = len(X) * rates @ squares @ rates.T
    assert_allclose(found / units, covariance / units, atol=5e-3)


@pytest.mark.parametrize("family", ["gamma", "poisson"])
def test_it_is_centered_also_far_from_the_design(family):
    fit = CASES[family].fit(*CASES[family].draw(200))
    means, _, squares = expectations(fit, np.array([[6.0, 0], [-5, 5], [20, 40]]), {})
    assert abs(means / np.sqrt(np.diagonal(squares, 0, 1, 2))).max() < 1e-3


def test_the_fitted_curve_has_the_optimal_bound():
    """In the information norm, ``r**2 b = E (|unclipped| - b)+``."""
    X = np.array([[-1.0], [0.0], [1.0]]).repeat(100, axis=0)
    y = X[:, 0] + np.tile(stats.norm.ppf((np.arange(100) + 0.5) / 100), 3)
    fit = RMXRegressor(eps=0.5 / np.sqrt(len(y))).fit(X, y)
    assert fit.radius_ == pytest.approx(0.5)
    rows, scale = X[::100].repeat(2000, axis=0), fit.params_["scale"]
    errors = np.tile(stats.norm.ppf((np.arange(2000) + 0.5) / 2000), 3)
    values = fit.predict(rows) + scale * errors
    sizes = fit.influence_curve_.outlyingness(rows, values)
    assert np.maximum(sizes - 1, 0).mean() == pytest.approx(0.5**2, rel=0.05)
    psi = fit.influence_curve_(rows, values)[sizes > 1]
    norms = np.sqrt(psi**2 @ [1, 2 / 3, 2])
    assert norms.max() / norms.min() < 1.02
