"""Regressions whose responses come from SciPy, and classic data with R's fits."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from skrobust import RMXRegressor

DATA = Path(__file__).parents[1] / "data"
SETS = json.loads((DATA / "regression.json").read_text())
TRUTH, TRIALS = np.array([1.0, 0.5, -0.25]), 20


class Case(NamedTuple):
    family: str
    law: Callable  # of the responses, from the linear predictor
    others: dict

    def __str__(self):
        return self.family

    @property
    def sizes(self):
        return {"trials": TRIALS} if self.family == "binomial" else {}

    @property
    def params(self):
        return np.r_[TRUTH, list(self.others.values())]

    def draw(self, rows, seed=0):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(rows, len(TRUTH) - 1))
        return X, self.law(TRUTH[0] + X @ TRUTH[1:]).rvs(random_state=rng) * 1.0

    def fit(self, X, y, sample_weight=None, **arguments):
        model = RMXRegressor(self.family, **arguments)
        return model.fit(X, y, sample_weight, **self.sizes)


def _shifted(family, distribution, **shapes):
    return Case(family, partial(distribution, scale=2), {"scale": 2, **shapes})


def _logged(family, law, **others):
    return Case(family, lambda eta: law(np.exp(eta)), others)


CASES = {
    case.family: case
    for case in [
        _shifted("normal", stats.norm),
        _shifted("logistic", stats.logistic),
        _shifted("laplace", stats.laplace),
        _shifted("student_t", partial(stats.t, 4), df=4),
        _shifted("gumbel", stats.gumbel_r),
        _shifted("gev", partial(stats.genextreme, -0.15), xi=0.15),
        _logged("poisson", stats.poisson),
        _logged("negative_binomial", lambda m: stats.nbinom(2, 2 / (2 + m)), size=2),
        _logged("gamma", lambda m: stats.gamma(2, 0, m / 2), shape=2),
        _logged("exponential", partial(stats.expon, 0)),
        _logged("weibull", partial(stats.weibull_min, 1.5, 0), shape=1.5),
        _logged("lognormal", partial(stats.lognorm, 0.5, 0), sdlog=0.5),
        Case("binomial", lambda eta: stats.binom(TRIALS, special.expit(eta)), {}),
    ]
}


def cases(*names):
    return [CASES[name] for name in names or CASES]


def classic(name):
    """Return the features and the responses of a data set."""
    return np.array(SETS[name]["X"], float), np.array(SETS[name]["y"], float)


def fit_classic(name, **arguments):
    model = RMXRegressor(SETS[name]["family"], **arguments)
    return model.fit(*classic(name), exposure=SETS[name].get("exposure"))


def gap(fit, expected):
    """Return the largest distance of the parameters from values, in standard errors."""
    count = len(expected := np.asarray(expected))
    errors = fit.standard_errors_.to_numpy()[:count]
    return (abs(fit.params_.to_numpy()[:count] - expected) / errors).max()
