"""The regressions that the speed and memory benchmarks measure."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from _mm import as_table, mm
from lifelines import WeibullAFTFitter
from sklearn.linear_model import HuberRegressor
from statsmodels.api import RLM, add_constant
from workloads import TALL, Work

from skrobust import RMXRegressor, as_intervals

SHARE = 0.05


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    table: Any = None  # for the peer that wants one, made before the clock starts

    @property
    def nbytes(self):
        return self.X.nbytes


def spoiled(response):
    """Return a draw with errors in y, half of them far out in a feature as well."""

    def draw(rng, shape):
        X = rng.normal(size=shape)
        y = response(rng, 1 + X.sum(axis=1) / (2 * np.sqrt(shape[1]))).astype(float)
        wrong = rng.choice(len(y), round(SHARE * len(y)), replace=False)
        y[wrong] += 100
        X[wrong[::2], 0] -= 10
        return Data(X, y)

    return draw


linear = spoiled(lambda rng, eta: rng.normal(eta))
counts = spoiled(lambda rng, eta: rng.poisson(np.exp(eta)))


def linear_table(rng, shape):
    X, y, _ = linear(rng, shape)
    return Data(X, y, as_table(X, y))


def lifetimes(rng, shape):
    """Return Weibull times, about 35% censored, with 5% of them ten times too long."""
    X = rng.normal(size=shape)
    y = np.exp(1 + X.sum(axis=1) / (2 * np.sqrt(shape[1]))) * rng.weibull(1.5, len(X))
    limits = rng.uniform(1, 5, len(y))
    time, event = np.minimum(y, limits), y <= limits
    time[rng.random(len(y)) < SHARE] *= 10
    table = pd.DataFrame(X).add_prefix("x").assign(time=time, event=event)
    return Data(X, as_intervals(time, event), table)


def fit(family):
    return lambda data: RMXRegressor(family).fit(data.X, data.y).params_


NORMAL, POISSON = "regression, normal", "regression, Poisson"
MM = ("`pylmrob`", lambda data: mm(data.table))
HUBER = ("`HuberRegressor`", lambda data: HuberRegressor().fit(data.X, data.y))
LSTSQ = ("`np.linalg.lstsq`", lambda data: np.linalg.lstsq(data.X, data.y, rcond=None))
M = ("statsmodels' `RLM`", lambda data: RLM(data.y, add_constant(data.X)).fit().params)
CENSORED = "regression, censored Weibull"
AFT = (
    "`WeibullAFTFitter`",
    lambda data: WeibullAFTFitter().fit(data.table, "time", "event"),
)

SMALL_REGRESSIONS = [
    Work(NORMAL, (100, 3), linear_table, fit("normal"), *MM, 51),
    Work(NORMAL, (1000, 10), linear_table, fit("normal"), *MM, 15),
    Work(NORMAL, (5000, 10), linear, fit("normal"), *M, 15),
    Work(CENSORED, (10_000, 10), lifetimes, fit("weibull"), *AFT, 5),
]
LARGE_REGRESSIONS = [
    Work(NORMAL, TALL, linear, fit("normal"), *HUBER, 5),
    Work(POISSON, TALL, counts, fit("poisson"), *LSTSQ, 5),
]
# With few features, what is kept for each row weighs more than X itself.
NARROW_REGRESSIONS = [work._replace(shape=(300_000, 2)) for work in LARGE_REGRESSIONS]
