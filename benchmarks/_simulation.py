"""What the simulation studies share: models, gross errors and output."""

import argparse
import zlib
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from skrobust import optimal_influence_curve


class Model(NamedTuple):
    """A member of a family. The data come from SciPy, not from the package."""

    family: str
    params: dict[str, float]
    truth: Any
    fixed: dict[str, float] | None = None

    @property
    def discrete(self):
        return hasattr(self.truth, "pmf")

    def draw(self, n, replicates, share=0.0):
        """Return clean samples in columns, and a mask of the values to replace.

        Each value is replaced with probability `share`, so their number is binomial.
        """
        rng = np.random.default_rng([zlib.crc32(self.family.encode()), n])
        clean = self.truth.rvs((n, replicates), random_state=rng).astype(float)
        return clean, rng.random(clean.shape) < share


def _standard(family, distribution):
    return Model(family, {"loc": 0, "scale": 1}, distribution())


_MODELS = [
    _standard("normal", stats.norm),
    _standard("logistic", stats.logistic),
    _standard("laplace", stats.laplace),
    _standard("cauchy", stats.cauchy),
    _standard("gumbel", stats.gumbel_r),
    Model("student_t", {"loc": 0, "scale": 1, "df": 3}, stats.t(3)),
    Model("lognormal", {"meanlog": 0, "sdlog": 0.5}, stats.lognorm(0.5)),
    Model("exponential", {"scale": 1}, stats.expon()),
    Model("gamma", {"shape": 2, "scale": 1}, stats.gamma(2)),
    Model("weibull", {"shape": 1.5, "scale": 1}, stats.weibull_min(1.5)),
    Model("beta", {"a": 2, "b": 5}, stats.beta(2, 5)),
    Model("gev", {"loc": 0, "scale": 1, "xi": 0.2}, stats.genextreme(-0.2)),
    Model("gpd", {"scale": 1, "xi": 0.3}, stats.genpareto(0.3)),
    Model("pareto", {"shape": 3}, stats.pareto(3)),
    Model("poisson", {"mean": 3.9}, stats.poisson(3.9)),
    Model("binomial", {"p": 0.25}, stats.binom(25, 0.25), {"trials": 25}),
    Model("negative_binomial", {"mean": 6, "size": 2}, stats.nbinom(2, 0.25)),
]
MODELS = {model.family: model for model in _MODELS}

# Where all gross errors of a sample are put: in the bulk, through the tails, and far
# out. The normal is symmetric, so one side will do.
PLACES = {
    "normal": [0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 10, 1e3],
    "gamma": [1e-6, 0.01, 0.1, 0.4, 1, 1.7, 3, 5, 8, 15, 1e3],
    "weibull": [1e-6, 0.01, 0.1, 0.3, 0.7, 1.1, 1.6, 2.2, 3, 5, 1e3],
    "poisson": [0, 1, 2, 4, 6, 7, 8, 10, 15, 1e3],
    "gev": [-1e3, -3, -2, -1.4, -0.8, 0, 1.5, 4, 10, 30, 1e3],
    "lognormal": [1e-6, 0.05, 0.15, 0.3, 0.6, 1, 2, 3.5, 6, 12, 1e3],
    "gpd": [-1, 1e-6, 0.1, 0.5, 1.5, 4, 10, 30, 100, 1e3, 1e6],
}


def norm_matrix(model):
    """Return the quadratic form of the norm that the package uses by default."""
    curve = optimal_influence_curve(model.family, model.params, radius=0)
    if curve.norm == "euclidean":
        return np.eye(len(model.params))
    return np.linalg.inv(curve.covariance)


def is_quick(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="use few samples")
    return parser.parse_args().quick


def percent(hits):
    """Format a rate with its standard error."""
    rate = np.mean(hits)
    return f"{100 * rate:.1f} ± {100 * np.sqrt(rate * (1 - rate) / len(hits)):.1f}"


def mean_with_error(values):
    """Format a mean with its standard error."""
    mean, error = np.mean(values), stats.sem(values)
    digits = int(mean < 20)
    return f"{mean:,.{digits}f} ± {error:,.{digits}f}"


def ratio_with_error(first, second):
    """Format the ratio of two means over the same samples, with its standard error."""
    ratio = np.mean(first) / np.mean(second)
    return f"{ratio:.2f} ± {stats.sem(first - ratio * second) / np.mean(second):.2f}"


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
