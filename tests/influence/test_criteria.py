"""Efficiency, bound, the other risks and the self-standardized norm.

On a finite support a curve is a few numbers, so SciPy can minimize over all curves
without knowing their form. The continuous cases have closed forms.
"""

import pickle
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skrobust import optimal_influence_curve
from tests.families.members import curve_of, gamma, gev
from tests.influence.expectations import nodes_for

COUNTS = np.arange(9.0)
NORMAL = {"family": "normal", "params": {"loc": 0}, "fixed": {"scale": 1}}


class Finite(NamedTuple):
    distribution: stats.rv_discrete
    params: dict

    def curve(self, *radius, **options):
        return optimal_influence_curve(
            self.distribution, self.params, *radius, fixed={"n": 8}, **options
        )

    def mass(self, shift=0.0):
        return self.distribution.pmf(COUNTS, 8, *np.add([*self.params.values()], shift))

    def scores(self):
        steps = 1e-6 * np.eye(len(self.params))
        return np.transpose(
            [np.log(self.mass(h) / self.mass(-h)) / 2e-6 for h in steps]
        )

    def information(self):
        return (self.scores().T * self.mass()) @ self.scores()

    def minimize(self, form, objective, constraint=lambda variance, b: 1.0):
        """Return the best of all curves, and its variance and bound under a norm."""
        mass, root = self.mass(), np.linalg.cholesky(form)
        design, k = np.c_[self.scores(), np.ones(len(mass))], len(form)

        def unpack(v):  # The variables are the curve times the root, and the bound.
            normed = v[:-1].reshape(-1, k)
            return normed, mass @ np.square(normed).sum(axis=1), v[-1]

        def side_conditions(v):
            moments = (unpack(v)[0].T * mass) @ design
            return (moments - root.T @ np.eye(k, k + 1)).ravel()

        def within_bound(v):
            return v[-1] ** 2 - np.square(unpack(v)[0]).sum(axis=1)

        classical = self.scores() @ np.linalg.solve(self.information(), root)
        search = partial(
            optimize.minimize,
            lambda v: objective(*unpack(v)[1:]),
            method="SLSQP",
            bounds=[(None, None)] * classical.size + [(0, None)],
            constraints=[
                {"type": "eq", "fun": side_conditions},
                {"type": "ineq", "fun": within_bound},
                {"type": "ineq", "fun": lambda v: constraint(*unpack(v)[1:])},
            ],
            options={"ftol": 1e-13, "maxiter": 100},
        )
        start = np.append(classical, np.linalg.norm(classical, axis=1).max())
        # It can stall on a poor estimate of the curvature, which a restart discards.
        normed, variance, b = unpack(search(search(start).x).x)
        return normed @ np.linalg.inv(root), variance, b


CASES = [Finite(stats.binom, {"p": 0.3}), Finite(stats.betabinom, {"a": 2, "b": 3})]
each_case = pytest.mark.parametrize("case", CASES, ids=["one", "two"])


def assert_same(curve, found):
    psi, _, b = found
    assert_allclose(curve.b, b, rtol=1e-4)
    assert_allclose(curve(COUNTS), psi, atol=1e-3 * abs(psi).max())


@each_case
@pytest.mark.parametrize("efficiency", [0.9, 0.98])
def test_an_efficiency_gives_the_least_bias(case, efficiency):
    most = len(case.params) / efficiency
    found = case.minimize(case.information(), lambda v, b: b, lambda v, b: most - v)
    curve = case.curve(efficiency=efficiency, norm="information")
    assert_same(curve, found)
    assert_allclose(curve.efficiency, efficiency, rtol=1e-6)


@each_case
@pytest.mark.parametrize("norm", ["euclidean", "information"])
def test_a_bound_gives_the_least_variance(case, norm):
    bound = 1.2 * case.curve(np.inf, norm=norm).b
    form = case.information() if norm == "information" else np.eye(len(case.params))
    found = case.minimize(form, lambda v, b: np.sqrt(v), lambda v, b: bound - b)
    assert_same(case.curve(bound=bound, norm=norm), found)


@each_case
@pytest.mark.parametrize(("risk", "power"), [("l1", 1), ("mse", 2), ("l4", 4)])
@pytest.mark.parametrize("radius", [0.2, 0.7])
def test_a_risk_is_least(case, risk, power, radius):
    def root_of_risk(variance, b):
        error = stats.norm(radius * b, np.sqrt(variance))
        if power > 1:
            return error.moment(power) ** (1 / power)
        return stats.foldnorm.mean(error.mean() / error.std(), scale=error.std())

    found = case.minimize(case.information(), root_of_risk)
    assert_same(case.curve(radius, risk=risk, norm="information"), found)


@each_case
def test_a_self_standardized_curve_is_optimal_in_the_norm_of_its_covariance(case):
    curve = case.curve(0.4, norm="self")
    psi = curve(COUNTS)
    form = np.linalg.inv((psi.T * case.mass()) @ psi)

    def least_mse(radius):
        return case.minimize(form, lambda v, b: v + (radius * b) ** 2)

    assert_same(curve, least_mse(0.4))
    _, variance, b = least_mse(1.0)
    assert_allclose(curve.mse(1.0), len(form) + curve.b**2, rtol=1e-6)
    assert_allclose(curve.relative_mse(1.0), curve.mse(1.0) / (variance + b**2), 1e-6)


