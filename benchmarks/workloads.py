"""The work that the speed and memory benchmarks measure, each beside its peer."""

import os
import platform
from collections.abc import Callable
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from astropy.stats import biweight_location, biweight_scale, sigma_clipped_stats
from scipy import stats
from sklearn.ensemble import IsolationForest
from sklearn.preprocessing import RobustScaler
from statsmodels.robust.scale import Huber

from skrobust import (
    OutlierClipper,
    OutlyingnessTransformer,
    RMXEstimator,
    RMXOutlierDetector,
    RMXScaler,
    find_outliers,
    rmx,
)


class Work(NamedTuple):
    name: str
    shape: tuple
    draw: Callable  # from a generator and a shape
    ours: Callable
    peer_name: str
    peer: Callable
    repeats: int


class Lifetimes(NamedTuple):
    uncensored: np.ndarray
    censored: stats.CensoredData

    @property
    def nbytes(self):
        """The size of two ends for each row."""
        return 2 * self.uncensored.nbytes


def normal(rng, shape):
    return rng.normal(10, 2, shape)


def gamma(rng, shape):
    return rng.gamma(2, 3, shape)


def weibull(rng, shape):
    return 3 * rng.weibull(1.5, shape)


def gev(rng, shape):
    return stats.genextreme(-0.2, 10, 2).rvs(shape, random_state=rng)


def many_poissons(rng, shape):
    return rng.poisson(rng.uniform(0.4, 50, shape[1]), shape)


def many_gammas(rng, shape):
    return rng.gamma(rng.uniform(0.5, 20, shape[1]), 3, shape)


def many_negative_binomials(rng, shape):
    mean, size = rng.uniform(2, 200, shape[1]), rng.uniform(0.3, 5, shape[1])
    return rng.negative_binomial(size, size / (size + mean), shape)


def lifetimes(rng, shape):
    """Return Weibull lifetimes, of which 30% are censored, each at its own time."""
    life, end = 10 * rng.weibull(1.5, shape), rng.uniform(0, 30, shape)
    return Lifetimes(
        life, stats.CensoredData.right_censored(np.minimum(life, end), life > end)
    )


def mixed(rng, shape):
    """Return columns of ten kinds in turn. Each family costs a fit of its own."""
    kinds = [
        normal,
        gamma,
        lambda rng, n: rng.lognormal(0, 1, n),
        lambda rng, n: rng.weibull(1.5, n),
        lambda rng, n: rng.standard_t(4, n),
        lambda rng, n: rng.poisson(4, n),
        lambda rng, n: rng.negative_binomial(3, 0.1, n),
        lambda rng, n: rng.lognormal(0, 0.8, n) * rng.integers(0, 2, n),
        lambda rng, n: np.round(normal(rng, n)) / 2,
        lambda rng, n: rng.integers(0, 2, n),
    ]
    n, p = shape
    return np.column_stack([kinds[j % len(kinds)](rng, n) for j in range(p)])


def spoiled(draw, share):
    """Return a draw in which a share of each column's values are far too large."""

    def draw_spoiled(rng, shape):
        X = draw(rng, shape)
        X[: round(share * len(X))] += 100
        return rng.permuted(X, axis=0)

    return draw_spoiled


def fit(*args, **options):
    return lambda X, **more: RMXEstimator(*args, **options, **more).fit(X).params_


def fit_censored(data):
    return fit("weibull")(data.censored)


def gamma_loop(X):
    return [stats.gamma.fit(column, floc=0) for column in X.T]


def biweight(X):
    return biweight_location(X, axis=0), biweight_scale(X, axis=0)


MEDIAN = ("`np.median`", lambda X: np.median(X, axis=0))
WIDE, TABLE, LONG, TALL = (25, 100_000), (100, 10_000), (10**7,), (100_000, 20)
QUANTILE = ('normal, `start="quantile"`', WIDE, normal, fit(start="quantile"))
SCALER = ("`RobustScaler`", lambda X: RobustScaler().fit_transform(X))

