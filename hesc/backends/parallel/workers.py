"""Where subproblems live and are solved: here, on threads, or on a cluster."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Protocol, TypeVar

from hesc.backends.settings import Clock

T = TypeVar("T")


class Worker(Protocol):
    """Keeps one state, which jobs may change only as a cache: it can be lost and made again."""

    def start(self, job: Callable[..., T], clock: Clock, *arguments: Any) -> Callable[[], T]:
        """Begin `job(state, clock, *arguments)`, and return a function that waits for its result."""


class WorkerPool(Protocol):
    @property
    def size(self) -> int: ...

    def place(self, state: Any) -> Worker: ...


@dataclass(frozen=True)
class LocalPool:
    """Threads of this process. HiGHS lets go of Python's lock while it solves."""

    size: int = 1

    def place(self, state: Any) -> Worker:
        return LocalWorker(state, self.size)


@dataclass(frozen=True)
class LocalWorker:
    state: Any
    threads: int = 1

    def start(self, job: Callable[..., T], clock: Clock, *arguments: Any) -> Callable[[], T]:
        work = partial(job, self.state, clock, *arguments)
        # The context names the solver of the run.
        return work if self.threads == 1 else _threads(self.threads).submit(copy_context().run, work).result


def gather(started: list[Callable[[], T]]) -> list[T]:
    """The results of some jobs. A failure is raised once all have ended, so that their states are at rest."""
    results, failures = [], []
    for wait in started:
        try:
            results.append(wait())
        except Exception as failure:
            failures.append(failure)
    if failures:
        raise failures[0]
    return results


@cache
def _threads(count: int) -> ThreadPoolExecutor:
    """They last as long as the process, because HiGHS has hung on short-lived threads."""
    return ThreadPoolExecutor(count, thread_name_prefix="hesc")
