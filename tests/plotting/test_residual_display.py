import dataclasses
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skrobust import RMXClassifier, RMXEstimator, RMXRegressor, RMXWarning
from skrobust.plotting import ResidualDisplay
from tests.plotting.support import lines

R = np.random.default_rng
show = ResidualDisplay.from_estimator
LAWS = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "laplace": stats.laplace,
    "student_t": lambda eta: stats.t(3, eta),
    "gumbel": stats.gumbel_r,
    "gev": lambda eta: stats.genextreme(-0.1, eta),
    "gamma": lambda eta: stats.gamma(2, 0, np.exp(eta)),
    "exponential": lambda eta: stats.expon(0, np.exp(eta)),
    "weibull": lambda eta: stats.weibull_min(2, 0, np.exp(eta)),
    "lognormal": lambda eta: stats.lognorm(0.5, 0, np.exp(eta)),
    "poisson": lambda eta: stats.poisson(np.exp(eta)),
    "negative_binomial": lambda eta: stats.nbinom(2, 2 / (2 + np.exp(eta))),
    "binomial": lambda eta: stats.binom(1, special.expit(eta)),
}


def linear(n=50, wrong=0, seed=0):
    """Return data whose first rows are a cluster of errors, far out in a feature."""
    X = (rng := R(seed)).normal(size=(n, 2))
    y = X.sum(axis=1) + rng.normal(size=n)
    X[:wrong], y[:wrong] = 0.1 * X[:wrong] + [8, 0], 0.1 * y[:wrong] - 8
    return X, y


def names(display):
    return [text for text in display.axes_[0].texts if text.get_text()]


def named(display):
    return [text.get_text() for text in names(display)]


def share_in_band(display):
    (x, y), (places, *ends) = display.quantiles.T, display.quantile_band.T
    lower, upper = (np.interp(x, places, end) for end in ends)
    return np.mean((lower <= y) & (y <= upper))


@pytest.mark.parametrize("family", LAWS)
def test_residuals_are_normal_scores_of_the_predicted_distribution(family):
    X = R(0).normal(size=(300, 1))
    law, given = LAWS[family](X[:, 0]), {}
    if family == "binomial":
        given = {"trials": R(1).integers(1, 30, 300)}
        law = stats.binom(given["trials"], special.expit(X[:, 0]))
    elif hasattr(law, "pmf"):
        given = {"exposure": R(1).uniform(0.1, 10, 300)}
        law = LAWS[family](X[:, 0] + np.log(given["exposure"]))
    y = law.rvs(random_state=R(2)).astype(float)
    y[:2] = -1e12, 1e100
    with pytest.warns(RMXWarning) if law.support()[0].min() == 0 else np.errstate():
        model = RMXRegressor(family).fit(X, y, **given)
    shown, fitted = show(model, X, y, **given), model.predict_distribution(X, **given)
    good = np.r_[y[2:4], y[2:]]
    cdf = (fitted.cdf(good) + fitted.cdf(good - bool(given))) / 2
    assert_allclose(shown.residuals[2:], stats.norm.ppf(cdf[2:]), atol=1e-7)
    assert shown.residuals[0] < -8 < 8 < shown.residuals[1]
    assert_array_equal(np.flatnonzero(shown.rejected), [0, 1])
    assert sorted(named(shown)[:2]) == ["0", "1"]
    assert len(shown.quantiles) == 298
    assert stats.kstest(shown.quantiles[:, 1], "norm").pvalue > 0.01
    assert family in shown.axes_[1].get_title("left")


def test_least_squares_gives_the_textbook_residuals_and_hat_values():
    X, y = linear(wrong=2)
    X = np.c_[X, np.arange(50) < 5]
    model = RMXRegressor(eps=0, reject=False).fit(X, y)
    design = np.c_[np.ones(50), X]
    hat = design @ np.linalg.pinv(design)
    shown = show(model, X, y)
    assert_allclose(shown.leverage, np.diag(hat) / np.median(np.diag(hat)), rtol=1e-6)
    assert_allclose(shown.residuals * model.params_["scale"], y - hat @ y, atol=1e-6)
    assert not shown.rejected.any()


def test_a_cluster_cannot_mask_its_leverage():
    X, y = linear(wrong=10)
    shown = show(RMXRegressor().fit(X, y), X, y)
    assert shown.leverage[:10].min() > 3 * shown.leverage[10:].max()
    (crosses,) = lines(shown.axes_[0], "rejected")
    assert_array_equal(crosses, np.c_[shown.leverage, shown.residuals][:10])
    assert sum(map(len, lines(shown.axes_[0], "kept"))) == 40
    assert shown.axes_[0].get_title("left") == "10 of 50 rows rejected"


