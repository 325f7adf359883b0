"""Fits of data that are censored row by row."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.model_selection import GridSearchCV, cross_val_score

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
from tests.families.fits import errors

REFERENCE = json.loads((Path(__file__).parents[1] / "data/censored.json").read_text())
TRUE = {"shape": 1.5, "scale": 10.0}
between = pd.arrays.IntervalArray.from_arrays


def draw(size, scheme="right", seed=0):
    """Return the ends of Weibull lifetimes."""
    rng = np.random.default_rng(seed)
    x, time = 10 * rng.weibull(1.5, size), rng.uniform(0, 20, size)
    late = x > time
    if scheme == "visits":
        visits = rng.uniform(0, 6, (5, size)).cumsum(axis=0)
        last = visits.max(axis=0, where=visits < x, initial=0)
        return last, visits.min(axis=0, where=visits >= x, initial=np.inf)
    return {
        "right": (np.minimum(x, time), np.where(late, np.inf, x)),
        "left": (np.where(late, x, -np.inf), np.maximum(x, time)),
        "one look": (np.where(late, time, 0), np.where(late, np.inf, time)),
    }[scheme]


LOW, HIGH = draw(300)
ROWS = between(LOW, HIGH)


def fit(X, family="weibull", weights=None, **options):
    return RMXEstimator(family, **options).fit(X, sample_weight=weights)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.parametrize("name", REFERENCE)
def test_classical_steps_reach_the_maximum_likelihood_fit_of_r(name, family):
    data, known = REFERENCE[name], REFERENCE[name][family]
    upper = np.nan_to_num(np.array(data["upper"], float), nan=np.inf)
    rows = between(np.array(data["lower"], float), upper)
    a, b = fit(rows, family, eps=0, steps=15).params_
    location, sigma = (np.log(b), 1 / a) if family == "weibull" else (a, b)
    assert abs(location - known["log_location"]) < 0.02 * known["log_location_se"]
    assert abs(np.log(sigma / known["sigma"])) < 0.02 * known["log_sigma_se"]


@pytest.mark.parametrize("scheme", ["right", "left", "one look", "visits"])
def test_large_clean_sample_gives_the_true_parameters(scheme):
    assert errors(fit(between(*draw(20_000, scheme))), TRUE) < 3


def test_intervals_cover():
    X = pd.DataFrame({seed: between(*draw(200, seed=seed)) for seed in range(60)})
    table, truth = fit(X).conf_int(), np.tile(list(TRUE.values()), 60)
    assert 0.9 < ((table["lower"] < truth) & (truth < table["upper"])).mean() < 0.995


def test_curve_meets_the_side_conditions_under_the_true_censoring():
    """Half of the units are stopped at each of two times."""
    x = stats.expon.ppf((np.arange(5000) + 0.5) / 5000)
    x, stop = np.tile(x, 2), np.repeat([0.3, 2.5], 5000)
    estimator = fit(
        stats.CensoredData.right_censored(np.minimum(x, stop), x > stop),
        "exponential",
        eps=0.005,
    )
    curve, truth = estimator.influence_curve_, estimator.distribution_
    scale, moments = estimator.params_["scale"], np.zeros(3)
    for end in (0.3, 2.5):
        t = np.linspace(0, end, 4001)
        psi, score = curve(t)[:, 0], (t / scale - 1) / scale
        moments += integrate.simpson(psi * [t**0, score, psi] * truth.pdf(t), x=t) / 2
        # A unit that is still running has the score of an exact value one scale later.
        psi, score = curve(end + scale)[0], end / scale**2
        moments += psi * np.array([1, score, psi]) * truth.sf(end) / 2
    assert_allclose(moments, [0, 1, curve.covariance[0, 0]], atol=1e-3)


def test_one_stopping_time_gives_the_curve_of_the_censored_family():
    x = 10 * np.random.default_rng(0).weibull(1.5, 400)
    rows = fit(stats.CensoredData.right_censored(np.minimum(x, 6), x > 6), steps=20)
    family = Censored("weibull", upper=6)
    assert errors(rows, fit(x, family, steps=20).params_) < 0.01
    curve = optimal_influence_curve(family, rows.params_, rows.radius_)
    assert_allclose(rows.influence_curve_([0.1, 2, 5]), curve([0.1, 2, 5]), rtol=2e-3)


def test_equal_ends_give_the_plain_fit():
    plain = fit(LOW)
    for same in (between(LOW, LOW), stats.CensoredData(LOW)):
        assert_array_equal(fit(same).params_, plain.params_)
        assert_array_equal(fit(same).covariance_, plain.covariance_)
    narrow = fit(between(LOW, LOW * (1 + 1e-9)))
    assert errors(narrow, plain.params_) < 0.02
    assert_allclose(narrow.covariance_, plain.covariance_, rtol=0.01)


def test_every_container_gives_the_same_fit():
    expected, running = fit(ROWS).params_, np.isinf(HIGH)
    mixed = [row if row.length else row.left for row in ROWS]
    for X in [
        stats.CensoredData.right_censored(LOW, running),
        stats.CensoredData(interval=np.c_[LOW, HIGH]),
        pd.Series(ROWS),
        pd.IntervalIndex(ROWS),
        ROWS.set_closed("left"),
        mixed,
    ]:
        assert_allclose(fit(X).params_, expected, rtol=1e-6)
    assert_allclose(rmx(ROWS, "weibull"), expected)
    table = fit(pd.DataFrame({"life": ROWS, "plain": LOW}))
    assert_allclose(table.params_, [expected, fit(LOW).params_])
    copy = pickle.loads(pickle.dumps(table))
    assert_array_equal(copy.conf_int(), table.conf_int())
    assert_array_equal(copy.influence_curve_[0](LOW), table.influence_curve_[0](LOW))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_estimate_follows_the_unit_and_the_mirror(unit):
    moved = fit(between(unit * LOW, unit * HIGH))
    assert errors(moved, fit(ROWS).params_ * [1, unit]) < 1e-4
    mirrored = fit(between(-unit * HIGH, -unit * LOW), "logistic")
    assert errors(mirrored, fit(ROWS, "logistic").params_ * [-unit, unit]) < 0.05


def test_weighted_intervals_are_a_histogram():
    x = np.random.default_rng(0).normal(10, 3, 1000)
    binned = pd.cut(x, np.arange(-3, 26, 2))
    counts = binned.value_counts()
    histogram = fit(counts.index, "normal", counts, steps=10)
    assert_allclose(histogram.params_, fit(binned, "normal", steps=10).params_)
    rounded = fit(2 * np.round(x / 2), Rounded("normal", 2), steps=10)
    assert errors(histogram, rounded.params_) < 0.01


@pytest.mark.parametrize(
    ("closed", "first", "last"),
    [("right", 3, 5), ("left", 2, 4), ("both", 2, 5), ("neither", 3, 4)],
)
def test_closed_ends_decide_which_counts_an_interval_holds(closed, first, last):
    estimator = fit(np.random.default_rng(0).poisson(4, 50), "poisson")
    chance = estimator.distribution_.pmf(np.arange(first, last + 1)).sum()
    assert_allclose(estimator.score_samples(between([2], [5], closed)), np.log(chance))


@pytest.mark.parametrize("error", [(1e-6, 1e-6), (1e5, 1e5), (1e5, np.inf)])
def test_far_errors_do_bounded_harm_and_can_be_set_aside(error):
    clean = fit(ROWS).params_
    dirty = between(*np.c_[[LOW, HIGH], np.transpose([error] * 9)])
    assert errors(fit(dirty), clean) < 3
    rejecting = fit(dirty, reject=True)
    assert rejecting.n_rejected_ == 9
    assert errors(rejecting, clean) < 1e-6


def test_wrappers_take_intervals():
    dry = np.arange(300) < 90
    X = between(LOW * ~dry, np.where(dry, 0, HIGH))
    assert errors(fit(X, ZeroInflated("weibull")), TRUE | {"zero_share": 0.3}) < 2


def test_row_beyond_a_limit_is_the_limit():
    x, family = (
        10 * np.random.default_rng(0).weibull(1.5, 300),
        Censored("weibull", 2, 9),
    )
    rows, plain = between(x, np.where(x > 9, np.inf, x)), fit(x, family)
    assert errors(fit(rows, family), plain.params_) < 0.1
    assert_allclose(plain.score_samples(rows), plain.score_samples(x))
    assert plain.score(rows) == pytest.approx(plain.score(x), abs=1e-3)


@pytest.mark.filterwarnings("ignore:The (exponential|normal) family does not fit")
def test_model_selection_takes_intervals():
    X = pd.Series(between(*draw(900)))
    assert np.isfinite(cross_val_score(RMXEstimator("weibull"), ROWS, cv=3)).all()
    grid = {"family": ["exponential", "normal", "weibull"]}
    search = GridSearchCV(RMXEstimator(), grid, cv=3, error_score="raise").fit(X)
    assert search.best_params_ == {"family": "weibull"}


def test_misfit_warns():
    with pytest.warns(RMXWarning, match="exponential family does not fit"):
        fit(between(LOW + 20, HIGH + 20), "exponential")


def test_nearly_all_censored_gives_a_finite_fit_with_wide_intervals():
    data = stats.CensoredData([30, 55, 80], right=[100] * 150)
    table = fit(data).conf_int()
    assert np.isfinite(table.to_numpy()).all()
    assert (table["upper"] > 5 * table["lower"]).all()
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert ((table["lower"] < [shape, scale]) & (table["upper"] > [shape, scale])).all()


@pytest.mark.parametrize(
    "data",
    [
        stats.CensoredData([100], right=[10, 20, 30, 50]),
        stats.CensoredData(right=[10, 20, 30, 50]),
        stats.CensoredData(left=[10, 20, 30, 50]),
        stats.CensoredData(interval=[[1, 5], [2, 6], [3, 4], [0, 9]]),
    ],
    ids=["last fails", "all right", "all left", "shared point"],
)
def test_data_without_a_maximum_are_refused(data):
    with pytest.raises(ValueError, match="no maximum"):
        fit(data)


def test_intervals_that_span_decades_converge():
    rows = between([0.01, 1, 1, 100, 100, 1e4], [1, 100, 100, 1e4, 1e4, 1e6])
    assert_allclose(fit(rows, eps=0, steps=20).params_, [0.266, 777], rtol=1e-3)


def test_censored_value_in_a_truncated_range_counts_with_its_overlap():
    estimator = fit(LOW[(LOW > 2) & (LOW < 15)], Truncated("weibull", 2, 15))
    cdf = estimator.distribution_.cdf
    overlaps = cdf([15, 4, 7]) - cdf([9, 2, 5])
    logs = estimator.score_samples(between([9, 0, 5], [np.inf, 4, 7]))
    assert_allclose(logs, np.log(overlaps / (cdf(15) - cdf(2))))


def test_interval_outside_the_truncation_is_a_gross_error():
    low, family = np.floor(LOW[LOW > 2]), Truncated("weibull", lower=2)
    clean, low = fit(between(low, low + 1), family).params_, np.r_[low, 0.5]
    with pytest.warns(RMXWarning, match=r"\(1 of .* gross errors"):
        assert errors(fit(between(low, low + 1), family), clean) < 0.3
    with pytest.warns(RMXWarning, match="gross errors"):
        assert fit(between(low, low + 1), family, reject=True).n_rejected_ == 1


def test_rows_that_say_nothing_are_missing():
    rows = between(np.r_[LOW, np.nan, -np.inf], np.r_[HIGH, np.nan, np.inf])
    estimator = fit(rows)
    assert_array_equal(estimator.params_, fit(ROWS).params_)
    assert np.isnan(estimator.score_samples(rows)[-2])
    lines = [line.split() for line in estimator.summary().splitlines()]
    assert ["missing", "2"] in lines


@pytest.mark.parametrize(
    "step", [RMXScaler, OutlierClipper, OutlyingnessTransformer, RMXOutlierDetector]
)
def test_steps_refuse_intervals(step):
    with pytest.raises(ValueError, match="works on the value of each cell"):
        step("weibull").fit(pd.DataFrame({"life": ROWS}))


def test_other_refusals_give_their_reason():
    dd, frame = pytest.importorskip("dask.dataframe"), pd.DataFrame({"life": ROWS})
    with pytest.raises(ValueError, match="Dask would need them all in one place"):
        fit(dd.from_pandas(frame, 2))
    with pytest.raises(ValueError, match="along axis 0 only"):
        rmx(frame, "weibull", axis=1)
    with pytest.raises(ValueError, match="sample_weight cannot be matched"):
        fit(stats.CensoredData([1, 2, 3], right=[2, 5]), weights=np.ones(5))


def test_the_curve_refuses_intervals():
    lows = stats.gamma(2).ppf((np.arange(100) + 0.5) / 100)
    x = pd.arrays.IntervalArray.from_arrays(lows, lows + 0.1)
    curve = RMXEstimator("gamma").fit(x).influence_curve_
    for data in x, pd.Series(x), stats.CensoredData(right=lows):
        with pytest.raises(TypeError, match="pass the exact values"):
            curve(data)


@pytest.mark.filterwarnings("ignore:The lognormal family does not fit")
def test_steps_go_on_from_a_start_that_lies_far_along_the_ridge():
    # Most units never fail, which no lognormal allows for.
    rng = np.random.default_rng(0)
    life = np.where(rng.random(4000) < 0.15, rng.lognormal(5.6, 0.9, 4000), np.inf)
    end = rng.uniform(10, 6200, 4000)
    data = stats.CensoredData.right_censored(np.minimum(life, end), life > end)
    settled = RMXEstimator("lognormal", steps=20).fit(data)
    assert errors(RMXEstimator("lognormal").fit(data), settled.params_) < 2
