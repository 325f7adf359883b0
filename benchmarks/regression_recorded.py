"""Regressions of censored, late and zero-inflated responses, by simulation.

Each has 500 rows and two normal features. The MSE is that of the coefficients, with
those of the zeros. Errors spoil 5% of the rows after they were recorded.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from _simulation import print_table
from scipy import special, stats

from skrobust import RMXRegressor, RMXWarning, ZeroInflated, as_intervals

ROWS, SHARE = 500, 0.05
TRUTH, ZERO_TRUTH = np.array([1.0, 0.5, -0.25]), np.array([-0.5, 0.5, 0.0])
LAWS = {
    "weibull": lambda mean: stats.weibull_min(1.5, 0, mean),
    "lognormal": lambda mean: stats.lognorm(0.75, 0, mean),
    "gamma": lambda mean: stats.gamma(2, 0, mean / 2),
    "poisson": stats.poisson,
    "negative_binomial": lambda mean: stats.nbinom(2, 2 / (2 + mean)),
}
# The factors on y and on the first feature.
ERRORS = {
    "clean": (1, 1),
    "y x 1,000": (1000, 1),
    "y / 1,000": (0.001, 1),
    "X x 30": (1, 30),
    "y x 5": (5, 1),
    "X x 4": (1, 4),
}


def complete(family, rng, rows):
    X = rng.normal(size=(rows, len(TRUTH) - 1))
    law = LAWS[family](np.exp(TRUTH[0] + X @ TRUTH[1:]))
    return X, law.rvs(random_state=rng) * 1.0


def censored(family, rng, share):
    """Return features, times, flags of failures and entries. Follow-up varies."""
    X, y = complete(family, rng, ROWS)
    limits = rng.uniform(0.5, 1.5, ROWS)
    limits *= np.quantile(y / limits, 1 - share)
    return X, np.minimum(y, limits), y <= limits, None


def late(family, rng):
    """About half of the units fail before they would enter, and a third outlive us."""
    X, y = complete(family, rng, 4 * ROWS)
    entry = rng.uniform(0, 5, len(y))
    X, y, entry = (column[y > entry][:ROWS] for column in (X, y, entry))
    return X, np.minimum(y, entry + 3), y <= entry + 3, entry


def inflated(family, rng):
    X, y = complete(family, rng, ROWS)
    zero = rng.random(ROWS) < special.expit(ZERO_TRUTH[0] + X @ ZERO_TRUTH[1:])
    return X, np.where(zero, 0.0, y), None, None


CASES = {
    f"`{family}`, {name}": (family, draw)
    for family in ("weibull", "lognormal")
    for name, draw in {
        "30% censored": partial(censored, share=0.3),
        "80% censored": partial(censored, share=0.8),
        "late entry": late,
    }.items()
} | {f"`{name}`, zero-inflated": (name, inflated) for name in list(LAWS)[2:]}


def fit(family, data, factors, **arguments):
    """Return the squared error of the coefficients, and whether each is covered."""
    (X, y, observed, entry), wrong = data, np.arange(ROWS) < SHARE * ROWS
    X, y = X.copy(), np.where(wrong, y * factors[0], y)
    X[wrong, 0] *= factors[1]
    if observed is None:
        y = np.ceil(y) if family != "gamma" else y
        model = RMXRegressor(ZeroInflated(family), **arguments).fit(X, y)
    else:
        # A time in the wrong unit cannot lie before its entry.
        entry = (
            entry if entry is None else np.where(y < entry, entry * factors[0], entry)
        )
        model = RMXRegressor(family, **arguments)
        model.fit(X, as_intervals(y, observed), entry=entry)
    table = model.conf_int().filter(regex="intercept|x[01]$", axis=0)
    truth = np.r_[TRUTH, ZERO_TRUTH][: len(table)]
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return ROWS * np.sum((table["estimate"] - truth) ** 2), *covered


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=30, help="for the MSE")
    parser.add_argument("--clean", type=int, default=200, help="for the coverage")
    parser.add_argument("--classical", type=int, default=10, help="for its MSE")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="the cases with this in their name")
    given, coverages, risks = parser.parse_args(), [], []
    warnings.simplefilter("ignore", RMXWarning)
    for number, (name, (family, draw)) in enumerate(CASES.items()):
        if given.only not in name:
            continue
        rng = np.random.default_rng([given.seed, number])
        samples = [draw(family, rng) for _ in range(max(given.clean, given.replicates))]
        clean = np.array([fit(family, data, (1, 1)) for data in samples])
        covered = clean[:, 1:].mean(axis=0)
        ends = covered.mean(), covered.min(), covered.max()
        coverages.append([name, *(f"{share:.1%}" for share in ends)])
        cells, some = [], samples[: given.replicates]
        for factors in ERRORS.values():
            robust = np.mean([fit(family, data, factors)[0] for data in some])
            classical = np.mean(
                [
                    fit(family, data, factors, eps=0, reject=False)[0]
                    for data in samples[: given.classical]
                ]
            )
            cells.append(f"{robust:.3g} / {classical:.3g}")
        risks.append([name, *cells])
    columns = ["Case", "Mean", "Least", "Greatest"]
    print_table("The coverage of the coefficients' 95% intervals", columns, coverages)
    print_table("n * MSE: default / maximum likelihood", ["Case", *ERRORS], risks)


if __name__ == "__main__":
    main()
