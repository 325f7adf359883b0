"""Samples whose rows are seen only because their value exceeds their entry."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust import RMXEstimator, RMXWarning, as_intervals

# Psychiatric patients in Iowa, from Woolson (1981), Biometrics 37, 687-696, as `psych`
# in R's KMsurv: the age at admission, the years of follow-up, and whether they died.
AGE, YEARS, DIED = np.array(
    [
        row.split()
        for row in (
            "51 58 55 28 21 19 25 48 47 25 31 24 25 30 33 36 30 41 43 45 35 29 35 32 36 32",  # noqa: E501
            " 1  1  2 22 30 28 32 11 14 36 31 33 33 37 35 25 31 22 26 24 35 34 30 35 40 39",  # noqa: E501
            " 1  1  1  1  0  1  1  1  1  0  0  0  0  0  0  1  0  1  1  1  0  0  0  1  1  0",  # noqa: E501
        )
    ],
    dtype=int,
)
LAWS = {
    "weibull": stats.weibull_min(1.5, scale=100),
    "lognormal": stats.lognorm(1.0, scale=100),
}


def study(name, follow_up, size=500, latest=0.7):
    """Return times, events and entries. A follow-up of 45 censors four in five."""
    law, rng = LAWS[name], np.random.default_rng(1)
    entry = law.ppf(rng.uniform(0, latest, size))
    life = law.isf(rng.random(size) * law.sf(entry))
    end = entry + rng.uniform(0, follow_up, size)
    return np.minimum(life, end), life <= end, entry


def spoiled(time):
    return np.r_[1e3 * time[:25], time[25:]]


@pytest.mark.parametrize(
    ("name", "params", "errors"),
    [  # From WeibullFitter and LogNormalFitter of lifelines 0.30.
        ("weibull", [8.406472, 68.689963], [1.945158, 2.198832]),
        ("lognormal", [4.176755, 0.158358], [0.037422, 0.032433]),
    ],
)
def test_the_classical_fit_is_that_of_lifelines(name, params, errors):
    est = RMXEstimator(name, eps=0).fit(as_intervals(AGE + YEARS, DIED), entry=AGE)
    assert_allclose((est.params_ - params) / errors, 0, atol=0.02)
    assert_allclose(est.standard_errors_, errors, rtol=0.01)


@pytest.mark.parametrize("name", LAWS)
def test_the_robust_fit_finds_the_distribution_that_was_partly_hidden(name):
    time, event, entry = study(name, 250, size=4000)
    rows, truth = as_intervals(time, event), LAWS[name].median()
    est = RMXEstimator(name).fit(rows, entry=entry)
    _, lower, upper = est.quantile(0.5).iloc[0]
    assert 0.85 * truth < lower < truth < upper < 1.15 * truth
    assert RMXEstimator(name).fit(rows).distribution_.median() > 1.3 * truth
    assert pickle.loads(pickle.dumps(est)).summary() == est.summary()


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("follow_up", "latest"), [(250, 0.7), (45, 0.7), (75, 0.0)])
def test_far_errors_are_set_aside_however_few_rows_fail(name, follow_up, latest):
    time, event, entry = study(name, follow_up, latest=latest)
    clean, est = (
        RMXEstimator(name, reject=True).fit(as_intervals(t, event), entry=entry)
        for t in (time, spoiled(time))
    )
    assert (clean.n_rejected_, est.n_rejected_) == (0, 25)
    assert_allclose((est.params_ - clean.params_) / clean.standard_errors_, 0, atol=1)


def test_a_plain_fit_that_errors_draw_away_names_the_remedy():
    time, event, entry = study("weibull", 45)
    with pytest.warns(RMXWarning, match="reject=True"):
        RMXEstimator("weibull").fit(as_intervals(spoiled(time), event), entry=entry)


def test_weights_count_as_repeated_rows():
    times = np.arange(len(AGE)) % 3 + 1
    rows, est = as_intervals(AGE + YEARS, DIED), RMXEstimator("weibull")
    weighted = est.fit(rows, sample_weight=times, entry=AGE).params_
    repeated = est.fit(rows.repeat(times), entry=AGE.repeat(times)).params_
    assert_allclose(weighted, repeated, rtol=1e-5)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ([0, 0, 4, 0, 0], "below their entry, such as 3 in row 2"),
        ([0, 0, np.nan, 0, 0], "entry is missing"),
        ([0, 0], "each of the 5 rows"),
    ],
)
def test_impossible_entries_are_refused(entry, cause):
    with pytest.raises(ValueError, match=cause):
        RMXEstimator("weibull").fit([1.0, 2, 3, 4, 5], entry=entry)
