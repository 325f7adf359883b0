"""RMXOutlierDetector flags at a false-alarm rate, and within its bounds."""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import OutlyingnessTransformer, RMXOutlierDetector, RMXWarning
from tests.cases import ORDINARY, Case

N = 10_000
CASES = {case.family: case for case in ORDINARY}
every_family = pytest.mark.parametrize("case", ORDINARY, ids=str)
EXTREME = [
    Case("gamma", {"shape": 0.05}, stats.gamma(0.05)),
    Case("gamma", {"shape": 1e4}, stats.gamma(1e4)),
    Case("weibull", {"shape": 0.3}, stats.weibull_min(0.3)),
    Case("beta", {"a": 0.3, "b": 0.3}, stats.beta(0.3, 0.3)),
    Case("gev", {"xi": 1}, stats.genextreme(-1)),
    Case("gpd", {"xi": 1.5}, stats.genpareto(1.5)),
    Case("normal", {"loc": 1e9}, stats.norm(1e9)),
    Case("poisson", {"mean": 0.4}, stats.poisson(0.4)),
]


def fit(case, X, **arguments):
    blind = case.family == "cauchy"
    with pytest.warns(RMXWarning, match="cannot rank") if blind else nullcontext():
        return RMXOutlierDetector(case.family, fixed=case.fixed, **arguments).fit(X)


@cache
def clean_fit(family, alpha):
    return fit(CASES[family], CASES[family].draw((N, 1)), alpha=alpha)


def flagged(detector, X):
    return detector.predict(X) == -1


@every_family
@pytest.mark.parametrize("alpha", [0.01, 0.05])
def test_clean_data_are_flagged_at_about_alpha(case, alpha):
    share = flagged(clean_fit(case.family, alpha), case.draw((N, 1))).mean()
    if case.discrete:
        assert 0 < share <= alpha
    else:
        assert share == pytest.approx(alpha, rel=0.3)


@pytest.mark.parametrize("case", EXTREME, ids=str)
def test_the_rate_holds_at_extreme_parameters(case):
    X = case.draw((N, 1))
    # The GEV's curve grows too slowly in so heavy a tail to rank its values.
    blind = case.family == "gev" and case.params["xi"] >= 1
    with pytest.warns(RMXWarning, match="cannot rank") if blind else nullcontext():
        share = flagged(fit(case, X), X).mean()
    assert 0 < share <= 0.01 if case.discrete else 0.007 < share < 0.013


def test_the_rate_holds_on_a_huge_lattice():
    X = np.random.default_rng(0).poisson(1e9, (N, 1))
    detector = RMXOutlierDetector("poisson").fit(X)
    model = detector.estimator_.distribution_
    assert_allclose(detector.bounds_[0], model.ppf([0.005, 0.995]), rtol=0, atol=300)


@pytest.mark.parametrize(
    "arguments",
    [
        {"eps": 0},
        {"eps": 0.5},
        {"neighborhood": "total_variation"},
        {"norm": "euclidean"},
        {"neighborhood": "total_variation", "fixed": {"shape": 2}},
        {"family": stats.gamma},
    ],
    ids=lambda arguments: "-".join(arguments),
)
def test_the_rate_holds_for_any_curve(arguments):
    X = CASES["gamma"].draw((N, 1))
    detector = RMXOutlierDetector(**{"family": "gamma", **arguments}).fit(X)
    assert flagged(detector, X).mean() == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_alpha_holds_for_the_row(family):
    X = CASES[family].draw((N, 8)) * np.arange(1, 9)
    detector = RMXOutlierDetector(family, alpha=0.02).fit(X)
    assert flagged(detector, X).mean() == pytest.approx(0.02, rel=0.3)
    assert detector.offset_ == pytest.approx(np.log(1 - 0.98 ** (1 / 8)))


@every_family
@pytest.mark.parametrize("alpha", [1e-6, 0.01, 0.05])
def test_bounds_leave_out_alpha_of_the_fitted_model(case, alpha):
    detector = clean_fit(case.family, alpha)
    model, (low, high) = detector.estimator_.distribution_, detector.bounds_[0]
    below, above = model.cdf(low - case.discrete)[0], model.sf(high)[0]
    if case.discrete:
        # As tight as the lattice allows: one more count on each side is too much.
        assert below + above <= alpha < (model.cdf(low) + model.sf(high - 1))[0]
    else:
        assert below + above == pytest.approx(alpha, rel=2e-3)


@every_family
@pytest.mark.parametrize("alpha", [0.01, 0.05])
def test_bounds_tell_what_is_flagged(case, alpha):
    detector = clean_fit(case.family, alpha)
    low, high = detector.bounds_[0]
    margin = 1 if case.discrete else 1e-6 * (high - low)
    x = np.r_[case.draw(N, seed=1), low - margin, high + margin]
    assert_array_equal(flagged(detector, x[:, None]), (x < low) | (x > high))


@every_family
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_bounds_tell_what_is_flagged_after_a_small_sample(case):
    detector = fit(case, case.draw((25, 1)))
    low, high = detector.bounds_[0]
    margin = 1 if case.discrete else 1e-6 * (high - low)
    x = np.r_[case.draw(1000, seed=1), low - margin, low, high, high + margin]
    assert_array_equal(flagged(detector, x[:, None]), (x < low) | (x > high))


