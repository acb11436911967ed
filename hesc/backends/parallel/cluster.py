"""Subproblems on the workers of a Dask cluster."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from itertools import count
from typing import Any, TypeVar

from hesc.backends.parallel.workers import LocalWorker, Worker
from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.backends.solvers.choice import current_run, using
from hesc.errors import HescError

T = TypeVar("T")

_CONNECT_SECONDS, _WAIT_SECONDS = 10.0, 30.0
_POLL_SECONDS = 0.5
_MOST_MOVES = 5
_clients: dict[str, Any] = {}


class ClusterPool:
    """Deals states out to the workers, each in proportion to its threads."""

    def __init__(self, address: str) -> None:
        self.client = connect(address)
        self.size = len(self.places())
        self._turns = count()

    def place(self, state: Any) -> Worker:
        return _ClusterWorker(self, state)

    def places(self) -> list[str]:
        """The address of each live worker, once for each of its threads. None if the scheduler is gone."""
        try:
            threads = self.client.nthreads() if self.client.status == "running" else {}
        except OSError:
            return []
        most = max(threads.values(), default=0)
        return [worker for turn in range(most) for worker in sorted(threads) if threads[worker] > turn]

    def next_place(self) -> str | None:
        places = self.places()
        return places[next(self._turns) % len(places)] if places else None


class _ClusterWorker:
    """Pinned to one worker. If that is lost it starts afresh on another, and in the end in this process."""

    def __init__(self, workers: ClusterPool, state: Any) -> None:
        self._workers, self._here, self._moves = workers, LocalWorker(state), 0
        self._move()

    def start(self, job: Callable[..., T], clock: Clock, *arguments: Any) -> Callable[[], T]:
        if self._worker is None:
            return self._here.start(job, clock, *arguments)
        run = current_run() or Settings()
        solver = Settings(solver=run.solver, solver_options=run.solver_options)
        future = self._submit(_run, self._kept, job, solver, clock.remaining, arguments)

        def wait() -> T:
            reply = self._reply(future, clock)
            if reply is None:
                self._move()
                return self.start(job, clock, *arguments)()
            if isinstance(reply[0], Exception):
                raise reply[0]
            result: T = reply[0]
            return result

        return wait

    def _move(self) -> None:
        self._moves += 1
        self._worker = self._workers.next_place() if self._moves <= _MOST_MOVES else None
        if self._worker is not None:
            self._kept = self._submit(_Kept, pickle.dumps(self._here.state))

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        client = self._workers.client
        if client.status != "running":
            return None
        return client.submit(function, *arguments, workers=[self._worker], pure=False)

    def _reply(self, future: Any, clock: Clock) -> tuple[Any] | None:
        """What the job returned or raised, or None where its worker is lost."""
        from distributed import KilledWorker

        while future is not None:
            try:
                reply: tuple[Any] = future.result(timeout=_POLL_SECONDS)
                return reply
            except TimeoutError:
                if clock.expired:
                    raise OutOfTime from None
                if self._worker not in self._workers.places():
                    break
            except (CancelledError, KilledWorker, OSError):
                break
        return None


class _Kept:
    """A state on a worker. Where Dask copies or spills it, it goes as it came, without its solvers."""

    def __init__(self, packed: bytes) -> None:
        self._packed, self.state = packed, pickle.loads(packed)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Kept, (self._packed,)


def _run(
    kept: _Kept, job: Callable[..., Any], solver: Settings, seconds: float, arguments: tuple[Any, ...]
) -> tuple[Any]:
    """A job's own failure comes back as a value, so that it is not mistaken for the cluster's."""
    try:
        clock = Clock(seconds)
        with using(replace(solver, clock=clock)):
            return (job(kept.state, clock, *arguments),)
    except Exception as failure:
        return (failure,)


def connect(address: str) -> Any:
    """A client, shared by all the solves of this process, whose workers can run this version of hesc."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise HescError(
            "error: --cluster needs Dask, which is not installed\n  help: pip install 'hesc[cluster]'"
        ) from None
    if address not in _clients or _clients[address].status != "running":
        try:
            get_address_host_port(address)  # A client that is given a malformed address hangs as it closes.
            _clients[address] = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, NotImplementedError) as error:
            raise HescError(
                f"error: no Dask scheduler answers at `{address}`: {error}\n"
                "  help: give the address that `dask scheduler` prints, which looks like tcp://HOST:8786"
            ) from None
    _require_workers(_clients[address], address)
    return _clients[address]


def _require_workers(client: Any, address: str) -> None:
    from importlib.metadata import version

    try:
        client.wait_for_workers(1, timeout=_WAIT_SECONDS)
    except TimeoutError:
        raise HescError(
            f"error: the Dask scheduler at `{address}` has no workers\n"
            f"  help: start some with `dask worker {address}`"
        ) from None
    wanted = version("hesc")
    for worker, found in client.run(version, "hesc", on_error="return").items():
        if found != wanted and not isinstance(found, OSError):
            raise HescError(
                f"error: the worker at `{worker}` does not have hesc {wanted}\n"
                "  help: start the workers from an environment like this one"
            )
