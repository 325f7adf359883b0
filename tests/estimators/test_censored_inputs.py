"""Censored data that users get wrong, or that allow no estimate."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import Censored, RMXEstimator, RMXScaler, RMXWarning, as_intervals

TIMES = stats.weibull_min(1.5, scale=100).rvs(60, random_state=0)
EVENTS = np.arange(60) % 3 > 0
RUNNING = as_intervals([400, 500, 650, 700, 900], [False] * 5)


def counts(est):
    return dict(re.findall(r"\n  ([a-z][a-z() -]+?) +(\d+)(?=\n)", est.summary()))


@pytest.mark.parametrize("y", [EVENTS, EVENTS + 1, np.where(EVENTS, "dead", "alive")])
@pytest.mark.parametrize("X", [TIMES, TIMES[:, None]])
def test_events_given_as_y_draw_a_warning(X, y):
    with pytest.warns(RMXWarning, match="as_intervals"):
        RMXEstimator("weibull").fit(X, y)


@pytest.mark.filterwarnings("error")
def test_other_uses_of_y_stay_quiet():
    RMXScaler().fit(TIMES[:, None], EVENTS)
    RMXEstimator("weibull").fit(np.c_[TIMES, TIMES], EVENTS)
    RMXEstimator("weibull").fit(TIMES, TIMES)
    assert RMXEstimator("weibull").fit(as_intervals(TIMES, EVENTS), EVENTS).radius_ > 0


def test_no_failure_gives_advice_that_leads_to_the_weibayes_bound():
    with pytest.raises(ValueError, match=r"no failure.*fixed="):
        RMXEstimator("weibull").fit(RUNNING)
    bound = np.sqrt((RUNNING.array.left**2).to_numpy().sum() / -np.log(0.05))
    with pytest.raises(ValueError, match=f"no failure.*scale is at least {bound:.0f}"):
        RMXEstimator("weibull", fixed={"shape": 2}).fit(RUNNING)


def test_the_bound_allows_for_entry_limits_and_either_side():
    with pytest.raises(ValueError, match=f"at least {2650 / -np.log(0.05):.0f}"):
        RMXEstimator("exponential").fit(RUNNING, entry=100)
    bound = 5 / -np.log(1 - 0.05 ** (1 / 8))
    with pytest.raises(ValueError, match=f"on the left.*at most {bound:.3g}"):
        RMXEstimator(Censored("exponential", lower=5)).fit([5.0] * 8)


def test_a_negative_time_is_off_the_support_though_it_is_censored():
    with pytest.warns(RMXWarning, match=r"1 of 61\) lie off the support"):
        RMXEstimator("weibull").fit(as_intervals(np.r_[TIMES, -5], np.r_[EVENTS, 0]))
    at_zero = as_intervals(np.r_[TIMES, 0], np.r_[EVENTS, 0])
    assert "off the support of" not in RMXEstimator("weibull").fit(at_zero).summary()


def test_rounded_labels_of_bins_draw_a_warning_whose_advice_helps():
    x = np.random.default_rng(0).normal(10, 0.001, 1000)
    with pytest.warns(RMXWarning, match="precision=12"):
        RMXEstimator().fit(pd.cut(x, 6))
    est = RMXEstimator().fit(pd.cut(x, 6, precision=12))
    assert abs(est.params_["loc"] - x.mean()) < est.standard_errors_["loc"]
    assert RMXEstimator().fit(pd.cut(1000 * x, 6)).radius_ > 0


def test_summary_counts_failures_and_censored_rows():
    est = RMXEstimator("weibull")
    assert "exact" not in est.fit(TIMES).summary()
    found = counts(est.fit(as_intervals(TIMES, EVENTS), sample_weight=2))
    assert (found["exact (failures)"], found["right-censored"]) == ("80", "40")
    rows = [*TIMES, pd.Interval(-np.inf, 50), pd.Interval(0, 70), pd.Interval(20, 90)]
    found = counts(est.fit(rows))
    assert [found[k] for k in ("exact", "left-censored", "interval-censored")] == [
        "60",
        "2",
        "1",
    ]
    found = counts(RMXEstimator(Censored("weibull", upper=150)).fit(TIMES))
    assert found["right-censored"] == str((TIMES >= 150).sum())