@every_family
def test_the_bounds_themselves_pass(case):
    detector = clean_fit(case.family, 0.01)
    assert not flagged(detector, detector.bounds_.T).any()


@every_family
def test_far_outliers_in_the_training_data_are_all_flagged(case):
    X = case.draw((N, 1))
    ends = {"beta": 0.9999, "binomial": 25}
    X[:500] = ends.get(case.family, np.geomspace(1e4, 1e8, 500).round()[:, None])
    flags = flagged(fit(case, X), X)
    assert flags[:500].all()
    assert flags[500:].mean() < 0.03


def test_it_says_so_when_alpha_is_large_enough_to_flag_the_center():
    X = CASES["student_t"].draw((N, 1))
    with pytest.warns(RMXWarning, match="central values of column 0.*Lower alpha"):
        detector = RMXOutlierDetector("student_t", alpha=0.2).fit(X)
    low, high = detector.bounds_[0]
    assert flagged(detector, X[(low < X) & (high > X), None]).any()


def test_there_is_no_quota():
    detector = clean_fit("normal", 0.01)
    assert not flagged(detector, np.linspace(8, 12, 1000)[:, None]).any()
    assert flagged(detector, np.linspace(30, 40, 1000)[:, None]).all()


@every_family
def test_a_row_scores_the_same_alone_and_in_a_batch(case):
    detector = clean_fit(case.family, 0.01)
    X = np.r_[case.draw((3, 1), seed=1), [[1e300], [-1e6]]]
    alone = [detector.score_samples(row[None])[0] for row in X]
    assert_allclose(alone, detector.score_samples(X), rtol=1e-12)


@every_family
@pytest.mark.parametrize("side", [-1, 1])
def test_scores_are_finite_and_never_rise_with_distance(case, side):
    detector = clean_fit(case.family, 0.01)
    X = side * np.array([[1e3], [1e6], [1e30], [1e300], [np.finfo(float).max]])
    scores = detector.score_samples(X)
    assert np.isfinite(scores).all()
    assert (np.diff(scores) <= 0).all()
    assert flagged(detector, X).all()


def test_the_score_is_the_smallest_log_pvalue_that_is_present():
    # Enough values that the error of the fit is not allowed for.
    X = CASES["gamma"].draw((2100, 3))
    X[:50, 0] = X[30:90, 2] = np.nan
    pvalues = OutlyingnessTransformer("gamma", output="pvalue").fit_transform(X)
    detector = RMXOutlierDetector("gamma").fit(X)
    scores = detector.score_samples(X)
    assert_allclose(scores, np.log(np.nanmin(pvalues, axis=1)))
    assert_allclose(detector.decision_function(X), scores - detector.offset_)
    assert detector.predict([[np.nan] * 3]).tolist() == [1]


@pytest.mark.parametrize("family", ["normal", "student_t", "gamma", "gev", "lognormal"])
def test_an_outlier_among_ties_is_flagged(family):
    X = np.c_[[5] * 8 + [6, 900]]
    with pytest.warns(RMXWarning, match="tied"):
        labels = RMXOutlierDetector(family).fit_predict(X)
    assert labels[-1] == -1
    assert (labels[:8] == 1).all()


@pytest.mark.parametrize(
    ("family", "fixed", "truth"),
    [("cauchy", None, stats.cauchy), ("laplace", {"scale": 1}, stats.laplace)],
)
def test_a_curve_that_cannot_rank_falls_back_on_the_tails(family, fixed, truth):
    X = truth.rvs(size=(2000, 1), random_state=np.random.default_rng(0))
    with pytest.warns(RMXWarning, match="cannot rank") as caught:
        detector = RMXOutlierDetector(family, fixed=fixed).fit(X)
    assert len(caught) == 1
    model = truth(*detector.estimator_.params_.loc[0])
    assert_allclose(detector.bounds_[0], model.ppf([0.005, 0.995]))


@pytest.mark.parametrize("family", ["normal", "gamma", "poisson"])
def test_a_constant_column_passes_its_value_and_an_empty_one_all(family):
    X = np.c_[CASES[family].draw(100), np.full(100, 3.0), np.full(100, np.nan)]
    with pytest.warns(RMXWarning, match="constant") as caught:
        detector = RMXOutlierDetector(family).fit(X)
    assert len(caught) == 1
    assert_array_equal(detector.bounds_[1:], [[3, 3], [-np.inf, np.inf]])
    # Neither takes a share of alpha from the column that has a fit.
    alone = RMXOutlierDetector(family).fit(X[:, :1])
    assert_allclose(detector.bounds_[:1], alone.bounds_, rtol=1e-6)
    assert detector.predict([[7, 3, 1e9], [7, 4, 0]]).tolist() == [1, -1]


@pytest.mark.parametrize("alpha", [0, 1, 5, -0.1, np.nan, "auto", None])
def test_alpha_must_be_a_rate(alpha):
    with pytest.raises(ValueError, match="alpha must be a rate"):
        RMXOutlierDetector(alpha=alpha).fit([[1], [2], [4]])
