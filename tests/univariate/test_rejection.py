"""With reject=, evident errors are set aside and the rest is fitted as usual."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import (
    OutlierClipper,
    OutlyingnessTransformer,
    RMXEstimator,
    RMXOutlierDetector,
    RMXScaler,
    RMXWarning,
    rmx,
)
from tests.cases import ORDINARY
from tests.univariate.support import cases, fit, one_warning

(NORMAL, GAMMA) = cases("normal", "gamma")
every_family = pytest.mark.parametrize("case", ORDINARY, ids=str)
some_families = pytest.mark.parametrize(
    "case", cases("normal", "gamma", "gev", "poisson"), ids=str
)


def absurd(case):
    return {"beta": 1 - 1e-9, "binomial": 25, "cauchy": 1e15}.get(case.family, 1e9)


@every_family
# On a bounded support, so many errors cannot stand far apart.
@pytest.mark.filterwarnings("ignore:The (beta|binomial) family does not fit")
def test_absurd_values_count_as_if_deleted(case):
    good = case.draw(160)
    est = fit(case, np.r_[good, np.full(40, absurd(case))], reject=True)
    expected = fit(case, good)
    assert est.n_rejected_ == 40
    assert_allclose(est.conf_int(), expected.conf_int(), rtol=1e-3)
    assert est.radius_ == pytest.approx(expected.radius_, rel=1e-3)


@every_family
def test_clean_data_give_the_plain_fit(case):
    X = case.draw((300, 5))
    est, plain = fit(case, X, reject=True), fit(case, X)
    assert_array_equal(est.n_rejected_, 0)
    assert_allclose(est.params_, plain.params_, rtol=1e-3)


def test_many_far_errors_in_a_long_column_cost_no_good_value():
    x = np.random.default_rng(3).normal(10, 2, 10**6)
    x[:50_000] += 100
    assert RMXEstimator(reject=True).fit(x).n_rejected_ == 50_000


def test_nothing_is_rejected_by_default():
    x = np.r_[GAMMA.draw(160), np.full(40, 1e6)]
    est = fit(GAMMA, x)
    assert est.n_rejected_ == 0
    assert est.params_["shape"] < 1.2 < 1.7 < rmx(x, "gamma", reject=True)[0] < 2.3


@pytest.mark.parametrize("case", cases("normal", "exponential", "weibull"), ids=str)
@pytest.mark.parametrize("n", [30, 300])
def test_the_rate_is_the_chance_that_a_clean_sample_loses_a_value(case, n):
    lost = fit(case, case.draw((n, 1000)), reject=0.05).n_rejected_ > 0
    assert 0.025 < lost.mean() < 0.1


def test_the_limit_moves_out_with_the_sample_size():
    # A value at 5.2 is expected once in 50,000 samples of 100, and in 50 of 100,000.
    for n, rejected in (100, 1), (100_000, 0):
        x = np.r_[stats.norm.ppf((np.arange(n) + 0.5) / n), 5.2]
        assert RMXEstimator(reject=True).fit(x).n_rejected_ == rejected


def test_errors_that_hide_each_other_are_all_found():
    good = NORMAL.draw(140)
    errors = 10 + np.geomspace(16, 1e6, 60) * np.resize([1, 1, -1], 60)
    assert_allclose(rmx(np.r_[good, errors], reject=True), rmx(good), rtol=1e-6)


@pytest.mark.parametrize("case", cases("gev", "gpd", "student_t"), ids=str)
def test_a_free_tail_does_not_stretch_to_cover_many_errors(case):
    X = case.draw((200, 3))
    X[np.c_[:200] < [60, 80, 90]] = 1e6
    assert_array_equal(fit(case, X, reject=True).n_rejected_, [60, 80, 90])


@pytest.mark.filterwarnings("ignore:.*at a limit")
def test_a_crowd_beyond_a_void_goes_though_each_of_it_is_plausible():
    good = stats.genpareto(1.3).ppf((np.arange(24) + 0.5) / 24)
    assert RMXEstimator("gpd", reject=True).fit(np.r_[good, 1e6]).n_rejected_ == 0
    est = RMXEstimator("gpd", reject=True).fit(np.r_[good, np.full(6, 1e6)])
    assert est.n_rejected_ == 6
    assert est.params_["xi"] == pytest.approx(1.3, abs=0.1)


@pytest.mark.parametrize("ties", [490, 510, 800])
@pytest.mark.parametrize("errors", [0, 10])
def test_the_values_beside_a_pile_of_ties_are_not_all_errors(ties, errors):
    others = stats.expon.ppf((np.arange(1000 - ties) + 0.5) / (1000 - ties))
    x = np.r_[np.zeros(ties), others, np.full(errors, 1e6)]
    with pytest.warns(RMXWarning, match="ZeroInflated"):
        est = RMXEstimator(reject=True).fit(x)
    assert errors <= est.n_rejected_ <= errors + 2
    with pytest.warns(RMXWarning, match="ZeroInflated"):
        plain = RMXEstimator().fit(x[x < 1e6])
    assert_allclose(est.params_, plain.params_, rtol=0.05)


def test_values_that_differ_by_orders_of_magnitude_may_all_be_good():
    X = stats.gamma(0.05).rvs((60, 200), random_state=0)
    assert (RMXEstimator("gamma", reject=True).fit(X).n_rejected_ > 0).sum() <= 2


def test_rare_errors_in_a_long_column_are_found():
    x = GAMMA.draw(100_000)
    x[[5, 70_000]] = 1e3, 1e-12
    assert fit(GAMMA, x, reject=True).n_rejected_ == 2


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_a_majority_that_can_be_fitted_always_stays():
    for x in [1, 2, 1e9], np.r_[NORMAL.draw(50), 1e6 + NORMAL.draw(50)]:
        est = RMXEstimator(reject=True).fit(x)
        assert est.n_rejected_ < len(x) / 2
        assert np.isfinite(est.params_).all()


@some_families
def test_each_column_of_a_table_has_its_own_errors(case):
    X = pd.DataFrame(case.draw((200, 4)), columns=list("abcd"))
    X.iloc[:30, 1], X.iloc[-1, 2], X.iloc[50:90, 1:] = 1e9, 1e9, np.nan
    before = X.copy()
    est = fit(case, X, reject=True, n_jobs=2)
    assert_array_equal(est.n_rejected_, [0, 30, 1, 0])
    assert_allclose(est.params_, fit(case, X.where(X < 1e9)).params_, rtol=1e-3)
    assert_allclose(rmx(X.T, case.family, reject=True, axis=1).T, est.params_, 1e-6)
    pd.testing.assert_frame_equal(X, before)


def test_columns_without_a_fit_leave_the_others_alone():
    X = np.c_[np.full(100, np.nan), np.full(100, 3.0), NORMAL.draw(100)]
    X[:10, 2] = 1e6
    with one_warning("(?s)Too few values in column 0.*constant in column 1"):
        est = RMXEstimator(reject=True).fit(X)
    assert_array_equal(est.n_rejected_, [0, 0, 10])
    assert_allclose(est.params_.iloc[2], rmx(X[10:, 2]), rtol=1e-6)


@some_families
def test_weights_are_repeated_rows(case):
    x, weights = case.draw(120), np.arange(120) % 4
    x[:12] = 1e9
    est = fit(case, x, weights, reject=True)
    repeated = fit(case, x.repeat(weights), reject=True)
    assert est.n_rejected_ == repeated.n_rejected_ == 18
    assert_allclose(est.conf_int(), repeated.conf_int(), rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"start": "quantile", "steps": 3},
        {"start": "kolmogorov"},
        {"start": {"loc": [10, 11], "scale": 2}},
        {"start": lambda x: {"loc": np.median(x), "scale": 2}},
        {"eps": 0, "steps": 5},
        {"fixed": {"scale": 2}, "neighborhood": "total_variation"},
    ],
    ids=["steps", "kolmogorov", "values", "function", "classical", "fixed"],
)
def test_other_arguments_apply_to_the_rest(options):
    X = NORMAL.draw((100, 2))
    X[:15, 1] = -1e6
    expected = rmx(np.where(X > -1e6, X, np.nan), **options)
    assert_allclose(rmx(X, reject=True, **options), expected, rtol=1e-5)


def test_a_scipy_family_rejects_too():
    good = stats.fisk(4).rvs(180, random_state=0)
    found = rmx(np.r_[good, np.full(20, 1e9)], stats.fisk, reject=True)
    assert_allclose(found, rmx(good, stats.fisk), rtol=1e-3)


def test_values_off_the_support_are_rejected_and_still_reported():
    good = GAMMA.draw(95)
    with pytest.warns(RMXWarning, match=r"5 of 100\) lie off the support"):
        est = fit(GAMMA, np.r_[good, [-999] * 5], reject=True)
    assert est.n_rejected_ == 5
    assert_allclose(est.params_, rmx(good, "gamma"), rtol=1e-3)


@pytest.mark.parametrize(
    ("cls", "method"),
    [
        (RMXScaler, "transform"),
        (OutlierClipper, "transform"),
        (OutlyingnessTransformer, "transform"),
        (RMXOutlierDetector, "decision_function"),
    ],
)
def test_a_step_learns_from_the_good_values_alone(cls, method):
    X = GAMMA.draw((200, 2))
    X[:40] = 1e6
    step, expected = cls("gamma", reject=True).fit(X), cls("gamma").fit(X[40:])
    assert_array_equal(step.estimator_.n_rejected_, [40, 40])
    found = getattr(step, method)(X)
    assert_allclose(found, getattr(expected, method)(X), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("reject", [0, 1, -0.1, 2.0, np.nan, "yes", None])
def test_reject_must_be_a_flag_or_a_rate(reject):
    with pytest.raises(ValueError, match="reject must be True, False or the chance"):
        RMXEstimator(reject=reject).fit([1, 2, 4])


@pytest.mark.parametrize("step", [0.1, 0.3])
def test_values_rounded_to_the_end_of_the_support_are_no_errors(step):
    x = stats.expon.ppf((np.arange(1000) + 0.5) / 1000)
    est = RMXEstimator("exponential", reject=True).fit(step * np.round(x / step))
    assert est.n_rejected_ == 0
    assert est.params_["scale"] == pytest.approx(1, abs=0.05)
    assert est.fit(np.r_[x, np.zeros(100)]).n_rejected_ == 100
