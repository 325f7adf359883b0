"""Members of the built-in families, from ordinary to extreme, and their scores."""

import numpy as np
from scipy import stats

from skrobust import optimal_influence_curve
from skrobust.families._registry import FAMILIES
from tests.cases import ORDINARY, Case


def gamma(shape, scale=3.0):
    return Case("gamma", {"shape": shape, "scale": scale}, stats.gamma(shape, 0, scale))


def weibull(shape):
    return Case("weibull", {"shape": shape, "scale": 3}, stats.weibull_min(shape, 0, 3))


def student_t(df):
    return Case("student_t", {"loc": 10, "scale": 2, "df": df}, stats.t(df, 10, 2))


def beta(a, b):
    return Case("beta", {"a": a, "b": b}, stats.beta(a, b))


def gev(xi):
    return Case("gev", {"loc": 1, "scale": 2, "xi": xi}, stats.genextreme(-xi, 1, 2))


def gpd(xi):
    return Case("gpd", {"scale": 2, "xi": xi}, stats.genpareto(xi, 0, 2))


def pareto(shape):
    return Case("pareto", {"shape": shape}, stats.pareto(shape))


def poisson(mean):
    return Case("poisson", {"mean": mean}, stats.poisson(mean))


def binomial(p, trials):
    return Case("binomial", {"p": p}, stats.binom(trials, p), {"trials": trials})


def negative_binomial(mean, size):
    truth = stats.nbinom(size, size / (size + mean))
    return Case("negative_binomial", {"mean": mean, "size": size}, truth)


EXTREME = [
    Case("normal", {"loc": -3e-12, "scale": 1e-12}, stats.norm(-3e-12, 1e-12)),
    Case("gumbel", {"loc": 5e12, "scale": 1e12}, stats.gumbel_r(5e12, 1e12)),
    Case("lognormal", {"meanlog": -9, "sdlog": 8}, stats.lognorm(8, 0, np.exp(-9))),
    *map(student_t, (0.5, 30, 200)),
    *map(gamma, (0.05, 0.5, 100, 1e4)),
    *map(weibull, (0.2, 1000)),
    *(beta(0.1, 3), beta(0.7, 0.7), beta(3000, 500)),
    *map(gev, (-0.4, 0, 2)),
    *map(gpd, (-0.4, 0, 2)),
    *map(pareto, (0.2, 500)),
    *map(poisson, (0.01, 0.3, 1e4, 1e9)),
    *(binomial(0.3, 1), binomial(0.999, 400), binomial(0.4, 10**7)),
    negative_binomial(0.3, 0.2),
    negative_binomial(40, 500),
    negative_binomial(2000, 1.5),
]
MEMBERS = ORDINARY + EXTREME


def curve_of(case, radius, **options):
    return optimal_influence_curve(
        case.family, case.params, radius, fixed=case.fixed, **options
    )


def family_of(case):
    return FAMILIES[case.family] if isinstance(case.family, str) else case.family


def arguments(case):
    """Return the values of all parameters by name, in the family's order."""
    values = case.params | (case.fixed or {})
    return {
        p.name: np.float64(values.get(p.name, p.known))
        for p in family_of(case).parameters
    }


def score(case, x):
    """Return the score in the free parameters, which test_formulas.py vouches for."""
    values = arguments(case)
    with np.errstate(all="ignore"):
        scores = family_of(case).score(np.asarray(x, dtype=float), *values.values())
    free = [s for name, s in zip(values, scores, strict=True) if name in case.params]
    return np.stack(free, axis=-1)
