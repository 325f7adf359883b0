"""Fits of censored, truncated, rounded and zero-inflated families."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skrobust import (
    Censored,
    OutlierClipper,
    OutlyingnessTransformer,
    RMXEstimator,
    RMXOutlierDetector,
    RMXScaler,
    RMXWarning,
    Rounded,
    Truncated,
    ZeroInflated,
    optimal_influence_curve,
    rmx,
)
from tests.families.fits import errors, fit
from tests.families.recorded import RECORDED, WRAPPED, law_of, member

each_wrapper = pytest.mark.parametrize("case", WRAPPED, ids=str)
LIFE = 10 * np.random.default_rng(0).weibull(1.5, 300)


def params(family, x, **options):
    return RMXEstimator(family, **options).fit(x).params_.to_numpy()


@pytest.mark.parametrize("case", RECORDED, ids=str)
def test_large_clean_sample_gives_the_true_parameters(case):
    assert errors(fit(case, case.draw(20_000)), case.params) < 3.5


@each_wrapper
def test_classical_steps_reach_the_maximum_of_the_likelihood(case):
    x = case.draw(150)
    estimator = fit(case, x, eps=0, steps=8)
    found, spread = estimator.params_.to_numpy(), estimator.standard_errors_.to_numpy()
    for move in 1e-3 * np.diag(spread):
        up, down = (law_of(case.family, found + m).logpdf(x) for m in (move, -move))
        assert abs((up - down).sum() / 2e-3) < 1e-3
    assert_allclose(estimator.score_samples(x), law_of(case.family, found).logpdf(x))


@each_wrapper
def test_intervals_cover(case):
    table = fit(case, case.draw((300, 100))).conf_int()
    truth = np.tile(list(case.params.values()), 100)
    assert 0.9 < ((table["lower"] < truth) & (truth < table["upper"])).mean() < 0.99


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda family, at, unit: Censored(family, at(3), at(14)),
        lambda family, at, unit: Truncated(family, at(0.2), at(40)),
        lambda family, at, unit: Rounded(family, 2 * unit),
        lambda family, at, unit: ZeroInflated(family),
    ],
    ids=["censored", "truncated", "rounded", "zero-inflated"],
)
@pytest.mark.parametrize("family", ["weibull", "gumbel"])
def test_estimate_follows_the_unit_and_origin_of_the_data(family, wrap, unit):
    x, plain = np.maximum(2 * np.round(LIFE / 2), 2), wrap(family, float, 1.0)
    inflated = isinstance(plain, ZeroInflated)
    x[:90] *= not inflated
    shift = 70 * unit * (family == "gumbel" and not inflated)
    expected = RMXEstimator(plain).fit(x).params_.copy()
    expected["scale"] *= unit
    if family == "gumbel":
        expected["loc"] = unit * expected["loc"] + shift
    moved = RMXEstimator(wrap(family, lambda v: unit * v + shift, unit))
    assert errors(moved.fit(unit * x + shift), expected) < 1e-3


def test_mirrored_limits_give_the_mirrored_fit():
    loc, scale = params(Censored("normal", upper=9), LIFE)
    assert_allclose(params(Censored("normal", lower=-9), -LIFE), [-loc, scale], 1e-5)


@pytest.mark.parametrize("wrapper", [Censored, Truncated])
def test_limits_that_cut_nothing_give_the_plain_fit(wrapper):
    plain = RMXEstimator("weibull").fit(LIFE)
    for limits in [(), (0, np.inf), (-5, None)]:
        assert_array_equal(params(wrapper("weibull", *limits), LIFE), plain.params_)
    # These are within the support, and so take the path of any other limits.
    far = RMXEstimator(wrapper("weibull", 1e-9, 500)).fit(LIFE)
    assert errors(far, plain.params_) < 0.01
    assert_allclose(far.covariance_, plain.covariance_, rtol=1e-3)


def test_fine_grid_gives_the_plain_fit():
    fine = RMXEstimator(Rounded("weibull", 1e-6)).fit(LIFE.round(6))
    assert errors(fine, RMXEstimator("weibull").fit(LIFE).params_) < 0.01


def test_coarse_rounding_leaves_no_bias():
    x = np.round(np.random.default_rng(0).exponential(1, 5000))
    assert params(Rounded("exponential", 1), x)[0] == pytest.approx(1, abs=0.03)


def test_any_value_at_or_past_a_limit_means_beyond_it():
    family, x = Censored("weibull", 3.3, 12.2), np.clip(LIFE, 3.3, 12.2)
    coded = np.select([x == 3.3, x == 12.2], [0, np.inf], x)
    # Both of these put values just inside a limit.
    single, noisy = x.astype(np.float32), x * (1 - 3e-16)
    for same in (LIFE, coded, single, noisy):
        assert_allclose(params(family, same), params(family, x), rtol=1e-5)


def test_truncation_includes_its_limits():
    x = np.repeat([1, 2, 3, 4], [50, 30, 15, 5])
    mean = optimize.brentq(lambda m: m / -np.expm1(-m) - x.mean(), 0.1, 5)
    assert_allclose(params(Truncated("poisson", 1), x, eps=0, steps=5), [mean])


# So far out, rounding decides whether the search ends within its iterations.
@pytest.mark.filterwarnings("ignore:The start did not converge for column 1")
def test_step_stays_with_the_data_where_a_deductible_hides_most_of_a_lognormal():
    truth, levels = stats.lognorm(1), np.linspace(0.1, 0.9, 9)[:, None]
    X = truth.isf(np.random.default_rng(1).random((300, 30)) * truth.sf(3))
    # The starts of these lie far along the ridge, at a meanlog of -5, -213 and -5.
    X, family = X[:, [3, 17, 21]], Truncated("lognormal", lower=3)
    cdf = family.cdf(np.quantile(X, levels[:, 0], axis=0), *params(family, X).T)
    assert abs(cdf - levels).max() < 0.08


def _rare_counts(columns):
    """Return counts whose extra zeros could as well be the family's own."""
    rng, shape = np.random.default_rng(0), (4400, 40)
    X = rng.negative_binomial(0.5, 0.5 / 0.85, shape) * (rng.random(shape) > 0.15)
    return X[:, columns]


