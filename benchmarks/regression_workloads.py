"""The regressions that the speed and memory benchmarks measure."""

from typing import Any, NamedTuple

import numpy as np
from _mm import as_table, mm
from sklearn.linear_model import HuberRegressor
from workloads import TALL, Work

from skrobust import RMXRegressor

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


def fit(family):
    return lambda data: RMXRegressor(family).fit(data.X, data.y).params_


NORMAL, POISSON = "regression, normal", "regression, Poisson"
MM = ("`pylmrob`", lambda data: mm(data.table))
HUBER = ("`HuberRegressor`", lambda data: HuberRegressor().fit(data.X, data.y))
LSTSQ = ("`np.linalg.lstsq`", lambda data: np.linalg.lstsq(data.X, data.y, rcond=None))

SMALL_REGRESSIONS = [
    Work(NORMAL, (100, 3), linear_table, fit("normal"), *MM, 51, 1.5),
    Work(NORMAL, (1000, 10), linear_table, fit("normal"), *MM, 15, 0.5),
]
LARGE_REGRESSIONS = [
    Work(NORMAL, TALL, linear, fit("normal"), *HUBER, 5, 5),
    Work(POISSON, TALL, counts, fit("poisson"), *LSTSQ, 5, 50),
]
# With few features, what is kept for each row weighs more than X itself.
NARROW_REGRESSIONS = [work._replace(shape=(300_000, 2)) for work in LARGE_REGRESSIONS]
