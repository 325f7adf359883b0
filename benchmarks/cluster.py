"""Fit 1e9 rows on worker processes with 1 GB each, and then fit from Parquet files.

The peer is one pass over the same data: Dask's own mean. An argument sets the rows.
"""

import sys
import tempfile
from time import perf_counter

import dask.array as da
import dask.dataframe as dd
import numpy as np
from distributed import Client, LocalCluster
from speed import timed
from workloads import heading, machine, row

from skrobust import RMXEstimator

CHUNK = 5_000_000
TRUTH = np.array([2.0, 3.0])


def gamma_rows(rows):
    return da.random.default_rng(0).gamma(*TRUTH, size=rows, chunks=CHUNK)


def peak_memory():
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def report(client, source, rows, data):
    estimator = RMXEstimator("gamma")
    ours = timed(estimator.fit, data, perf_counter)
    peer = timed(lambda x: x.mean().compute(), data, perf_counter)
    errors = (estimator.params_ - TRUTH) / estimator.standard_errors_
    row(
        source,
        f"{rows:,}",
        f"{ours:.1f} s",
        f"{peer:.1f} s",
        f"{ours / peer:.1f}",
        f"{max(client.run(peak_memory).values()) / 1e6:.0f} MB",
        ", ".join(f"{error:+.1f}" for error in errors),
    )


def main(rows):
    print(machine())
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        heading(
            "Source",
            "Rows",
            "Fit",
            "Mean",
            "Ratio",
            "A worker's peak",
            "Error in standard errors",
        )
        report(client, "drawn in each pass", rows, gamma_rows(rows))
        dd.from_dask_array(gamma_rows(rows // 10), columns="x").to_frame().to_parquet(
            folder, write_index=False
        )
        report(client, "Parquet files", rows // 10, dd.read_parquet(folder)["x"])


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**9)
