"""Optimality and feasibility cuts from the relaxation of a recourse, one for each sample."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hesc.backends.methods.benders.cuts import Finding, tangents
from hesc.backends.methods.benders.shard import Planes, Shard
from hesc.backends.methods.subproblem import Replies
from hesc.backends.parallel.workers import LocalPool, WorkerPool, gather
from hesc.backends.settings import Clock
from hesc.backends.solvers.choice import heeding
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.staged import Recourse

_SHARD_NONZEROS, _MOST_SHARDS = 50_000, 64


def work_of(recourse: Recourse) -> int:
    """The nonzeros over all samples."""
    return len(recourse.points) * int(recourse.template.program.matrix.nnz)


def _shard_count(recourse: Recourse) -> int:
    """A shard's solves start from one another, so shards that followed the workers would move the answer."""
    whole = recourse.template.program.integer.any()
    return min(
        len(recourse.points),
        _MOST_SHARDS,
        _MOST_SHARDS if whole else 1 + work_of(recourse) // _SHARD_NONZEROS,
    )


class RecourseOracle:
    """`shares` has the worker of each shard, and its samples."""

    def __init__(self, recourse: Recourse, workers: WorkerPool | None = None) -> None:
        self.recourse, workers = recourse, workers or LocalPool()
        count = len(recourse.points)
        self.shares = [
            (workers.place(Shard(recourse.template, recourse.points[samples[0] : samples[-1] + 1])), samples)
            for samples in np.array_split(np.arange(count), _shard_count(recourse))
        ]

    def start(self, trial: Floats, clock: Clock) -> Callable[[], Finding]:
        """Set the workers going, and return a function that waits for their finding."""
        design = trial[self.recourse.design]
        started = [worker.start(Shard.planes, clock, design) for worker, _ in self.shares]
        return lambda: self._finding(gather(started), design)

    def operate(self, design: Floats) -> Replies:
        """It has no time limit, since a design is lost without its operation."""
        with heeding(None):
            parts = gather([worker.start(Shard.operate, Clock(), design) for worker, _ in self.shares])
        fields = [(r.feasible, r.values, r.weights, r.decisions) for part in parts for r in part]
        return Replies(*map(np.concatenate, zip(*fields, strict=True)))

    def _finding(self, parts: list[Planes], design: Floats) -> Finding:
        recourse, fields = self.recourse, [(part.feasible, part.values, part.slopes) for part in parts]
        feasible, values, slopes = map(np.concatenate, zip(*fields, strict=True))
        cuts = -tangents(values, slopes, recourse.design, design)
        if recourse.values is None:
            cuts = cuts.take(np.flatnonzero(~feasible), ())
        else:
            cuts += Affine.of_columns((), recourse.values) * (recourse.sign * feasible)
        return Finding.of_recourse(recourse, cuts, design, np.where(feasible, values, np.inf))
