"""The forms of the family argument, and a fit with a family for each column."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skrobust import Censored, RMXEstimator, RMXWarning, Rounded, ZeroInflated
from tests.mixed import FAMILIES, mixed_table

X = mixed_table()


@pytest.fixture(scope="module")
def fit():
    return RMXEstimator("auto").fit(X)


@pytest.fixture(scope="module")
def alone():
    return {c: RMXEstimator(f).fit(X[c]) for c, f in FAMILIES.items() if f != "codes"}


def assert_same(first, second):
    assert first.family_.tolist() == second.family_.tolist()
    assert_allclose(first.params_, second.params_, rtol=1e-5, atol=1e-7)


def test_family_is_a_name_for_a_sample_and_a_series_for_a_table(fit):
    assert fit.family_.to_dict() == FAMILIES
    assert RMXEstimator("auto").fit(X["wait"]).family_ == "lognormal"
    assert RMXEstimator().fit(X[["heat"]]).family_.to_dict() == {"heat": "normal"}


@pytest.mark.parametrize("name", ["params_", "start_params_", "standard_errors_"])
def test_parameters_are_the_union_of_the_families(fit, alone, name):
    table = getattr(fit, name)
    assert set(table) == {"loc", "scale", "meanlog", "sdlog", "mean", "zero_share"}
    for column, own in alone.items():
        found = table.loc[column].dropna().to_dict()
        assert found == pytest.approx(getattr(own, name).to_dict())
    assert table.loc[["sex", "grade"]].isna().all(axis=None)


def test_other_attributes_are_those_of_each_column(fit, alone):
    for j, (column, own) in enumerate(alone.items()):
        for name in "radius_", "max_inefficiency_", "cniper_points_", "n_rejected_":
            assert_allclose(getattr(fit, name)[j], getattr(own, name))
        free = fit.params_.columns.get_indexer(own.params_.index)
        assert_allclose(fit.covariance_[j][np.ix_(free, free)], own.covariance_)
        x = X[column].to_numpy()
        assert_allclose(fit.influence_curve_[j](x), own.influence_curve_(x))
        assert_allclose(fit.distribution_[j].cdf(x), own.distribution_.cdf(x))
    assert fit.influence_curve_[4] is fit.distribution_[4] is None


@pytest.mark.parametrize(
    "method",
    [
        lambda e: e.conf_int(0.9).dropna().sort_index(),
        lambda e: e.quantile([0.7, 0.99]),
        lambda e: e.estimate(lambda d: d.sf(5)),
    ],
)
def test_intervals_are_those_of_each_column(fit, alone, method):
    table = method(fit)
    for column, own in alone.items():
        assert_allclose(table.loc[column], method(own), atol=1e-9)


def test_scores_add_up_over_the_columns_with_a_family(fit, alone):
    assert fit.score(X) == pytest.approx(sum(e.score(X[c]) for c, e in alone.items()))
    expected = sum(e.score_samples(X[c]) for c, e in alone.items())
    assert_allclose(fit.score_samples(X), expected)


def test_draws_and_the_summary(fit):
    draws = fit.sample(4000, random_state=0)
    assert_allclose(draws[:, :4].mean(axis=0), X.mean()[:4], rtol=0.1)
    assert np.isnan(draws[:, 4:]).all()
    assert "lognormal" in fit.summary()


def test_family_goes_back_in_and_survives_clones_and_pickles(fit):
    again = clone(RMXEstimator(fit.family_)).fit(X)
    for twin in again, pickle.loads(pickle.dumps(again)):
        assert_frame_equal(twin.params_, fit.params_)
        assert twin.family.to_dict() == twin.family_.to_dict() == FAMILIES


def test_a_list_limits_the_candidates_but_knows_zeros_and_rounding():
    table = X[["heat", "wait", "rain"]].assign(coarse=np.round(X["heat"] / 2) * 2)
    found = RMXEstimator(("normal", stats.fisk)).fit(table).family_.tolist()
    assert found[:2] == ["normal", stats.fisk]
    assert found[2:] == [ZeroInflated(stats.fisk), Rounded("normal", step=2)]


def test_a_mapping_takes_each_form_and_leaves_the_rest_to_auto():
    family = {"heat": "logistic", "wait": ["normal", "gamma"], "calls": "codes"}
    expected = FAMILIES | family | {"wait": "gamma"}
    assert RMXEstimator(family).fit(X).family_.to_dict() == expected
    by_position = RMXEstimator({1: "gamma"}).fit(X.to_numpy()[:, :2])
    assert by_position.family_.tolist() == ["normal", "gamma"]


def test_fixed_values_go_to_the_families_that_have_them():
    fit = RMXEstimator({"calls": "binomial"}, fixed={"trials": 40}).fit(X.iloc[:, :3])
    assert fit.params_["trials"].dropna().to_dict() == {"calls": 40}


def test_order_gaps_threads_and_dask_change_nothing(fit):
    gaps = pd.concat([X, X[:50] * np.nan]).sample(frac=1, random_state=0)
    assert_same(RMXEstimator("auto", n_jobs=2).fit(gaps), fit)
    assert_same(RMXEstimator("auto").fit(dd.from_pandas(X, npartitions=2)), fit)


def test_weights_are_repeats():
    values, weights = X.to_numpy(copy=True)[:, [0, 1, 2, 4]], np.arange(300) % 3
    values[weights == 0] = -999
    expected = RMXEstimator("auto").fit(values.repeat(weights, axis=0))
    for data in values, da.from_array(values, (200, 2)):
        assert_same(RMXEstimator("auto").fit(data, sample_weight=weights), expected)


def test_a_grid_search_over_the_forms():
    forms = ["normal", ["gamma", "weibull"], {"wait": "lognormal"}]
    search = GridSearchCV(RMXEstimator(reject=False), {"family": forms}, cv=2)
    assert search.fit(X[["wait"]]).best_index_ == 2


def test_a_table_of_codes_has_no_parameters():
    fit = RMXEstimator("auto").fit(X[["sex", "grade"]].assign(year=2013))
    assert fit.params_.shape == (3, 0)
    assert fit.quantile(0.5).isna().all(axis=None)
    assert "No family was fitted" in pickle.loads(pickle.dumps(fit)).summary()
    with pytest.warns(RMXWarning, match="look like codes"):
        assert RMXEstimator("auto").fit(X["sex"]).family_ == "codes"


@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_column_with_too_few_values_is_named(count):
    table = X[["heat"]].assign(short=X["wait"][:count])
    with pytest.warns(RMXWarning, match="Too few values in column 'short'"):
        fit = RMXEstimator("auto").fit(table)
    assert fit.params_.notna().any(axis=1).tolist() == [True, False]
    with pytest.raises(ValueError, match="at least 3 values"):
        RMXEstimator("auto").fit(X[:count])


def test_a_constant_is_called_one_among_candidates():
    with pytest.warns(RMXWarning, match="^The data are constant in column 'flat'"):
        RMXEstimator(["normal", "gamma"]).fit(X[["heat"]].assign(flat=3.3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": []}, "at least one candidate"),
        ({"family": ["normal", "auto"]}, "single families"),
        ({"family": ["normal", "gama"]}, "family must be one of"),
        ({"family": {"height": "normal"}}, "'height'"),
        ({"family": "auto", "fixed": {"trials": 3}}, "fixed names"),
        ({"family": "auto", "start": {"loc": 0, "scale": 1}}, "name one family"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        RMXEstimator(**options).fit(X)


def test_an_infinity_is_refused_among_codes_too():
    with pytest.raises(ValueError, match="infinity in column 'sex'"):
        RMXEstimator("auto").fit(X[["sex"]].replace(1, np.inf))


@pytest.mark.parametrize("inner", ["auto", ["normal", "gamma"]])
def test_a_wrapper_goes_around_each_candidate(inner):
    x = np.minimum(stats.gamma(3, scale=10).ppf((np.arange(1000) + 0.5) / 1000), 50)
    est = clone(RMXEstimator(Censored(inner, upper=50))).fit(x)
    est = pickle.loads(pickle.dumps(est))
    assert est.family_ == Censored("gamma", upper=50)
    assert_allclose(est.params_, [3, 10], rtol=0.01)
    with pytest.raises(ValueError, match="around each entry"):
        RMXEstimator(Censored({0: inner}, upper=50)).fit(x)
