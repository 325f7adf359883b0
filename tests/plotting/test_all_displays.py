import dataclasses
import importlib
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skrobust
from skrobust import RMXEstimator, RMXWarning, plotting
from skrobust.datasets import load_copper
from skrobust.plotting import (
    CniperDisplay,
    FitDisplay,
    InfluenceCurveDisplay,
    OutlyingnessDisplay,
    RelativeMSEDisplay,
)
from tests.plotting.support import DISPLAYS

R = np.random.default_rng
every_display = pytest.mark.parametrize("Display", DISPLAYS)


@pytest.fixture
def table():
    values = R(0).normal([10, -300], [1, 50], (60, 2))
    values[:5, 1] = np.nan
    return pd.DataFrame(values, columns=["a", r"$\cost$"])


def axes_of(display):
    return list(display.axes_) if hasattr(display, "axes_") else [display.ax_]


def arrays_of(display):
    values = [getattr(display, field.name) for field in dataclasses.fields(display)]
    return [value for value in values if isinstance(value, np.ndarray)]


def assert_same_numbers(first, second):
    for one, other in zip(arrays_of(first), arrays_of(second), strict=True):
        assert_allclose(one, other, rtol=1e-6, atol=1e-9)


@every_display
def test_a_column_of_a_table_is_a_sample(Display, table):
    name = table.columns[1]
    shown = Display.from_estimator(RMXEstimator().fit(table), table, column=name)
    x = table[name].to_numpy()
    assert_same_numbers(shown, Display.from_estimator(RMXEstimator().fit(x), x))
    # As a formula, the name would fail to render.
    shown.figure_.canvas.draw()


@every_display
def test_plot_draws_on_given_axes_after_a_pickle(Display):
    x = load_copper()
    shown = Display.from_estimator(RMXEstimator().fit(x), x)
    count = len(axes_of(shown))
    copy = pickle.loads(pickle.dumps(dataclasses.replace(shown)))
    figure, axes = pyplot.subplots(count + 1)
    assert copy.plot(axes[1:]) is copy
    assert copy.figure_ is figure
    assert axes_of(copy) == list(axes[1:])
    assert [bool(ax.lines) for ax in axes] == [False] + [True] * count
    assert b"skrobust.plotting._" not in pickle.dumps(dataclasses.replace(shown))
    with pytest.raises(ValueError, match=f"ax must hold {count} "):
        copy.plot(axes)


@pytest.mark.parametrize("Display", [FitDisplay, InfluenceCurveDisplay, CniperDisplay])
def test_a_far_outlier_is_named_at_the_edge(Display):
    x = load_copper()
    shown = Display.from_estimator(RMXEstimator().fit(x), np.r_[-1e300, x])
    ax = axes_of(shown)[0]
    assert 0.5 < ax.get_xlim()[0] < 2.2
    assert 5.28 < ax.get_xlim()[1] < 6
    assert [text.get_text() for text in ax.texts] == ["-1e+300", "28.95"]


def test_an_outlier_on_an_offset_is_named_with_enough_digits():
    x = 1e9 + load_copper()
    (note,) = CniperDisplay.from_estimator(RMXEstimator().fit(x), x).ax_.texts
    assert note.get_text() == "1000000028.95"


@pytest.mark.parametrize(
    ("family", "x"),
    [
        ("gamma", 1e-12 * R(0).gamma(0.3, 1, 100)),
        ("gev", R(0).gumbel(5e12, 1e12, 100)),
        ("poisson", R(0).poisson(0.1, 100)),
        ("poisson", R(0).poisson(1e9, 100)),
        (stats.fisk, stats.fisk(3).rvs(100, random_state=R(0))),
    ],
    ids=["tiny", "huge", "rare", "frequent", "scipy"],
)
def test_hard_data_leave_every_axis_finite_and_the_bulk_in_view(family, x):
    est, dirty = RMXEstimator(family).fit(x), np.r_[x, np.nan, -1e300, 1e300]
    for Display in DISPLAYS:
        shown = Display.from_estimator(est, dirty)
        for ax in axes_of(shown):
            assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
            for line in ax.lines:
                place = line.get_transform().transform(line.get_xydata())
                assert np.isfinite(place).all() or "not found" in line.get_label()
        if Display is not RelativeMSEDisplay:
            low, high = shown.limits
            assert ((x >= low) & (x <= high)).mean() >= 0.95
            assert high - low <= 4 * np.ptp(x)


