"""The four steps, when they choose the families."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import (
    OutlierClipper,
    OutlyingnessTransformer,
    RMXOutlierDetector,
    RMXScaler,
    RMXWarning,
    find_outliers,
)
from tests.mixed import FAMILIES, ideal, mixed_table

X = mixed_table()
CODES = X[["sex", "grade"]].assign(rare=(np.arange(300) == 7) * 1.0, year=2013.0)
BULK = ideal(stats.norm(40, 3), 600)
UNSUITED = {
    "two modes": np.r_[BULK, BULK[::2] + 30],
    "two far groups": np.r_[BULK, BULK[::2] + 3000, BULK[::3] + 3000],
    "postal codes": np.repeat(np.r_[10001:10020, 60601:60610, 94101:94110], 25),
    "a spike": np.r_[BULK, np.full(300, 42.0)],
    "a tall spike": np.r_[BULK, np.full(1400, 42.0)],
    "a cap": np.minimum(BULK, 41),
    "piled at both ends": ideal(stats.beta(0.3, 0.3), 900),
}


def flags(detector, x):
    return detector.predict(np.reshape(x, (-1, 1))) == -1


@pytest.mark.parametrize(
    "step",
    [OutlierClipper, RMXScaler, OutlyingnessTransformer],
)
def test_each_column_is_transformed_as_by_its_own_family(step):
    fitted = step("auto").set_output(transform="pandas").fit(X)
    assert fitted.family_.to_dict() == FAMILIES
    found = pickle.loads(pickle.dumps(fitted)).transform(X)
    for column in X.columns[:4]:
        expected = step(FAMILIES[column]).fit_transform(X[[column]])
        assert_allclose(found[[column]], expected)


def test_influence_has_a_feature_for_each_parameter():
    step = OutlyingnessTransformer("auto", output="influence")
    step.set_output(transform="pandas")
    found = step.fit_transform(X[["heat", "calls", "sex"]])
    own = ["heat_loc", "heat_scale", "calls_mean"]
    assert found.columns[found.any()].tolist() == own
    assert step.fit_transform(CODES).shape == (300, 0)


def test_codes_pass_unharmed_and_a_999_is_found():
    table = CODES.copy()
    table.iloc[:3] = np.where(np.eye(3, 4), 999, table.iloc[:3])
    table.iloc[3] = np.nan
    bad, known = (table == 999).to_numpy(), table.notna().to_numpy()
    assert_array_equal(RMXScaler("auto").fit_transform(table), table)
    blanked = OutlierClipper("auto", strategy="nan").fit_transform(table)
    assert_array_equal(blanked, table.mask(bad))
    weights = OutlyingnessTransformer("auto", output="weight").fit_transform(table)
    assert_array_equal(weights, np.where(known, ~bad, np.nan))
    assert_array_equal(
        RMXOutlierDetector("auto").fit_predict(table) < 0, bad.any(axis=1)
    )


def test_codes_take_no_share_of_alpha():
    assert RMXOutlierDetector("auto").fit(CODES.assign(heat=X["heat"])).offset_ == (
        pytest.approx(np.log(0.01))
    )


@pytest.mark.parametrize("reject", [False, True])
@pytest.mark.parametrize("name", UNSUITED)
def test_a_column_that_nothing_fits_is_spared(name, reject):
    table = pd.DataFrame({name: np.r_[UNSUITED[name], 1e8]})
    clipped = OutlierClipper("auto", reject=reject).fit_transform(table)
    changed = np.flatnonzero(clipped != table)
    assert changed[-1] == len(table) - 1
    assert len(changed) < 0.005 * len(table)


@pytest.mark.parametrize("step", [RMXScaler, OutlyingnessTransformer])
def test_such_a_column_is_named_by_a_step_that_uses_its_estimates(step):
    table = pd.DataFrame({"modes": UNSUITED["two modes"]})
    with pytest.warns(RMXWarning, match="^No candidate family fits column 'modes'"):
        step("auto").fit(table)
    OutlyingnessTransformer("auto", output="pvalue").fit(table)


def test_even_values_are_left_alone():
    table = np.c_[np.arange(600), ideal(stats.uniform(), 600), np.arange(600) % 12 + 1]
    assert (OutlierClipper("auto").fit_transform(table) != table).sum() <= 1


@pytest.mark.parametrize(("count", "reject"), [(33, False), (75, True)])
@pytest.mark.parametrize("errors", [(-999, -999), (1e4, 1e5)])
def test_many_far_errors_are_all_flagged(errors, count, reject):
    bad = np.linspace(*errors, count)
    table = np.r_[X, np.tile(bad[:, None], X.shape[1])]
    detector = RMXOutlierDetector("auto", reject=reject).fit(table)
    assert detector.family_.tolist() == list(FAMILIES.values())
    low, high = detector.bounds_.T
    assert ((table < low) | (table > high))[300:].all()
    assert np.mean(detector.predict(table[:300]) == -1) < 0.02


def test_clean_data_raise_alarms_at_about_alpha():
    rng, rates = np.random.default_rng(0), []
    for truth in stats.norm(10, 2), stats.gamma(2), stats.lognorm(0.8):
        clipper = OutlierClipper("auto").fit(truth.rvs((300, 8), random_state=rng))
        low, high = clipper.bounds_.T
        rates.append(truth.cdf(low) + truth.sf(high))
    assert np.mean(rates) == pytest.approx(0.01, rel=0.35)


@pytest.mark.parametrize("sign", [1, -1])
def test_values_that_crowd_against_a_bound_pass_but_a_cluster_apart_does_not(sign):
    bulk, crowd = ideal(stats.norm(), 2000), sign * np.linspace(3.2, 4.2, 20)
    apart = sign * np.linspace(9.5, 9.7, 20)
    x = np.r_[bulk, crowd, apart][:, None]
    named, chosen = (
        RMXOutlierDetector(family, alpha=0.002, reject=True).fit(x)
        for family in ("normal", ["normal", "exponential"])
    )
    assert flags(named, crowd).sum() > 15
    assert not flags(chosen, crowd).any()
    assert flags(chosen, apart).all()


def test_ties_at_the_threshold_leave_a_tail_its_width():
    x = ideal(stats.norm(10), 2000)
    # Values that differ in their last digits fill most of the upper tenth.
    x = np.where((x > 11.2) & (x < 11.9), 11.5 + 1e-6 * x, x)
    found = find_outliers(np.r_[x, 30.0])["value"]
    assert found[0] == 30.0
    assert len(found) <= 0.01 * len(x)


def test_a_crowd_on_a_fine_grid_has_no_gaps():
    delays = np.round(ideal(stats.genextreme(-0.9, 20, 6), 2000))
    early = np.repeat([13, 12, 11], 5)
    detector = RMXOutlierDetector(["gev"], alpha=0.002, reject=True)
    detector.fit(np.r_[delays, early][:, None])
    assert detector.family_[0] == "gev"
    assert flags(detector, [13, 12, 11, -20]).tolist() == [False, False, False, True]


def test_refunds_do_not_hide_an_error():
    x = np.random.default_rng(0).lognormal(3, 1, 5000)
    x[:150] *= -1
    x[200] = 3e5
    with pytest.warns(RMXWarning, match=r"\(3.0%\) are negative"):
        assert find_outliers(x)["row"][0] == 200


def test_clock_times_have_no_room_below_zero_and_a_constant_has_none():
    rng = np.random.default_rng(0)
    hours = rng.integers(0, 24, 3000)
    table = np.c_[100 * hours + rng.integers(1, 60, 3000), hours, np.full(3000, 2013)]
    new = [[-999, 3, 2013], [300, -1, 2013], [300, 3, 2014], [300, 3, 2013]]
    detector = RMXOutlierDetector("auto").fit(table)
    assert_array_equal(detector.predict(new), [-1, -1, -1, 1])


def test_rare_amounts_are_not_suspect_but_an_error_among_them_is():
    x = np.r_[np.zeros(2917), np.linspace(100, 800, 13).round()]
    assert find_outliers(x).empty
    assert find_outliers(np.r_[x, 1e6])["value"].tolist() == [1e6]
    table = np.c_[x, np.random.default_rng(0).normal(size=(len(x), 2))]
    assert 0 not in find_outliers(table, related=True)["column"].tolist()


def test_the_steps_share_one_pvalue_whatever_alpha_is():
    x, new = np.random.default_rng(0).normal(size=(30, 1)), [[6.0]]
    pvalue = OutlyingnessTransformer(output="pvalue").fit(x).transform(new)[0]
    for alpha in 0.001, 0.2:
        score = RMXOutlierDetector(alpha=alpha).fit(x).score_samples(new)
        assert_allclose(np.exp(score), pvalue)
    clipper = OutlierClipper(alpha=pvalue[0]).fit(x)
    assert clipper.bounds_[0, 1] == pytest.approx(6.0, rel=1e-4)


def test_a_tail_that_is_fitted_too_heavy_does_not_let_anything_pass():
    x = ideal(stats.genextreme(-0.8, 20, 3), 30)[:, None]
    named, chosen = (
        RMXOutlierDetector(family, alpha=0.002).fit(x) for family in ("gev", ["gev"])
    )
    assert not flags(named, 30 * x.max())
    high = chosen.bounds_[0, 1]
    assert 3 * x.max() < high < 30 * x.max()
    assert flags(chosen, [0.99 * high, 1.01 * high]).tolist() == [False, True]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_bounds_follow_the_unit(unit):
    table = X[["heat", "wait", "rain", "grade"]]
    expected = OutlierClipper("auto").fit(table).bounds_
    found = OutlierClipper("auto").fit(unit * table).bounds_
    assert_allclose(found / unit, expected, rtol=1e-5)