def test_a_far_count_keeps_its_digits():
    X, y = R(0).normal(size=(100, 1)), np.r_[0, 260, R(1).poisson(100, 98)]
    model = RMXRegressor("poisson").fit(X, y)
    low, high = map(stats.poisson, model.predict(X[:2]))
    expected = [
        stats.norm.ppf(low.pmf(0) / 2),
        stats.norm.isf(high.sf(260) + high.pmf(260) / 2),
    ]
    assert_allclose(show(model, X, y).residuals[:2], expected)


def test_two_labels_are_spread_over_their_jumps_in_any_order():
    X = R(0).normal(size=(1000, 1))
    y = np.where(2 * X[:, 0] > R(1).logistic(size=1000), "yes", "no")
    X[:3], y[:3] = 30, "no"
    model, order = RMXClassifier().fit(X, y), R(2).permutation(1000)
    shown, shuffled = show(model, X, y), show(model, X[order], y[order])
    assert_array_equal(shown.residuals > 0, y == "yes")
    assert share_in_band(shown) > 0.95
    assert_allclose(shuffled.quantiles, shown.quantiles)
    assert_array_equal(shuffled.rejected, order < 3)


def test_the_band_is_that_of_order_statistics_and_shows_a_wrong_family():
    X, y = R(0).normal(size=(201, 1)), R(1).negative_binomial(1, 0.2, 201)
    with pytest.warns(RMXWarning, match="does not fit"):
        shown = show(RMXRegressor("poisson", reject=False).fit(X, y), X, y)
    assert share_in_band(shown) < 0.5
    ranked = np.sort(R(2).normal(size=(4000, 201)))[:, [0, 100, 200]]
    _, lower, upper = shown.quantile_band[[0, 100, 200]].T
    assert_allclose(
        [np.mean(ranked < lower, 0), np.mean(ranked > upper, 0)], 0.025, 0.3
    )


def test_weights_are_repeated_rows():
    X, y = np.repeat([[0.0], [1], [2]], 2, axis=0), np.tile([0, 1], 3)
    weights = np.array([300, 100, 200, 200, 100, 300])
    model = RMXClassifier().fit(X, y, weights)
    shown = show(model, np.r_[X, [[1e3]]], np.r_[y, 0], np.r_[weights, 0])
    repeated = show(model, X.repeat(weights, axis=0), y.repeat(weights))
    assert_allclose(shown.quantiles, repeated.quantiles)
    assert_allclose(shown.leverage[:6].repeat(weights), repeated.leverage)
    assert shown.axes_[0].get_title("left") == "0 of 6 rows rejected"
    x, scores = show(model, X, y, 1e12 * weights).quantiles.T
    assert len(x) < 1e5
    assert abs(x - scores)[abs(x) < 2].max() < 0.02


def test_other_rows_are_judged_by_the_same_rule():
    model = RMXRegressor().fit(*linear(wrong=5))
    X, y = linear(seed=1)
    y[-1] += 15
    assert_array_equal(np.flatnonzero(show(model, X, y).rejected), [49])
    assert_array_equal(show(model, X[-2:], y[-2:]).rejected, [False, True])
    alone = show(model, X[-1:], y[-1:])
    assert (named(alone), len(alone.quantiles)) == (["0"], 0)


def test_many_rows_show_the_fits_own_mask_and_few_names():
    X, y = linear(25_000)
    y[:40] += R(1).uniform(4, 9, 40)  # Many of these lie close to the limit.
    model = RMXRegressor().fit(X, y)
    shown = show(model, X, y)
    assert_array_equal(shown.rejected, model.outliers_)
    assert not np.shares_memory(shown.rejected, model.outliers_)
    assert model.outliers_[list(map(int, named(shown)))].sum() == 10
    assert shown.axes_[0].get_title("left").endswith("25,000 rows rejected, 10 named")
    apart, crowd = (one for one in shown.axes_[0].lines if one.get_label() == "kept")
    assert (apart.get_alpha(), crowd.get_rasterized()) == (None, True)
    assert apart.get_xdata().max() == shown.leverage[~shown.rejected].max()


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (pd.Index([r"$\cost$", *range(49)]), r"$\cost$"),
        (pd.Index(["a" * 1000, *range(49)]), "a" * 19 + "…"),
        (pd.date_range("2020-01-01", periods=50), "2020-01-01"),
        (pd.MultiIndex.from_product([["a", "b"], range(25)]), "a, 0"),
    ],
    ids=["dollars", "long", "dates", "levels"],
)
def test_rows_go_by_their_labels(index, name):
    X, y = linear(wrong=1)
    model = RMXRegressor().fit(X, y)
    for data in [(pd.DataFrame(X, index), y), (X, pd.Series(y, index))]:
        shown = show(model, *data, n_labels=1)
        assert named(shown) == [name]
    shown.figure_.canvas.draw()


