"""Shorthands for the tests of fits."""

import re
import warnings
from contextlib import contextmanager

import numpy as np
from scipy import stats

from skrobust import RMXEstimator, RMXWarning
from tests.cases import ORDINARY

_SCIPY = {
    "normal": lambda *args: (stats.norm, args),
    "logistic": lambda *args: (stats.logistic, args),
    "laplace": lambda *args: (stats.laplace, args),
    "cauchy": lambda *args: (stats.cauchy, args),
    "gumbel": lambda *args: (stats.gumbel_r, args),
    "student_t": lambda loc, scale, df: (stats.t, (df, loc, scale)),
    "lognormal": lambda mean, sd: (stats.lognorm, (sd, 0, np.exp(mean))),
    "exponential": lambda scale: (stats.expon, (0, scale)),
    "gamma": lambda shape, scale: (stats.gamma, (shape, 0, scale)),
    "weibull": lambda shape, scale: (stats.weibull_min, (shape, 0, scale)),
    "beta": lambda *args: (stats.beta, args),
    "gev": lambda loc, scale, xi: (stats.genextreme, (-xi, loc, scale)),
    "gpd": lambda scale, xi: (stats.genpareto, (xi, 0, scale)),
    "pareto": lambda *args: (stats.pareto, args),
    "poisson": lambda *args: (stats.poisson, args),
    "binomial": lambda p: (stats.binom, (25, p)),
    "negative_binomial": lambda mean, k: (stats.nbinom, (k, k / (k + mean))),
}


def scipy_member(family, *free):
    """Return SciPy's distribution and its arguments, since freezing it is slow."""
    return _SCIPY[family](*free)


def cases(*families):
    by_family = {case.family: case for case in ORDINARY}
    return [by_family[family] for family in families]


def fit(case, X, sample_weight=None, **options):
    est = RMXEstimator(case.family, fixed=case.fixed, **options)
    return est.fit(X, sample_weight=sample_weight)


@contextmanager
def one_warning(pattern):
    """Unlike ``pytest.warns``, fail if any other warning comes with it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
    assert len(caught) == 1, [str(warning.message) for warning in caught]
    assert issubclass(caught[0].category, RMXWarning), caught[0]
    assert re.search(pattern, str(caught[0].message)), caught[0].message
