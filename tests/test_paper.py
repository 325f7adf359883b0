"""The three examples of Kohl, Ruckdeschel and Rieder (2010).

The paper prints two to four decimals. The five here come from a separate dense-grid
computation, and are asked for to one unit in the last place.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust import RMXEstimator, optimal_influence_curve
from skrobust.datasets import load_copper, load_length_of_stay, load_polonium

EXAMPLES = {
    "copper": (load_copper, "normal", (0.05, 0.2), stats.norm),
    "stays": (
        load_length_of_stay,
        "gamma",
        (0.005, 0.05),
        lambda shape, scale: stats.gamma(shape, scale=scale),
    ),
    "polonium": (load_polonium, "poisson", (0.01, 0.05), stats.poisson),
}
PRINTED_STAYS_START = {"shape": 1.54, "scale": 6.53}


def fit(example, **options):
    load, family, eps, _ = EXAMPLES[example]
    return RMXEstimator(family, eps=eps, **options).fit(load())


def assert_figures(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("copper", [3.23178, 0.66017]),
        ("stays", [1.74254, 5.64081]),
        ("polonium", [3.89527]),
    ],
)
def test_cramer_von_mises_start(example, expected):
    assert_figures(fit(example).start_params_, expected)


@pytest.mark.parametrize(
    ("example", "options", "expected"),
    [
        ("copper", {}, [3.16327, 0.66140]),
        ("copper", {"start": "quantile"}, [3.23348, 0.63548]),
        ("polonium", {}, [3.91314]),
        ("polonium", {"neighborhood": "total_variation"}, [3.91328]),
        (
            "stays",
            {"norm": "euclidean", "start": PRINTED_STAYS_START},
            [1.86072, 4.96455],
        ),
        ("stays", {"norm": "euclidean"}, [1.89658, 5.02792]),
        ("stays", {"norm": "information"}, [1.80913, 5.31300]),
        ("stays", {}, [1.80913, 5.31300]),
    ],
)
def test_estimate(example, options, expected):
    assert_figures(fit(example, **options).params_, expected)


@pytest.mark.parametrize(
    ("example", "neighborhood", "expected"),
    [
        ("copper", "contamination", 0.52643),
        ("polonium", "contamination", 0.98472),
        ("polonium", "total_variation", 1.14072),
    ],
)
def test_least_favorable_radius(example, neighborhood, expected):
    assert_figures(fit(example, neighborhood=neighborhood).radius_, expected)


def test_quantile_start_is_median_and_mad():
    start = fit("copper", start="quantile").start_params_
    x = load_copper()
    assert_allclose(
        start, [np.median(x), stats.median_abs_deviation(x, scale="normal")]
    )


def test_printed_start_for_the_stays_is_not_the_minimizer():
    x = load_length_of_stay()

    def distance(shape, scale):
        return stats.cramervonmises(x, "gamma", (shape, 0, scale)).statistic

    assert distance(**fit("stays").start_params_) < distance(**PRINTED_STAYS_START)


# Parameters, radius, exact points, printed points, and the printed probability in %.
CNIPER = {
    "copper": (
        {"loc": 3.2, "scale": 0.7},
        0.1 * 24**0.5,
        *([1.86735, 4.53265], [1.86, 4.54], 5.56),
    ),
    "stays": (
        {"shape": 1.9, "scale": 5},
        0.025 * 201**0.5,
        *([0.62807, 29.29983], [0.62, 29.31], 2.63),
    ),
    "polonium": (
        {"mean": 3.9},
        0.03 * 2608**0.5,
        *([1.26083, 6.53917], [1.26, 6.54], 20.0),
    ),
}


@pytest.mark.parametrize("example", CNIPER)
def test_cniper_region(example):
    params, radius, points, printed_points, printed_percent = CNIPER[example]
    _, family, _, member = EXAMPLES[example]
    truth = member(*params.values())

    def beyond(low, high):
        return truth.cdf(low) + truth.sf(high)

    curve = optimal_influence_curve(family, params, radius, norm="euclidean")
    assert_figures(curve.cniper_points, points)
    first = -np.inf if family == "normal" else 0.0
    assert_figures(curve.cniper_region, [[first, points[0]], [points[1], np.inf]])
    assert_figures(curve.cniper_probability, beyond(*points))
    # The paper's probability is that beyond its rounded points, so a little lower.
    assert float(f"{100 * beyond(*printed_points):.3g}") == printed_percent
    assert 100 * curve.cniper_probability == pytest.approx(printed_percent, abs=0.14)


def kolmogorov_distance(x, truth):
    values, counts = np.unique(x, return_counts=True)
    after = np.cumsum(counts) / len(x)
    just_before = truth.cdf(np.nextafter(values, -np.inf))
    gaps = after - truth.cdf(values), after - counts / len(x) - just_before
    return np.abs(gaps).max()


@pytest.mark.parametrize(
    ("example", "from_r"),
    [
        ("copper", [3.26575, 0.58761]),
        ("stays", [2.26318, 3.83716]),
        ("polonium", [3.87299]),
    ],
)
def test_kolmogorov_start_is_at_least_as_close_as_that_of_r(example, from_r):
    load, _, _, member = EXAMPLES[example]
    start = fit(example, start="kolmogorov").start_params_
    ours, theirs = (kolmogorov_distance(load(), member(*p)) for p in (start, from_r))
    assert ours <= theirs + 1e-9
