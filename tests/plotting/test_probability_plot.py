"""Probability paper, late entry and the legend of the fit's display."""

import io
import pickle

import numpy as np
import pytest
from matplotlib import image, pyplot
from numpy.testing import assert_allclose
from scipy import special, stats

from skrobust import (
    Censored,
    RMXEstimator,
    RMXWarning,
    Spliced,
    ZeroInflated,
    as_intervals,
)
from skrobust.plotting import FitDisplay, InfluenceCurveDisplay, OutlyingnessDisplay
from tests.plotting.support import legend, lines

X = stats.weibull_min(1.5, scale=100).rvs(120, random_state=0)
pytestmark = pytest.mark.filterwarnings("ignore:.*does not fit:skrobust.RMXWarning")


def paper(family, x, **options):
    est = RMXEstimator(family).fit(x, **options)
    return FitDisplay.from_estimator(est, x, kind="probability", **options)


@pytest.mark.parametrize(
    ("family", "scale", "height"),
    [
        ("weibull", "log", lambda p: np.log(-np.log1p(-p))),
        ("lognormal", "log", special.ndtri),
        ("normal", "linear", special.ndtri),
        ("gumbel", "linear", lambda p: -np.log(-np.log(p))),
    ],
)
def test_axes_are_the_familys_paper_on_which_both_fits_are_straight(
    family, scale, height
):
    (ax,) = paper(family, X).axes_
    p = np.array([0.005, 0.03, 0.4, 0.8, 0.995])
    drawn = ax.transData.transform(np.c_[np.ones(5), p])[:, 1]
    assert ax.get_xscale() == scale
    assert np.corrcoef(drawn, height(p))[0, 1] > 1 - 1e-7
    for label in ("rmx", "maximum likelihood"):
        points = lines(ax, label)[0]
        points = ax.transData.transform(points[abs(points[:, 1] - 0.5) < 0.49])
        assert np.corrcoef(*points.T)[0, 1] > 1 - 1e-7
    assert_allclose(
        lines(ax, "data")[0], np.c_[np.sort(X), (np.arange(120) + 0.5) / 120]
    )
    assert "50%" in [tick.get_text() for tick in ax.get_yticklabels()]


def test_failures_stand_half_way_up_the_jumps_of_kaplan_and_meier():
    end = np.random.default_rng(1).uniform(0, 200, len(X))
    time, failed = np.minimum(X, end), end > X
    shown = paper("weibull", as_intervals(time, failed))
    cdf = stats.ecdf(stats.CensoredData.right_censored(time, ~failed)).cdf.evaluate
    x = np.sort(time[failed])
    assert_allclose(shown.paper_points[:, :2], np.c_[x, (cdf(x) + cdf(x - 1e-9)) / 2])


@pytest.mark.parametrize(
    ("family", "x"),
    [
        ("poisson", np.random.default_rng(0).poisson(2, 100)),
        (ZeroInflated("gamma"), np.r_[X, [0] * 50]),
        (Censored("lognormal", lower=40), X),
    ],
)
def test_counts_zeros_and_limits_are_drawn_again_from_a_pickle(family, x):
    shown = paper(family, x)
    (ax,) = pickle.loads(pickle.dumps(shown)).plot(kind="probability").axes_
    ax.figure.canvas.draw()
    assert_allclose(lines(ax, "data")[0], lines(shown.axes_[0], "data")[0])
    assert len(lines(ax, "data")[0]) > 0.7 * np.count_nonzero(x)


def test_late_entry_gives_the_product_limit_of_the_rows_at_risk():
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 90, 200)
    life = (entry**1.5 + 1000 * rng.exponential(size=200)) ** (1 / 1.5)
    end = entry + rng.uniform(0, 150, 200)
    time, failed = np.minimum(life, end), life < end
    rows = as_intervals(time, failed)
    shown = paper("weibull", rows, entry=entry)
    assert ((entry <= shown.given_above) & (shown.given_above < time)).sum() == 20
    x = np.sort(time[failed & (time > shown.given_above)])[:, None]
    at_risk = ((entry < x) & (x <= time)).sum(axis=1)
    assert_allclose(shown.survival[: len(x)], np.cumprod(1 - 1 / at_risk), atol=1e-12)
    classical = RMXEstimator("weibull", eps=0).fit(rows, entry=entry)
    assert_allclose([*shown.classical_params.values()], classical.params_, rtol=1e-4)
    with pytest.warns(RMXWarning, match="pass entry"):
        FitDisplay.from_estimator(classical, rows, kind="pp")


@pytest.mark.parametrize("kind", ["qq", ("density", "qq", "pp")])
def test_legend_covers_no_panel_and_survives_cropping(kind):
    fits = [RMXEstimator(family).fit(X) for family in ("gpd", "weibull", "lognormal")]
    shown = FitDisplay.from_estimator(fits, X, kind=kind)
    figure = shown.figure_
    figure.canvas.draw()
    box = shown.axes_[0].get_legend().get_window_extent()
    assert not any(
        box.overlaps(ax.xaxis.label.get_window_extent()) for ax in shown.axes_
    )
    assert not any(box.overlaps(ax.bbox) for ax in shown.axes_)
    assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)
    figure.savefig(file := io.BytesIO(), bbox_inches="tight", pad_inches=0)
    assert len(image.imread(io.BytesIO(file.getvalue()))) > 0.97 * figure.bbox.height


def test_legend_in_a_narrow_panel_of_the_callers_only_names_the_fits():
    est, (_, axes) = RMXEstimator("weibull").fit(X), pyplot.subplots(1, 2)
    shown = FitDisplay.from_estimator(est, X, kind="qq", ax=axes[0])
    assert legend(shown) == ["rmx weibull", "maximum likelihood", "data"]


@pytest.fixture(scope="module")
def spliced():
    x = stats.lomax(2.0).rvs(400, random_state=0) + 1
    return RMXEstimator(Spliced("gumbel", upper=np.e)).fit(x), x


def test_a_spliced_fit_in_a_narrow_panel_is_named_without_its_thresholds(spliced):
    _, axes = pyplot.subplots(1, 2)
    shown = FitDisplay.from_estimator(*spliced, kind="qq", ax=axes[0])
    assert legend(shown)[0] == "rmx Spliced(gumbel)"


def test_a_spliced_fit_has_a_short_legend_and_logarithmic_paper_on_request(spliced):
    shown = FitDisplay.from_estimator(*spliced, kind="probability", log=True)
    assert legend(shown)[0] == "rmx Spliced(gumbel, upper=2.72)"
    assert shown.axes_[0].get_xscale() == "log"


@pytest.mark.parametrize("display", [InfluenceCurveDisplay, OutlyingnessDisplay])
def test_many_parameters_make_no_wide_figure_and_cover_no_panel(display, spliced):
    shown = display.from_estimator(*spliced)
    shown.figure_.canvas.draw()
    (box,) = (a.get_legend().get_window_extent() for a in shown.axes_ if a.get_legend())
    assert not any(box.overlaps(ax.bbox) for ax in shown.axes_)
    assert box.x1 <= shown.figure_.bbox.x1
    assert shown.figure_.get_figwidth() < 12
