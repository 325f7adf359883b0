"""Censored, truncated and zero-inflated responses: other programs, and simulation."""

import json
import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from sklearn import config_context
from sklearn.model_selection import GridSearchCV

from skrobust import (
    Censored,
    RMXRegressor,
    RMXWarning,
    Rounded,
    Truncated,
    ZeroInflated,
    as_intervals,
    divergence_score,
)
from skrobust.plotting import ResidualDisplay
from tests.regression.support import CASES, DATA, TRUTH, gap

REAL = json.loads((DATA / "regression_recorded.json").read_text())
LUNG, MOTORS, TOBIN, CHANNING, CHEMISTS = map(pd.DataFrame, REAL.values())
CLASSICAL = {"eps": 0, "reject": False}
ZERO_TRUTH = np.array([-0.5, 0.5, 0.0])
between = pd.arrays.IntervalArray.from_arrays


def lung():
    return LUNG[["age", "sex"]], as_intervals(LUNG.time, LUNG.status == 2)


def lung_by_hundred_days():
    rows = LUNG[(LUNG.time >= 100) | (LUNG.status == 2)]
    low = rows.time // 100 * 100.0
    return rows[["age", "sex"]], between(
        low, np.where(rows.status == 2, low + 100, np.inf)
    )


def motors():
    return 1000 / (273.2 + MOTORS[["temp"]]), as_intervals(MOTORS.time, MOTORS.cens)


def tobin():
    return TOBIN[["age", "quant"]], TOBIN.durable


def lifetimes(family, rows, share, seed=0):
    X, y = CASES[family].draw(rows, seed)
    limit = np.quantile(y, 1 - share)
    return X, np.minimum(y, limit), y <= limit


def with_zeros(family, rows, seed=0):
    X, y = CASES[family].draw(rows, seed)
    shares = special.expit(ZERO_TRUTH[0] + X @ ZERO_TRUTH[1:])
    return X, y * (np.random.default_rng([seed, 1]).random(rows) > shares)


# The coefficients of R's survreg, and their standard errors.
SURVREG = [
    ("weibull", lung, [6.274853, -0.0122570, 0.382085], [0.48137, 0.006957, 0.12748]),
    ("lognormal", lung, [6.407989, -0.0233565, 0.519254], [0.59293, 0.008388, 0.15515]),
    ("weibull", motors, [-13.355267, 9.725981], [1.50073, 0.69639]),
    ("lognormal", motors, [-13.859835, 9.927013], [2.18007, 1.00546]),
    (
        "weibull",
        lung_by_hundred_days,
        [6.158586, -0.0102817, 0.351673],
        [0.4696, 0.006803, 0.12452],
    ),
    (
        Censored("normal", lower=0),
        tobin,
        [15.14487, -0.129059, -0.0455417],
        [16.0795, 0.21858, 0.058254],
    ),
]


@pytest.mark.parametrize(("family", "data", "values", "errors"), SURVREG)
def test_maximum_likelihood_is_that_of_survreg(family, data, values, errors):
    fit = RMXRegressor(family, **CLASSICAL).fit(*data())
    assert gap(fit, values) < 1e-3
    assert_allclose(fit.standard_errors_[:-1], errors, rtol=0.01)


@pytest.mark.parametrize(
    ("family", "values"),
    [
        ("weibull", [6.880467, 0.039535, np.exp(2.176793)]),
        ("lognormal", [6.820627, 0.054243, np.exp(-2.153867)]),
    ],
)
def test_late_entry_is_that_of_lifelines(family, values):
    X, y = CHANNING[["gender"]], as_intervals(CHANNING.age, CHANNING.death)
    fit = RMXRegressor(family, **CLASSICAL).fit(X, y, entry=CHANNING.ageentry)
    assert gap(fit, values) < 0.02


def test_extra_zeros_are_those_of_statsmodels():
    model = RMXRegressor(ZeroInflated("poisson"), **CLASSICAL)
    fit = model.fit(CHEMISTS[["fem", "kid5", "ment"]], CHEMISTS.art)
    values = [0.6864, -0.221, -0.1137, 0.0179, -0.8123, 0.1595, 0.1339, -0.1268]
    errors = [0.051, 0.0583, 0.0397, 0.0021, 0.2479, 0.2529, 0.1627, 0.0372]
    assert gap(fit, values) < 0.4
    assert_allclose(fit.standard_errors_, errors, rtol=0.15)
    assert_array_equal(
        fit.params_["zero_intercept":], [fit.zero_intercept_, *fit.zero_coef_]
    )


