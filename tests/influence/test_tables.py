"""The curves of a table, which are shared or interpolated, against single ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust import optimal_influence_curve
from skrobust.influence import _dispatch
from tests.cases import ORDINARY
from tests.families.members import curve_of

NUMBERS = ("b", "radius", "max_inefficiency", "efficiency", "bias", "cniper_points")


def assert_same_curve(column, single, x, tolerance):
    def compare(actual, expected, size):
        assert_allclose(actual / size, expected / size, rtol=0, atol=tolerance)

    spread = np.sqrt(np.diag(single.covariance))
    compare(column(x), single(x), spread)
    compare(column.covariance, single.covariance, np.outer(spread, spread))
    compare(column.A, single.A, abs(single.A).max())
    for name in NUMBERS:
        actual, expected = getattr(column, name), getattr(single, name)
        assert_allclose(actual, expected, rtol=tolerance, err_msg=name)


@pytest.mark.parametrize("case", ORDINARY, ids=str)
@pytest.mark.parametrize(
    ("radius", "options"),
    [((0, 5), {}), (0.3, {"norm": "euclidean", "neighborhood": "total_variation"})],
    ids=["default", "other"],
)
def test_narrow_table_equals_its_columns(case, radius, options):
    factors = np.array([1, 0.6, 1.7, 1])
    params = {name: value * factors for name, value in case.params.items()}
    table = curve_of(case._replace(params=params), radius, **options)
    x = case.truth.ppf([0.001, 0.2, 0.5, 0.9, 0.999])
    values = table(np.tile(x[:, None], 4))
    assert values.shape == (5, 4, len(params))
    for j in range(4):
        member = case._replace(params={name: v[j] for name, v in params.items()})
        single = curve_of(member, radius, **options)
        assert_same_curve(table[j], single, x, 1e-5)
        assert_allclose(values[:, j], table[j](x), rtol=1e-12)
        assert_allclose(table.cniper_region[j], single.cniper_region, rtol=1e-5)


def log_uniform(low, high, count=700, seed=0):
    return np.exp(np.random.default_rng(seed).uniform(np.log(low), np.log(high), count))


SCALES = log_uniform(1e-3, 1e3, seed=1)
WIDE = {
    "gamma": ("gamma", {"shape": log_uniform(0.3, 50), "scale": SCALES}, (0, 5), {}),
    "gamma-euclidean": (
        "gamma",
        {"shape": log_uniform(2, 3), "scale": log_uniform(1, 1.5, seed=1)},
        0.5,
        {"norm": "euclidean"},
    ),
    "gamma-shape": (
        "gamma",
        {"shape": log_uniform(0.3, 50)},
        (0.1, 2),
        {"fixed": {"scale": 2}, "neighborhood": "total_variation"},
    ),
    "weibull": ("weibull", {"shape": log_uniform(0.5, 9), "scale": SCALES}, 50, {}),
    "student_t": (
        "student_t",
        {"loc": SCALES, "scale": SCALES, "df": log_uniform(1, 20)},
        0.5,
        {},
    ),
    "beta": ("beta", {"a": log_uniform(2, 4), "b": log_uniform(3, 6, seed=1)}, 1, {}),
    "gev": (
        "gev",
        {"loc": 0, "scale": SCALES, "xi": log_uniform(0.85, 1.5) - 1},
        (0, 5),
        {},
    ),
    "gpd": ("gpd", {"scale": SCALES, "xi": log_uniform(0.7, 2) - 1}, 0.4, {}),
    "pareto": ("pareto", {"shape": log_uniform(0.5, 20)}, (0, 5), {}),
    "poisson": ("poisson", {"mean": log_uniform(0.05, 500)}, (0, 5), {}),
}


@pytest.mark.parametrize("name", WIDE)
def test_wide_table_equals_its_columns(name, monkeypatch):
    family, params, radius, options = WIDE[name]
    solved, solve = [], _dispatch.solve

    def counting(problem, params, *radii):
        solved.append(len(params))
        return solve(problem, params, *radii)

    monkeypatch.setattr(_dispatch, "solve", counting)
    table = optimal_influence_curve(family, params, radius, **options)
    # If every column were solved, this would not test the interpolation.
    assert sum(solved) < 700 or family == "poisson"

    extremes = [f(values) for values in params.values() for f in (np.argmin, np.argmax)]
    for j in {*extremes, *range(6)}:
        column = table[j]
        free = {name: column.params[name] for name in params}
        single = optimal_influence_curve(family, free, radius, **options)
        points = single.cniper_points
        x = np.outer(points[np.isfinite(points)], [0.1, 0.5, 0.8, 1, 3]).ravel()
        assert_same_curve(column, single, x, 1e-4)


def test_columns_that_differ_in_location_and_scale_share_one_solve(monkeypatch):
    solved, solve = [], _dispatch.solve
    monkeypatch.setattr(
        _dispatch, "solve", lambda *args: solved.append(len(args[1])) or solve(*args)
    )
    _dispatch._solve_one.cache_clear()
    table = optimal_influence_curve("gumbel", {"loc": -SCALES, "scale": SCALES}, 0.5)
    assert solved == [1]
    assert_allclose(table.b / SCALES, table.b[0] / SCALES[0], rtol=1e-12)


@pytest.mark.parametrize("fixed", [None, {"scale": 3}], ids=["two", "one"])
def test_weibull_shapes_share_one_solve(fixed, monkeypatch):
    solved, solve = [], _dispatch.solve
    monkeypatch.setattr(
        _dispatch, "solve", lambda *args: solved.append(len(args[1])) or solve(*args)
    )
    _dispatch._solve_one.cache_clear()
    shapes, options = (
        np.array([0.4, 1.7, 25.0]),
        {"norm": "information", "fixed": fixed},
    )
    table = optimal_influence_curve(
        "weibull", {"shape": shapes, "scale": 3}, 0.5, **options
    )
    assert solved == [1]
    for j, shape in enumerate(shapes):
        # SciPy's Weibull declares no such thing, and is solved for at its own shape.
        single = optimal_influence_curve(
            stats.weibull_min, {"c": shape, "scale": 3}, 0.5, **options
        )
        x = stats.weibull_min(shape, scale=3).ppf([0.001, 0.2, 0.5, 0.9, 0.999])
        assert_allclose(table[j](x), single(x), rtol=1e-4)
        assert_allclose(table[j].covariance, single.covariance, rtol=1e-5)
        assert_allclose(table[j].cniper_points, single.cniper_points, rtol=1e-4)
