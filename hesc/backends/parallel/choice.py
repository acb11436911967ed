"""Chooses where parallel work runs."""

from __future__ import annotations

from hesc.backends.parallel.cluster import ClusterPool
from hesc.backends.parallel.workers import LocalPool, WorkerPool
from hesc.backends.settings import Settings


def workers_for(settings: Settings) -> WorkerPool:
    if settings.cluster is None:
        return LocalPool(settings.workers)
    return ClusterPool(settings.cluster)