def test_counts_between_limits_have_their_likelihood():
    X, y = CASES["poisson"].draw(300)
    X, y = X[y >= 2], y[y >= 2]

    def loss(b):
        law = stats.poisson(np.exp(b[0] + X @ b[1:]))
        return -np.sum(np.where(y >= 5, law.logsf(4), law.logpmf(y)) - law.logsf(1))

    family = Censored(Truncated("poisson", lower=2), upper=5)
    fit = RMXRegressor(family, **CLASSICAL).fit(X, y)
    assert gap(fit, optimize.minimize(loss, TRUTH).x) < 1e-3
    same = RMXRegressor("poisson", **CLASSICAL)
    same.fit(X, as_intervals(np.where(y >= 5, 4, y), y < 5), entry=1)
    assert_allclose(same.params_, fit.params_, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "family", "seen"),
    [
        ("normal", Censored("normal", 0, 2), (-np.inf, np.inf)),
        ("gev", Truncated("gev", upper=5), (-np.inf, 5)),
        ("gamma", Censored(Truncated("gamma", lower=1), upper=6), (1, np.inf)),
        ("lognormal", Rounded("lognormal", 2), (0, np.inf)),
        ("binomial", Censored("binomial", upper=15), (0, np.inf)),
    ],
    ids=str,
)
def test_the_robust_fit_is_consistent(name, family, seen):
    X, y = CASES[name].draw(8000)
    rows = (seen[0] <= y) & (y <= seen[1])
    fit = RMXRegressor(family).fit(X[rows], y[rows], **CASES[name].sizes)
    assert gap(fit, CASES[name].params) < 3.3
    assert not fit.outliers_.any()


def test_the_curve_has_mean_zero_under_censoring_and_late_entry():
    X, y, observed = lifetimes("weibull", 300, 0.3)
    fit = RMXRegressor("weibull").fit(X, as_intervals(y, observed))
    rows = np.tile([2.0, -1.0], (4000, 1))
    law = fit.predict_distribution(rows[:1])
    y = law.isf((np.arange(4000) + 0.5) / 4000 * law.sf(3))
    curve = fit.influence_curve_(rows, as_intervals(np.minimum(y, 12), y < 12), entry=3)
    assert (abs(curve.mean(axis=0)) < 2e-3 * curve.std(axis=0)).all()


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.parametrize(("in_y", "in_x"), [(1000, 1), (1, 30)])
def test_far_errors_under_heavy_censoring(family, in_y, in_x):
    X, y, observed = lifetimes(family, 500, 0.8)
    clean = RMXRegressor(family).fit(X, as_intervals(y, observed))
    y[:25] *= in_y
    X[:25, 0] *= in_x
    fit = RMXRegressor(family).fit(X, as_intervals(y, observed))
    assert gap(clean, fit.params_) < 1.5
    assert not fit.outliers_[25:].any()
    assert fit.outliers_[:25].all() or in_y == 1


def field_returns(units, seed):
    """Return about 30 failures, and the running units of two groups as weights."""
    group = np.arange(units) % 2
    life = np.exp(1 + group / 2) * np.random.default_rng([7, seed]).weibull(1.5, units)
    end = np.exp(1.2) * (30 / units) ** (1 / 1.5)
    failed = life < end
    ones = np.ones(failed.sum())
    X = np.r_[0, 1, group[failed]][:, None]
    y = as_intervals(np.r_[end, end, life[failed]], np.r_[0, 0, ones])
    return X, y, np.r_[np.bincount(group[~failed]), ones]


@pytest.mark.parametrize(
    ("units", "seeds"), [(1000, range(6)), (5000, [3, 9, 14]), (50_000, [8, 10, 21])]
)
def test_few_clean_failures_among_many_units(units, seeds):
    distances = []
    for seed in seeds:
        data = field_returns(units, seed)
        fit = RMXRegressor("weibull").fit(*data)
        classical = RMXRegressor("weibull", **CLASSICAL).fit(*data)
        assert not fit.outliers_.any()
        distances.append((fit.params_ - classical.params_) / classical.standard_errors_)
    assert (abs(np.mean(distances, axis=0)) < 0.5).all()


