"""The score and the log density, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from skrobust import RMXEstimator
from tests.cases import ORDINARY
from tests.univariate.support import fit, one_warning

every_family = pytest.mark.parametrize("case", ORDINARY, ids=str)
NORMAL = np.random.default_rng(0).normal(10, 2, (100, 2))


def log_density(model, x):
    return model.logpmf(x) if hasattr(model, "pmf") else model.logpdf(x)


def expected_power(model):
    if hasattr(model, "pmf"):
        return np.sum(model.pmf(np.arange(1000)) ** 1.25)
    # Split at the median for the Laplace's kink, and squeeze the nodes to the tails.
    t, weights = special.roots_legendre(100)
    t = (t + 1) / 2
    tails = t**4 / 2
    powers = model.pdf(model.ppf(tails)) ** 0.25 + model.pdf(model.isf(tails)) ** 0.25
    return powers @ (weights * t**3)


def score(log_densities, power):
    return 4 * np.log(np.mean(np.exp(log_densities / 4))) - np.log(power) / 1.25


@every_family
def test_score_and_log_density(case):
    est = fit(case, case.draw(200))
    x = np.r_[case.draw(50, seed=1), -1, 0.5]
    logs = log_density(est.distribution_, x)
    assert_allclose(est.score_samples(x), logs, rtol=1e-9)
    expected = score(logs, expected_power(est.distribution_))
    assert est.score(x) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("shape", [0.3, 0.5, 1e4])
def test_score_with_a_pole_or_a_narrow_peak(shape):
    x = np.random.default_rng(0).gamma(shape, 3, 100)
    est = RMXEstimator("gamma", fixed={"shape": shape}).fit(x)
    power = 1.25 * (shape - 1) + 1
    log_integral = special.gammaln(power) - power * np.log(1.25)
    log_integral -= 1.25 * special.gammaln(shape) + np.log(est.params_["scale"]) / 4
    expected = score(est.distribution_.logpdf(x), np.exp(log_integral))
    assert est.score(x) == pytest.approx(expected, abs=1e-5)


def test_score_on_a_huge_lattice():
    x = np.random.default_rng(0).poisson(1e9, 100)
    est = RMXEstimator("poisson").fit(x)
    mean = est.params_["mean"]
    # So far out, the Poisson distribution is normal.
    power, _ = integrate.quad(lambda z: np.exp(-1.25 * z * z / 2), -10, 10)
    power *= np.sqrt(mean) * (2 * np.pi * mean) ** -0.625
    logs = -((x - mean) ** 2) / (2 * mean) - np.log(2 * np.pi * mean) / 2
    assert est.score(x) == pytest.approx(score(logs, power), abs=1e-4)


def test_far_errors_cost_every_model_the_same():
    x = NORMAL[:, 0]
    for family in ("normal", "gamma", "cauchy"):
        est = RMXEstimator(family).fit(x)
        change = est.score(np.r_[x, [1e300] * 5]) - est.score(x)
        assert change == pytest.approx(4 * np.log(100 / 105))


def test_columns_add_up_over_the_values_present():
    est, X = RMXEstimator().fit(NORMAL), NORMAL.copy()
    X[0], X[1, 0] = np.nan, np.nan
    alone = [RMXEstimator().fit(x) for x in NORMAL.T]
    assert est.score(X) == pytest.approx(
        alone[0].score(X[2:, 0]) + alone[1].score(X[1:, 1])
    )
    logs = est.distribution_.logpdf(X)
    assert_allclose(
        est.score_samples(X), np.r_[np.nan, logs[1, 1], logs[2:].sum(axis=1)]
    )


def test_weights_are_repeated_rows():
    est, counts = RMXEstimator().fit(NORMAL), np.arange(100) % 4
    repeated = est.score(np.repeat(NORMAL, counts, axis=0))
    assert est.score(NORMAL, sample_weight=counts) == pytest.approx(repeated)


def test_score_without_data():
    with one_warning("The score is NaN"):
        assert np.isnan(RMXEstimator().fit(NORMAL).score([[np.nan, np.nan]]))


@pytest.mark.parametrize("method", ["score", "score_samples"])
def test_infinity_is_refused(method):
    with pytest.raises(ValueError, match="infinity in column 1"):
        getattr(RMXEstimator().fit(NORMAL), method)([[1, np.inf]])
