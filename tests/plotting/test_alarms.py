"""The alarm limit, and the other displays on recorded data and mixed tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skrobust
from skrobust import Censored, RMXEstimator, Rounded, Truncated, ZeroInflated
from skrobust.plotting import FitDisplay, OutlyingnessDisplay
from tests.mixed import ideal
from tests.plotting.support import DISPLAYS, lines

R = np.random.default_rng


def test_the_alarm_limit_of_a_location_among_many_rows():
    x = R(0).normal(5, 2, 25_000)
    est = RMXEstimator(fixed={"scale": 2}).fit(x)
    shown = OutlyingnessDisplay.from_estimator(est, x, alpha=0.002)
    reach, ax = 2 * stats.norm.isf(0.001), shown.axes_[0]
    far = abs(x - est.params_["loc"]) > reach
    assert_array_equal(shown.flagged, far)
    (limit,) = lines(ax, "alarm limit")
    truth = est.influence_curve_.outlyingness(est.params_["loc"] + reach)
    assert_allclose(limit[:, 1], truth, rtol=1e-4)
    assert f"{far.sum()} of 25,000 rows" in ax.get_title("left")
    crowd, marked = (line for line in ax.lines if line.get_marker() == "o")
    assert crowd.get_alpha() < 0.3
    assert crowd.get_rasterized()
    assert_array_equal(marked.get_xdata(), np.flatnonzero(far))
    with pytest.raises(ValueError, match="alpha must be"):
        OutlyingnessDisplay.from_estimator(est, x, alpha=5)


@pytest.mark.parametrize("family", ["gamma", "poisson", Rounded("normal", 1)], ids=str)
def test_flagged_rows_are_the_steps_own(family):
    X = R(0).poisson(30, (150, 2)).astype(float)
    new = np.c_[np.arange(1.0, 71), np.full(70, 30.0)]
    detector = skrobust.RMXOutlierDetector(family, alpha=0.05).fit(X)
    clipper = skrobust.OutlierClipper(family, alpha=0.05).fit(X)
    for step, truth in [
        (detector, detector.predict(new) == -1),
        (clipper, clipper.transform(new)[:, 0] != new[:, 0]),
    ]:
        shown = OutlyingnessDisplay.from_estimator(step, new, column=0)
        assert_array_equal(shown.flagged, truth)
        assert_allclose(shown.bounds, step.bounds_[0])
        lowest = min(line[0, 1] for line in lines(shown.axes_[0], "alarm limit"))
        assert (shown.outlyingness[truth] > lowest).all()


@pytest.mark.parametrize(
    ("x", "families"),
    [
        (np.r_[ideal(stats.norm(), 2000), np.linspace(3.2, 4.2, 20), 9], ["normal"]),
        (ideal(stats.genextreme(-0.8, 20, 3), 30), ["gev"]),
    ],
    ids=["long", "short"],
)
@pytest.mark.parametrize("step", [skrobust.RMXOutlierDetector, skrobust.OutlierClipper])
def test_the_bounds_of_a_chosen_family_are_the_steps_own(step, x, families):
    fitted = step(families, alpha=0.002, reject=True).fit(x[:, None])
    new = np.r_[x, np.geomspace(1, 100, 50) * x.max()]
    shown = OutlyingnessDisplay.from_estimator(fitted, new)
    low, high = fitted.bounds_[0]
    assert_array_equal(shown.bounds, [low, high])
    assert_array_equal(shown.flagged, (new < low) | (new > high))
    # A cell has one p-value, so naming the step's alpha changes nothing.
    by_rate = OutlyingnessDisplay.from_estimator(fitted, new, alpha=0.002)
    assert_array_equal(by_rate.flagged, shown.flagged)


def test_an_interval_is_judged_by_its_mean_score():
    x = R(0).normal(size=200)
    est = RMXEstimator(fixed={"scale": 1}).fit(x)
    low, high = np.array([[-1, 1, 4, 0.5, np.nan], [2, np.inf, np.inf, 0.5, np.nan]])
    data = pd.arrays.IntervalArray.from_arrays(low, high)
    shown = OutlyingnessDisplay.from_estimator(est, data, n_labels=1)
    loc = est.params_["loc"]
    means = stats.truncnorm(low[:3] - loc, high[:3] - loc, loc).mean()
    truth = est.influence_curve_.outlyingness(np.r_[means, 0.5, np.nan])
    assert_allclose(shown.outlyingness, truth, rtol=1e-6)
    assert shown.flagged.tolist() == [False, False, True, False, False]
    assert [text.get_text() for text in shown.axes_[0].texts] == ["2: over 4"]


X = R(0).gamma(2, 2, 300)
DRY = np.where(R(1).random(300) < 0.6, 0, X)


@pytest.mark.parametrize(
    ("family", "x"),
    [
        (Censored("gamma", 2, 6), X),
        (Truncated(Rounded("exponential", 1), 2), np.round(X[X > 1.5])),
        (ZeroInflated(Censored("lognormal", upper=6)), DRY),
        ("weibull", stats.CensoredData.right_censored(X, DRY > 0)),
    ],
    ids=["censored", "truncated", "zeros", "by row"],
)
def test_every_display_takes_recorded_data(family, x):
    est = RMXEstimator(family).fit(x)
    for Display in DISPLAYS:
        for ax in Display.from_estimator(est, x).figure_.axes:
            assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
            drawn = np.concatenate([line.get_xydata() for line in ax.lines])
            assert np.isfinite(drawn).all()
            assert len(drawn) > 5
            # Clean data that lie past a limit are no outliers.
            assert not [text for text in ax.texts if "down to" in text.get_text()]


def test_each_column_of_a_mixed_table_has_its_own_family():
    table = pd.DataFrame({"size": X, "rain": DRY, "wet": 1.0 * (DRY > 0)})
    families = {"size": "weibull", "rain": ZeroInflated("gamma")}
    est = RMXEstimator(families).fit(table)
    for name, family in families.items():
        shown = FitDisplay.from_estimator(est, table, column=name, kind="pp")
        alone = RMXEstimator(family).fit(table[name])
        assert shown.params == [pytest.approx(alone.params_.to_dict())]
    for Display in DISPLAYS:
        with pytest.raises(ValueError, match=r"column 'wet'.*codes"):
            Display.from_estimator(est, table, column="wet")


def test_no_line_is_drawn_where_outlyingness_does_not_decide():
    x = R(0).standard_t(1, 300)
    est = RMXEstimator(Rounded("student_t", 0.01), fixed={"df": 1, "scale": 1}).fit(
        x.round(2)
    )
    shown = OutlyingnessDisplay.from_estimator(est, np.r_[x.round(2), 1e4])
    assert shown.flagged[-1]
    assert not lines(shown.axes_[0], "alarm limit")
    assert "alarm below" in shown.axes_[0].get_title("left")
