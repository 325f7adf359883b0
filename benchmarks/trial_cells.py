"""Find the spoiled cells of real tables, each judged by its column.

One cell is spoiled in 2% of the rows. Recall and precision are of cells, and are means
over the tables. Real outliers count as false alarms. IsolationForest names no cell, so
its figures are of rows.
"""

import numpy as np
from _simulation import print_table
from _trials import FEW_VALUES, numeric_tables, read_arguments
from sklearn.ensemble import IsolationForest

from skrobust import find_outliers

SHARE = 0.02
ERRORS = {
    "Times 100": lambda x: 100 * x,
    "Times 10": lambda x: 10 * x,
    "Set to -999": lambda x: -999.0,
    "Divided by 100": lambda x: x / 100,
}


def by_find_outliers(values, family="auto"):
    found = find_outliers(values, family=family)
    flagged = np.zeros(values.shape, dtype=bool)
    flagged[found["row"].to_numpy(int), found["column"].to_numpy(int)] = True
    return flagged


def by_fences(values):
    low, high = np.quantile(values, [0.25, 0.75], axis=0)
    return (values < low - 3 * (high - low)) | (values > high + 3 * (high - low))


def by_forest(values):
    """Return a mask of one column."""
    return IsolationForest(random_state=0).fit_predict(values)[:, None] == -1


METHODS = {
    "find_outliers": by_find_outliers,
    "The same, all normal": lambda values: by_find_outliers(values, "normal"),
    "Fences at 3 IQR": by_fences,
    "IsolationForest": by_forest,
}


def spoil(table, error):
    """Return the values and a mask. Zeros would not change, and are spared."""
    rng, values = np.random.default_rng(0), table.to_numpy(copy=True)
    open_to = (values != 0) & (table.nunique() > FEW_VALUES).to_numpy()
    rows, bad = np.flatnonzero(open_to.any(axis=1)), np.zeros(values.shape, dtype=bool)
    for row in rng.permutation(rows)[: round(SHARE * len(table))]:
        bad[row, rng.choice(np.flatnonzero(open_to[row]))] = True
    values[bad] = error(values[bad])
    return values, bad


def recall_and_precision(method, values, bad):
    flagged = method(values)
    if flagged.shape != bad.shape:
        bad = bad.any(axis=1, keepdims=True)
    hits = (flagged & bad).sum()
    return hits / bad.sum(), hits / flagged.sum() if flagged.any() else np.nan


def main():
    seed, count = read_arguments(__doc__, 45)
    tables, rows = [table for _, table, _ in numeric_tables(seed, count)], []
    for name, method in METHODS.items():
        flagged = [method(table.to_numpy()).any(axis=1).mean() for table in tables]
        rows.append([name, f"{np.mean(flagged):.1%}"])
        for error in ERRORS.values():
            found = [recall_and_precision(method, *spoil(t, error)) for t in tables]
            rows[-1].append("{:.2f} / {:.2f}".format(*np.nanmean(found, axis=0)))
    title = f"{len(tables)} tables, seed {seed}: recall / precision"
    print_table(title, ["Method", "Rows flagged as they are", *ERRORS], rows)


if __name__ == "__main__":
    main()