SMALL = [
    # With its default of 30 iterations, Huber gives up on some samples.
    Work("normal", (24,), normal, fit(), "`Huber()`", Huber(maxiter=200), 201),
    Work("gamma", (200,), gamma, fit("gamma"), "`gamma.fit`", stats.gamma.fit, 51),
    Work(
        "Weibull",
        (200,),
        weibull,
        fit("weibull"),
        "`weibull_min.fit(floc=0)`",
        lambda x: stats.weibull_min.fit(x, floc=0),
        51,
    ),
    Work(
        "GEV",
        (200,),
        gev,
        fit("gev"),
        "`genextreme.fit`",
        stats.genextreme.fit,
        51,
    ),
]
LARGE = [
    Work(*QUANTILE, *MEDIAN, 9),
    Work("Poisson", TABLE, many_poissons, fit("poisson"), *MEDIAN, 9),
    Work(
        "gamma",
        TABLE,
        many_gammas,
        fit("gamma"),
        "`gamma.fit(c, floc=0)` loop",
        gamma_loop,
        5,
    ),
    Work("normal", LONG, normal, fit(), *MEDIAN, 5),
    Work("gamma", LONG, gamma, fit("gamma"), *MEDIAN, 5),
]
CORNERS = [
    Work("normal, default start", WIDE, normal, fit(), *MEDIAN, 7),
    Work(
        "negative binomial",
        (100, 300),
        many_negative_binomials,
        fit("negative_binomial"),
        "the gamma fit",
        fit("gamma"),
        5,
    ),
    Work(
        "`RMXOutlierDetector`, gamma",
        (1000, 200),
        many_gammas,
        RMXOutlierDetector("gamma").fit_predict,
        *SCALER,
        7,
    ),
]
WIDE_TABLES = [
    LARGE[2]._replace(shape=(100, 5000)),
    Work(
        "`rmx(reject=True)`",
        WIDE,
        normal,
        lambda X, **options: rmx(X, reject=True, **options),
        "astropy's `sigma_clipped_stats`",
        lambda X: sigma_clipped_stats(X, axis=0),
        5,
    ),
]
REJECTION = [
    Work(
        f"{draw.__name__}, `reject=True`, {share:.0%} errors",
        shape,
        spoiled(draw, share),
        fit(draw.__name__, reject=True),
        "the plain fit",
        # A change in the last digits of eps keeps it from reusing the other's curves.
        fit(draw.__name__, eps=(0, 0.5 - 1e-9)),
        repeats,
    )
    for draw, shape, repeats in [
        (normal, (24,), 101),
        (normal, (10**6,), 5),
        (normal, (30, 10_000), 5),
        (gamma, (200,), 21),
        (gamma, (100, 300), 3),
    ]
    for share in (0, 0.05, 0.2)
]
CENSORED = [
    Work(
        "Weibull, censored by row",
        (1000,),
        lifetimes,
        fit_censored,
        "`weibull_min.fit(data, floc=0)`",
        lambda data: stats.weibull_min.fit(data.censored, floc=0),
        21,
    ),
    Work(
        "Weibull, censored by row",
        (10**6,),
        lifetimes,
        fit_censored,
        "the fit without censoring",
        lambda data: fit("weibull")(data.uncensored),
        7,
    ),
]
CHOICE = [
    Work(
        f"`find_outliers`, {draw.__name__} columns",
        shape,
        draw,
        find_outliers,
        "`IsolationForest`",
        IsolationForest().fit_predict,
        repeats,
    )
    for shape, repeats in [((2000, 10), 9), ((10**6, 10), 3)]
    for draw in (mixed, normal)
]
OTHERS = [
    Work(*QUANTILE, "astropy's biweight", biweight, 5),
    Work("normal", LONG, normal, fit(), "astropy's biweight", biweight, 3),
    Work("`RMXScaler`", (25, 10_000), normal, RMXScaler().fit_transform, *SCALER, 3),
    Work("`RMXScaler`", TALL, normal, RMXScaler().fit_transform, *SCALER, 3),
    Work(
        "`OutlyingnessTransformer`",
        TALL,
        normal,
        OutlyingnessTransformer().fit_transform,
        *SCALER,
        3,
    ),
    Work("`OutlierClipper`", TALL, normal, OutlierClipper().fit_transform, *SCALER, 3),
    Work(
        "`RMXOutlierDetector`",
        TALL,
        normal,
        RMXOutlierDetector().fit_predict,
        *SCALER,
        3,
    ),
]


def size(shape):
    return " x ".join(f"{length:,}" for length in shape)


def machine():
    """Describe the hardware and the libraries."""
    processor = platform.processor() or platform.machine()
    if os.path.exists("/proc/cpuinfo"):
        with open("/proc/cpuinfo") as file:
            models = [
                line.split(":")[1].strip() for line in file if "model name" in line
            ]
        processor = models[0] if models else processor
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn")
    )
    python = f"Python {platform.python_version()}"
    return f"{processor}, {os.cpu_count()} cores, {python}, {libraries}"


def heading(*columns):
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
