"""A regression's intervals, p-values and totals, by closed forms and simulation."""

import pickle
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn import config_context
from sklearn.model_selection import cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skrobust import (
    RMXClassifier,
    RMXRegressor,
    RMXWarning,
    ZeroInflated,
    divergence_score,
)
from tests.regression.support import CASES

CLASSICAL = {"eps": 0, "reject": False}


def covers(row, truth):
    return row["lower"] <= truth <= row["upper"]


@pytest.mark.parametrize("weighted", [False, True])
def test_maximum_likelihood_has_the_intervals_of_least_squares(weighted):
    X, y = CASES["normal"].draw(12)
    sigma = np.linspace(1, 5, 12) if weighted else np.ones(12)
    given = {"sigma": sigma} if weighted else {}
    design = np.c_[np.ones(12), X]
    inverse = np.linalg.inv((design.T / sigma**2) @ design)
    values = inverse @ (design.T / sigma**2) @ y
    variance = np.sum(((y - design @ values) / sigma) ** 2) / 9
    errors, t = np.sqrt(variance * np.diag(inverse)), stats.t(9)

    fit = RMXRegressor(**CLASSICAL).fit(X, y, **given)
    expected = values[:, None] + np.outer(errors, t.ppf([0.5, 0.025, 0.975]))
    assert_allclose(fit.conf_int()[:3], expected, rtol=1e-6)
    assert_allclose(fit.pvalues_[:3], 2 * t.sf(abs(values / errors)), rtol=1e-6)
    assert np.isnan(fit.pvalues_["scale"])
    spread = np.sqrt(variance * (sigma**2 + np.sum(design @ inverse * design, axis=1)))
    expected = (design @ values)[:, None] + np.outer(spread, t.ppf([0.025, 0.975]))
    assert_allclose(fit.predict_interval(X, **given), expected, rtol=1e-5)


@pytest.mark.parametrize("model", [RMXRegressor("poisson"), RMXClassifier()], ids=str)
def test_a_p_value_is_the_level_at_which_the_interval_reaches_zero(model):
    X, y = CASES["poisson"].draw(60)
    p = model.fit(X, y > 2 if isinstance(model, RMXClassifier) else y).pvalues_["x1"]
    assert model.conf_int(1 - p).loc["x1", "upper"] == pytest.approx(0, abs=1e-6)
    assert f"{p:.2g}" in model.summary()


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_a_slope_is_covered_where_a_small_group_is_wide():
    rng, x = np.random.default_rng(0), 1.0 * (np.arange(200) < 30)
    fits = (
        RMXRegressor().fit(x[:, None], rng.normal(0, 1 + 1.5 * x)) for _ in range(100)
    )
    assert np.mean([covers(fit.conf_int().loc["x0"], 0) for fit in fits]) >= 0.85


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_intervals_for_twelve_rows_are_not_much_wider_than_least_squares():
    ratios = []
    for seed in range(20):
        X, y = CASES["normal"].draw(12, seed)
        robust, classical = (
            np.diff(RMXRegressor(**arguments).fit(X, y).conf_int().loc["x0"])[1]
            for arguments in ({}, CLASSICAL)
        )
        ratios.append(robust / classical)
    assert np.median(ratios) < 1.5


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_standard_errors_allow_for_the_cusp_of_the_laplace():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(40):
        X, y = rng.normal(size=(30, 2)), rng.laplace(size=30)
        fit = RMXRegressor("laplace").fit(X, y)
        ratios += list((fit.params_ / fit.standard_errors_).iloc[:3])
    assert np.std(ratios) == pytest.approx(stats.t(27).std(), abs=0.15)


def test_weights_of_one_over_the_variance_are_told_from_counts():
    x = np.linspace(1, 100, 60)
    y, sigma = 2 * x + np.random.default_rng(0).normal(0, 0.05 * x), 0.05 * x
    with pytest.warns(RMXWarning, match="pass sigma="):
        RMXRegressor().fit(x[:, None], y, sigma**-2)
    with pytest.warns(RMXWarning, match="pass sigma"):
        RMXRegressor().fit(x[:, None], y, np.ceil(25 * sigma**-2))
    robust, classical = (
        RMXRegressor(**arguments).fit(x[:, None], y, sigma=sigma)
        for arguments in ({}, CLASSICAL)
    )
    assert not robust.outliers_.any()
    assert covers(robust.conf_int().loc["x0"], 2)
    assert 0.8 < robust.standard_errors_["x0"] / classical.standard_errors_["x0"] < 1.5


