"""Chooses where parallel work runs."""

from __future__ import annotations

import os

from hesc.backends.parallel.cluster import ClusterPool
from hesc.backends.parallel.workers import LocalPool, WorkerPool
from hesc.backends.settings import Settings

_FEWEST_NONZEROS_FOR_THREADS = 200_000
_MOST_THREADS = 8
"""Beyond these, threads mostly wait for Python's lock."""


def workers_for(settings: Settings, nonzeros: int = 0) -> WorkerPool:
    """`nonzeros` are those of all subproblems whose answers do not depend on the number of workers."""
    if settings.cluster is not None:
        return ClusterPool(settings.cluster)
    if settings.any_workers and nonzeros >= _FEWEST_NONZEROS_FOR_THREADS:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return LocalPool(min(cores or 1, _MOST_THREADS))
    return LocalPool(settings.workers)
