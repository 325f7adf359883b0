"""What FitDisplay shows of tails, rounding, rejection and several fits."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import RMXEstimator
from skrobust.datasets import load_copper
from skrobust.plotting import FitDisplay
from tests.plotting.support import KINDS, legend, lines

R = np.random.default_rng
HEAVY = stats.pareto(1.3).ppf((np.arange(2000) + 0.5) / 2000)


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("family", ["lognormal", "gev"])
def test_a_heavy_tail_is_in_view_but_an_error_is_not(family, log):
    est = RMXEstimator(family).fit(HEAVY)
    x = np.r_[HEAVY, 1e300]
    shown = FitDisplay.from_estimator(est, x, kind=("qq", "return_level"), log=log)
    for ax in shown.axes_:
        assert lines(ax, "data")[0][:, 1].max() == HEAVY.max()
        assert ax.get_ylim()[1] < 1e7
        assert [line.get_marker() for line in ax.lines].count("^") == 1


def test_return_levels_and_their_band():
    x = stats.genextreme(-0.1, 100, 30).rvs(60, random_state=R(0))
    est = RMXEstimator("gev").fit(x)
    shown = FitDisplay.from_estimator(est, x, kind="return_level", level=0.9)
    (ax,) = shown.axes_
    periods, levels = lines(ax, "rmx")[0].T
    assert ax.get_xscale() == "log"
    assert periods[-1] >= 600
    assert_allclose(levels, est.distribution_.isf(1 / periods))
    table = est.quantile(1 - 1 / periods, level=0.9)
    corners = ax.collections[0].get_paths()[0].vertices
    for period, lower, upper in zip(
        periods, table["lower"], table["upper"], strict=True
    ):
        ends = corners[corners[:, 0] == period, 1]
        assert_allclose([ends.min(), ends.max()], [lower, upper])
    assert_allclose(lines(ax, "data")[0][-2:], np.c_[[40, 120], np.sort(x)[-2:]])


def test_log_axes():
    x = R(0).lognormal(0, 2, 500)
    est = RMXEstimator("lognormal").fit(x)
    shown = FitDisplay.from_estimator(est, np.r_[x, -5], kind=KINDS, log=True)
    scales = [(ax.get_xscale(), ax.get_yscale()) for ax in shown.axes_]
    assert scales == [("log", "log")] * 3 + [("linear", "linear"), ("log", "log")]
    edges = shown.bin_edges
    assert_allclose(edges, np.geomspace(x.min(), x.max(), len(edges)))
    assert_allclose(shown.histogram * np.diff(edges), np.histogram(x, edges)[0] / 501)
    assert [text.get_text() for text in shown.axes_[0].texts] == ["-5"]
    shown.figure_.canvas.draw()
    with pytest.raises(ValueError, match="log=True needs positive"):
        FitDisplay.from_estimator(RMXEstimator().fit(np.log(x)), np.log(x), log=True)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    ("step", "origin", "digits"),
    [(0.1, 0, 1), (0.25, 0, 2), (5, 0, 0), (1.15078, 0, 4), (1.8, 32, 1), (1e-9, 0, 9)],
)
def test_bins_hold_whole_steps(step, origin, digits, log):
    x = np.round(origin + step * np.round(R(0).gamma(9, 5, 3000)), digits)
    x[:30] += step / 3
    shown = FitDisplay.from_estimator(
        RMXEstimator("gamma").fit(x), x, kind="pp", log=log
    )
    assert_allclose((shown.bin_edges - origin) / step % 1, 0.5, atol=0.01)
    assert (shown.histogram * np.diff(shown.bin_edges)).sum() > 0.999


def test_the_legend_names_the_family_and_its_parameters():
    x = load_copper()
    shown = FitDisplay.from_estimator(est := RMXEstimator().fit(x), x)
    assert legend(shown)[:2] == [
        "rmx normal: loc={:.3g}, scale={:.3g}".format(*est.params_),
        f"maximum likelihood: loc={x.mean():.3g}, scale={x.std():.3g}",
    ]
    shown = FitDisplay.from_estimator(RMXEstimator().fit(1e6 + x), 1e6 + x, kind="qq")
    assert "loc=1000003.1" in legend(shown)[0]


def test_several_families_in_one_picture():
    x = R(0).gamma(3, 2, 300)
    fits = [RMXEstimator(family).fit(x) for family in ("gamma", "weibull", stats.fisk)]
    shown = FitDisplay.from_estimator(fits, x, kind=KINDS)
    names = [text.partition(":")[0] for text in legend(shown)]
    assert names == ["gamma", "weibull", "stats.fisk", "data"]
    first, levels = fits[0].distribution_, (np.arange(300) + 0.5) / 300
    for label, est in zip(["rmx", "rmx 2", "rmx 3"], fits, strict=True):
        model = est.distribution_
        density, above, qq, pp, returns = (lines(ax, label)[0] for ax in shown.axes_)
        assert_allclose(density[:, 1], model.pdf(density[:, 0]))
        assert_allclose(above[:, 1], model.sf(above[:, 0]))
        assert_allclose(qq, np.c_[first.ppf(levels), model.ppf(levels)])
        assert_allclose(pp, np.c_[first.cdf(np.sort(x)), model.cdf(np.sort(x))])
        assert_allclose(returns[:, 1], model.isf(1 / returns[:, 0]))
    with pytest.raises(TypeError, match="got str"):
        FitDisplay.from_estimator([fits[0], "weibull"], x)


def test_rejected_values_are_marked_and_left_out_of_the_ranks():
    good, bad = R(0).normal(size=200), np.array([-6.5, 7, 7, 1e6])
    x = np.r_[good, bad]
    est = RMXEstimator(reject=True).fit(x)
    assert est.n_rejected_ == 4
    shown = FitDisplay.from_estimator(est, x)
    qq = shown.axes_[1]
    assert_array_equal(shown.rejected, [[-6.5, 1], [7, 2], [1e6, 1]])
    assert_array_equal(shown.quantiles[:, 0], np.sort(good))
    assert shown.classical_params["loc"] == pytest.approx(x.mean(), rel=1e-4)
    assert "rejected (4)" in legend(shown)
    assert len(lines(qq, "rejected (4)")[0]) == 3
    # A value that one of the fits describes stays in the comparison.
    both = FitDisplay.from_estimator([est, RMXEstimator().fit(x)], x, kind="qq")
    assert_array_equal(both.quantiles[:, 0], np.sort(x))
    with pytest.raises(ValueError, match="rejects every value"):
        FitDisplay.from_estimator(est, good + 100)


def test_a_display_with_the_attributes_of_the_first_release_draws():
    x = load_copper()
    shown = FitDisplay.from_estimator(RMXEstimator().fit(x), x, kind="pp")
    names = [field.name for field in dataclasses.fields(shown)]
    old = object.__new__(FitDisplay)
    vars(old).update({name: vars(shown)[name] for name in names[: names.index("log")]})
    for copy in (pickle.loads(pickle.dumps(old)), FitDisplay(**vars(old))):
        assert legend(copy.plot()) == ["rmx", "maximum likelihood", "data"]
        with pytest.raises(ValueError, match="from_estimator"):
            copy.plot(kind="return_level")


def test_a_fit_with_far_too_heavy_tails_leaves_the_data_in_view():
    est = RMXEstimator("student_t", fixed={"df": 0.3}).fit(R(0).standard_t(0.3, 300))
    x = R(0).normal(size=300)
    (ax,) = FitDisplay.from_estimator(est, x, kind="qq").axes_
    assert np.ptp(ax.get_ylim()) < 8 * np.ptp(x)
