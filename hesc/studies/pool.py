"""Trials run side by side, in processes or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any, TypeVar

from hesc.errors import HescError
from hesc.options import Options
from hesc.studies.trials import Trial

Key = TypeVar("Key")


def run_trials(
    trials: Mapping[Key, Trial], options: Options, take: Callable[[Key, dict[str, Any]], None]
) -> bool:
    """Hand on each outcome as it comes. Say whether all came, which they do unless Ctrl-C is pressed."""
    workers = min(options.workers or 1, len(trials))
    try:
        if not trials or (workers == 1 and options.cluster is None):
            for key, trial in trials.items():
                take(key, trial.run())
            return True
        with _processes(workers) if options.cluster is None else _cluster(options.cluster) as executor:
            keys = {executor.submit(Trial.run, trial): key for key, trial in trials.items()}
            for future in as_completed(keys):
                take(keys[future], future.result())
    except KeyboardInterrupt:
        return False
    except BrokenExecutor:
        raise HescError(
            "error: a worker ended before its solve did\n  help: if memory ran out, use fewer `--workers`; "
            'in a script, put the study under `if __name__ == "__main__":`'
        ) from None
    return True


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _serve_parent)
    try:
        yield executor
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        executor.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""

    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    from hesc.backends.parallel.cluster import connect

    executor = connect(address).get_executor(pure=False)
    try:
        yield executor
    finally:
        executor.shutdown(wait=False)
