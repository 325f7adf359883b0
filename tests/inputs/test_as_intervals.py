"""Event flags and limits as text become the intervals that they mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import RMXEstimator, as_intervals

INF, NAN = np.inf, np.nan


def ends(intervals):
    return np.c_[intervals.array.left, intervals.array.right]


@pytest.mark.parametrize("dtype", [bool, int, float, object, "boolean", "category"])
def test_false_flags_mean_larger_and_rows_keep_their_labels(dtype):
    time = pd.Series([5, 3, 8], index=["c", "a", "b"], name="days")
    flags = pd.Series([True, False, True], index=time.index).astype(dtype)
    result = as_intervals(time, flags)
    assert_array_equal(ends(result), [[5, 5], [3, INF], [8, 8]])
    assert (result.name, result.index.tolist()) == ("days", ["c", "a", "b"])


@pytest.mark.parametrize(
    "container", [list, pd.Series, lambda x: pd.Series(x, dtype="string")]
)
def test_text_is_read_as_limits(container):
    given = container(["<0.5", " > 40", "1.5", None, " ", "< 1e-3"])
    expected = [[-INF, 0.5], [40, INF], [1.5, 1.5], [NAN] * 2, [NAN] * 2, [-INF, 1e-3]]
    assert_array_equal(ends(as_intervals(given)), expected)
    assert given[0] == "<0.5"


def test_a_missing_or_masked_value_needs_no_flag():
    values = np.ma.array([1.0, 2.0, NAN], mask=[False, True, False])
    expected = [[1, INF], [NAN] * 2, [NAN] * 2]
    assert_array_equal(ends(as_intervals(values, [0, 1, NAN])), expected)


@pytest.mark.parametrize(
    "texts", [["<3"], ["<=3"], [">3"], ["≥3"], ["<3", "≤3", ">3", ">=3", "3"]]
)
def test_counts_at_a_limit_belong_where_the_sign_says(texts):
    est = RMXEstimator("poisson").fit([1, 2, 3, 3, 4, 5])
    d = est.distribution_
    exact = {"<3": d.cdf(2), "<=3": d.cdf(3), ">3": d.sf(3), ">=3": d.sf(2)}
    exact |= {"≤3": d.cdf(3), "≥3": d.sf(2), "3": d.pmf(3)}
    found = np.exp(est.score_samples(as_intervals(texts)))
    assert_allclose(found, [exact[text] for text in texts])


def test_the_fit_is_that_of_scipys_censored_data():
    rng = np.random.default_rng(0)
    life, end = rng.weibull(1.5, 100), rng.uniform(0, 2, 100)
    time, failed = np.minimum(life, end), life < end
    ours = RMXEstimator("weibull").fit(as_intervals(time, failed))
    theirs = RMXEstimator("weibull").fit(
        stats.CensoredData.right_censored(time, ~failed)
    )
    assert_allclose(ours.params_, theirs.params_)


@pytest.mark.parametrize(
    ("values", "observed", "cause"),
    [
        ([1, 2, 3], [0, 1, 2], r"two values only.*\[0, 1, 2\]"),
        ([1, 2, 3], [1, 2, 2], "status == 2"),
        ([1, 2], ["dead", "alive"], "two values only"),
        ([1, 2], [1, None], "missing in 1 rows"),
        ([1, 2], [1], "one entry for each"),
        (["<1", "2"], [False, True], "upper limit"),
        (["ND", "2"], None, "'ND'.*not a number.*write the limit"),
        (["<0,5", "2"], None, "'<0,5'.*without commas"),
        ([1, INF], None, "infinity"),
        ([[1, 2]], None, "one column"),
        (pd.Series([1, 2]), pd.Series([0, 1], index=[1, 0]), "different orders"),
    ],
)
def test_bad_input_is_refused_with_its_cause(values, observed, cause):
    with pytest.raises(ValueError, match=cause):
        as_intervals(values, observed)
