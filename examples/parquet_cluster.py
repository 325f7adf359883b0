"""Fit and flag a table in Parquet files, on a cluster of local worker processes.

The files are written to a temporary directory, and the rows are never gathered.

Usage: python examples/parquet_cluster.py [rows] [--workers N]
"""

import argparse
import tempfile
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster

from skrobust import RMXOutlierDetector

MOST_ROWS_IN_A_FILE = 1_000_000
TRUTH = pd.DataFrame(
    {"shape": [2.0, 5.0], "scale": [3.0, 40.0]}, index=["wait", "payload"]
)


def write_files(folder, rows):
    """Write gamma columns, with a code of 99999 in 1% of the rows and gaps in 2%."""
    rng = np.random.default_rng(0)
    files = max(4, -(-rows // MOST_ROWS_IN_A_FILE))
    for number in range(files):
        size = len(range(number, rows, files))
        X = rng.gamma(TRUTH["shape"], TRUTH["scale"], (size, 2))
        X[rng.random(size) < 0.01, 0] = 99999
        X[rng.random(size) < 0.02, 1] = np.nan
        pd.DataFrame(X, columns=TRUTH.index).to_parquet(folder / f"{number}.parquet")


def main(rows=1_000_000, workers=2):
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster),
    ):
        write_files(Path(folder), rows)
        table = dd.read_parquet(folder)
        detector = RMXOutlierDetector("gamma", alpha=0.001).fit(table)
        flagged = (detector.predict(table) == -1).mean().compute()
        means = table.mean().compute()

    fit = detector.estimator_
    report = fit.params_.join(TRUTH.add_prefix("true "))
    report["fitted mean"] = fit.distribution_.mean()
    report["sample mean"] = means
    print(f"A gamma fit of {rows:,} rows:\n")
    print(report.round(2).to_string())
    print(f"\n{flagged:.2%} of the rows are flagged, and 1% hold an error.")
    return report, flagged


# Worker processes import this file, and must not start clusters of their own.
if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--workers", type=int, default=2)
    main(**vars(parser.parse_args()))