@pytest.mark.filterwarnings("ignore:The start did not converge")
def test_step_stays_with_the_data_where_extra_zeros_are_barely_determined():
    # A straight step takes the first to no extra zeros, and the others to the Poisson.
    X = _rare_counts([1, 3, 7, 11])
    mean, _, zero_share = params(ZeroInflated("negative_binomial"), X).T
    assert_allclose(mean * (1 - zero_share), X.mean(axis=0), atol=0.012)


def test_interval_of_the_mean_is_sharp_though_the_parameters_are_not():
    x = _rare_counts(2)
    fitted = RMXEstimator(ZeroInflated("negative_binomial")).fit(x)
    bounds = fitted.estimate(lambda d: d.mean())[["lower", "upper"]].to_numpy()[0]
    assert_allclose(bounds, stats.norm(x.mean(), stats.sem(x)).interval(0.95), 0.03)


@pytest.mark.parametrize("mean", [0.7, 3.08289, 3.108159])
def test_extra_zeros_have_a_curve_at_the_poisson_limit(mean):
    family, x = ZeroInflated("negative_binomial"), np.arange(40)
    values = {"mean": mean, "size": 1e6, "zero_share": 0.28}
    curve = optimal_influence_curve(family, values, radius=1.0)(x)
    chances = 0.28 * (x == 0) + 0.72 * stats.poisson.pmf(x, mean)
    assert_allclose(chances @ (curve / abs(curve).max(axis=0)), 0, atol=1e-4)


@each_wrapper
def test_far_errors_do_bounded_harm_and_can_be_set_aside(case):
    if isinstance(case.family, Censored):  # Past its limit, nothing is far.
        case = member(Censored("weibull", lower=2), **case.params)
    x = case.draw(400)
    clean, dirty = fit(case, x).params_, np.r_[x, np.full(20, 3e6)]
    assert errors(fit(case, dirty), clean) < 4
    rejecting = fit(case, dirty, reject=True)
    assert rejecting.n_rejected_ == 20
    assert errors(rejecting, clean) < 1e-6


@each_wrapper
def test_tables_weights_dask_and_pickles_give_the_same_fit(case):
    dd = pytest.importorskip("dask.dataframe")
    X = pd.DataFrame(case.draw((200, 2)), columns=["a", "b"])
    table = fit(case, X)
    assert_allclose(fit(case, X["b"]).params_, table.params_.loc["b"], rtol=1e-5)
    assert_allclose(rmx(X.to_numpy(), case.family), table.params_.T, rtol=1e-5)
    assert_allclose(fit(case, dd.from_pandas(X, 3)).params_, table.params_, rtol=1e-5)
    counts = np.arange(200) % 3
    repeated = fit(case, X["a"].repeat(counts)).params_
    assert_allclose(fit(case, X["a"], counts).params_, repeated, rtol=1e-5)
    copy = pickle.loads(pickle.dumps(table))
    assert_array_equal(copy.influence_curve_(X), table.influence_curve_(X))
    assert copy.summary() == table.summary()


