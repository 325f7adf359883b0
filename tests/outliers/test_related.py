"""Cells that contradict the rest of their row."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skrobust import RMXOutlierDetector, RMXWarning, find_outliers
from tests.test_persistence import foreign_names


def correlated(rows, width=5, rho=0.9, seed=0):
    rng = np.random.default_rng(seed)
    common, own = rng.normal(size=(rows, 1)), rng.normal(size=(rows, width))
    return 50 + 10 * (np.sqrt(rho) * common + np.sqrt(1 - rho) * own)


def spoiled(x, share):
    """Give the first rows of column 0 another row's value, two deviations away."""
    rng, x, count = np.random.default_rng(0), x.copy(), round(share * len(x))
    for row in range(count):
        x[row, 0] = rng.choice(x[abs(x[:, 0] - x[row, 0]) > 20, 0])
    return x, {(row, 0) for row in range(count)}


def cells(X, **options):
    found = find_outliers(X, **options)
    return set(zip(found["row"], found["column"], strict=True))


@pytest.mark.parametrize("share", [0.01, 0.05, 0.1])
def test_recall_holds_as_one_column_fills_with_errors(share):
    x, errors = spoiled(correlated(2000), share)
    alone = cells(x, family="normal")
    added = cells(x, family="normal", related=True) - alone
    assert len(alone & errors) < 0.1 * len(errors)
    assert len((added | alone) & errors) >= 0.9 * len(errors)
    assert len(added - errors) <= 3


@pytest.mark.parametrize("seed", range(3))
def test_many_errors_do_not_choose_the_scale_that_hides_them(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(2000, 5)) + 3 * rng.normal(size=(2000, 1))
    x[:200, 0] += 8  # 7 standard deviations, given the row
    found = cells(x, family="normal", related=True)
    assert len(found & {(row, 0) for row in range(200)}) >= 190


def test_missing_cells_are_allowed():
    x, errors = spoiled(correlated(2000, 8, 0.95), 0.03)
    x[:, 1:][np.random.default_rng(1).random((2000, 7)) < 0.3] = np.nan
    x[-1] = np.nan
    alone = cells(x, family="normal")
    added = cells(x, family="normal", related=True) - alone
    assert len((added | alone) & errors) >= 0.95 * len(errors)
    assert len(added - errors) <= 3


def test_both_cells_of_a_swap_are_listed():
    rng = np.random.default_rng(0)
    height, weight = rng.normal(170, 9, 200), rng.lognormal(4.2, 0.3, 200)
    table = pd.DataFrame({"height": height, "weight": weight})
    table = table.join((table + rng.normal(0, 2, (200, 2))).add_prefix("said_"))
    row = (weight < 60).argmax()
    table.loc[row, ["height", "weight"]] = weight[row], 150
    assert (row, "weight") not in cells(table)
    found = cells(table, related=True)
    assert {c for r, c in found if r == row} == {"height", "weight"}


@pytest.mark.parametrize("total", [np.sum, np.prod])
def test_an_exact_relation_flags_its_breach_and_no_rounding(total):
    parts = np.random.default_rng(0).lognormal(3, 0.4, (500, 2)).round(2)
    x = np.c_[parts, total(parts, axis=1).round(1)]
    row = np.argsort(x[:, 2])[250]
    x[row, 2] *= 1.3
    assert {r for r, _ in cells(x, related=True) - cells(x)} == {row}


def test_the_bounds_are_the_row_s_own_and_quantiles_of_the_pvalue():
    detector = RMXOutlierDetector(related=True).fit(correlated(3000, rho=0.96))
    batch = np.array([[60.0, 40, 40, 40, 40], [40, 60, 60, 60, 60]])
    found = detector.find_outliers(batch).sort_values("row")
    assert found["column"].tolist() == [0, 0]
    # The regression on four others has the slope 4 rho / (1 + 3 rho).
    middles = (found["lower"] + found["upper"]) / 2
    assert_allclose(middles, 50 + np.array([-10, 10]) * 3.84 / 3.88, atol=0.7)
    batch[:, 0] = found["upper"]
    assert_allclose(detector.score_samples(batch), detector.offset_)
    assert_allclose(detector.score_samples(batch[1:]), detector.offset_)


@pytest.mark.parametrize(("rows", "width"), [(40, 4), (3000, 5), (420, 200)])
def test_new_clean_rows_are_flagged_at_about_alpha(rows, width):
    detector = RMXOutlierDetector(related=True).fit(correlated(rows, width, 0.5))
    assert np.mean(detector.predict(correlated(2000, width, 0.5, seed=1)) < 0) < 0.025


def test_a_subgroup_s_own_tail_is_not_taken_for_errors():
    x = correlated(3000, rho=0.98)
    top = x[:, 1] > 62
    x[top, 0] += np.random.default_rng(1).normal(0, 8, top.sum())
    added = cells(x, family="normal", related=True) - cells(x, family="normal")
    assert len(added) < 0.03 * top.sum()


def test_codes_predict_and_units_do_not_matter():
    rng = np.random.default_rng(0)
    sex = rng.integers(2, size=400)
    table = pd.DataFrame({"sex": sex, "size": rng.normal(50 + 9 * sex), "year": 2013})
    table.loc[0, "size"] = 59 - 9 * sex[0]
    for unit in 1.0, 1e-150, 1e150:
        with warnings.catch_warnings():  # No family fits two modes.
            warnings.simplefilter("ignore", RMXWarning)
            found = cells(table.assign(size=unit * table["size"]), related=True)
        assert (0, "size") in found
        assert len(found) < 8


def test_each_large_group_has_its_own_relations():
    x = correlated(600, 3, 0.97)
    x[300:, 0] = 100 - x[300:, 0]
    row = 300 + np.argmin(abs(x[300:, 0] - 62))
    x[row, 0] = 100 - x[row, 0]
    table = np.c_[x, np.arange(600) >= 300]
    assert (row, 0) not in cells(table, family="normal", by=3)
    assert (row, 0) in cells(table, family="normal", by=3, related=True)


def test_weights_dask_and_a_pickle():
    table = pd.DataFrame(spoiled(correlated(600), 0.02)[0], columns=list("abcde"))
    weights, step = np.arange(600) % 3, RMXOutlierDetector(related=True)
    expected = step.fit(table.loc[table.index.repeat(weights)]).find_outliers(table)
    lazy = dd.from_pandas(table, npartitions=2)
    for X in table, lazy:
        stored = pickle.loads(pickle.dumps(step.fit(X, sample_weight=weights)))
        assert_frame_equal(stored.find_outliers(X), expected, rtol=1e-3)
    assert not foreign_names(step)


def test_a_long_table_in_dask_is_fitted_on_a_sample():
    x, errors = spoiled(correlated(30_000), 0.002)
    x = np.r_[x[:60], x[60:][np.argsort(x[60:, 1])]]
    found = cells(
        dd.from_pandas(pd.DataFrame(x), npartitions=4), family="normal", related=True
    )
    assert len(found & errors) >= 0.9 * len(errors)
    assert len(found) < 0.015 * len(x)


@pytest.mark.parametrize("shape", [(20, 3), (100, 1)])
def test_too_little_to_relate_gets_a_warning(shape):
    with pytest.warns(RMXWarning, match="related=True had no effect"):
        find_outliers(correlated(*shape), family="normal", related=True)


def test_refusals():
    with pytest.raises(
        ValueError, match="at most 250 columns of numbers, but X has 251"
    ):
        find_outliers(np.zeros((3, 251)), related=True)
    with pytest.raises(ValueError, match="related must be True or False"):
        RMXOutlierDetector(related="yes").fit(correlated(50))
