"""Each family's formulas against SciPy, and its score against its own density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skrobust import Family
from skrobust.families._registry import FAMILIES, make_model
from tests.cases import ORDINARY
from tests.families.members import (
    MEMBERS,
    arguments,
    family_of,
    gev,
    gpd,
    negative_binomial,
    poisson,
    score,
)
from tests.influence.expectations import information_root, nodes_for, quantiles

TAILS = np.array([1e-6, 1e-3, 0.03, 0.21, 0.47])
LEVELS = np.r_[TAILS, 1 - TAILS[::-1]]
NEAR_ZERO = [
    member(xi) for member in (gev, gpd) for xi in (-1e-3, -1e-9, 1e-14, 1e-6, 2e-3)
]
CASES = [*MEMBERS, *NEAR_ZERO]


@pytest.fixture(autouse=True)
def _quiet():
    # A family may overflow in a branch that it does not take; its callers allow that.
    with np.errstate(all="ignore"):
        yield


def call(case, method, x):
    return getattr(family_of(case), method)(x, *arguments(case).values())


def logpdf(truth, x):
    return truth.logpmf(x) if hasattr(truth, "pmf") else truth.logpdf(x)


def test_every_family_has_a_case():
    assert [case.family for case in ORDINARY] == list(FAMILIES)
    assert len(FAMILIES) == 17


@pytest.mark.parametrize("case", CASES, ids=str)
def test_density_cdf_and_support_are_those_of_scipy(case):
    x = quantiles(case, LEVELS)
    # SciPy's log probability of a huge count is a difference of terms of size x log x.
    rounding = 1e-14 * x.max() if case.discrete else 0
    assert_allclose(call(case, "logpdf", x), logpdf(case.truth, x), 0, 1e-9 + rounding)
    assert_allclose(call(case, "cdf", x), case.truth.cdf(x), rtol=1e-8)
    support = family_of(case).support(*arguments(case).values())
    assert_allclose(np.array(support, dtype=float), case.truth.support(), rtol=1e-12)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_quantiles_invert_the_cdf_of_scipy(case):
    x, upper = call(case, "ppf", LEVELS), call(case, "isf", TAILS)
    if case.discrete:
        assert (case.truth.cdf(x - 1) < LEVELS).all()
        assert (case.truth.cdf(x) >= LEVELS).all()
        assert_array_equal(upper, x[::-1][: len(TAILS)])
    else:
        assert_allclose(case.truth.cdf(x), LEVELS, rtol=1e-7)
        assert_allclose(case.truth.sf(upper), TAILS, rtol=1e-7)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_distribution_is_the_member_in_scipy(case):
    frozen = family_of(case).distribution(*arguments(case).values())
    x = quantiles(case, LEVELS)
    assert frozen.dist.name == case.truth.dist.name
    assert_allclose(frozen.cdf(x), case.truth.cdf(x), rtol=1e-9)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_score_is_the_derivative_of_the_log_density(case):
    x, values = quantiles(case, LEVELS[1:-1]), arguments(case)
    spreads = np.linalg.norm(information_root(case), axis=0)
    for name, actual, spread in zip(
        case.params, score(case, x).T, spreads, strict=True
    ):
        # The step must stay well inside the parameter space, and x inside the support.
        parameter = next(p for p in family_of(case).parameters if p.name == name)
        room = min(values[name] - parameter.lower, parameter.upper - values[name])
        step = 1e-2 * min(1 / spread, 1 / abs(actual).max(), room)

        def at(steps, name=name, step=step):
            moved = values | {name: values[name] + steps * step}
            return family_of(case).logpdf(x, *moved.values())

        slope = (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)
        assert_allclose(actual / spread, slope / spread, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("mean", [9e3, 2e4, 1e9, 1e15])
def test_poisson_probabilities_keep_their_digits_at_large_means(mean):
    case = poisson(mean)
    x = np.round(mean + np.sqrt(mean) * np.array([-6, -1, 0, 2, 6]))
    ratios = call(case, "logpdf", x + 1) - call(case, "logpdf", x)
    assert_allclose(ratios, np.log(mean / (x + 1)), rtol=0, atol=1e-10)
    stirling = -np.log(2 * np.pi * mean) / 2 - 1 / (12 * mean)
    assert call(case, "logpdf", x)[2] == pytest.approx(stirling, abs=1e-10)


@pytest.mark.parametrize("size", [99.0, 101.0, 1e4, 1e6])
def test_negative_binomial_score_keeps_its_digits_near_the_poisson(size):
    mean, x = 6.0, np.arange(30.0)
    # The difference of digammas is a finite sum, here with its leading term taken out.
    steps = np.append(0.0, np.cumsum(x / (size + x))[:-1]) / size
    u = mean / size
    bend = sum((-u) ** n / n for n in range(2, 20))  # u - log1p(u)
    expected = bend - steps + (x - mean) * u / (size + mean)
    actual = score(negative_binomial(mean, size), x)[:, 1]
    assert_allclose(actual * size**2, expected * size**2, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_numerical_defaults_agree_with_the_closed_forms(case):
    family, values = family_of(case), arguments(case).values()
    x = Family.ppf(family, LEVELS, *values)
    assert_allclose(x, case.truth.ppf(LEVELS), rtol=1e-7)
    numerical = Family.score(family, x, *values)
    free = np.transpose([s for s in numerical if s is not None])
    assert_allclose(free, score(case, x), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_model_extends_the_family_to_the_whole_line(case):
    model = make_model(case.family, case.fixed)
    params = model.assemble(case.params, 1)
    x = np.array([[-1e6, -1, 0.5, 1.5, 3, 25, 26, 1e6, np.nan]])
    cdf = model.cdf(model.standardize(x, params), params)
    assert_allclose(cdf, case.truth.cdf(x), rtol=1e-9, atol=1e-300)
    near = abs(x) < 1e3  # Farther out, some of SciPy's densities underflow.
    assert_allclose(model.logpdf(x, params)[near], logpdf(case.truth, x[near]), 1e-9)


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_reference_rule_reproduces_the_identities_of_the_score(case):
    """The other tests lean on this rule, so check it where the answer is known."""

    class Sign:
        def __call__(self, x):
            return np.outer(x > cut, np.ones(len(case.params)))

        def outlyingness(self, x):
            return np.ones(x.shape)

    cut = case.truth.ppf(0.3123)
    nodes = nodes_for(case, Sign())
    assert nodes.mass @ nodes.psi[:, 0] == pytest.approx(case.truth.sf(cut), abs=1e-8)
    assert_allclose(nodes.mass @ nodes.score @ np.linalg.inv(nodes.root), 0, atol=1e-8)
