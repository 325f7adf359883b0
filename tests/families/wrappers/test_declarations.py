"""The wrappers' formulas against laws built from SciPy's, and their declarations."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from skrobust import Censored, RMXEstimator, Rounded, Truncated, ZeroInflated
from skrobust.families._registry import make_model
from tests.cases import ORDINARY
from tests.families.members import family_of, score
from tests.families.recorded import RECORDED, WRAPPED, law_of
from tests.influence.expectations import information_root, quantiles

LEVELS = np.array([1e-4, 0.03, 0.21, 0.47, 0.79, 0.97, 1 - 1e-4])
each_case = pytest.mark.parametrize("case", RECORDED, ids=str)


def points(case):
    x, mass = case.truth.atoms
    return np.r_[quantiles(case, LEVELS), x[mass > 0.01]]


@each_case
def test_density_cdf_and_quantiles_are_those_of_the_law(case):
    x, values = points(case), case.params.values()
    assert_allclose(case.family.logpdf(x, *values), case.truth.logpdf(x), atol=1e-8)
    around = np.r_[x, x - 0.03, x + 0.03, -1e6, 1e6]
    assert_allclose(case.family.cdf(around, *values), case.truth.cdf(around), atol=1e-9)
    x = case.family.ppf(LEVELS, *values)
    assert (case.truth.cdf(x - 1e-7) < LEVELS).all()
    assert (case.truth.cdf(x + 1e-7) >= LEVELS).all()
    assert_allclose(case.family.isf(1 - LEVELS, *values), x, rtol=1e-8)


@each_case
def test_score_is_the_derivative_of_the_log_density(case):
    x, values = points(case), np.array(list(case.params.values()), dtype=float)
    spreads = np.linalg.norm(information_root(case), axis=0)
    for unit, actual in zip(np.diag(1 / spreads), score(case, x).T, strict=True):
        far_down, down, up, far_up = (
            law_of(case.family, values + steps * 1e-3 * unit).logpdf(x)
            for steps in (-2, -1, 1, 2)
        )
        slope = (8 * (up - down) - (far_up - far_down)) / 12e-3
        assert_allclose(actual * unit.sum(), slope, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_every_family_gives_a_cell_its_probability_and_that_ones_slope(case):
    model = make_model(case.family, case.fixed)
    params, x = model.assemble(case.params, 1), quantiles(case, [0.1, 0.6, 0.99])
    edges = np.r_[-np.inf, x, np.inf]
    with np.errstate(all="ignore"):
        chance, scores = model.interval(edges[None, :-1], edges[None, 1:], params)
    assert_allclose(chance[0], np.diff(case.truth.cdf(edges)), rtol=1e-9)
    for j, unit, actual in zip(model.free, model.units(params)[0], scores, strict=True):
        step = 1e-6 * unit * np.eye(params.shape[1])[j]
        up, down = (
            np.log(np.diff(family_of(case).distribution(*moved[0]).cdf(edges)))
            for moved in (params + step, params - step)
        )
        assert_allclose(actual[0], (up - down) / 2e-6, rtol=1e-6, atol=1e-6)


def test_cells_keep_their_digits_when_narrow_or_far_out():
    model, params = make_model("exponential"), np.ones((1, 1))
    low = np.array([[2.0, 50.0, 500.0, 1e5]])
    high = np.array([[2 + 1e-11, 51.0, np.inf, np.inf]])
    with np.errstate(all="ignore"):
        chance, (mean,) = model.interval(low, high, params)
    assert_allclose(chance, np.exp(-low) * -np.expm1(low - high), rtol=1e-9)
    assert_allclose(mean[0], [1, 50 - 1 / np.expm1(1), 500, 1e5], rtol=2e-5)


@pytest.mark.parametrize("case", [*WRAPPED, *RECORDED[7:9], RECORDED[11]], ids=str)
def test_wrappers_survive_clone_and_pickle(case):
    estimator = RMXEstimator(case.family)
    for copy in (clone(estimator), pickle.loads(pickle.dumps(estimator))):
        family = copy.get_params()["family"]
        assert repr(family) == repr(case.family)
        assert hash(family) == hash(case.family)
        x, values = points(case), case.params.values()
        assert_array_equal(family.cdf(x, *values), case.family.cdf(x, *values))


def test_repr_is_the_call_and_equality_goes_by_the_arguments():
    nested = ZeroInflated(Rounded("gamma", step=0.1))
    assert repr(nested) == "ZeroInflated(Rounded('gamma', step=0.1))"
    assert repr(Censored(stats.fisk, upper=3)) == "Censored(stats.fisk, upper=3)"
    assert nested == ZeroInflated(Rounded("gamma", 0.1))
    assert nested != ZeroInflated(Rounded("weibull", 0.1))
    assert Censored("normal", 1) != Truncated("normal", 1)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Censored("weibull", 3, 2), "lower below upper"),
        (lambda: Truncated("weibull", 3, 3), "lower below upper"),
        (lambda: Censored("weibull", upper=np.nan), "must be numbers"),
        (lambda: Censored("weibull", upper=[1, 2]), "pass the data as intervals"),
        (lambda: Rounded("normal", 0), "step must be a positive number"),
        (lambda: Rounded("poisson", 2.5), "whole step"),
        (lambda: Truncated("gamma", upper=-1), "leave nothing .* from 0 to inf"),
        (lambda: ZeroInflated(ZeroInflated("gamma")), "two shares|distinct names"),
        (lambda: Censored("weibul", 1), "Did you mean 'weibull'"),
    ],
)
def test_bad_declarations_name_their_fault(declare, message):
    with pytest.raises(ValueError, match=message):
        RMXEstimator(declare()).fit([1.0, 2.0, 3.0, 4.0])


@pytest.mark.parametrize(
    ("family", "params", "inner"),
    [("gamma", (2, 3), stats.gamma(2, 0, 3)), ("poisson", (4,), stats.poisson(4))],
)
def test_frozen_distribution_includes_the_zeros(family, params, inner):
    frozen = ZeroInflated(family).distribution(*params, 0.4)
    frozen = pickle.loads(pickle.dumps(frozen))
    assert frozen.mean() == pytest.approx(0.6 * inner.mean())
    assert frozen.var() == pytest.approx(0.6 * inner.moment(2) - frozen.mean() ** 2)
    assert frozen.expect(lambda x: x + 1) == pytest.approx(frozen.mean() + 1)
    assert_allclose(frozen.cdf([-1, 0, 3]), [0, *(0.4 + 0.6 * inner.cdf([0, 3]))])
    assert_allclose(frozen.ppf([0.3, 0.7]), [0, inner.median()])
    zeros = np.mean(frozen.rvs(4000, random_state=0) == 0)
    assert zeros == pytest.approx(frozen.cdf(0), abs=0.025)


def test_the_released_bind_still_wraps_a_model():
    model = Censored("normal", upper=1.0).bind(make_model("normal"), {})
    assert model == make_model(Censored("normal", upper=1.0))
