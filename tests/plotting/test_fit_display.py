import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import RMXEstimator
from skrobust.datasets import load_copper, load_length_of_stay, load_polonium
from skrobust.plotting import FitDisplay
from tests.cases import ORDINARY
from tests.plotting.support import lines
from tests.univariate.support import scipy_member

R = np.random.default_rng


def display(x, family="normal", fixed=None, kind="density", **options):
    est = RMXEstimator(family, fixed=fixed).fit(x)
    return est, FitDisplay.from_estimator(est, x, kind=kind, **options)


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_numbers_are_scipys(case):
    x = case.draw(200)
    est, shown = display(x, case.family, case.fixed)
    model, levels = est.distribution_, (np.arange(200) + 0.5) / 200
    counts, _ = np.histogram(x, shown.bin_edges)
    assert_allclose(shown.histogram * np.diff(shown.bin_edges), counts / 200)
    assert counts.sum() >= 190
    if case.discrete:
        whole = np.arange(shown.bin_edges[0] + 0.5, shown.bin_edges[-1])
        density = model.pmf(whole).reshape(len(shown.grid), -1).mean(axis=1)
    else:
        density = model.pdf(shown.grid)
    assert_allclose(shown.densities[:, 0], density, rtol=1e-7)
    assert_array_equal(shown.quantiles[:, 0], np.sort(x))
    assert_allclose(shown.quantiles[:, 1], model.ppf(levels), rtol=1e-7)
    assert_allclose(shown.probabilities[:, 1], model.cdf(np.sort(x)), rtol=1e-7)
    below = stats.ecdf(x).cdf.evaluate(np.sort(x)) if case.discrete else levels
    assert_allclose(shown.probabilities[:, 0], below)

    # No member nearby has a higher likelihood, by SciPy's own density.
    def log_likelihood(params):
        member, args = scipy_member(case.family, *map(params.get, case.params))
        return (member.logpmf if case.discrete else member.logpdf)(x, *args).sum()

    best = shown.classical_params
    for name in case.params:
        for factor in (0.999, 1.001):
            nearby = best | {name: best[name] * factor}
            assert log_likelihood(nearby) < log_likelihood(best) + 1e-9


@pytest.mark.parametrize("error", [28.95, 1e6, 1e300])
def test_classical_normal_fit_follows_any_outlier(error):
    x = np.r_[load_copper()[:-1], error]
    _, shown = display(x)
    truth = {"loc": x.mean(), "scale": error * (x / error).std()}
    assert shown.classical_params == pytest.approx(truth, rel=1e-4)
    model = stats.norm(**truth)
    assert_allclose(shown.densities[:, 1], model.pdf(shown.grid), rtol=1e-3)
    assert_allclose(shown.quantiles[:, 2], model.ppf(shown.levels), rtol=1e-3)
    assert_allclose(shown.probabilities[:, 2], model.cdf(x), rtol=1e-3)


