"""Measure the accuracy of RMXRegressor and RMXClassifier, and try them on real tables.

An entry after ± is a Monte Carlo standard error.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from _regression_families import FAR_Y, consistency, families, labels
from _regression_peers import harder, targeted
from _regression_real import real
from _simulation import mean_with_error, print_table, ratio_with_error
from sklearn.linear_model import LinearRegression
from tqdm import tqdm

from skrobust import RMXRegressor

FEATURES, SHARE, SAMPLES = 5, 0.3, 40
# Where the wrong rows lie, from their clean features.
SPOTS = {
    "as they were": lambda X: X,
    "a cluster at the centre": lambda X: 0.3 * X,
    "a cluster at 1 in each feature": lambda X: 0.3 * X + 1,
    "a cluster at 3": lambda X: 0.3 * X + 3,
    "one point at 3": lambda X: 0 * X + 3,
    "a cluster at 1,000": lambda X: 0.3 * X + 1e3,
    "a cluster at 1e6": lambda X: 0.3 * X + 1e6,
    "one feature at -1e6": lambda X: X - 1e6 * np.eye(FEATURES)[0],
    "spread 1,000 times as wide": lambda X: 1e3 * X,
}


def breakdown(divisor):
    rows, samples = [], max(SAMPLES // divisor, 2)
    for (spot, move), n in tqdm(list(product(SPOTS.items(), (50, 200))), unit="place"):
        count, found, rejected = round(SHARE * n), [], []
        for seed in range(samples):
            rng = np.random.default_rng([n, seed])
            X = rng.normal(size=(n, FEATURES))
            y = X.sum(axis=1) + rng.normal(size=n)
            X[:count], y[:count] = move(X[:count]), FAR_Y
            fits = (
                RMXRegressor().fit(X, y),
                LinearRegression().fit(X[count:], y[count:]),
            )
            found.append([f.intercept_**2 + np.sum((f.coef_ - 1) ** 2) for f in fits])
            rejected.append(fits[0].outliers_[:count].all())
        ours, ideal = n * np.transpose(found)
        cells = (
            mean_with_error(ours),
            f"{ours.max():.3g}",
            ratio_with_error(ours, ideal),
        )
        rows.append([spot, n, *cells, sum(rejected)])
    header = ["The wrong rows' features", "n", "n x MSE", "Worst sample"]
    print_table(
        f"{SHARE:.0%} of y at {FAR_Y:g}, with {FEATURES} features, {samples} samples",
        [*header, "Over least squares on the good rows", "Samples with all rejected"],
        rows,
    )


STUDIES = {
    f.__name__: f
    for f in (targeted, harder, consistency, families, labels, breakdown, real)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=STUDIES, help="by default, all")
    parser.add_argument("--quick", action="store_true", help="use few samples")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # The peers warn too.
    for name in [arguments.study] if arguments.study else STUDIES:
        STUDIES[name](8 if arguments.quick else 1)


if __name__ == "__main__":
    main()
