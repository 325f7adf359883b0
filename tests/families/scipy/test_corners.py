"""SciPy's distributions where their own methods, domains or settings get in the way."""

import copy
import pickle
import threading
import warnings

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skrobust import (
    RMXEstimator,
    RMXOutlierDetector,
    RMXWarning,
    rmx,
)
from skrobust.families._registry import make_model, restore_family, store_family
from skrobust.families.scipy._family import ScipyFamily
from tests.families.custom import LogLogistic


def zipf_tail(k, a):
    return special.zeta(a, k + 1) / special.zeta(a)


@pytest.mark.parametrize("a", [1.2, 1.5, 2.5])
def test_quantiles_of_heavy_counts(a):
    family, tails = ScipyFamily(stats.zipf, {}), np.array([0.5, 0.1, 1e-2, 1e-4, 1e-6])
    k = family.ppf(1 - tails, a, 0.0)
    assert_array_equal(k, np.floor(k))
    assert (zipf_tail(k, a) < tails * 1.001).all()
    assert (zipf_tail(k - 1, a) > tails * 0.999).all()
    assert_allclose(1 - family.cdf(k, a, 0.0), zipf_tail(k, a), atol=1e-9)


def test_quantiles_of_counts_with_a_cdf_pass_the_largest_count():
    k = ScipyFamily(stats.yulesimon, {}).ppf(np.array([0.99, 1 - 1e-6]), 0.3, 0.0)
    # Far out, the tail is gamma(1 + alpha) / k**alpha.
    assert_allclose(k, (special.gamma(1.3) / np.array([1e-2, 1e-6])) ** (1 / 0.3), 1e-4)


def test_a_far_peak_is_not_taken_for_a_tail():
    class Bare(stats.rv_discrete):
        def _pmf(self, k, mu):
            return stats.poisson.pmf(k, mu)

    family, q = ScipyFamily(Bare(name="bare"), {}), np.array([0.01, 0.5, 0.99])
    for mu in (3.0, 4090.0, 2e5):
        assert_array_equal(family.ppf(q, mu, 0.0), stats.poisson.ppf(q, mu))


def test_quantiles_that_scipy_lacks_come_from_the_cdf():
    class Patchy(type(stats.logistic)):
        def _ppf(self, q):
            return np.where(q > 0.9, np.nan, special.logit(q))

    q = np.array([0.3, 0.95, 0.999])
    found = ScipyFamily(Patchy(name="patchy"), {}).ppf(q, 0.0, 1.0)
    assert_allclose(found, special.logit(q))


@pytest.mark.parametrize("a", [1.2, 1.5])
def test_zipf_is_fitted_and_drawn_from(a):
    est = RMXEstimator(stats.zipf).fit(default_rng(0).zipf(a, 500).astype(float))
    found = est.params_["a"]
    assert abs(found - a) < 3 * est.standard_errors_["a"]
    draws = est.sample(20_000, random_state=0)
    assert draws.min() == 1
    for k in (1, 100, 1e5):
        assert (draws > k).mean() == pytest.approx(zipf_tail(k, found), abs=0.01)
    level, lower, upper = est.quantile(0.9999).iloc[0]
    assert zipf_tail(level, found) == pytest.approx(1e-4, rel=1e-3)
    assert lower < level < upper < np.inf


@pytest.mark.parametrize(
    ("name", "shape", "limit"),
    [
        ("pearson3", 1.8, 1.34),
        ("pearson3", -1.8, -1.34),
        ("genextreme", 0.6, 0.45),
        ("genpareto", -0.6, -0.45),
        ("zipf", 1.15, 1.17),
    ],
)
def test_shape_stops_where_the_model_ceases_to_be_smooth(name, shape, limit):
    family = getattr(stats, name)
    x = family(shape).rvs(1000, random_state=default_rng(0)).astype(float)
    with pytest.warns(RMXWarning, match="at a limit"):
        est = RMXEstimator(family).fit(x)
    assert est.params_.iloc[0] == pytest.approx(limit, abs=0.01)
    assert np.isfinite(est.covariance_).all()


@pytest.mark.parametrize(
    ("family", "c", "twin"),
    [(stats.genextreme, 0.44, "gev"), (stats.genpareto, -0.44, "gpd")],
    ids=["gev", "gpd"],
)
def test_numerical_scores_hold_up_to_an_end_that_moves(family, c, twin):
    x = family(c).ppf((np.arange(300) + 0.5) / 300)
    est, exact = RMXEstimator(family).fit(x), RMXEstimator(twin).fit(x)
    assert est.params_["c"] == pytest.approx(c, abs=0.005)
    assert_allclose(est.standard_errors_["c"], exact.standard_errors_["xi"], rtol=0.01)


def test_a_density_from_a_search_is_fitted_up_to_its_limit():
    family = ScipyFamily(stats.tukeylambda, {})
    assert family.parameters[0].limits[1] == pytest.approx(0.44, abs=0.01)
    # The score of the location is the quantile function's q'' / q' ** 2.
    q, lam = np.array([1e-3, 1e-9, family.tail]), 0.44
    slope = q ** (lam - 1) + (1 - q) ** (lam - 1)
    bend = (lam - 1) * (q ** (lam - 2) - (1 - q) ** (lam - 2))
    with np.errstate(all="ignore"):
        score = family.score(stats.tukeylambda.ppf(q, lam), lam, 0.0, 1.0)[1]
    assert_allclose(score, bend / slope**2, rtol=0.1)