@pytest.mark.parametrize(("size", "unit"), [(400, 1e-12), (400, 1e12), (100_000, 1)])
def test_classical_gamma_fit_is_scipys(size, unit):
    x = R(0).gamma(0.5, 3, size)
    x[: size // 10] += 1e4
    shape, _, scale = stats.gamma.fit(x, floc=0)
    est = RMXEstimator("gamma").fit(unit * x)
    shown = FitDisplay.from_estimator(est, unit * x, kind="qq")
    truth = {"shape": shape, "scale": unit * scale}
    assert shown.classical_params == pytest.approx(truth, rel=1e-4, abs=0)
    assert len(shown.levels) <= 1000
    assert_array_equal(shown.quantiles[[0, -1], 0], unit * np.sort(x)[[0, -1]])


def test_classical_fit_takes_in_values_past_an_end_that_moves():
    x = stats.genextreme(0.3).rvs(200, random_state=R(0))
    est, dirty = RMXEstimator("gev").fit(x), np.r_[x, 8.0]
    assert est.distribution_.support()[1] < 8
    found = FitDisplay.from_estimator(est, dirty, kind="pp").classical_params
    c, loc, scale = stats.genextreme.fit(dirty)
    assert found == pytest.approx({"loc": loc, "scale": scale, "xi": -c}, abs=1e-3)


def test_impossible_counts_are_shown_but_left_out_of_the_likelihood():
    x = R(0).poisson(4, 96)
    est = RMXEstimator("poisson").fit(x)
    shown = FitDisplay.from_estimator(est, np.r_[x, -1, -3, 2.2, 500, np.nan])
    assert shown.classical_params["mean"] == pytest.approx((x.sum() + 500) / 97)
    assert shown.histogram.sum() == pytest.approx(0.97)
    notes = {text.get_text() for text in shown.axes_[0].texts}
    assert notes == {"2 values\ndown to -3", "500"}


def test_without_a_classical_fit_the_legend_says_so():
    est = RMXEstimator("poisson").fit(load_polonium())
    shown = FitDisplay.from_estimator(est, [1.2, 2.2, 3.2])
    assert np.isnan(shown.classical_params["mean"])
    assert lines(shown.axes_[0], "maximum likelihood (not found)")


def test_a_likelihood_without_a_maximum_gives_no_classical_fit():
    est = RMXEstimator("student_t", fixed={"df": 1}).fit(load_copper())
    shown = FitDisplay.from_estimator(est, [3] * 8 + [2, 4], kind="density")
    assert np.isnan(shown.classical_params["scale"])


def test_huge_counts_are_binned():
    x = R(0).poisson(1e9, 300)
    _, shown = display(x, "poisson")
    assert len(shown.histogram) <= 60
    assert shown.classical_params["mean"] == pytest.approx(x.mean(), abs=5)
    masses = np.diff(stats.norm(x.mean(), np.sqrt(x.mean())).cdf(shown.bin_edges))
    assert_allclose(shown.densities[:, 1] * np.diff(shown.bin_edges), masses, atol=1e-4)


def test_bins_of_whole_days_hold_equally_many_days():
    _, shown = display(load_length_of_stay(), "gamma")
    assert len(set(np.histogram(np.arange(200), shown.bin_edges)[0])) == 1


def test_weights_are_repeated_rows():
    x = load_length_of_stay()
    est, repeated = display(x, "gamma")
    values, counts = np.unique(x, return_counts=True)
    weighted = FitDisplay.from_estimator(
        est, np.r_[values, 1e9, np.nan], sample_weight=np.r_[counts, 0, 7], kind="pp"
    )
    for name in ["histogram", "densities", "quantiles", "quantile_band", "values"]:
        assert_array_equal(getattr(weighted, name), getattr(repeated, name))


def test_huge_weights_are_not_expanded():
    values = np.arange(25)
    weights = np.round(1e12 * stats.poisson(4).pmf(values))
    est = RMXEstimator("poisson").fit(values, sample_weight=weights)
    shown = FitDisplay.from_estimator(est, values, sample_weight=weights)
    assert_allclose(shown.histogram, stats.poisson(4).pmf(shown.grid), atol=1e-10)
    middle = abs(shown.levels - 0.5) < 0.49
    errors = np.sqrt(shown.levels * (1 - shown.levels) / 1e12)
    reach = (shown.probability_band - shown.levels[:, None]) / errors[:, None]
    assert_allclose(reach[middle] / [-1, 1], 1.96, rtol=1e-3)


def test_bands_hold_simulated_order_statistics():
    est, shown = display(R(0).gamma(2, 3, 30), "gamma", level=0.8)
    model = est.distribution_
    draws = np.sort(model.rvs((20_000, 30), random_state=R(1)), axis=1)
    for values, band in [
        (draws, shown.quantile_band),
        (model.cdf(draws), shown.probability_band),
    ]:
        # Four standard errors.
        assert_allclose((values < band[:, 0]).mean(axis=0), 0.1, atol=0.0085)
        assert_allclose((values > band[:, 1]).mean(axis=0), 0.1, atol=0.0085)


def test_the_panels_draw_the_numbers_and_put_the_outlier_at_the_edge():
    x = load_copper()
    est, shown = display(x, kind=("density", "qq", "pp"))
    density, qq, pp = shown.axes_
    model, levels = est.distribution_, (np.arange(24) + 0.5) / 24
    (curve,), (other,) = lines(density, "rmx"), lines(density, "maximum likelihood")
    assert_allclose(curve[:, 1], model.pdf(curve[:, 0]))
    assert_allclose(other[:, 1], stats.norm(x.mean(), x.std()).pdf(curve[:, 0]), 1e-5)
    assert_allclose(lines(qq, "data")[0], np.c_[model.ppf(levels), x][:-1])
    assert_allclose(lines(pp, "data")[0], np.c_[model.cdf(x), levels])
    (mark,) = [line.get_xydata() for line in qq.lines if line.get_marker() == "^"]
    assert_allclose(mark, [[model.ppf(levels[-1]), qq.get_ylim()[1]]])
    assert 5.28 < qq.get_ylim()[1] < 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "histogram"}, "kind must be .*'qq'"),
        ({"kind": []}, "kind must be"),
        ({"level": 95}, "level must be"),
        ({"sample_weight": np.full(24, 1 / 24)}, "normalized"),
        ({"sample_weight": np.zeros(24)}, "sums to 0"),
        ({"sample_weight": np.ones(3)}, "each of the 24 rows"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        display(load_copper(), **options)
