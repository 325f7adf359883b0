"""Groups of rows that are judged apart."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from skrobust import RMXOutlierDetector, RMXWarning, find_outliers
from tests.mixed import ideal
from tests.test_persistence import foreign_names

# The flights to "far" are real, and those of 600 minutes to "near" are not.
ROUTES = {"near": (60, 600), "mid": (80, 200), "far": (600, 30), "rare": (70, 5)}
FLIGHTS = pd.concat(
    [
        pd.DataFrame(
            {"dest": dest, "time": ideal(stats.norm(mean, 6), n), "km": 9 * mean}
        )
        for dest, (mean, n) in ROUTES.items()
    ],
    ignore_index=True,
)
FLIGHTS.loc[[3, 810], "time"] = 600.0, 60.0
STRICT = {"alpha": 1e-4}


@pytest.fixture(scope="module")
def detector():
    return RMXOutlierDetector("auto", reject=True, by="dest", **STRICT).fit(FLIGHTS)


def test_a_distant_group_is_no_error(detector):
    assert len(find_outliers(FLIGHTS, **STRICT)) > 25
    found = find_outliers(FLIGHTS, by="dest", **STRICT)
    assert_frame_equal(found, detector.find_outliers(FLIGHTS))
    assert {3, 810} == set(found["row"]) - set(range(830, 835))
    scores = detector.score_samples(FLIGHTS)
    assert set(np.flatnonzero(scores < detector.offset_)) == set(found["row"])
    least = found.groupby("row")["pvalue"].min()
    assert_allclose(np.log(least), scores[least.index])


def test_a_group_is_judged_as_it_would_be_alone():
    table = FLIGHTS[["dest", "time"]]
    found = find_outliers(table, family={"time": "normal"}, by=["dest"])
    for dest in "near", "far":
        alone = find_outliers(table[table["dest"] == dest], family="normal")
        own = found[found["row"].isin(table.index[table["dest"] == dest])]
        assert_frame_equal(own.reset_index(drop=True), alone, rtol=1e-4)


def test_small_new_and_missing_groups_are_judged_by_the_whole_table(detector):
    batch = pd.DataFrame(
        {"dest": ["rare", "new", None, "far"], "time": 1e5, "km": None}
    )
    found = detector.find_outliers(batch).set_index("row")[["lower", "upper"]]
    assert_allclose(found.loc[[0, 1, 2]], [detector.bounds_[1]] * 3)
    assert found.loc[3, "lower"] > 500


def test_other_tables_and_a_pickle_give_the_same_lines(detector):
    expected = detector.find_outliers(FLIGHTS)
    assert not foreign_names(detector)
    stored = pickle.loads(pickle.dumps(detector))
    lazy = dd.from_pandas(FLIGHTS, npartitions=3)
    for table in pl.from_pandas(FLIGHTS), FLIGHTS.astype({"dest": "category"}), lazy:
        assert_frame_equal(stored.find_outliers(table), expected)
    assert_frame_equal(find_outliers(lazy, by="dest", **STRICT), expected)
    assert_allclose(stored.score_samples(lazy).compute(), stored.score_samples(FLIGHTS))


def test_several_columns_of_any_type_make_a_group():
    table = FLIGHTS.assign(day=pd.Timestamp("2020-01-01")).drop(columns="dest")
    fitted = RMXOutlierDetector("normal", reject=True, by=["km", "day"], **STRICT)
    found = pickle.loads(pickle.dumps(fitted.fit(table))).find_outliers(table)
    assert set(found["row"]) == {3, 810}
    by_position = find_outliers(table[["time", "km"]].to_numpy(), by=1, **STRICT)
    assert set(by_position["row"]) == {3, 810}


def test_weights_repeat_rows():
    table, weights = (
        FLIGHTS[["dest", "time"]],
        np.where(FLIGHTS["dest"] == "rare", 5, 1),
    )
    step, batch = RMXOutlierDetector(reject=True, by="dest"), table.assign(time=75.0)
    found = step.fit(table, sample_weight=weights).score_samples(batch)
    expected = step.fit(table.loc[table.index.repeat(weights)]).score_samples(batch)
    assert_allclose(found, expected, rtol=1e-3)


def test_the_rate_of_false_alarms_is_alpha():
    rng = np.random.default_rng(0)

    def draw(count):
        site = rng.integers(20, size=count)
        return np.c_[site, rng.normal(10 * site, 1 + site, (2, count)).T]

    fitted = RMXOutlierDetector(by=0, alpha=0.05).fit(draw(4000))
    assert np.mean(fitted.predict(draw(20_000)) < 0) == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("count", [20, 60])
def test_a_tenth_of_a_group_may_be_errors_but_more_is_a_subgroup(count):
    table = pd.DataFrame({"dest": np.repeat(["a", "b", "c"], 200)})
    table["km"] = np.repeat([200.0, 900, 500], 200) + np.arange(600) % 2
    table.loc[: count - 1, "km"] = 700
    if count == 20:
        assert set(find_outliers(table, by="dest")["row"]) == set(range(count))
    else:
        with pytest.warns(RMXWarning, match=r"\('km', 'a'\) \(30%\) lie apart"):
            assert find_outliers(table, by="dest").empty


def test_labels_of_another_type_are_refused(detector):
    with pytest.raises(ValueError, match="such as 1 in column 'dest'"):
        detector.find_outliers(FLIGHTS.assign(dest=1))


def test_groups_that_are_all_too_small_get_a_warning():
    table = FLIGHTS.loc[:599, ["time"]].assign(id=range(600))
    with pytest.warns(RMXWarning, match="No group has 20 values"):
        found = find_outliers(table, by="id")
    assert_frame_equal(found, find_outliers(table[["time"]]))


@pytest.mark.parametrize("by", ["port", ["dest", "port"], FLIGHTS["dest"], 0])
def test_by_must_name_columns(by):
    with pytest.raises(ValueError, match="by must name"):
        find_outliers(FLIGHTS, by=by)
