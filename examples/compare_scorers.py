"""Compare `score` with the log likelihood on held-out data that hold 5% gross errors.

A good scorer prefers the true family. To choose one for a sample, use compare_families.

Usage: python examples/compare_scorers.py [samples for each true family]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import GridSearchCV

from skrobust import RMXEstimator, RMXWarning

ROWS = 5000
TRUTHS = {
    "normal": stats.norm(10, 1.5),
    "gamma": stats.gamma(2, scale=3),
    "weibull": stats.weibull_min(1.5, scale=3),
    "lognormal": stats.lognorm(0.5, scale=7),
}
# The range of the gross errors, in multiples of the mean.
ERRORS = {"far": (10, 100), "near": (3, 10)}
# Without a scorer the search uses the first of these.
SCORERS = {
    "score": lambda fit, x: fit.score(x),
    "log likelihood": lambda fit, x: fit.score_samples(x).mean(),
}


def draw(truth, errors, seed):
    rng = np.random.default_rng(seed)
    x = truth.rvs(ROWS, random_state=rng)
    wrong = rng.choice(ROWS, ROWS // 20, replace=False)
    x[wrong] = truth.mean() * rng.uniform(*errors, len(wrong))
    return x


def choose(x):
    """Return the family that each scorer prefers on held-out data."""
    grid = {"family": list(TRUTHS)}
    search = GridSearchCV(RMXEstimator(), grid, scoring=SCORERS, refit=False)
    with warnings.catch_warnings():
        # Most candidates are wrong, and say so.
        warnings.filterwarnings("ignore", "The .* family does not fit", RMXWarning)
        search.fit(x)
    return {
        name: grid["family"][search.cv_results_[f"rank_test_{name}"].argmin()]
        for name in SCORERS
    }


def main(samples=2):
    wins = {}
    for distance, errors in ERRORS.items():
        for family, truth in TRUTHS.items():
            choices = [choose(draw(truth, errors, seed)) for seed in range(samples)]
            wins[distance, family] = (pd.DataFrame(choices) == family).sum()
    table = pd.DataFrame(wins).T.rename_axis(["errors", "true family"])
    print(f"How often the true family won, in {samples} samples of {ROWS:,} values:\n")
    print(table.to_string())
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("samples", type=int, nargs="?", default=2)
    main(parser.parse_args().samples)
