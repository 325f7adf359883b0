"""Predict the held-out rows of real tables, as they are and with errors put in.

The loss is the held-out RMSE over that of least squares on the unspoiled rows.
"""

import warnings

import numpy as np
import pandas as pd
from _simulation import print_table
from _trials import FEW_VALUES, least_squares, read_arguments, regressions
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import HuberRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrobust import RMXRegressor

SHARE = 0.05
FACTOR = 100
SETTINGS = ("As they are", "Errors in y", "Errors in X")


def by(model):
    return lambda X, y, new: model.fit(X, y).predict(new)


METHODS = {
    "least squares": least_squares,
    "HuberRegressor": by(make_pipeline(StandardScaler(), HuberRegressor())),
    "RMXRegressor": by(RMXRegressor()),
    "RMXRegressor(efficiency=0.95)": by(RMXRegressor(efficiency=0.95)),
}


def training_sets(X, y):
    """Return the rows as they are, with errors in y, and with errors in X."""
    rng, rows = np.random.default_rng(0), np.arange(round(SHARE * len(y)))
    quantities = [j for j, x in enumerate(X.T) if len(np.unique(x)) > FEW_VALUES]
    bad_X, bad_y = X.copy(), y.copy()
    bad_y[rows] *= FACTOR
    bad_X[rows, rng.choice(quantities or X.shape[1], len(rows))] *= FACTOR
    return (X, y), (X, bad_y), (bad_X, y)


def losses(method, problem):
    _, X, y = problem
    cut = 2 * len(y) // 3

    def rmse(predict, rows):
        return np.sqrt(np.mean((predict(*rows, X[cut:]) - y[cut:]) ** 2))

    sets = training_sets(X[:cut], y[:cut])
    return [rmse(method, rows) / rmse(least_squares, sets[0]) for rows in sets]


def main():
    seed, count = read_arguments(__doc__, 100)
    warnings.simplefilter("ignore", ConvergenceWarning)
    problems, rows = regressions(seed, count), []
    for name, method in METHODS.items():
        found = pd.DataFrame([losses(method, problem) for problem in problems])
        shares = zip((found > 1.25).mean(), (found > 2).mean(), strict=True)
        rows.append([name, *(f"{a:.0%} / {b:.0%}" for a, b in shares)])
    title = f"{len(problems)} tables, seed {seed}: a loss over 1.25 / over 2"
    print_table(title, ["Method", *SETTINGS], rows)


if __name__ == "__main__":
    main()