def test_the_interval_of_a_ratio_of_means_is_that_of_its_coefficient():
    X, y = CASES["gamma"].draw(200)
    fit = RMXRegressor("gamma").fit(X, y)
    found = fit.estimate(lambda d: d.mean()[1] / d.mean()[0], [[0, 0], [1, 0]])
    assert_allclose(found.iloc[0], np.exp(fit.conf_int().loc["x0"]), rtol=1e-4)


def test_prediction_intervals_follow_the_rows_where_the_family_is_wrong():
    X, y = CASES["normal"]._replace(law=stats.laplace).draw(6000)
    with warnings.catch_warnings(action="ignore"):
        fit = RMXRegressor().fit(X[:2000], y[:2000])
    lower, upper = fit.predict_interval(X[2000:]).to_numpy().T
    covered = np.mean((lower <= y[2000:]) & (y[2000:] <= upper))
    assert covered == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    ("family", "words", "effect"),
    [
        ("normal", "adds b to the family's loc", lambda low, high: high - low),
        (
            "gamma",
            "multiplies the mean by exp(b)",
            lambda low, high: np.log(high / low),
        ),
    ],
)
def test_the_summary_says_what_a_coefficient_does(family, words, effect):
    X, y = CASES[family].draw(200)
    fit = RMXRegressor(family).fit(X, y)
    assert words in fit.summary()
    step = np.outer([0, 1], np.eye(X.shape[1])[0])
    assert effect(*fit.predict(step)) == pytest.approx(fit.coef_[0])


@pytest.mark.parametrize("family", ["gamma", ZeroInflated("gamma")], ids=str)
def test_a_balanced_total_that_leaves_out_large_claims_is_reported(family):
    X, y = CASES["gamma"].draw(2000)
    y[1::2] *= family == "gamma"
    y[0] = y[1:].sum() / 3
    with pytest.warns(RMXWarning, match="hold 25% of the sum of y.*reject=False"):
        RMXRegressor(family, balance=True).fit(X, y)
    remedied = RMXRegressor(family, balance=True, reject=False).fit(X, y)
    assert remedied.predict(X).sum() == pytest.approx(y.sum())
    y[0] *= 1000  # An absurd value is set aside without a word.
    assert RMXRegressor(family, balance=True).fit(X, y).outliers_[0]


def test_a_missed_total_is_reported_and_balanced():
    X, y = (
        CASES["lognormal"]
        ._replace(law=lambda e: stats.lognorm(1.3, 0, np.exp(e)))
        .draw(2000)
    )
    with pytest.warns(RMXWarning, match="balance=True"):
        RMXRegressor("gamma").fit(X, y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = RMXRegressor("gamma", balance=True).fit(X, y)
    assert not any("balance=True" in str(one.message) for one in caught)
    kept = ~fit.outliers_
    assert fit.predict(X[kept]).sum() == pytest.approx(y[kept].sum())
    assert f"{y[kept].sum():.6g}" in fit.summary()
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(X), fit.predict(X))


@pytest.mark.parametrize(
    "family",
    ["gamma", "negative_binomial", ZeroInflated("negative_binomial")],
    ids=str,
)
def test_predictions_that_run_away_are_not_put_down_to_chance(family):
    rng = np.random.default_rng(4)
    x = rng.lognormal(0, 1.3, 120)
    y = np.ceil(rng.gamma(1.5, 30 * x**0.7))
    if isinstance(family, ZeroInflated):
        y[::5] = 0
    with pytest.warns(RMXWarning, match="far above every response.*add up to"):
        fit = RMXRegressor(family).fit(x[:, None], y)
    assert fit.predict(x[~fit.outliers_, None]).sum() > 2 * y.sum()


