"""Members of the built-in families, with SciPy's own distributions as their truth."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats


class Case(NamedTuple):
    family: str
    params: dict
    truth: Any
    fixed: dict | None = None

    def __str__(self):
        return "-".join([str(self.family), *(f"{v:g}" for v in self.params.values())])

    @property
    def discrete(self):
        return hasattr(self.truth, "pmf")

    def draw(self, size, seed=0):
        return self.truth.rvs(size, random_state=np.random.default_rng(seed)) * 1.0


def _shifted(family, distribution):
    return Case(family, {"loc": 10, "scale": 2}, distribution(10, 2))


# One ordinary member of each family.
ORDINARY = [
    _shifted("normal", stats.norm),
    _shifted("logistic", stats.logistic),
    _shifted("laplace", stats.laplace),
    _shifted("cauchy", stats.cauchy),
    _shifted("gumbel", stats.gumbel_r),
    Case("student_t", {"loc": 10, "scale": 2, "df": 3}, stats.t(3, 10, 2)),
    Case("lognormal", {"meanlog": 2, "sdlog": 0.5}, stats.lognorm(0.5, 0, np.e**2)),
    Case("exponential", {"scale": 3}, stats.expon(0, 3)),
    Case("gamma", {"shape": 2, "scale": 3}, stats.gamma(2, 0, 3)),
    Case("weibull", {"shape": 1.5, "scale": 3}, stats.weibull_min(1.5, 0, 3)),
    Case("beta", {"a": 2, "b": 5}, stats.beta(2, 5)),
    Case("gev", {"loc": 10, "scale": 2, "xi": 0.2}, stats.genextreme(-0.2, 10, 2)),
    Case("gpd", {"scale": 2, "xi": 0.3}, stats.genpareto(0.3, 0, 2)),
    Case("pareto", {"shape": 3}, stats.pareto(3)),
    Case("poisson", {"mean": 3.9}, stats.poisson(3.9)),
    Case("binomial", {"p": 0.25}, stats.binom(25, 0.25), {"trials": 25}),
    Case("negative_binomial", {"mean": 6, "size": 2}, stats.nbinom(2, 0.25)),
]
