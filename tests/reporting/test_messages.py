"""One warning for each fit, with the columns, the counts and a remedy."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from skrobust import RMXConvergenceWarning, RMXEstimator, RMXWarning, rmx
from skrobust.univariate.starts import _distances
from tests.univariate.support import one_warning

COUNTS = np.random.default_rng(0).poisson(4, 50).astype(float)


def test_all_doubts_share_one_warning():
    frame = pd.DataFrame({"fine": COUNTS, "zero": 0.0, "gone": np.nan})
    frame["coded"] = np.r_[-1, -9, COUNTS[2:]]
    frame["halves"] = np.r_[0.5, 1.5, 2.5, COUNTS[3:]]
    with one_warning("") as caught:
        RMXEstimator("poisson", steps=3, n_jobs=2).fit(frame)
    expected = [
        ("column 'gone' (0 values, 50 missing)", "Drop such columns"),
        ("column 'zero' (50 times 0)", "Drop such columns"),
        ("column 'coded' (2 of 50)", "replace them by NaN"),
        ("column 'halves' (3 of 50)", "Round them"),
    ]
    message = str(caught[0].message)
    for line, (place, remedy) in zip(message.splitlines(), expected, strict=True):
        assert place in line
        assert remedy in line
    assert "fine" not in message
    assert caught[0].category is RMXWarning


@pytest.mark.parametrize(
    ("X", "name"),
    [
        (np.ones(5), "the sample"),
        (pd.Series(np.ones(5), name="dose"), "column 'dose'"),
        (np.c_[COUNTS, np.ones(50)], "column 1"),
        (pd.DataFrame({2020: np.ones(5)}), "column 2020"),
        (pd.DataFrame({("a", "b"): np.ones(5)}), "column ('a', 'b')"),
        (pd.DataFrame({"{} {0} %s": np.ones(5)}), "column '{} {0} %s'"),
    ],
)
def test_how_columns_are_named(X, name):
    with one_warning("constant") as caught:
        RMXEstimator().fit(X)
    assert f"constant in {name} (" in str(caught[0].message)


def test_warning_stays_short_for_many_columns():
    with one_warning(r"column 4 .* and 4995 more \(5000 columns\)") as caught:
        RMXEstimator().fit(np.ones((30, 5000)))
    assert len(str(caught[0].message)) < 500


def test_counts_are_weighted():
    with one_warning(r"\(7 of 107\) lie off"):
        rmx([-1, 1, 2, 3], "poisson", sample_weight=[7, 30, 40, 30])


def test_a_whole_series_in_place_of_its_peaks():
    series = np.random.default_rng(0).exponential(size=200)
    with pytest.raises(ValueError, match="pass only the values above its threshold"):
        RMXEstimator("gpd", fixed={"loc": 2}).fit(series)
    with pytest.raises(ValueError, match=r"\(0, inf\). Choose a family"):
        RMXEstimator("gamma").fit(series - 2)


def test_values_beyond_a_moving_end_are_counted():
    x = np.r_[np.random.default_rng(0).pareto(2, 200), -50, -60]
    with one_warning(r"\(2 of 202, below -0.\d+\) lie off the support"):
        est = RMXEstimator("gev").fit(x)
    assert np.count_nonzero(x < est.distribution_.support()[0]) == 2


@pytest.mark.parametrize(
    ("family", "support"),
    [
        ("gamma", "(0, inf)"),
        ("exponential", "[0, inf)"),
        ("beta", "(0, 1)"),
        ("pareto", "[1, inf)"),
        ("poisson", "the whole numbers in [0, inf)"),
    ],
)
def test_refusal_states_the_support(family, support):
    with pytest.raises(ValueError, match=r"column 'change' \(50 of 50\)") as error:
        RMXEstimator(family).fit(pd.DataFrame({"change": -1 - COUNTS}))
    assert f"{family} family, {support}." in str(error.value)


def test_overflow_is_explained():
    with one_warning("are NaN, since they overflow.* Rescale"):
        estimate = rmx([-1.7e308, -1.6e308, 1.6e308, 1.7e308])
    assert np.isnan(estimate).all()


def test_unconverged_start_is_a_convergence_warning(monkeypatch):
    monkeypatch.setattr(_distances, "_MAX_ITERATIONS", 1)
    with one_warning(
        "start did not converge for the sample.*start='quantile'"
    ) as caught:
        estimate = rmx(COUNTS)
    assert caught[0].category is RMXConvergenceWarning
    assert issubclass(RMXConvergenceWarning, ConvergenceWarning)
    assert np.isfinite(estimate).all()


@pytest.mark.parametrize(
    "call", [rmx, RMXEstimator().fit, make_pipeline(RMXEstimator()).fit]
)
def test_warning_points_at_the_caller(call):
    with one_warning("constant") as caught:
        call(np.ones((5, 1)))
    assert caught[0].filename == __file__
