"""What the curve's interface takes, what it refuses, and how it reports failure."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skrobust import (
    InfluenceCurve,
    RMXConvergenceWarning,
    RMXEstimator,
    optimal_influence_curve,
)
from skrobust.influence import _dispatch, _solve, _vector_solver
from tests.cases import ORDINARY
from tests.families.members import curve_of

VALID = {"family": "gamma", "params": {"shape": 2, "scale": 3}, "radius": 0.5}


def make(**changes):
    return optimal_influence_curve(**(VALID | changes))


@pytest.mark.parametrize(
    "radius",
    [
        *(-0.1, np.nan, None, "0.5", True, 1j, {}, (), (0.5,), (0.1, 0.2, 0.3)),
        *((0.2, 0.1), (-1, 1), (0, np.nan), (None, 1), [[0, 1], [0, 1]], (0, [1, 2])),
    ],
    ids=repr,
)
def test_invalid_radius(radius):
    with pytest.raises(ValueError, match="radius must be a number"):
        make(radius=radius)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"family": "gama"}, "'normal'.*Did you mean 'gamma'"),
        ({"family": None}, "family must be one of"),
        ({"family": stats.gamma(2)}, "without calling it"),
        ({"neighborhood": "tv"}, "neighborhood must be one of.*total_variation"),
        ({"norm": 2}, "norm must be one of.*information"),
        ({"params": [2, 3]}, "params must map parameter names"),
        ({"params": {"shape": 2}}, r"lacks \['scale'\]"),
        ({"params": {"shape": 2, "scale": 3, "rate": 1}}, r"'rate'.*'shape', 'scale'"),
        ({"params": {"shape": "2", "scale": 3}}, "'shape' in params must be a number"),
        ({"params": {"shape": 0, "scale": 3}}, "'shape'.*limits"),
        ({"params": {"shape": 1e9, "scale": 3}}, "'shape'.*limits"),
        ({"params": {"shape": np.nan, "scale": 3}}, "'shape'.*got nan"),
        ({"params": {"shape": 2, "scale": -3}}, "'scale'.*positive"),
        ({"params": {"shape": 2, "scale": [1, np.inf]}}, "'scale'.*finite"),
        ({"params": {"shape": [1, 2], "scale": [1, 2, 3]}}, "arrays of one length"),
        ({"params": {"shape": [[2]], "scale": 3}}, "1-D arrays"),
        ({"params": {"shape": [], "scale": 3}}, "1-D arrays"),
        ({"fixed": {"shape": 5}}, "fixed at 5"),
        (
            {"family": "gev", "params": {"loc": 0, "scale": 1, "xi": -0.5}},
            "'xi'.*limit",
        ),
    ],
)
def test_invalid_argument_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        make(**changes)


@pytest.mark.parametrize("method", ["mse", "relative_mse"])
@pytest.mark.parametrize("radius", [-1, np.nan, [0.5, -0.5]], ids=str)
def test_risk_at_an_invalid_radius(method, radius):
    with pytest.raises(ValueError, match="radius must not be negative"):
        getattr(make(), method)(radius)


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_automatic_norm(case):
    same_unit = len(case.params) == 1 or set(case.params) in (
        {"loc", "scale"},
        {"meanlog", "sdlog"},
    )
    assert curve_of(case, 0.5).norm == ("euclidean" if same_unit else "information")


def test_values_of_any_shape_and_container():
    curve, x = make(), np.arange(1.0, 7.0)
    assert curve(2).shape == (2,)
    assert curve([]).shape == (0, 2)
    assert curve.weights(x.reshape(3, 2)).shape == (3, 2)
    assert_array_equal(curve(x.reshape(3, 2)), curve(x).reshape(3, 2, 2))
    for same in (list(x), pd.Series(x), x.astype(np.uint8), x.astype(">f4")):
        assert_array_equal(curve(same), curve(x))
    assert np.isnan(curve(np.ma.masked_equal(x, 1))[0]).all()
    assert_array_equal(x, np.arange(1.0, 7.0))


def test_parameters_as_pandas_objects():
    assert make(params=pd.Series({"scale": 3, "shape": 2})).b == make().b
    table = make(params=pd.DataFrame({"shape": [2, 2], "scale": [1, 3]}))
    assert table[-1].params == {"shape": 2, "scale": 3}


def test_selecting_columns():
    table = make(params={"shape": 2, "scale": [1, 3]})
    assert repr(table) == "<InfluenceCurve of gamma for 2 columns>"
    assert repr(table[1]) == "<InfluenceCurve of gamma(shape=2, scale=3) at radius 0.5>"
    with pytest.raises(IndexError):
        table[2]
    with pytest.raises(TypeError, match="by its position"):
        table["a"]
    with pytest.raises(TypeError, match="no columns"):
        table[0][0]
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        table([1.0, 2.0])


def test_curves_are_not_built_by_hand():
    with pytest.raises(TypeError, match="optimal_influence_curve"):
        InfluenceCurve()


def test_pickled_curve_is_the_same():
    curve, x = make(radius=(0, 3), neighborhood="total_variation"), [0.1, 5.0, 1e9]
    copy = pickle.loads(pickle.dumps(curve))
    assert_array_equal(copy(x), curve(x))
    assert (copy.radius, copy.neighborhood) == (curve.radius, "total_variation")


@pytest.fixture(
    params=[(_vector_solver, "_MAX_ITERATIONS"), (_solve, "_MAX_REFINEMENTS")],
    ids=["newton", "quadrature"],
)
def starved(request, monkeypatch):
    """Leave one of the solver's loops a single round."""
    monkeypatch.setattr(*request.param, 1)
    _dispatch._solve_one.cache_clear()
    yield
    _dispatch._solve_one.cache_clear()


@pytest.mark.usefixtures("starved")
@pytest.mark.parametrize("radius", [3, (0, 3)], ids=str)
def test_a_solver_that_does_not_converge_says_so(radius):
    for _ in range(2):  # The cache must not swallow the second warning.
        with pytest.warns(RMXConvergenceWarning, match="gamma.*not converge") as caught:
            make(radius=radius)
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.usefixtures("starved")
def test_a_fit_whose_curve_does_not_converge_says_so():
    x = np.random.default_rng(0).gamma(2, 3, 100)
    with pytest.warns(RMXConvergenceWarning, match="did not converge"):
        RMXEstimator("gamma").fit(x)
