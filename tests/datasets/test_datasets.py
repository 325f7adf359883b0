"""The data sets, against their published values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import RMXRegressor, as_intervals, datasets
from skrobust.datasets import load_copper, load_length_of_stay, load_polonium


def test_copper():
    x = load_copper()
    assert x.shape == (24,)
    assert (x.mean(), x.std(ddof=1)) == pytest.approx((4.28, 5.30), abs=0.005)
    assert np.median(x) == pytest.approx(3.385)
    assert x.max() == 28.95


def test_length_of_stay():
    x = load_length_of_stay()
    assert x.shape == (201,)
    assert_array_equal(x, np.round(x))
    assert (x.min(), np.median(x), x.max(), x.sum()) == (2, 8, 102, 2261)


def test_polonium():
    frequencies = [57, 203, 383, 525, 532, 408, 273, 139, 45, 27, 10, 4, 0, 1, 1]
    assert np.bincount(load_polonium()).tolist() == frequencies


def test_weather():
    table = datasets.load_weather()
    assert table.shape == (2010, 7)
    assert not table.duplicated(["airport", "time"]).any()
    assert set(table["time"].dt.strftime("%Y-%m")) == {"2013-02"}
    worst = table.loc[table["wind"].idxmax()]
    assert (worst["airport"], str(worst["time"])) == ("EWR", "2013-02-12 03:00:00")


def test_hill_races_give_the_least_squares_fit_of_r():
    table = datasets.load_hill_races()
    design = np.c_[np.ones(35), table[["miles", "climb"]]]
    fit = np.linalg.lstsq(design, table["minutes"], rcond=None)[0]
    assert_allclose(fit, [-8.992039, 6.217956, 0.011048], atol=1e-6)


def test_river_nidd():
    x = datasets.load_river_nidd()
    assert (x.shape, x.min(), x.max()) == ((35,), 65.08, 305.75)


def test_fans_give_the_weibull_fit_of_survreg():
    table = datasets.load_fans()
    hours = stats.CensoredData.right_censored(table["hours"], ~table["failed"])
    shape, _, scale = stats.weibull_min.fit(hours, 1, floc=0, scale=2e4)
    assert_allclose([np.log(scale), 1 / shape], [10.1772, 0.9448], atol=1e-3)


def test_capacitors_give_the_weibull_fit_of_lifelines():
    table = datasets.load_capacitors()
    hours = as_intervals(table["hours"], table["failed"])
    fit = RMXRegressor("weibull", eps=0, reject=False)
    fit.fit(table[["celsius", "volts"]], hours)
    values = [13.407119, -0.028905, -0.005911, np.exp(1.01113)]
    assert_allclose(fit.params_, values, rtol=1e-3)


def test_groundwater_gives_the_left_censored_fit_of_lifelines():
    table = datasets.load_groundwater()
    assert table.isna().sum().tolist() == [0, 4, 1]
    table = table.dropna(subset="zinc")
    fit = RMXRegressor("lognormal", eps=0, reject=False)
    fit.fit(table[["zone"]] == "basin trough", as_intervals(table["zinc"]))
    assert_allclose(fit.params_, [2.466268, 0.25747, np.exp(-0.170889)], rtol=1e-3)


def test_hospital_claims():
    table = datasets.load_hospital_claims()
    assert table.shape == (3286, 6)
    assert_array_equal(table["claims"] > 0, table["cost"] > 0)
    assert (table["age"].min(), table["cost"].sum()) == (18, 365_408)


def test_the_ozone_monitor_gives_the_certified_fit_of_nist():
    table = datasets.load_ozone_monitor()
    fit = RMXRegressor(eps=0, reject=False).fit(table[["reference"]], table["reading"])
    assert_allclose(fit.params_[:2], [-0.262323073774029, 1.00211681802045], rtol=1e-6)
    errors = [0.232818234301152, 0.429796848199937e-3]
    assert_allclose(fit.standard_errors_[:2], errors, rtol=1e-6)


def test_ships():
    table = datasets.load_ships()
    assert table.shape == (34, 5)
    assert (table["months"].min(), table["months"].sum()) == (45, 163_574)


@pytest.mark.parametrize("name", datasets.__all__)
def test_each_call_gives_fresh_data(name):
    load = getattr(datasets, name)
    first = load()
    getattr(first, "iloc", first)[0] = getattr(first, "iloc", first)[-1]
    assert not np.array_equal(np.asarray(first)[0], np.asarray(load())[0])