def test_far_errors_in_a_fifth_of_the_few_failures():
    for seed in range(6):
        X, y, observed = lifetimes("weibull", 500, 0.8, seed)
        wrong = np.flatnonzero(observed)[:20]
        y[wrong] /= 2000
        fit = RMXRegressor("weibull").fit(X, as_intervals(y, observed))
        assert fit.outliers_[wrong].all()
        # The earliest real failure may be as early as the latest error.
        assert fit.outliers_.sum() <= len(wrong) + 1


@pytest.mark.parametrize(("name", "lower"), [("lognormal", 7), ("poisson", 7)])
def test_a_far_tail_is_not_clipped_away(name, lower):
    X, y = CASES[name].draw(6000)
    X, y = X[y >= lower], y[y >= lower]
    fit, classical = (
        RMXRegressor(Truncated(name, lower), **arguments).fit(X, y)
        for arguments in ({}, CLASSICAL)
    )
    assert gap(fit, CASES[name].params) < 3
    assert (fit.standard_errors_ < 1.6 * classical.standard_errors_).all()


def test_positive_counts_that_suggest_too_many_zeros():
    X, y = CASES["negative_binomial"].draw(400)
    y[y == 0] = np.arange(np.sum(y == 0)) % 3 > 0
    with pytest.warns(RMXWarning, match="more zeros than there are"):
        fit = RMXRegressor(ZeroInflated("negative_binomial")).fit(X, y)
    # With so few zeros the counts are not negative binomial, so the total is missed.
    with pytest.warns(RMXWarning, match="balance=True"):
        plain = RMXRegressor("negative_binomial").fit(X, y)
    assert_allclose(fit.coef_, plain.coef_)
    assert_allclose(
        pickle.loads(pickle.dumps(fit)).influence_curve_(X, y),
        fit.influence_curve_(X, y),
    )


def test_inspections_alone_give_a_fit():
    X, y = CASES["weibull"].draw(2000)
    at = np.random.default_rng(1).uniform(0.5, 6, 2000)
    y = between(np.where(y < at, 0, at), np.where(y < at, at, np.inf))
    assert gap(RMXRegressor("weibull").fit(X, y), CASES["weibull"].params) < 3


def test_weights_are_repeats_and_exact_intervals_are_numbers():
    (X, y), weights = lung(), np.arange(len(LUNG)) % 3
    rows = np.repeat(np.arange(len(LUNG)), weights)
    fit, same = (
        RMXRegressor("weibull").fit(*given)
        for given in [(X, y, weights), (X.iloc[rows], y.iloc[rows])]
    )
    assert_allclose(fit.conf_int(), same.conf_int(), rtol=1e-6)
    fit.fit(X, as_intervals(LUNG.time).to_frame(), entry=0)
    assert_array_equal(fit.conf_int(), same.fit(X, LUNG.time).conf_int())


@pytest.mark.parametrize("arguments", [{}, CLASSICAL], ids=str)
def test_a_group_without_failures(arguments):
    X, y, observed = lifetimes("weibull", 200, 0.3)
    group = np.arange(200) < 20
    y = as_intervals(np.where(group, 4, y), observed & ~group)
    with pytest.warns(RMXWarning, match="group without failures"):
        fit = RMXRegressor("weibull", **arguments).fit(np.c_[X, group], y)
    assert gap(fit, TRUTH) < 3
    assert 0 < fit.coef_[2] < 20


@pytest.mark.parametrize("family", ["gamma", "poisson", "negative_binomial"])
def test_extra_zeros_with_far_errors(family):
    X, y = with_zeros(family, 1000)
    y[:50] = 5000
    fit = RMXRegressor(ZeroInflated(family)).fit(X, y)
    assert gap(fit, np.r_[CASES[family].params, ZERO_TRUTH]) < 3
    assert_array_equal(fit.outliers_, np.arange(1000) < 50)
    shares = special.expit(fit.zero_intercept_ + X @ fit.zero_coef_)
    assert_allclose(
        fit.predict(X), (1 - shares) * np.exp(fit.intercept_ + X @ fit.coef_)
    )
    assert_allclose(fit.predict_distribution(X).mean(), fit.predict(X))
    assert_allclose(np.diag(fit.covariance_), fit.standard_errors_**2)
    # The coefficients' curve sums to 0 over the kept rows.
    means = fit.influence_curve_(X[50:], y[50:]).mean(axis=0)
    assert (abs(means) < 0.2 * fit.standard_errors_)[fit.pvalues_.notna()].all()
    new, y = with_zeros(family, 4000, seed=1)
    lower, upper = fit.predict_interval(new, level=0.8).to_numpy().T
    assert np.mean(y > upper) < 0.115 < np.mean(y >= upper) + 0.03
    assert np.mean(y < lower) < 0.1


