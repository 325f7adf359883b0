"""Find the errors of real tables that only the rest of their row reveals.

One cell is spoiled in 2% of the rows. Average precision is that of the ranking of rows,
and is a mean over the tables. DDC is run if `robpy` is installed.
"""

import numpy as np
import pandas as pd
from _simulation import print_table
from _trials import FEW_VALUES, numeric_tables, read_arguments
from scipy import stats
from sklearn.metrics import average_precision_score

from skrobust import RMXOutlierDetector

SHARE = 0.02
# Another row's value lies at least so many robust standard deviations away.
LEAST_MOVE = 2.0


def times(column, row, rng):
    return 2.2 * column[row]


def another_row(column, row, rng):
    spread = stats.median_abs_deviation(column, scale="normal") or column.std()
    far = column[abs(column - column[row]) >= LEAST_MOVE * spread]
    return rng.choice(far) if len(far) else column[row]


ERRORS = {"Times 2.2": times, "Another row's": another_row}


def spoil(table, error):
    """Return the values, and which rows have changed."""
    rng, clean = np.random.default_rng(0), table.to_numpy()
    values, bad = clean.copy(), np.zeros(len(clean), dtype=bool)
    quantities = np.flatnonzero(table.nunique() > FEW_VALUES)
    for row in rng.permutation(len(clean)):
        j = rng.choice(quantities)
        values[row, j] = error(clean[:, j], row, rng)
        bad[row] = values[row, j] != clean[row, j]
        if bad.sum() >= SHARE * len(clean):
            break
    return values, bad


def by_detector(values, **options):
    """Return how suspect each row is, and whether it is flagged."""
    detector = RMXOutlierDetector("auto", reject=True, **options).fit(values)
    margins = detector.decision_function(values)
    return -margins, margins < 0


def by_ddc(values):
    from robpy.outliers.ddc import DDC

    # It refuses columns of few values, and those with mostly ties.
    table = pd.DataFrame(values)
    usable = (table.nunique() > 3) & (stats.median_abs_deviation(values) > 0)
    ddc = DDC().fit(table.loc[:, usable])
    sizes = np.nan_to_num(abs(np.asarray(ddc.standardized_residuals_)))
    # Its cutoff is for a cell, so set it for 1% of the rows, as ours is.
    return sizes.max(axis=1), sizes.max(axis=1) > stats.norm.isf(0.005 / usable.sum())


METHODS = {
    "Each column alone": by_detector,
    "related=True": lambda values: by_detector(values, related=True),
    "DDC": by_ddc,
}


def measure(method, table):
    precisions = [
        average_precision_score(bad, method(values)[0])
        for values, bad in (spoil(table, error) for error in ERRORS.values())
    ]
    return method(table.to_numpy())[1].mean(), *precisions


def main():
    seed, count = read_arguments(__doc__, 25)
    tables, rows = [table for _, table, _ in numeric_tables(seed, count)], []
    for name, method in METHODS.items():
        try:
            flagged, *precisions = np.mean([measure(method, t) for t in tables], axis=0)
        except ImportError:
            continue
        rows.append([name, f"{flagged:.1%}", *(f"{one:.2f}" for one in precisions)])
    title = f"{len(tables)} tables, seed {seed}: average precision"
    print_table(title, ["Method", "Rows flagged as they are", *ERRORS], rows)


if __name__ == "__main__":
    main()