def test_small_skewed_samples_are_all_fitted():
    X = stats.pearson3(1).rvs((60, 12), random_state=default_rng(0))
    with pytest.warns(RMXWarning, match="at a limit"):
        est = RMXEstimator(stats.pearson3).fit(X)
    assert np.isfinite(est.standard_errors_).all(axis=None)
    assert_allclose(est.params_.mean(), [1, 0, 1], atol=0.2)


@pytest.mark.parametrize(
    ("name", "fixed", "domain"),
    [
        ("norminvgauss", {}, [[0, -np.inf], [np.inf, np.inf]]),
        ("norminvgauss", {"a": 5}, [[-5], [5]]),
        ("norminvgauss", {"b": 4}, [[4], [np.inf]]),
        ("genhyperbolic", {"a": 5}, [[-np.inf, -5], [np.inf, 5]]),
    ],
)
def test_domains_of_shapes_that_bound_each_other(name, fixed, domain):
    assert_array_equal(make_model(getattr(stats, name), fixed).domain[:, :-2], domain)


def test_fit_beyond_the_usual_ends_of_a_shape():
    x = stats.norminvgauss(5, 4).ppf((np.arange(20) + 0.5) / 20)
    # A given start saves time: SciPy integrates the density for each value of the cdf.
    fixed, start = {"loc": 0, "scale": 1}, {"a": 5.6, "b": 4.65}
    estimates = rmx(x, stats.norminvgauss, eps=0.05, fixed=fixed, start=start)
    assert_allclose(estimates[:2], [5, 4], rtol=0.05)


ANGLES = stats.vonmises(4).rvs(500, random_state=default_rng(0))


@pytest.mark.parametrize("kind", [RMXEstimator, RMXOutlierDetector])
@pytest.mark.parametrize("fixed", [None, {"scale": 1}, {"kappa": 4}, {"loc": 0}])
def test_angles_cut_near_their_center_are_refused(kind, fixed):
    with pytest.raises(ValueError, match="Cut the circle opposite the center"):
        kind(stats.vonmises, fixed=fixed).fit(ANGLES[:, None] % (2 * np.pi))


def test_angles_cut_opposite_their_center_are_fitted():
    est = RMXEstimator(stats.vonmises).fit(ANGLES + 3)
    assert (abs(est.params_ - [4, 3, 1]) <= 3 * est.standard_errors_).all()


@pytest.mark.parametrize("columns", [(), (2,)])
@pytest.mark.parametrize(
    ("family", "fixed"), [(stats.binom, {"n": 20}), ("binomial", {"trials": 20})]
)
def test_distribution_with_a_whole_parameter_draws(family, fixed, columns):
    x = default_rng(0).binomial(20, 0.3, (300, *columns))
    frozen = RMXEstimator(family, fixed=fixed).fit(x).distribution_
    draws = frozen.rvs((2000, *columns), random_state=0)
    assert_allclose(draws.mean(axis=0), x.mean(axis=0), atol=0.2)


def test_distribution_of_an_own_family_survives_a_pickle():
    x = stats.fisk(3, scale=2).rvs(200, random_state=0)
    est = RMXEstimator(LogLogistic()).fit(x)
    stored, (c, scale) = pickle.dumps(est.distribution_), est.params_
    assert b"skrobust" not in stored
    for frozen in (pickle.loads(stored), copy.deepcopy(est.distribution_)):
        assert_allclose(frozen.cdf(x), stats.fisk.cdf(x, c, scale=scale))


@pytest.mark.parametrize(("before", "after"), [("S0", "S1"), ("S1", "S0")])
def test_settings_of_a_distribution_are_kept(before, after, monkeypatch):
    args = 0.5, 1.5, 0.8, 0.0, 1.0
    monkeypatch.setattr(stats.levy_stable, "parameterization", before)
    model, expected = make_model(stats.levy_stable), stats.levy_stable.logpdf(*args)
    stored = pickle.dumps(store_family(model.family))
    monkeypatch.setattr(stats.levy_stable, "parameterization", after)
    loaded = make_model(restore_family(pickle.loads(stored)))
    for family in (model.family, loaded.family):
        assert family.logpdf(*args) == expected
        assert family.distribution(*args[1:]).logpdf(args[0]) == expected
    assert stats.levy_stable.parameterization == after
    assert make_model(stats.levy_stable) != model


def test_silencing_scipy_leaves_other_threads_alone():
    inside, done = threading.Event(), threading.Event()

    class Noisy(type(stats.logistic)):
        def _cdf(self, x):
            warnings.warn("from SciPy", RuntimeWarning, stacklevel=1)
            inside.set()
            done.wait(30)
            warnings.warn("from SciPy", RuntimeWarning, stacklevel=1)
            return super()._cdf(x)

    family, found = ScipyFamily(Noisy(name="noisy"), {}), []
    thread = threading.Thread(target=lambda: found.append(family.cdf(0.0, 0.0, 1.0)))
    with warnings.catch_warnings(record=True) as seen:
        warnings.resetwarnings()
        thread.start()
        inside.wait(30)
        warnings.warn("mine", UserWarning, stacklevel=1)
        warnings.simplefilter("error")
        done.set()
        thread.join()
        assert warnings.filters == [("error", None, Warning, None, 0)]
    assert [str(one.message) for one in seen] == ["mine"]
    assert found == [0.5]