@each_wrapper
def test_quantiles_are_of_the_true_quantity_and_draws_are_as_recorded(case):
    estimator = fit(case, case.draw(500))
    values, q = estimator.params_.to_numpy(), 0.9
    inflated = isinstance(case.family, ZeroInflated)
    true = law_of(case.family if inflated else case.family.family, values)
    quantile = estimator.quantile(q)
    assert_allclose(true.cdf(quantile["estimate"].to_numpy()), q)
    assert_allclose(estimator.estimate(lambda d: d.ppf(q)), quantile, rtol=1e-3)
    assert_allclose(estimator.distribution_.ppf(q), quantile["estimate"])
    draws = np.sort(estimator.sample(4000, random_state=0))
    shares = draws.searchsorted(draws, side="right") / 4000
    assert abs(law_of(case.family, values).cdf(draws) - shares).max() < 0.03


@each_wrapper
def test_steps_take_wrappers(case):
    X = case.draw((1000, 1))
    wrong = [[-30.0 if isinstance(case.family, Censored) else 3e3]]
    detector = RMXOutlierDetector(case.family).fit(X)
    assert (detector.predict(X) < 0).mean() < 0.025
    assert detector.predict(wrong) == -1
    clipped = OutlierClipper(case.family).fit(X).transform(np.r_[X, wrong])
    assert (clipped[:-1] != X).mean() < 0.025
    assert 0 <= clipped[-1] < 40
    scores = OutlyingnessTransformer(case.family).fit(X).transform(np.r_[X, wrong])
    assert scores.argmax() == 1000
    scaler = RMXScaler(case.family).fit(X)
    assert_allclose(scaler.center_, scaler.estimator_.distribution_.median())


def test_score_prefers_the_family_that_made_the_data():
    x = WRAPPED[0].draw(3000)
    scores = [
        RMXEstimator(Censored(family, upper=3.4)).fit(x).score(x)
        for family in ("weibull", "lognormal", "normal")
    ]
    assert np.argmax(scores) == 0


@pytest.mark.parametrize(
    ("family", "x", "message"),
    [
        (Censored("exponential", upper=30), LIFE + 20, "does not fit"),
        (Truncated("weibull", 0.5), np.r_[LIFE + 0.5, 0.1], "off the support"),
        (Rounded("weibull", 1), LIFE, "not multiples of 1"),
        (ZeroInflated("gamma"), LIFE, "hold. There are no extra zeros"),
        (ZeroInflated("gamma"), np.zeros(30), "constant"),
    ],
)
def test_doubtful_fits_warn(family, x, message):
    with pytest.warns(RMXWarning, match=message):
        RMXEstimator(family).fit(x)


@pytest.mark.parametrize(
    ("family", "x"),
    [
        (Censored("weibull", upper=5), [5, 5, 6, 5, 5]),
        (Censored("exponential", lower=5), [5, 5, 0, 5, 5]),
        (Censored("normal", 1, 5), [1, 1, 5, 5, 5]),
        (Rounded("normal", 1), [3, 4] * 30),
        (ZeroInflated("gamma"), [0, 3] * 30),
        (ZeroInflated(Censored("exponential", upper=3)), [0, 3] * 30),
    ],
)
def test_data_without_a_maximum_are_refused(family, x):
    with pytest.raises(ValueError, match="no maximum"):
        RMXEstimator(family).fit(x)


def test_column_without_a_maximum_spoils_no_other():
    family = Censored("weibull", upper=12)
    with pytest.warns(RMXWarning, match="no maximum"):
        both = params(family, np.c_[LIFE, LIFE + 12])
    assert_allclose(both, [params(family, LIFE), [np.nan] * 2], rtol=1e-6)


def test_one_wet_day_is_enough_for_one_parameter():
    found = params(ZeroInflated("exponential"), np.r_[np.zeros(99), 3], eps=0, steps=9)
    assert_allclose(found, [3, 0.99])


@pytest.mark.filterwarnings("ignore:The estimate for the sample.*at a limit")
@pytest.mark.parametrize("seed", range(2, 7))
def test_a_share_of_zeros_near_0_leaves_the_intervals_sound(seed):
    x = np.random.default_rng(seed).poisson(2, 500)
    est = RMXEstimator(ZeroInflated("poisson")).fit(x)
    _, lower, upper = est.estimate(lambda d: d.mean()).iloc[0]
    assert upper - lower == pytest.approx(2 * 1.96 * np.sqrt(2 / 500), rel=0.25)
    assert est.conf_int().loc["zero_share", "upper"] < np.mean(x == 0)