def test_a_sum_near_zero_is_no_total_to_be_missed():
    y = np.r_[np.random.default_rng(0).normal(size=290), np.full(10, -4.2)]
    fit = RMXRegressor().fit(np.zeros((300, 1)), y)
    kept = y[~fit.outliers_]
    assert abs(fit.intercept_ - kept.mean()) > 0.1 * abs(kept).mean()
    assert "add up to" not in " ".join(fit.summary().split())


def test_the_summary_has_the_share_of_the_sum_that_the_errors_hold():
    X, y = CASES["gamma"].draw(200)
    y[:2] = 1.5 * y[2:].sum()
    for reject, fate in (True, "set aside"), (False, "in evident errors"):
        summary = RMXRegressor("gamma", reject=reject).fit(X, y).summary()
        assert f"share of y's sum {fate} 75.0%" in " ".join(summary.split())


def test_an_exact_fit_covers_its_own_rows_and_tests_nothing():
    X = CASES["normal"].draw(50)[0]
    y = 0.1 + X[:, 0] / 3
    fit = RMXRegressor().fit(X, y)
    lower, upper = fit.predict_interval(X).to_numpy().T
    assert ((lower <= y) & (y <= upper) & (upper - lower < 1e-8)).all()
    assert fit.pvalues_.isna().all()


def test_a_level_that_the_fit_never_saw_gets_no_interval_in_silence():
    rng, rows = np.random.default_rng(0), np.eye(4)
    X = rows[rng.integers(0, 3, 100)]
    fit = pickle.loads(pickle.dumps(RMXRegressor().fit(X, rng.normal(size=100))))
    assert np.isfinite(fit.predict_interval(rows[:3])).all(axis=None)
    with pytest.warns(RMXWarning, match="1 of 4 rows .* never saw"):
        fit.estimate(lambda d: d.mean()[3] - d.mean()[0], rows)
    with pytest.warns(RMXWarning, match="1 of 1 rows .* never saw"):
        fit.predict_interval(np.zeros((1, 4)))  # As from handle_unknown="ignore".


def test_amounts_of_zero_get_their_remedy():
    X, y = CASES["gamma"].draw(100)
    y[:30] = 0
    with pytest.warns(RMXWarning, match="ZeroInflated") as caught:
        RMXRegressor("gamma").fit(X, y)
    assert "does not fit" not in str(caught[0].message)
    y[:80] = 0
    with pytest.raises(ValueError, match="ZeroInflated"):
        RMXRegressor("gamma").fit(X, y)


@pytest.mark.parametrize(
    ("share", "law"), [(0.7, stats.poisson(8)), (0.8, stats.gamma(2, 0, 640))]
)
def test_too_many_zeros_get_their_remedy(share, law):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2))
    y = np.round(law.rvs(1000, random_state=rng)) * (rng.random(1000) > share)
    with pytest.warns(RMXWarning, match="ZeroInflated") as caught:
        RMXRegressor("negative_binomial").fit(X, y)
    assert "separated" not in str(caught[0].message)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_counts_that_are_all_zero(family):
    X = CASES["normal"].draw(100)[0]
    with pytest.warns(RMXWarning, match="Every value of y is 0"):
        fit = RMXRegressor(family).fit(X, np.zeros(100))
    assert fit.predict(X).max() < 0.01


def test_labels_that_dummies_separate():
    rng = np.random.default_rng(0)
    levels = rng.integers(0, 6, 60)
    X = np.c_[rng.normal(size=(60, 2)), levels[:, None] == np.arange(1, 5)]
    with pytest.warns(RMXWarning, match="separated"):
        fit = RMXClassifier().fit(X, levels == 5)
    assert abs(fit.coef_).max() < 100


@pytest.mark.parametrize("row", [0, 77_777])
def test_a_code_in_an_indicator(row):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 100_000) * 1.0
    y, x[row] = rng.normal(2 * x), 999_999
    fit = RMXRegressor(reject=False).fit(x[:, None], y)
    assert fit.coef_[0] == pytest.approx(2, abs=0.03)


