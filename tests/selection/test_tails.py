"""When "auto" splices a tail onto the best family."""

import pickle

import numpy as np
import pytest
from scipy import stats

from skrobust import RMXEstimator, Spliced, compare_families

pytestmark = pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")


def is_spliced(family):
    return "Spliced" in repr(family)


def two_regimes(n):
    """Return gamma values of which the top tenth has a power tail, and its quantile."""
    body, tail = stats.gamma(4), stats.genpareto(0.5, stats.gamma(4).ppf(0.9), 4)
    u = np.random.default_rng(0).random(n)
    return np.where(u < 0.9, body.ppf(u), tail.isf(10 * (1 - u))), tail.isf(0.05)


@pytest.mark.parametrize("reject", [False, True])
def test_a_tail_that_contradicts_the_family_is_fitted_too(reject):
    x, truth = two_regimes(3000)
    fit = RMXEstimator("auto", reject=reject).fit(x)
    estimate, lower, upper = fit.quantile(0.995).iloc[0]
    assert isinstance(fit.family_, Spliced)
    assert lower < truth < upper
    assert estimate == pytest.approx(truth, rel=0.2)
    assert fit.n_rejected_ == 0


def test_errors_past_that_tail_count_as_if_deleted():
    x, _ = two_regimes(1000)
    clean = RMXEstimator("auto", reject=True).fit(x)
    dirty = RMXEstimator("auto", reject=True).fit(np.r_[x, np.full(50, 1e7)])
    assert dirty.n_rejected_ == 50
    # The threshold comes from a summary of the values, so it can move by one or two.
    (estimate, lower, _), other = (
        fit.quantile(0.995).iloc[0] for fit in (clean, dirty)
    )
    assert abs(other["estimate"] - estimate) < (estimate - lower) / 10


def test_a_tail_without_a_mean_has_its_far_quantile():
    truth = stats.lomax(0.75, 0, 1.7)
    fit = RMXEstimator("auto").fit(truth.rvs(15_000, random_state=0))
    estimate, lower, upper = fit.quantile(0.999).iloc[0]
    assert lower < truth.ppf(0.999) < upper
    assert estimate > truth.ppf(0.999) / 2


@pytest.mark.parametrize(
    "truth", [stats.genpareto(0.2, 30, 7), stats.pareto(1.4)], ids=["rain", "losses"]
)
def test_values_above_a_threshold_have_their_far_quantile(truth):
    x = truth.ppf((np.arange(1500) + 0.5) / 1500)
    found = RMXEstimator("auto").fit(x).quantile(0.998)["estimate"].item()
    assert found == pytest.approx(truth.ppf(0.998), rel=0.05)


def test_the_comparison_shows_the_splice():
    x, _ = two_regimes(1000)
    assert is_spliced(compare_families(x).index[0])


def test_a_list_of_candidates_is_never_spliced():
    x, _ = two_regimes(1000)
    assert RMXEstimator(["gamma", "lognormal"]).fit(x).family_ in ("gamma", "lognormal")


def test_a_short_sample_gets_no_tail():
    x, _ = two_regimes(60)
    assert not is_spliced(RMXEstimator("auto").fit(x).family_)


def test_a_true_candidate_is_seldom_spliced():
    truths = stats.norm(10, 2), stats.gamma(2), stats.lognorm(0.9), stats.poisson(4)
    X = np.hstack([truth.rvs((300, 50), random_state=0) for truth in truths])
    assert np.mean([is_spliced(f) for f in RMXEstimator("auto").fit(X).family_]) <= 0.03


def test_a_flat_body_keeps_its_estimate_and_still_gets_a_tail():
    x = np.random.default_rng(0).beta(0.4, 0.6, 1000)
    fit = RMXEstimator("auto", reject=True).fit(x)
    assert is_spliced(fit.family_)
    assert fit.quantile(0.99).iloc[0, 0] == pytest.approx(1, abs=0.05)
    assert fit.standard_errors_["scale"] == 0
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    assert repr(compare_families(x).index[0]).count("Spliced") == 1
