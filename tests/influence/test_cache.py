"""Caches are bounded, safe under threads, and never change a result."""

import importlib
import pkgutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skrobust
from skrobust import optimal_influence_curve
from tests.families.custom import Stretched
from tests.families.members import curve_of, gamma, gev, poisson

X = np.array([-1e300, 0.3, 2.0, 7.0, 1e300])
ARRAYS = ("A", "a", "covariance", "cniper_points", "cniper_region")
# Neighbours differ in one argument, so a key that left it out would mix them up.
REQUESTS = [
    (gamma(2), 0.5, {}),
    (gamma(2 + 1e-9), 0.5, {}),
    (gamma(2, scale=7), 0.5, {}),
    (gamma(2), 0.5, {"norm": "euclidean"}),
    (gamma(2, scale=7), 0.5, {"norm": "euclidean"}),
    (gamma(2), 0.5, {"neighborhood": "total_variation"}),
    (gamma(2), (0.5, 2), {}),
    (gamma(2)._replace(family="weibull"), 0.5, {}),
    (gamma(2)._replace(params={"scale": 3}, fixed={"shape": 2}), 0.5, {}),
    (gamma(2)._replace(params={"scale": 3}, fixed={"shape": 4}), 0.5, {}),
    (gev(0.1), 0.5, {}),
    (poisson(3), (0, 4), {}),
]


def caches():
    found = []
    for module in pkgutil.walk_packages(skrobust.__path__, "skrobust."):
        if not module.name.startswith("skrobust.plotting"):
            members = vars(importlib.import_module(module.name)).values()
            found += [member for member in members if hasattr(member, "cache_info")]
    return found


def forget():
    for cache in caches():
        cache.cache_clear()


def describe(curve):
    parts = [curve(X), curve.b, curve.radius, *(getattr(curve, n) for n in ARRAYS)]
    return np.concatenate([np.ravel(part) for part in parts])


def answer(request):
    case, radius, options = request
    return describe(curve_of(case, radius, **options))


@pytest.fixture(scope="module")
def cold():
    return [forget() or answer(request) for request in REQUESTS]


def test_every_cache_is_bounded():
    sizes = [cache.cache_info().maxsize for cache in caches()]
    assert sizes
    assert all(size is not None and size <= 1024 for size in sizes)


def test_results_do_not_depend_on_what_was_asked_before(cold):
    forget()
    order = [*reversed(range(len(REQUESTS))), *range(len(REQUESTS))]
    for i in order:
        assert_array_equal(answer(REQUESTS[i]), cold[i])
    assert any(cache.cache_info().hits for cache in caches())


def test_threads_get_the_same_results(cold):
    forget()
    order = np.random.default_rng(0).permutation(4 * len(REQUESTS)) % len(REQUESTS)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)  # So that the threads really interleave.
    try:
        with ThreadPoolExecutor(6) as pool:
            results = list(pool.map(answer, [REQUESTS[i] for i in order]))
    finally:
        sys.setswitchinterval(interval)
    for i, result in zip(order, results, strict=True):
        assert_array_equal(result, cold[i])


@pytest.mark.parametrize("scale", [3.0, np.array([3.0, 4.0])], ids=["one", "table"])
def test_changing_a_returned_array_changes_nothing_else(scale):
    def make():
        return optimal_influence_curve("gamma", {"shape": 2, "scale": scale}, 0.5)

    def first(curve):
        return describe(curve[0] if np.ndim(scale) else curve)

    curve = make()
    before = first(curve)
    names = (*ARRAYS, "b", "c", "radius", "max_inefficiency", "efficiency", "bias")
    for value in [*(getattr(curve, name) for name in names), *curve.params.values()]:
        for array in value if isinstance(value, list) else [value]:
            if isinstance(array, np.ndarray):
                array[...] = 0.0
    curve.param_names.clear()
    assert_array_equal(first(curve), before)
    assert_array_equal(first(make()), before)


def test_changing_an_argument_afterwards_changes_nothing():
    scales, fixed = np.array([3.0, 4.0]), {"shape": 2.0}
    curve = optimal_influence_curve("gamma", {"scale": scales}, 0.5, fixed=fixed)
    before = describe(curve[0])
    scales[:], fixed["shape"] = 9.0, 9.0
    assert_array_equal(describe(curve[0]), before)


class Box:
    """A setting that can change while its hash stays the same."""

    def __init__(self, value):
        self.value = value

    def __float__(self):
        return self.value


class Slotted(Stretched):
    __slots__ = ("power",)


@pytest.mark.parametrize("kind", ["attribute", "array", "object", "slot"])
def test_a_family_with_other_settings_gets_its_own_curve(kind):
    def bound(family):
        return optimal_influence_curve(family, {"scale": 1}, 0.5).b

    wrap = {"array": np.array, "object": Box}.get(kind, float)
    family = (Slotted if kind == "slot" else Stretched)(wrap(1.0))
    before = bound(family)
    if kind == "array":
        family.power[...] = 2.0
    elif kind == "object":
        family.power.value = 2.0
    else:
        family.power = 2.0
    # The power of a Weibull variable is exponential, which divides the curve by it.
    assert_allclose(bound(family), before / 2, rtol=1e-5)