def test_a_lost_exposure_is_reported():
    X, y = CASES["poisson"].draw(100)
    model, params = RMXRegressor("poisson"), {"exposure": np.full(100, 2.0)}
    with pytest.warns(RMXWarning, match="exposure=1"):
        cross_val_predict(model, X, y, cv=2, params=params)
    assert model.fit(X, y, **params).predict(X, exposure=1).shape == (100,)


@pytest.mark.parametrize("shape", [(30,), (30, 1)])
@pytest.mark.parametrize("cls", [RMXRegressor, RMXClassifier])
def test_masked_responses_are_refused(cls, shape):
    X, y = CASES["normal"].draw(30)
    masked = np.ma.array(1.0 * (y > 1), mask=np.arange(30) == 3).reshape(shape)
    with pytest.raises(ValueError, match="masked"):
        cls().fit(X, masked)


@pytest.mark.parametrize(
    ("family", "factor", "given", "cause"),
    [
        ("negative_binomial", 1e11, {}, "counts are too large"),
        (stats.weibull_max, -1, {}, "Fit -y"),
        ("binomial", 1, {"trials": 2**21}, "got 2097152"),
    ],
)
def test_what_lies_past_a_limit_is_refused(family, factor, given, cause):
    X, y = CASES["poisson"].draw(100)
    with pytest.raises(ValueError, match=cause):
        RMXRegressor(family).fit(X, factor * (y + 1), **given)


def test_a_sparse_table_that_cannot_be_made_dense_is_refused():
    X = sparse.eye(1_000_000, 400, format="csr")
    with pytest.raises(ValueError, match="at most 200,000,000 cells"):
        RMXRegressor().fit(X, np.zeros(1_000_000))


def test_rates_with_weights_are_counted_by_row():
    X, y = CASES["poisson"].draw(50)
    with pytest.warns(RMXWarning, match="50 values of y are not whole"):
        RMXRegressor("poisson").fit(X, y + 0.5, np.full(50, 7))


def test_features_may_have_the_names_of_parameters():
    X, y = CASES["normal"].draw(50)
    fit = RMXRegressor().fit(pd.DataFrame(X, columns=["scale", "intercept"]), y)
    assert fit.params_.index.tolist() == [
        "(intercept)",
        "scale",
        "intercept",
        "(scale)",
    ]


def test_the_scorer_after_a_stateless_step_and_in_a_dict():
    X, y = CASES["normal"].draw(100)
    pipeline = make_pipeline(FunctionTransformer(), RMXRegressor()).fit(X, y)
    assert divergence_score(pipeline, X, y) == divergence_score(pipeline[-1], X, y)
    arguments = {"cv": 2, "params": {"sample_weight": np.ones(100)}}
    found = cross_validate(
        RMXRegressor(), X, y, scoring={"d": divergence_score, "r2": "r2"}, **arguments
    )
    with config_context(enable_metadata_routing=True):
        model = RMXRegressor().set_fit_request(sample_weight=True)
        routed = cross_validate(
            model, X, y, scoring={"d": divergence_score}, **arguments
        )
    assert_allclose(found["test_d"], routed["test_d"])


def test_dask_rows_of_unknown_length():
    X, y = CASES["poisson"].draw(200)
    fit = RMXRegressor("poisson").fit(X, y)
    frame = dd.from_pandas(pd.DataFrame(np.c_[X, y]), npartitions=2)
    lazy = frame[[0, 1]].to_dask_array(), frame[2].to_dask_array()
    assert fit.score(*lazy) == pytest.approx(fit.score(X, y))
    means = fit.predict(frame[[0, 1]], exposure=frame[2] + 1)
    assert means.divisions == frame.divisions
    assert_allclose(means.compute(), fit.predict(X, exposure=y + 1))
    bounds = fit.predict_interval(da.from_array(X, (100, 2)))
    assert_allclose(bounds.compute(), fit.predict_interval(X))


def test_trials_of_every_size():
    rng = np.random.default_rng(0)
    X, trials = rng.normal(size=(3000, 1)), rng.integers(1, 1001, 3000)
    y = rng.binomial(trials, stats.logistic.cdf(X[:, 0] / 2))
    fit = RMXRegressor("binomial").fit(X, y, trials=trials)
    assert (abs(fit.params_ - [0, 0.5]) < 3 * fit.standard_errors_).all()
