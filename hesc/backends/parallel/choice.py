"""Chooses where parallel work runs."""

from __future__ import annotations

from hesc.backends.parallel.cluster import ClusterCrew
from hesc.backends.parallel.workers import Crew, LocalCrew
from hesc.backends.settings import Settings


def crew_for(settings: Settings) -> Crew:
    if settings.cluster is None:
        return LocalCrew(settings.workers)
    return ClusterCrew(settings.cluster)