def test_the_names_of_a_cluster_lie_apart_and_in_the_panel():
    X, y = linear(wrong=10)
    table = pd.DataFrame(X, [f"star {i}" for i in range(50)])
    shown = show(RMXRegressor().fit(table, y), table, y)
    shown.figure_.canvas.draw()
    assert sorted(named(shown)) == list(table.index[:10])
    boxes, panel = [t.get_window_extent() for t in names(shown)], shown.axes_[0].bbox
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(panel.contains(*corner) for box in boxes for corner in box.corners())
    assert named(shown.plot(n_labels=0)) == []


def test_a_doubtful_row_is_named_after_the_rejected_ones():
    X, y = linear(wrong=4)
    model = RMXRegressor().fit(X, y)
    y[-1] = model.predict(X[-1:])[0] + 2.8 * model.params_["scale"]
    shown = show(model, X, y)
    assert shown.rejected.sum() == 4
    assert "49" in named(shown)[4:]


def test_wild_rows_go_to_the_edge_and_leave_the_bulk_in_view():
    X, y = linear()
    model = RMXRegressor(reject=False).fit(X, y)
    X[0], y[1:3] = 1e200, [1e300, -1e300]
    shown = show(model, X, y)
    assert sorted(named(shown)) == ["0", "1", "2"]
    assert shown.axes_[0].get_xlim()[1] < 20
    for ax in shown.axes_:
        assert np.ptp(ax.get_ylim()) < 12
        assert {"^", "v"} <= {line.get_marker() for line in ax.lines}


@pytest.mark.parametrize("intercept", [True, False])
def test_rows_that_are_mostly_or_wholly_zero(intercept):
    for X in (np.eye(50)[:, :10].sum(axis=1, keepdims=True), np.zeros((50, 1))):
        y = R(0).normal(size=50)
        shown = show(RMXRegressor(fit_intercept=intercept).fit(X, y), X, y)
        assert_array_equal(shown.leverage > 0, intercept | (X[:, 0] > 0))
        shown.figure_.canvas.draw()


def test_a_search_over_a_pipeline_keeps_the_labels():
    X = pd.DataFrame({"town": list("abc") * 20}, index=np.arange(60) + 1900)
    y = np.r_[99, R(0).normal(size=59)]
    pipeline = make_pipeline(OneHotEncoder(), RMXRegressor())
    search = GridSearchCV(pipeline, {"rmxregressor__eps": [0.1]}, cv=2)
    with pytest.raises(NotFittedError):
        show(search, X, y)
    assert named(show(search.fit(X, y), X, y, n_labels=1)) == ["1900"]


def test_plot_draws_on_given_axes_after_a_pickle():
    X, y = linear(wrong=3)
    shown = show(RMXRegressor().fit(X, y), X, y)
    stored = pickle.dumps(dataclasses.replace(shown))
    assert b"skrobust.plotting._" not in stored
    figure, axes = pyplot.subplots(3)
    copy = pickle.loads(stored).plot(axes[1:])
    assert copy.figure_ is figure
    assert [bool(ax.lines) for ax in axes] == [False, True, True]
    assert named(copy) == named(shown)
    with pytest.raises(ValueError, match="ax must hold 3 "):
        copy.plot(axes[:1])


def test_what_cannot_be_shown():
    X, y = linear()
    model = RMXRegressor().fit(X, y)
    with pytest.raises(NotFittedError):
        show(RMXRegressor(), X, y)
    with pytest.raises(TypeError, match="got RMXEstimator"):
        show(RMXEstimator().fit(y), X, y)
    for arguments, options, message in [
        ((RMXRegressor().fit(X, X[:, 0]), X, X[:, 0]), {}, "exactly on the fitted"),
        ((model, X, None), {}, "y is None"),
        ((model, X, y * np.nan), {}, "NaN in y"),
        ((model, X[:, :1], y), {}, "features"),
        ((model, X, y, np.zeros(50)), {}, "zero"),
        ((model, X, y), {"exposure": 2}, "exposure is for counts"),
        ((model, X, y), {"n_labels": -1}, "n_labels must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            show(*arguments, **options)
    assert not pyplot.get_fignums()
