"""A sample with a label for each value is a table with a column for each group."""

import pickle
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from skrobust import RMXEstimator, RMXWarning, as_intervals
from skrobust._batches import SERIAL
from skrobust.data._groups import GroupedSample
from skrobust.data._sample import Reduction

RNG = np.random.default_rng(0)
SIZES = {"d": 300, "a": 12, "c": 40, "b": 290, "e": 45}
LABELS = RNG.permutation(np.repeat(list(SIZES), list(SIZES.values())))
X = RNG.gamma(4.0, [ord(label) - 95 for label in LABELS])
X[::97] = 1e4
TABLE = pd.DataFrame({name: pd.Series(X[name == LABELS]) for name in sorted(SIZES)})


@pytest.mark.parametrize("family", ["gamma", "auto", {"a": "lognormal"}], ids=str)
def test_the_results_are_those_of_the_table(family):
    found = RMXEstimator(family, reject=True).fit(X, by=LABELS)
    expected = RMXEstimator(family, reject=True).fit(TABLE)
    for fit in found, pickle.loads(pickle.dumps(found)):
        assert_frame_equal(fit.conf_int(), expected.conf_int(), rtol=1e-4)
        assert fit.n_rejected_.tolist() == expected.n_rejected_.tolist()
        assert type(fit.distribution_) is type(expected.distribution_)
        assert fit.score(TABLE) == pytest.approx(expected.score(TABLE), rel=1e-4)


def test_labels_of_any_kind():
    expected = RMXEstimator("gamma", reject=True).fit(TABLE).params_
    lazy = dd.from_pandas(pd.DataFrame({"x": X, "site": LABELS}), npartitions=2)
    for x, by in [
        (X.tolist(), LABELS.tolist()),
        (X[:, None], pd.Categorical(LABELS, list("abcdef"))),
        (pl.Series(X), pl.Series("site", LABELS)),
        (lazy["x"], lazy["site"]),
        (np.r_[X, 5.0], [*LABELS, None]),
    ]:
        found = RMXEstimator("gamma", reject=True).fit(x, by=by).params_
        assert found.index.tolist() == list("abcde")
        assert found.index.name == getattr(by, "name", None)
        assert_allclose(found, expected, rtol=1e-4)


def test_several_labels_give_levels():
    by = pd.DataFrame({"late": np.arange(len(X)) > 300, "big": np.isin(LABELS, ["d"])})
    found = RMXEstimator("lognormal", reject=True).fit(X, by=by).params_
    assert found.index.names == ["late", "big"]
    alone = RMXEstimator("lognormal", reject=True).fit(X[by["late"] & ~by["big"]])
    assert_allclose(found.loc[(True, False)], alone.params_, rtol=1e-6)


def test_weights_repeat_rows():
    weights = np.arange(len(X)) % 3
    found = RMXEstimator("gamma", reject=True).fit(X, None, weights, by=LABELS)
    repeated = RMXEstimator("gamma", reject=True)
    repeated.fit(X.repeat(weights), by=LABELS.repeat(weights))
    assert_frame_equal(found.params_, repeated.params_, rtol=1e-3)


def test_censoring_and_entry_go_with_their_rows():
    times, arm = RNG.weibull(2, 200) + 0.1, np.arange(200) % 2
    rows, entry = as_intervals(np.minimum(times, 1.2), times < 1.2), np.full(200, 0.1)
    found = RMXEstimator("weibull").fit(rows, by=arm, entry=entry)
    alone = RMXEstimator("weibull").fit(rows[arm == 1], entry=0.1)
    assert_allclose(found.params_.loc[1], alone.params_)
    assert found.summary().startswith("Radius-minimax fit of the weibull family")


def test_a_list_of_columns_is_refused_with_the_remedy():
    labels = pd.Series(LABELS)
    with pytest.raises(ValueError, match="pass them as one table"):
        RMXEstimator().fit(X, by=[labels, labels])


def test_a_small_group_is_named_and_spoils_no_other():
    with pytest.warns(RMXWarning, match="Too few values in column 'z'"):
        fit = RMXEstimator("gamma", reject=True).fit([*X, 1.0], by=[*LABELS, "z"])
    assert fit.params_.isna().any(axis=1).tolist() == [False] * 5 + [True]


def test_weighted_groups_are_read_together():
    sizes, weights = np.array([3, 2]), np.arange(1.0, 6.0)
    sample = GroupedSample(np.ones(5), weights, np.array([0, 3]), sizes, SERIAL)
    total = Reduction(lambda x, weights: weights.sum(axis=1), sum)
    assert_allclose(sample.reduce(lambda _: total, 100, "sums"), [[6.0, 9.0]])


def test_long_weighted_groups_are_fitted_as_alone():
    rng = np.random.default_rng(0)
    by = np.repeat([0, 1], [17_000, 20_000])
    x, weights = rng.normal(by, 1 + by), rng.uniform(0, 3, len(by))
    found = RMXEstimator(reject=True).fit(x, None, weights, by=by).params_
    for group in 0, 1:
        alone = RMXEstimator(reject=True).fit(
            x[by == group], None, weights[by == group]
        )
        assert_allclose(found.loc[group], alone.params_, atol=1e-6)


def test_padding_at_most_doubles_the_values():
    sizes = RNG.permutation(np.ceil(5000 / np.arange(1, 2001)).astype(int))
    values = np.ones(sizes.sum())
    sample = GroupedSample(values, None, sizes.cumsum() - sizes, sizes, SERIAL)
    count = Reduction(lambda x, weights: np.array([x.size, np.nansum(x)]), sum)
    read, real = sum(
        sum(sample.select(columns).reduce(lambda _: count, 2**18, "cells"))
        for columns in sample.groups(np.arange(len(sizes)))
    )
    assert real == len(values) < read < 2 * real


def test_memory_follows_the_rows():
    by = np.r_[np.zeros(50_000), 1 + np.arange(50_000) // 25]
    x = RNG.normal(size=len(by))
    tracemalloc.start()
    RMXEstimator().fit(x, by=by)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Padded to the longest group, the values alone would take 1,000 times their size.
    assert peak < 40 * x.nbytes


@pytest.mark.parametrize(
    ("x", "by", "message"),
    [
        (X, LABELS[1:], "by must have one entry for each of the 687 rows"),
        (X, "site", r"table\['site'\]"),
        (np.c_[X, X], LABELS, "one sample"),
        (X, np.full(len(X), np.nan), "no label"),
        (stats.CensoredData(X), LABELS, "as_intervals"),
    ],
)
def test_refusals(x, by, message):
    with pytest.raises(ValueError, match=message):
        RMXEstimator().fit(x, by=by)


def test_only_a_group_s_own_gaps_count_as_missing():
    x = np.r_[np.arange(40.0), 1, 2, 1, np.nan, 2]
    by = np.repeat(["a", "b", "c"], [40, 2, 3])
    expected = r"'b' \(2 values, 0 missing\), column 'c' \(2 values, 1 missing\)"
    with pytest.warns(RMXWarning, match=expected):
        RMXEstimator().fit(x, by=by)
