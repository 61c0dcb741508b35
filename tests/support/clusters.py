"""Dask clusters on loopback, as a user would start them."""

from distributed import LocalCluster

from ssp_dist.backends.dask import checks


def threaded_cluster(workers, protocol="tcp", threads=1, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        protocol=protocol,
        host="127.0.0.1" if protocol != "inproc" else None,
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        memory_limit=0,
        **options,
    )


def claim(monkeypatch, **changes):
    """Makes the workers in this process describe themselves otherwise."""
    describe = checks.describe
    monkeypatch.setattr(checks, "describe", lambda worker: describe(worker) | changes)
