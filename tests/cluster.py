"""A Dask cluster of real processes on loopback."""

from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster


@contextmanager
def dask_cluster(workers=2, env=None):
    """Yields a client. A worker that dies is replaced. The workers, and only they, get the variables `env`."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "memory_limit": 0}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=workers, env=env, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