@pytest.mark.parametrize(
    ("name", "limits"),
    [("gamma", (1, None)), ("gamma", (0, 6)), ("poisson", (None, 5))],
    ids=str,
)
def test_extra_zeros_beside_a_limit(name, limits):
    X, y = with_zeros(name, 2000)
    fit = RMXRegressor(ZeroInflated(Censored(name, *limits))).fit(X, y)
    assert gap(fit, np.r_[CASES[name].params, ZERO_TRUTH]) < 3


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_a_prediction_interval_holds_the_zeros_if_the_family_has_negative_values():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 1)), rng.lognormal(size=400) * (rng.random(400) > 0.4)
    fit = RMXRegressor(ZeroInflated("normal"))
    lower, upper = fit.fit(X, y).predict_interval(X).to_numpy().T
    assert np.mean((lower <= y) & (y <= upper)) > 0.93


def test_extra_zeros_with_exposure_and_a_balanced_total():
    rng = np.random.default_rng(0)
    X, exposure = rng.normal(size=(1500, 1)), rng.uniform(0.5, 4, 1500)
    y = rng.poisson(exposure * np.exp(X[:, 0] / 2)) * (rng.random(1500) > 0.4)
    fit = RMXRegressor(ZeroInflated("poisson"), balance=True).fit(
        X, y, exposure=exposure
    )
    assert gap(fit, [0, 0.5, special.logit(0.4), 0]) < 3
    assert fit.predict(X, exposure=exposure).sum() == pytest.approx(y.sum())
    total = fit.estimate(lambda d: d.mean().sum(), X, exposure=exposure).iloc[0]
    # The fit is about as precise as the sum of y itself.
    noise = np.sqrt(np.sum((y - fit.predict(X, exposure=exposure)) ** 2))
    assert (total["upper"] - total["lower"]) / (4 * noise) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("family", "cause"),
    [("gamma", "No value of y is 0"), ("poisson", "no extra zeros")],
)
def test_zeros_that_are_not_there(family, cause):
    X, y = CASES[family].draw(300, seed=1)
    y[np.flatnonzero(y == 0)[::2]] = 1
    with pytest.warns(RMXWarning, match=cause):
        fit = RMXRegressor(ZeroInflated(family)).fit(X, y)
    assert fit.predict(X).sum() == pytest.approx(y.sum(), rel=0.1)


def test_the_score_of_extra_zeros_by_its_formula():
    X, y = with_zeros("poisson", 200)
    fit = RMXRegressor(ZeroInflated("poisson")).fit(X, y)
    law = fit.predict_distribution(X)
    norms = (law.pmf(np.arange(60)[:, None]) ** 1.25).sum(axis=0)
    expected = 4 * np.log(np.mean(law.pmf(y) ** 0.25 / norms**0.2))
    assert divergence_score(fit, X, y) == pytest.approx(expected)


def test_a_search_finds_the_family_of_late_and_censored_times_with_errors():
    X, y, observed = lifetimes("lognormal", 1500, 0.3)
    entry = np.random.default_rng(1).uniform(0, 1, 1500)
    X, y, observed, entry = (column[y > entry] for column in (X, y, observed, entry))
    y[::25] *= 1000
    y = as_intervals(y, observed)
    with config_context(enable_metadata_routing=True):
        model = RMXRegressor().set_fit_request(entry=True).set_score_request(entry=True)
        search = GridSearchCV(model, {"family": ["weibull", "lognormal"]}, cv=2)
        assert search.fit(X, y, entry=entry).best_params_["family"] == "lognormal"
    best = search.best_estimator_
    law, times = best.predict_distribution(X), y.array.left
    with np.errstate(divide="ignore"):
        logs = np.where(observed, law.logpdf(times), law.logsf(times)) - law.logsf(
            entry
        )
    good = ~best.outliers_
    score = divergence_score(best, X[good], y[good], entry=entry[good])
    assert score == pytest.approx(logs[good].mean(), abs=0.005)
    with pytest.warns(RMXWarning, match="fitted with entry"):
        best.score(X, y)


def test_the_summary_counts_the_rows():
    text = " ".join(RMXRegressor("weibull").fit(*lung()).summary().split())
    assert "rows 228 exact (failures) 165 right-censored 63" in text
    X, y = with_zeros("gamma", 100)
    text = " ".join(RMXRegressor(ZeroInflated("gamma")).fit(X, y).summary().split())
    assert f"rows 100 zeros {np.sum(y == 0)}" in text