def test_ways_to_choose_a_column(table):
    est, name = RMXEstimator().fit(table), table.columns[1]
    for X, column in [(table, 1), (table, -1), (table[name], name)]:
        shown = CniperDisplay.from_estimator(est, X, column=column)
        assert shown.name == name
        assert_array_equal(shown.values, table[name].dropna())


def test_an_integer_is_a_name_before_it_is_a_position(table):
    table.columns = [1, 0]
    shown = CniperDisplay.from_estimator(RMXEstimator().fit(table), table, column=1)
    assert_array_equal(shown.values, table[1])


@pytest.mark.parametrize(
    "step",
    ["OutlyingnessTransformer", "RMXOutlierDetector", "OutlierClipper", "RMXScaler"],
)
def test_pipeline_steps_show_their_fit(step, table):
    fitted = getattr(skrobust, step)(start="quantile").fit(table)
    shown = CniperDisplay.from_estimator(fitted, table, column="a")
    alone = RMXEstimator(start="quantile").fit(table["a"])
    assert_allclose(shown.region.ravel()[1:3], alone.cniper_points_)


@every_display
def test_estimators_that_cannot_be_shown(Display, table):
    for unfitted in (RMXEstimator(), skrobust.RMXScaler()):
        with pytest.raises(NotFittedError):
            Display.from_estimator(unfitted, table)
    with pytest.raises(TypeError, match="got Pipeline"):
        Display.from_estimator(make_pipeline(skrobust.RMXScaler()).fit(table), table)
    table = table.assign(flat=3.0, empty=np.nan)
    with pytest.warns(RMXWarning):
        est = RMXEstimator().fit(table)
    for column, cause in [("flat", "constant"), ("empty", "Too few values")]:
        with pytest.raises(ValueError, match=f"no fit of column '{column}'.*{cause}"):
            Display.from_estimator(est, table, column=column)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("column", [None, "b", 2, -3, True, 1.0, ["a"]], ids=str)
def test_unknown_columns(column, table):
    with pytest.raises(ValueError, match=r"names 'a', .* position from 0 to 1"):
        FitDisplay.from_estimator(RMXEstimator().fit(table), table, column=column)


def test_data_that_cannot_be_shown(table):
    est = RMXEstimator().fit(table)
    for X, message in [
        (table.iloc[:, ::-1], "same order"),
        (table.iloc[:, 1], "the plot is of column 'a'"),
        (table.assign(a=np.inf), "infinity in column 'a'"),
        (table.assign(a=np.nan), "no values to plot in column 'a'"),
    ]:
        with pytest.raises(ValueError, match=message):
            FitDisplay.from_estimator(est, X, column="a")


def test_dask_data_are_not_gathered():
    x, array = load_copper(), pytest.importorskip("dask.array")
    with pytest.raises(TypeError, match="in memory"):
        FitDisplay.from_estimator(RMXEstimator().fit(x), array.from_array(x))


def test_a_classical_fit_has_only_a_fit_and_a_curve_to_show():
    x = load_copper()[:-2]
    est = RMXEstimator(eps=0).fit(x)
    shown = InfluenceCurveDisplay.from_estimator(est)
    assert_allclose(shown.influence, shown.classical_influence, atol=1e-9)
    for Display in (CniperDisplay, OutlyingnessDisplay, RelativeMSEDisplay):
        with pytest.raises(ValueError, match="eps=0"):
            Display.from_estimator(est, x)


def test_risks_beyond_the_range_of_floats_are_refused():
    with pytest.raises(ValueError, match="Rescale"):
        CniperDisplay.from_estimator(RMXEstimator().fit(1e200 * load_copper()))


def test_matplotlib_is_needed_only_to_draw(monkeypatch):
    est = RMXEstimator().fit(load_copper())
    with monkeypatch.context() as patch:
        patch.setattr(skrobust, "plotting", plotting)
        for name in list(sys.modules):
            if name.startswith("matplotlib"):
                patch.setitem(sys.modules, name, None)
            elif name.startswith("skrobust.plotting"):
                patch.delitem(sys.modules, name)
        fresh = importlib.import_module("skrobust.plotting")
        with pytest.raises(ImportError, match=r"skrobust\[plot\]"):
            fresh.CniperDisplay.from_estimator(est)
