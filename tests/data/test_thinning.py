"""The summary of a long column is small, and all but as good as the column."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skrobust import RMXEstimator
from skrobust.data import _counts, _sample
from skrobust.data._empirical import Empirical
from skrobust.data._thinning import MOST_VALUES, merge, summarize


def spoiled(x, value, rng, share=0.1):
    return np.where(rng.random(len(x)) < share, value, x)


# For each kind of column: a family, and the data from a generator and a size.
KINDS = {
    "clean": ("normal", lambda r, n: r.normal(10, 2, n)),
    "contaminated": ("normal", lambda r, n: spoiled(r.normal(10, 2, n), 1e300, r)),
    "sorted": ("normal", lambda r, n: np.sort(r.normal(10, 2, n))),
    "rounded": ("normal", lambda r, n: r.normal(10, 2, n).round(1)),
    "one heavy tie": ("normal", lambda r, n: spoiled(r.normal(10, 2, n), 10.5, r)),
    "heavy tails": ("cauchy", lambda r, n: r.standard_cauchy(n)),
    "many decades": ("lognormal", lambda r, n: r.lognormal(0, 4, n)),
    "pole": ("gamma", lambda r, n: spoiled(r.gamma(0.3, 3, n), 1e6, r)),
    "large offset": ("normal", lambda r, n: r.normal(1e12, 2, n)),
    "large counts": ("poisson", lambda r, n: r.poisson(1e9, n) * 1.0),
    "mostly missing": (
        "normal",
        lambda r, n: spoiled(r.normal(size=n), np.nan, r, 0.9),
    ),
    "weighted": ("normal", lambda r, n: r.normal(10, 2, n)),
}
# Sorted and thinned, binned, and binned in pieces that are then merged.
SIZES = [40_000, 100_000, _sample.MOST_ROWS + 50_000]


def column(kind, size):
    rng = np.random.default_rng(0)
    x = KINDS[kind][1](rng, size)
    return x, rng.integers(0, 5, size) * np.exp(x / 10) if kind == "weighted" else None


def largest_gap(data, x, weights=None):
    """Return the Kolmogorov distance of a summary from its column."""
    mass = np.where(np.isnan(x), 0.0, 1.0 if weights is None else weights)
    points, inverse = np.unique(np.nan_to_num(x), return_inverse=True)
    exact = np.cumsum(np.bincount(inverse, mass)) / mass.sum()
    assert data.total[0, 0] == pytest.approx(mass.sum())
    return abs(data.cdf(points[None])[0] - exact).max()


@pytest.mark.parametrize("size", SIZES[:2])
@pytest.mark.parametrize("kind", KINDS)
def test_summary_is_small_and_close(kind, size):
    x, weights = column(kind, size)
    with np.errstate(all="ignore"):
        data = summarize(x[None], weights)
    assert data.values.shape[1] <= MOST_VALUES
    assert largest_gap(data, x, weights) < 3e-4


@pytest.mark.parametrize("size", SIZES[:2])
def test_few_distinct_values_are_kept_exactly(size):
    x = np.r_[np.random.default_rng(0).poisson(4, size), -1, 1e9]
    data = summarize(x[None], None)
    values, counts = np.unique(x, return_counts=True)
    assert_array_equal(data.values[0], values)
    assert_array_equal(data.mass[0], counts)


def test_merging_uneven_and_empty_parts():
    x, _ = column("sorted", 60_000)
    parts = [summarize(part[None], None) for part in np.split(x, [0, 3, 20_000])]
    assert largest_gap(merge(parts), x) < 2 / MOST_VALUES


def test_gaps_in_step_with_the_pilot_sample():
    x, _ = column("clean", 2**17)
    x[::2] = np.nan
    with np.errstate(all="ignore"):
        assert largest_gap(summarize(x[None], None), x) < 3e-4


@pytest.mark.parametrize(
    ("kind", "size", "start"),
    [(kind, SIZES[1], "cvm") for kind in KINDS]
    + [(kind, SIZES[2], "quantile") for kind in KINDS]
    + [("contaminated", size, "cvm") for size in SIZES[::2]],
)
def test_shortcut_barely_moves_the_estimate(kind, size, start, monkeypatch):
    x, weights = column(kind, size)
    est = RMXEstimator(KINDS[kind][0], start=start)
    quick = est.fit(x, sample_weight=weights).params_
    monkeypatch.setattr(_counts, "summarize", Empirical.of)
    monkeypatch.setattr(_sample, "MOST_ROWS", size)
    est.fit(x, sample_weight=weights)
    assert (abs(quick - est.params_) < 0.05 * est.standard_errors_).all()


def test_long_columns_of_a_table_equal_their_single_fits():
    X = np.c_[column("clean", 70_000)[0], column("rounded", 70_000)[0]]
    alone = [RMXEstimator().fit(x).params_ for x in X.T]
    assert_allclose(RMXEstimator().fit(X).params_, alone, rtol=1e-6)


def test_one_infinity_is_found_in_a_long_column():
    x, _ = column("clean", SIZES[2])
    x[-7] = np.inf
    with pytest.raises(ValueError, match="infinity"):
        RMXEstimator().fit(x)
