"""The attributes of a fit, their shapes and labels, sampling, and parallel fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import InfluenceCurve, RMXEstimator, optimal_influence_curve, rmx
from tests.cases import ORDINARY
from tests.univariate.support import cases, fit, one_warning, scipy_member

every_family = pytest.mark.parametrize("case", ORDINARY, ids=str)
BY_PARAMETER = ("params_", "start_params_", "standard_errors_")
ARRAYS = ("covariance_", "cniper_points_", "radius_", "max_inefficiency_")
FRAME = pd.DataFrame(np.random.default_rng(0).gamma(2, 3, (60, 3)), columns=list("xyz"))


@every_family
def test_attributes_for_a_sample(case):
    x, k = case.draw(100), len(case.params)
    est = fit(case, x)
    for name in BY_PARAMETER:
        values = getattr(est, name)
        assert isinstance(values, pd.Series)
        assert [key for key in values.index if key in case.params] == list(case.params)
    assert (est.standard_errors_.drop(list(case.params)) == 0).all()
    assert isinstance(est.influence_curve_, InfluenceCurve)
    assert est.influence_curve_(x).shape == (100, k)
    assert est.covariance_.shape == (k, k)
    assert isinstance(est.radius_, float)
    assert 0 < est.radius_ < 5
    assert 1 <= est.max_inefficiency_ < 2
    lower, upper = est.cniper_points_
    assert lower < est.distribution_.median() < upper
    member, args = scipy_member(case.family, *est.params_[list(case.params)])
    assert_allclose(est.distribution_.cdf(x), member.cdf(x, *args))


@pytest.mark.parametrize("case", cases("normal", "gamma", "gpd", "binomial"), ids=str)
@pytest.mark.parametrize("width", [1, 3])
def test_a_table_adds_a_leading_axis(case, width):
    X = case.draw((100, width))
    table, alone = fit(case, X), [fit(case, x) for x in X.T]
    for name in BY_PARAMETER + ARRAYS:
        expected = np.array([getattr(one, name) for one in alone])
        assert getattr(table, name).shape == expected.shape
        assert_allclose(getattr(table, name), expected, rtol=1e-4, atol=1e-9)
    psi = table.influence_curve_(X)
    assert psi.shape == (100, width, len(case.params))
    assert_allclose(psi[:, -1], table.influence_curve_[width - 1](X[:, -1]))
    assert_allclose(psi[:, -1], alone[-1].influence_curve_(X[:, -1]), atol=1e-3)
    medians = [one.distribution_.median() for one in alone]
    assert_allclose(table.distribution_.median(), medians, rtol=1e-4)


def test_curve_is_that_at_the_estimate():
    x = FRAME["x"]
    est = RMXEstimator("gamma").fit(x)
    curve = optimal_influence_curve("gamma", est.params_, est.radius_)
    assert_allclose(est.influence_curve_(x), curve(x), atol=1e-6)
    assert_allclose(est.cniper_points_, curve.cniper_points, rtol=1e-6)


def test_results_carry_the_names_of_the_columns():
    est = RMXEstimator("gamma").fit(FRAME)
    assert est.feature_names_in_.tolist() == est.params_.index.tolist() == list("xyz")
    assert est.params_.columns.tolist() == ["shape", "scale"]
    intervals, quantiles = est.conf_int(), est.quantile([0.5, 0.9])
    assert list(intervals) == list(quantiles) == ["estimate", "lower", "upper"]
    assert intervals.index.names == ["column", "parameter"]
    assert intervals.loc[("y", "scale"), "estimate"] == est.params_.loc["y", "scale"]
    expected = est.distribution_.ppf(0.9)[2]
    assert quantiles.loc[("z", 0.9), "estimate"] == pytest.approx(expected)


def test_columns_with_two_levels():
    columns = pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1]], names=["site", "day"])
    est = RMXEstimator().fit(FRAME.set_axis(columns, axis=1))
    pd.testing.assert_index_equal(est.params_.index, columns)
    assert est.conf_int().index.names == ["site", "day", "parameter"]
    assert "('b', 1)" in est.summary()


def test_refit_forgets_the_earlier_layout():
    est = RMXEstimator().fit(FRAME).fit(FRAME["x"].to_numpy())
    assert not hasattr(est, "feature_names_in_")
    assert (est.n_features_in_, est.params_.shape) == (1, (2,))


@pytest.mark.parametrize("method", ["score", "score_samples"])
@pytest.mark.parametrize(
    ("X", "cause"),
    [(FRAME[["y", "x", "z"]], "same order"), (FRAME["x"], "fitted on 3 columns")],
)
def test_other_columns_are_refused(method, X, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(RMXEstimator().fit(FRAME), method)(X)


@pytest.mark.parametrize("name", BY_PARAMETER + ARRAYS)
def test_changing_a_result_does_not_change_the_fit(name):
    est = RMXEstimator().fit(FRAME)
    before, result = est.summary(), getattr(est, name)
    result *= 2
    assert est.summary() == before


def test_order_of_the_rows_does_not_matter():
    assert_allclose(rmx(FRAME[::-1], "gamma"), rmx(FRAME, "gamma"), rtol=1e-12)


@every_family
def test_draws_follow_the_fitted_model(case):
    est = fit(case, case.draw(100))
    draws, model = est.sample(4000, random_state=0), est.distribution_
    assert draws.shape == (4000,)
    assert draws.dtype.kind == ("i" if case.discrete else "f")
    points = model.ppf(np.linspace(0.01, 0.99, 50))
    gaps = np.mean(draws[:, None] <= points, axis=0) - model.cdf(points)
    assert abs(gaps).max() < stats.kstwo.isf(0.001, 4000)


def test_draws_for_a_table():
    with one_warning("constant"):
        est = RMXEstimator().fit(FRAME.assign(flat=7.0, empty=np.nan))
    draws = est.sample(2000, random_state=0)
    assert_allclose(draws[:, :3].mean(axis=0), est.params_["loc"][:3], atol=0.3)
    assert abs(np.corrcoef(draws[:, 0], draws[:, 1])[0, 1]) < 0.1
    assert_array_equal(draws[:, 3:], [[7, np.nan]] * 2000)
    assert est.sample(0).shape == (0, 5)


@pytest.mark.parametrize("source", [int, np.random.RandomState, np.random.default_rng])
def test_draws_are_reproducible(source):
    est = RMXEstimator().fit(FRAME)
    assert_array_equal(est.sample(3, source(1)), est.sample(3, source(1)))
    assert (est.sample(3, source(1)) != est.sample(3, source(2))).all()


@pytest.mark.parametrize("case", cases("normal", "gamma", "poisson"), ids=str)
def test_jobs_do_not_change_the_results(case):
    X = case.draw((3000, 100) if case.discrete else (1000, 80))
    serial, parallel = fit(case, X), fit(case, X, n_jobs=2)
    for name in BY_PARAMETER + ARRAYS:
        assert_array_equal(getattr(parallel, name), getattr(serial, name))


def test_progress_is_shown_only_on_request(capsys):
    X = np.random.default_rng(0).normal(size=(1000, 600))
    RMXEstimator().fit(X)
    assert capsys.readouterr() == ("", "")
    RMXEstimator(verbose=True, steps=2).fit(X)
    out, err = capsys.readouterr()
    assert out == ""
    for stage in ("start", "step 1", "step 2"):
        assert f"{stage}: 2/" in err
    assert err.endswith("\n")
