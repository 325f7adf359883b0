"""The coverage of a regression's intervals on simulated data, and false alarms."""

import argparse
import warnings
from functools import partial

import numpy as np
from _simulation import print_table
from scipy import special, stats

from skrobust import RMXRegressor, RMXWarning

# The law of the responses, from the linear predictor.
LAWS = {
    "normal": stats.norm,
    "laplace": stats.laplace,
    "gumbel": stats.gumbel_r,
    "gev": partial(stats.genextreme, -0.1),
    "lognormal": lambda eta: stats.lognorm(1, 0, np.exp(eta)),
    "gamma": lambda eta: stats.gamma(2, 0, np.exp(eta) / 2),
    "poisson": lambda eta: stats.poisson(np.exp(eta)),
    "negative_binomial": lambda eta: stats.nbinom(2, 2 / (2 + np.exp(eta))),
    "binomial": lambda eta: stats.binom(1, special.expit(eta)),
}
INTERCEPT, SLOPE = 1.0, 0.5
# Two groups, or the two ends of a trend.
ENDS = np.array([[0.0], [1.0]])


def gaussian(n, p=1):
    return lambda rng: rng.normal(size=(n, p))


def group(n, size):
    return lambda rng: 1.0 * (np.arange(n) < size)[:, None]


def trend(n):
    return lambda rng: np.linspace(0, 1, n)[:, None]


def mean(law):
    return law.mean()[1]


def ratio(law):
    return law.mean()[1] / law.mean()[0]


def quantile(law):
    return law.ppf(0.99)[1]


# A name, the family, the design, the errors' spread if unequal, and a function.
CASES = [
    ("n = 6", "normal", gaussian(6), None, mean),
    ("n = 12", "normal", gaussian(12), None, mean),
    ("n = 12, 3 features", "normal", gaussian(12, 3), None, mean),
    ("n = 200, 10 features", "normal", gaussian(200, 10), None, mean),
    ("30 of 200 rows 2.5 times as wide", "normal", group(200, 30), [1, 2.5], mean),
    ("a spread that rises fourfold", "normal", trend(200), [0.5, 2], mean),
    ("n = 100", "laplace", gaussian(100), None, mean),
    ("n = 12", "gamma", gaussian(12), None, mean),
    ("n = 12", "poisson", gaussian(12), None, mean),
    ("two groups of 50", "gamma", group(100, 50), None, ratio),
    ("two groups of 50", "lognormal", group(100, 50), None, mean),
    ("two groups of 50", "negative_binomial", group(100, 50), None, ratio),
    ("n = 200", "binomial", gaussian(200), None, mean),
    ("a trend in 60 rows", "gumbel", trend(60), None, quantile),
    ("a trend in 100 rows", "gev", trend(100), None, quantile),
]


def covers(table, truth):
    return np.mean((table["lower"] <= truth) & (truth <= table["upper"]))


def replicate(family, design, spreads, function, rng):
    """Return three coverages, and whether the total drew a warning."""
    X = design(rng)
    law = LAWS[family](INTERCEPT + SLOPE * X[:, 0])
    if spreads:
        law = stats.norm(law.mean(), np.interp(X[:, 0], [0, 1], spreads))
    y, new = law.rvs(random_state=rng), law.rvs(random_state=rng)
    model, ends = RMXRegressor(family), np.pad(ENDS, [(0, 0), (0, X.shape[1] - 1)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RMXWarning)
        model.fit(X, y)
    truth = function(LAWS[family](INTERCEPT + SLOPE * ENDS[:, 0]))
    return [
        covers(model.conf_int().loc["x0"], SLOPE),
        covers(model.estimate(function, ends), truth),
        covers(model.predict_interval(X), new),
        any("add up to" in str(warning.message) for warning in caught),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    arguments, rows = parser.parse_args(), []
    for number, (name, *case) in enumerate(CASES):
        rng = np.random.default_rng([arguments.seed, number])
        found = [replicate(*case, rng) for _ in range(arguments.replicates)]
        shares = [f"{share:.1%}" for share in np.mean(found, axis=0)]
        rows.append([f"`{case[0]}`, {name}", case[-1].__name__, *shares])
    columns = ["Case", "Function", "Slope", "`estimate`", "Prediction", "Total warned"]
    print_table("The coverage of 95% intervals", columns, rows)


if __name__ == "__main__":
    main()
