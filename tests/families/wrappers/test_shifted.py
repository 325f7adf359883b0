"""Families with an estimated shift, against SciPy's and by simulation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust import (
    Censored,
    RMXEstimator,
    RMXWarning,
    Rounded,
    Shifted,
    ZeroInflated,
    as_intervals,
    optimal_influence_curve,
)

# Each family with its parameters, and SciPy's distribution for them.
CASES = {
    "pole": ("weibull", [0.8, 100.0, 500.0], stats.weibull_min(0.8, 500, 100)),
    "weibull": ("weibull", [4.0, 100.0, 500.0], stats.weibull_min(4, 500, 100)),
    "gamma": ("gamma", [3.0, 10.0, -50.0], stats.gamma(3, -50, 10)),
    "lognormal": ("lognormal", [4.0, 0.5, 500.0], stats.lognorm(0.5, 500, np.exp(4))),
}
cases = pytest.mark.parametrize(("name", "params", "law"), CASES.values(), ids=CASES)
LIVES = stats.weibull_min(1.5, 500, 100).rvs(2000, random_state=0)
LEVELS = [0.01, 0.5, 0.9]


@cases
def test_formulas_are_scipys_and_the_score_is_their_derivative(name, params, law):
    family, x = Shifted(name), law.ppf([0.001, 0.3, 0.99])
    assert family.parameters[-1].name == "shift"
    assert_allclose(family.logpdf(x, *params), law.logpdf(x))
    assert_allclose(family.distribution(*params).cdf(x), law.cdf(x))
    for move, score in zip(1e-6 * np.eye(3), family.score(x, *params), strict=True):
        rise = family.logpdf(x, *params + move) - family.logpdf(x, *params - move)
        assert_allclose(score, rise / 2e-6, rtol=1e-5, atol=1e-8)


@cases
def test_curve_is_centred_and_follows_each_parameter(name, params, law):
    family = Shifted(name)
    named = dict(zip([p.name for p in family.parameters], params, strict=True))
    curve = optimal_influence_curve(family, named, radius=0.5)
    errors, levels = (
        np.sqrt(np.diag(curve.covariance)),
        (np.arange(200_000) + 0.5) / 2e5,
    )

    def mean(move):
        return curve(family.ppf(levels, *params + move * errors)).mean(axis=0) / errors

    assert_allclose(mean(0), 0, atol=1e-4)
    slopes = [(mean(move) - mean(-move)) / 0.01 for move in 0.005 * np.eye(3)]
    assert_allclose(slopes, np.eye(3), atol=0.02)


@cases
@pytest.mark.filterwarnings("ignore:.*(at a limit|tail):skrobust.RMXWarning")
def test_quantiles_are_covered_and_no_value_is_ruled_out(name, params, law):
    x = law.rvs((200, 60), random_state=0)
    est = RMXEstimator(Shifted(name)).fit(x)
    assert (est.params_["shift"] < x.min(axis=0)).all()
    for level in LEVELS:
        found, truth = est.quantile(level), law.ppf(level)
        assert ((found.lower <= truth) & (truth <= found.upper)).mean() >= 0.9


@cases
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
@pytest.mark.parametrize(
    ("error", "reject"), [(-1e4, False), (-1e4, True), (1e6, True)]
)
def test_far_errors_do_no_harm(name, params, law, error, reject):
    x = law.rvs(200, random_state=1)
    clean = RMXEstimator(Shifted(name)).fit(x).quantile(LEVELS)
    est = RMXEstimator(Shifted(name), reject=reject).fit(np.r_[x, [error] * 10])
    moved = abs(est.quantile(LEVELS).estimate - clean.estimate)
    assert (moved < (clean.upper - clean.lower) / 4).all()
    assert est.n_rejected_ == 10 * reject


def test_rejection_keeps_the_real_values_below_a_start_that_is_too_high():
    x = stats.weibull_min(0.8, 500, 100).rvs((200, 100), random_state=0)
    x[:10] *= 1e3
    est = RMXEstimator(Shifted("weibull"), reject=True).fit(x)
    assert (est.n_rejected_ == 10).all()
    assert (est.params_["shift"] < x.min(axis=0)).all()


def test_an_error_below_the_shift_is_named_and_does_not_pin_it():
    with pytest.warns(RMXWarning, match="1 of 201"):
        est = RMXEstimator(Shifted("weibull")).fit(np.r_[LIVES[:200], 450])
    assert abs(est.params_["shift"] - 500) < 8


@pytest.mark.parametrize("name", ["weibull", "lognormal"])
def test_fit_follows_the_unit_and_the_origin_and_is_stored(name):
    x = LIVES[:300]
    est, other = (RMXEstimator(Shifted(name)).fit(y) for y in (x, 1e6 * x - 7e8))
    assert_allclose((other.quantile(0.3) + 7e8) / 1e6, est.quantile(0.3), rtol=1e-5)
    copy = pickle.loads(pickle.dumps(est))
    assert (copy.family_, copy.summary()) == (Shifted(name), est.summary())


def test_a_known_shift_gives_the_plain_fit():
    est = RMXEstimator(Shifted("weibull"), fixed={"shift": 500}, steps=5).fit(LIVES)
    plain = RMXEstimator("weibull", steps=5).fit(LIVES - 500)
    assert_allclose(est.params_[:2], plain.params_, rtol=1e-5)


ENDS = np.random.default_rng(0).uniform(450, 800, len(LIVES))


@pytest.mark.parametrize(
    ("family", "x"),
    [
        (Shifted("weibull"), as_intervals(np.minimum(LIVES, ENDS), LIVES < ENDS)),
        (Censored(Shifted("weibull"), upper=620), LIVES),
        (Rounded(Shifted("weibull"), 10), LIVES.round(-1)),
        (ZeroInflated(Shifted("weibull")), np.r_[LIVES, [0] * 500]),
    ],
    ids=["by row", "censored", "rounded", "zeros"],
)
def test_recorded_data_give_the_true_parameters(family, x):
    est = RMXEstimator(family).fit(x)
    errors = (est.params_[:3] - [1.5, 100, 500]) / est.standard_errors_[:3]
    assert abs(errors).max() < 3
    assert est.standard_errors_["shift"] < 3


def test_a_table_in_dask_with_a_constant_column_is_fitted_as_in_memory():
    table = np.c_[LIVES[:200], np.ones(200)]
    lazy = pytest.importorskip("dask.array").from_array(table, chunks=(70, 2))
    with pytest.warns(RMXWarning, match="constant"):
        fits = [RMXEstimator(Shifted("gamma")).fit(X).params_ for X in (table, lazy)]
    assert_allclose(*fits, rtol=1e-6)


def test_data_without_skew_are_told_that_they_have_no_shift():
    with pytest.warns(RMXWarning, match="do not determine a shift"):
        RMXEstimator(Shifted("gamma")).fit(stats.norm.ppf(np.arange(1, 200) / 200))


@pytest.mark.parametrize(
    ("family", "entry", "cause"),
    [
        *(
            (f, None, "starts at 0 and has a scale")
            for f in ("normal", "poisson", "beta", "pareto")
        ),
        (Censored("weibull", upper=600), None, "other wrappers around it"),
        (Shifted("weibull"), None, "takes a plain family"),
        ("weibull", 400, "late entry hides"),
    ],
)
def test_what_cannot_be_shifted_is_refused(family, entry, cause):
    with pytest.raises(ValueError, match=cause):
        RMXEstimator(Shifted(family)).fit(LIVES, entry=entry)
