"""A Dask cluster of worker processes on loopback."""

from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def local_client(n_workers):
    cluster = LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, Client(cluster) as client:
        yield client
