"""Flag the rows of real tables, as they are and with errors put in.

Usage: python benchmarks/bad_cells.py [number of tables]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from _real_data import tables
from sklearn.ensemble import IsolationForest

from skrobust import RMXOutlierDetector, find_outliers

SHARE = 0.02
ERRORS = {
    "times 100": lambda x: 100 * x,
    "-999": lambda x: -999.0,
    "over 100": lambda x: x / 100,
}


def by_find_outliers(table):
    return table.index.isin(find_outliers(table)["row"])


def by_normal(table):
    return RMXOutlierDetector().fit_predict(table) == -1


def by_fences(table):
    low, high = table.quantile(0.25), table.quantile(0.75)
    reach = 3 * (high - low)
    return ((table < low - reach) | (table > high + reach)).any(axis=1).to_numpy()


def by_forest(table):
    filled = table.fillna(table.median())
    return IsolationForest(random_state=0).fit_predict(filled) == -1


METHODS = {
    "find_outliers": by_find_outliers,
    "RMXOutlierDetector()": by_normal,
    "fences at 3 IQR": by_fences,
    "IsolationForest": by_forest,
}


def spoil(table, error, rng):
    """Change one cell in some rows. Zeros and gaps would not change, and are spared."""
    values = table.to_numpy(copy=True)
    open_to = np.nan_to_num(values) != 0
    rows = np.flatnonzero(open_to.any(axis=1))
    rows = rng.choice(rows, max(round(SHARE * len(table)), 1), replace=False)
    for row in rows:
        column = rng.choice(np.flatnonzero(open_to[row]))
        values[row, column] = error(values[row, column])
    return pd.DataFrame(values), np.isin(np.arange(len(table)), rows)


def measure(method, data):
    shares = np.array([method(table).mean() for table in data])
    line = {"median flagged": np.median(shares), "over 10%": np.mean(shares > 0.1)}
    for name, error in ERRORS.items():
        rng, scores = np.random.default_rng(0), []
        for table in data:
            spoilt, bad = spoil(table, error, rng)
            flagged = method(spoilt)
            hits = (flagged & bad).sum()
            scores.append([hits / bad.sum(), hits / max(flagged.sum(), 1)])
        line[f"{name}: recall"], line[f"{name}: precision"] = np.mean(scores, axis=0)
    return line


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    data = [table.reset_index(drop=True) for table in tables(count).values()]
    lines = {name: measure(method, data) for name, method in METHODS.items()}
    print(f"{count} tables. Recall and precision are of rows, averaged over tables.")
    print(pd.DataFrame(lines).round(3).to_string())
