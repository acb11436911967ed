"""Stopping a solver that is not listening, as none is in the root LP of a MILP."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextvars import copy_context

import numpy as np

from hesc.backends.solvers.interface import Callbacks
from hesc.compiler.arrays import Floats

LONG_MILP_NONZEROS = 20_000
"""From this size on, a solver may go for seconds without a callback."""
_POLL_SECONDS, _PATIENCE_SECONDS = 0.05, 1.0


class Search:
    """One branch and bound, as its callbacks saw it. That is all that remains if it has to be left."""

    def __init__(self, stop: Callable[[], bool] | None, callbacks: Callbacks) -> None:
        self._stop, self._callbacks = stop, callbacks
        self.values: Floats | None = None
        self.objective, self.bound = np.inf, -np.inf
        self.abandoned = False
        self.in_callback = threading.RLock()

    def improved(self, values: Floats, objective: float) -> None:
        with self.in_callback:
            if not self.abandoned and objective < self.objective:
                self.values, self.objective = values, objective
                if self._callbacks.incumbent is not None:
                    self._callbacks.incumbent(values)

    def should_stop(self, objective: float, bound: float) -> bool:
        with self.in_callback:
            if self.abandoned:
                return True
            self.bound = bound
            if self._callbacks.progress is not None:
                self._callbacks.progress(objective, bound)
            return self._stop is not None and self._stop()

    def run(self, solve: Callable[[], object], nonzeros: int) -> None:
        """A long solve gets a thread. If it ignores `stop`, it is left to end at its next callback."""
        if self._stop is None or nonzeros < LONG_MILP_NONZEROS:
            solve()
            return
        failures: list[Exception] = []

        def work() -> None:
            try:
                solve()
            except Exception as failure:
                failures.append(failure)

        thread = threading.Thread(target=copy_context().run, args=(work,), name="hesc-solve", daemon=True)
        thread.start()
        deadline = np.inf
        while thread.is_alive() and time.monotonic() < deadline:
            thread.join(_POLL_SECONDS)
            if deadline == np.inf and self._stop():
                deadline = time.monotonic() + _PATIENCE_SECONDS
        with self.in_callback:
            self.abandoned = thread.is_alive()
        if failures:
            raise failures[0]
