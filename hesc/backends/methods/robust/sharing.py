"""Work on one ball's centres, shared among the workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

from hesc.backends.parallel.workers import Worker, WorkerPool, gather
from hesc.backends.settings import Clock
from hesc.compiler.staged import Ball

T = TypeVar("T")


class BallWorkers:
    """Each task is done from nothing, so its result is the same for any number of workers."""

    def __init__(self, ball: Ball, pool: WorkerPool) -> None:
        self.ball, self._pool = ball, pool

    @cached_property
    def _workers(self) -> list[Worker]:
        return [self._pool.place(self.ball) for _ in range(self._pool.size)]

    def map(self, job: Callable[..., T], clock: Clock, tasks: Sequence[tuple[Any, ...]]) -> list[T]:
        """`job(ball, clock, *task)` for each task."""
        count = min(self._pool.size, len(tasks))
        parts = gather([self._workers[n].start(_run, clock, job, tasks[n::count]) for n in range(count)])
        return [parts[n % count][n // count] for n in range(len(tasks))]


def _run(ball: Ball, clock: Clock, job: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> list[T]:
    return [job(ball, clock, *task) for task in tasks]