@pytest.mark.parametrize(
    "family",
    [ZeroInflated("poisson"), Censored(Truncated("poisson", 0), upper=5)],
    ids=str,
)
def test_pickles_and_dask_give_the_same(family):
    X, y = (
        with_zeros("poisson", 300)
        if isinstance(family, ZeroInflated)
        else CASES["poisson"].draw(300)
    )
    fit, lazy = RMXRegressor(family).fit(X, y), da.from_array(X, (100, 2))
    for other in pickle.loads(pickle.dumps(fit)), RMXRegressor(family).fit(lazy, y):
        assert_allclose(other.covariance_, fit.covariance_, rtol=1e-5)
        assert_allclose(other.predict(lazy).compute(), fit.predict(X))
        assert other.score(lazy, y) == pytest.approx(fit.score(X, y))
        assert other.summary() == fit.summary()


def test_residuals_of_censored_rows():
    X, y = lung()
    fit = RMXRegressor("lognormal").fit(X, y)
    shown, censored = ResidualDisplay.from_estimator(fit, X, y), LUNG.status == 1
    tails = fit.predict_distribution(X).sf(LUNG.time) / np.where(censored, 2, 1)
    assert_allclose(shown.residuals, stats.norm.isf(tails))
    assert_array_equal(shown.censored, censored)
    assert len(shown.quantiles) == np.sum(~censored & ~shown.rejected)


def test_a_negative_time_is_off_the_support():
    X, y, observed = lifetimes("weibull", 100, 0.3)
    y[:2], observed[:2] = [-5, 0], False
    with pytest.warns(RMXWarning, match="1 values of y lie off the support"):
        fit = RMXRegressor("weibull").fit(X, as_intervals(y, observed))
    assert np.flatnonzero(fit.outliers_).tolist() == [0]


X, Y, OBSERVED = lifetimes("weibull", 40, 0.3)
TIMES = as_intervals(Y, OBSERVED)


@pytest.mark.parametrize(
    ("family", "y", "given", "cause"),
    [
        ("weibull", as_intervals(Y, Y < 0), {}, "there is no failure"),
        ("weibull", TIMES, {"entry": Y + 1}, "lie below their entry"),
        ("weibull", TIMES, {"entry": Y[1:]}, "entry"),
        ("weibull", TIMES[1:], {}, "39"),
        ("weibull", pd.DataFrame(np.c_[Y, OBSERVED]), {}, "as_intervals"),
        ("weibull", np.rec.fromarrays([OBSERVED, Y]), {}, "as_intervals"),
        ("weibull", np.where(OBSERVED, Y.astype(str), ">9"), {}, "as_intervals"),
        ("weibull", TIMES.where(Y > 1), {}, "NaN or infinity in y"),
        (
            "weibull",
            stats.CensoredData.right_censored(Y, ~OBSERVED),
            {},
            "as_intervals",
        ),
        ("weibull", dd.from_pandas(TIMES, 2), {}, "in memory only"),
        ("poisson", np.ceil(Y), {"entry": 1}, "pass entry - 1"),
        (
            "normal",
            between(np.where(Y > 2, 2, -np.inf), np.where(Y > 2, np.inf, 2)),
            {},
            "RMXClassifier",
        ),
        (ZeroInflated("gamma"), 0 * Y, {}, "Only 0 values of y are not 0"),
        (ZeroInflated("gamma"), Y, {"entry": 0}, "zeros are never seen"),
        (Censored(ZeroInflated("gamma"), lower=1), Y, {}, "interval that holds 0"),
        (ZeroInflated(Truncated("poisson", 1)), Y, {}, "hurdle"),
        (ZeroInflated(Rounded("gamma", 0.5)), Y, {}, "small values alike"),
        (ZeroInflated(Censored("normal", lower=0)), Y, {}, "small values alike"),
        (ZeroInflated(Censored("poisson", lower=1)), Y, {}, "small values alike"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(family, y, given, cause):
    with pytest.raises(ValueError, match=cause):
        RMXRegressor(family).fit(X, y, **given)


def test_a_hidden_total_cannot_be_balanced():
    with pytest.raises(ValueError, match="balance=True needs the sum of y"):
        RMXRegressor("weibull", balance=True).fit(X, TIMES)