@pytest.mark.parametrize("case", [gamma(2), gev(0.1)], ids=str)
def test_a_self_standardized_bound_is_hampels(case):
    """The form, the side conditions and the bound define it (Hampel et al., 1986)."""
    curve = curve_of(case, None, bound=2.5, norm="self")
    nodes = nodes_for(case, curve)
    assert nodes.side_condition_error() < 1e-6
    root = np.linalg.cholesky(np.linalg.inv((nodes.psi.T * nodes.mass) @ nodes.psi))
    unclipped = nodes.score @ curve.A.T - curve.a
    weights = np.minimum(1, 2.5 / np.linalg.norm(unclipped @ root, axis=1))
    assert_allclose(nodes.psi @ root, unclipped @ root * weights[:, None], atol=2e-5)


def test_a_self_standardized_range_loses_equally_at_its_ends():
    curve = curve_of(gamma(2), (0.1, 3), norm="self")
    assert_allclose(curve.relative_mse([0.1, 3]), curve.max_inefficiency, rtol=1e-5)
    assert pickle.loads(pickle.dumps(curve)).relative_mse(3) == curve.relative_mse(3)


def test_the_self_standardized_bound_tends_to_the_root_of_the_dimension():
    assert_allclose(curve_of(gev(0.1), np.inf, norm="self").b, np.sqrt(3), rtol=1e-5)


@pytest.mark.parametrize("k", [0.3, 1.345, 3.0])
def test_the_normal_location_has_hubers_curve(k):
    inside = 2 * stats.norm.cdf(k) - 1
    variance = inside - 2 * k * stats.norm.pdf(k) + k**2 * (1 - inside)
    x = np.linspace(-4, 4, 17)
    for options in ({"efficiency": inside**2 / variance}, {"bound": k / inside}):
        curve = optimal_influence_curve(**NORMAL, **options)
        assert_allclose(curve(x)[:, 0], np.clip(x, -k, k) / inside, atol=2e-5)
        same = optimal_influence_curve(**NORMAL, radius=curve.radius)
        assert_allclose(same(x), curve(x), atol=1e-6)


@pytest.mark.parametrize("norm", ["euclidean", "information", "self"])
@pytest.mark.parametrize("neighborhood", ["contamination", "total_variation"])
@pytest.mark.parametrize("fixed", [None, {"shape": 2}], ids=["two", "one"])
def test_a_curves_own_efficiency_and_bound_give_it_back(norm, neighborhood, fixed):
    model = "gamma", {"shape": 2, "scale": 30}
    options = {"norm": norm, "neighborhood": neighborhood, "fixed": fixed}
    curve = optimal_influence_curve(*model, 0.3, **options)
    for level in ({"efficiency": curve.efficiency}, {"bound": curve.b}):
        again = optimal_influence_curve(*model, **level, **options)
        assert_allclose(again.radius, 0.3, rtol=1e-4)


def test_each_column_of_a_table_reaches_the_level():
    shapes = np.geomspace(1, 4, 200)
    table = optimal_influence_curve(
        "gamma", {"shape": shapes, "scale": 2}, efficiency=0.9
    )
    assert_allclose(table.efficiency, 0.9, rtol=1e-5)
    single = curve_of(gamma(shapes[77]), None, efficiency=0.9)
    assert_allclose(table.radius[77], single.radius, rtol=1e-4)
    table = optimal_influence_curve("normal", {"loc": 0, "scale": shapes}, bound=8)
    assert_allclose(table.b, 8, rtol=1e-5)


@pytest.mark.parametrize(
    "options", [{"efficiency": 1}, {"bound": np.inf}, {"radius": 0, "risk": "l4"}]
)
def test_the_classical_curve_is_a_limit(options):
    assert_array_equal(
        optimal_influence_curve(**NORMAL, **options)([50.0]).round(6), 50
    )


def test_a_bound_beyond_a_bounded_score_leaves_it_alone():
    curve = optimal_influence_curve("logistic", {"loc": 0}, bound=9, fixed={"scale": 1})
    assert_allclose([curve.b, curve.efficiency], [3, 1], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        # The median has the efficiency 2 / pi, and the bound sqrt(pi / 2).
        ({"efficiency": 0.6}, r"range is from 0\.6366.* to 1"),
        ({"bound": 1.2}, r"range is from 1\.2533.* to infinity"),
        ({"bound": 0.9, "norm": "self"}, r"range is from 1,"),
        *(
            ({"efficiency": bad}, "efficiency must be")
            for bad in (0, 95, np.nan, True, "0.9", (0.9, 0.95))
        ),
        *(({"bound": bad}, "bound must be") for bad in (0, -1, np.nan, True, "2")),
        ({"radius": 0.5, "bound": 2}, "only one.*got radius and bound"),
        ({"radius": 0.5, "risk": "l3"}, "risk must be one of"),
        ({"radius": (0, 1), "risk": "l1"}, "needs radius to be one number"),
        ({"efficiency": 0.9, "risk": "l1"}, "needs radius to be one number"),
    ],
    ids=str,
)
def test_what_cannot_be_reached_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        optimal_influence_curve(**NORMAL, **options)


def test_an_efficiency_that_only_the_classical_curve_exceeds_is_refused():
    with pytest.raises(ValueError, match=r"range ends at 0\.99"):
        curve_of(gev(-0.4), None, efficiency=0.9999)
