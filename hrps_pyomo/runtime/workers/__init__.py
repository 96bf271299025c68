"""Calling functions on other processes, here or on a Dask cluster. Nothing in it knows what they compute."""

from hrps_pyomo.runtime.workers.pool import Pool, WorkerLost, connect, open_pool

__all__ = ["Pool", "WorkerLost", "connect", "open_pool"]
