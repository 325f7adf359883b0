"""Which family a column gets."""

import numpy as np
import pytest
from scipy import stats

from skrobust import RMXEstimator, Rounded, ZeroInflated, compare_families
from skrobust._batches import SERIAL
from skrobust._numerics import quiet
from skrobust.data._sample import ArraySample
from skrobust.families._candidates import USUAL
from skrobust.selection._choose import Candidates, choose

TRUTHS = {
    "normal": stats.norm(10, 2),
    "gamma": stats.gamma(3, scale=2),
    "weibull": stats.weibull_min(2, scale=7),
    "lognormal": stats.lognorm(0.6, scale=5),
    "exponential": stats.expon(scale=3),
    "student_t": stats.t(3),
    "gev": stats.genextreme(-0.2),
    "poisson": stats.poisson(6),
    "negative_binomial": stats.nbinom(3, 0.2),
}


def ideal(truth, n=1500):
    return truth.ppf((np.arange(n) + 0.5) / n)


@quiet
def chosen(*columns, weights=None):
    sample = ArraySample(np.column_stack(columns).astype(float), weights, SERIAL)
    return [c.families[0] for c in choose(sample, Candidates(USUAL, None, codes=True))]


@pytest.fixture(scope="module")
def table():
    return np.array([ideal(truth) for truth in TRUTHS.values()])


def test_each_candidate_wins_on_its_own_data(table):
    assert chosen(*table) == list(TRUTHS)


@pytest.mark.parametrize("count", [15, 170, 375])
@pytest.mark.parametrize(
    "errors",
    [
        lambda n: np.full(n, 1e6),
        lambda n: np.full(n, -9999.0),
        lambda n: np.geomspace(1e4, 1e7, n),
    ],
    ids=["a spike", "a mark", "scattered"],
)
def test_far_errors_do_not_sway_the_choice(table, errors, count):
    assert chosen(*(np.r_[x, errors(count)] for x in table)) == list(TRUTHS)


@pytest.mark.parametrize("factor", [1e-3, 30.0])
def test_nor_do_slips_of_the_unit(table, factor):
    spoilt = [np.r_[x, factor * x[400::7]] for x in table[:4]]
    assert chosen(*spoilt) == list(TRUTHS)[:4]


@pytest.mark.parametrize("family", list(TRUTHS)[:4])
def test_the_true_family_wins_nine_times_in_ten(family):
    X = TRUTHS[family].rvs((1500, 20), random_state=np.random.default_rng(0))
    X[:150, 10:] *= 100
    found = RMXEstimator(list(TRUTHS)[:4], start="quantile").fit(X).family_
    assert (found == family).sum() >= 18


@pytest.mark.parametrize("unit", [1e-9, 1 / 3, 1e9])
def test_the_unit_does_not_matter(table, unit):
    assert chosen(*(unit * table[:7])) == list(TRUTHS)[:7]


def test_the_tail_tells_families_apart_that_share_a_bulk():
    heavy = ideal(stats.t(8))
    light = ideal(stats.norm(scale=stats.t(8).ppf(0.75) / stats.norm.ppf(0.75)))
    assert chosen(heavy, light) == ["student_t", "normal"]


def test_zeros_are_known():
    zeros = np.zeros(600)
    found = chosen(*(np.r_[ideal(TRUTHS[f]), zeros] for f in ("gamma", "poisson")))
    assert found == [ZeroInflated("gamma"), ZeroInflated("poisson")]


def test_a_few_zeros_far_from_the_rest_are_errors():
    assert chosen(np.r_[ideal(stats.norm(100, 5)), np.zeros(10)]) == ["normal"]


def test_zeros_below_a_threshold_of_the_instrument_are_data():
    speeds = ideal(stats.gamma(4.5, scale=2.4))
    (found,) = chosen(np.where(speeds < 3.8, 0.0, speeds))
    assert isinstance(found, ZeroInflated)


def test_zeros_do_not_make_amounts_look_like_counts():
    x = np.r_[np.zeros(1900), ideal(stats.gamma(3, scale=0.5), 100)]
    assert not {"poisson", "negative_binomial"} & set(compare_families(x).index)


def test_rounding_is_known_where_it_matters_only_near_zero():
    truth = stats.lognorm(1.5, scale=3.5)
    assert chosen(np.round(ideal(truth))) == [Rounded("lognormal", step=1)]
    assert np.ptp(truth.ppf([0.25, 0.75])) > 8


@pytest.mark.parametrize("step", [0.1, 0.25, 1 / 3, 5.0, 1e-9, 1e9])
def test_coarse_rounding_is_known(step):
    (found,) = chosen(np.round(ideal(stats.norm(-40, 2))) * step)
    assert isinstance(found, Rounded)
    assert found.family == "normal"
    assert found.step == pytest.approx(step, rel=1e-12)


def test_the_step_of_float32_values_is_their_decimal_one():
    x = np.round(ideal(stats.norm(-1013, 0.2)), 1).astype(np.float32)
    assert chosen(x) == [Rounded("normal", step=0.1)]


def test_fine_rounding_is_passed_over():
    assert chosen(np.round(ideal(stats.norm(0, 2)), 2)) == ["normal"]


def test_codes_are_told_from_small_counts():
    def column(values, counts):
        return np.repeat(values, counts)

    codes = [
        column([0, 1], [700, 300]),
        column([0, 1, 999], [600, 300, 100]),
        column([1, 2, 3, 4, 5], 200),
        column([1, 2, 3, 4, 5], [60, 240, 400, 240, 60]),
        column([10, 20, 50, 77], 250),
        column([3.3], 1000),
    ]
    counts = ideal(stats.poisson(1.0), 1000)
    assert chosen(*codes, counts) == ["codes"] * len(codes) + ["poisson"]


def test_a_small_sample_s_tail_is_not_passed_off_as_errors():
    # A Poisson fits all but the first five.
    x = np.r_[1, 1, 2, 11, 14, ideal(stats.poisson(32), 21)]
    assert chosen(x) != ["poisson"]


def test_a_long_column_is_judged_by_its_summary():
    rng, names = np.random.default_rng(0), ["normal", "gamma", "lognormal", "poisson"]
    assert chosen(*(TRUTHS[f].rvs(100_000, random_state=rng) for f in names)) == names


def test_giving_up_searches_does_not_change_the_winner():
    x = np.random.default_rng(0).gamma([1.2, 8, 40], size=(120, 3)).T
    assert chosen(*x) == [compare_families(column).index[0] for column in x]
