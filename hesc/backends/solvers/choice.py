"""A run names its solver and its clock once, and every solve inside it follows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.interface import Backend, Capability

NATIVE = {"highs": ("highspy", "Highs"), "scip": ("pyscipopt", "Scip"), "gurobi": ("gurobipy", "Gurobi")}
"""For each module beside this one, the package that it needs and its class."""

_run: ContextVar[Settings | None] = ContextVar("run", default=None)
_deadline: ContextVar[Clock | None] = ContextVar("deadline", default=None)


@contextmanager
def using(settings: Settings) -> Iterator[None]:
    """Within this block, every solve goes to `settings.solver`, with its options."""
    token = _run.set(settings)
    try:
        with heeding(settings.clock.overtime()):
            yield
    finally:
        _run.reset(token)


@contextmanager
def heeding(clock: Clock | None) -> Iterator[None]:
    """Within this block, a solve that is given no clock raises `OutOfTime` when this one runs out."""
    token = _deadline.set(clock)
    try:
        yield
    finally:
        _deadline.reset(token)


def deadline() -> Clock | None:
    return _deadline.get()


def current_run() -> Settings | None:
    return _run.get()


@cache
def is_native(solver: str) -> bool:
    """Whether every method can run on it. Any other solver takes whole programs only, through Pyomo."""
    return solver.lower() in NATIVE and find_spec(NATIVE[solver.lower()][0]) is not None


def capabilities(solver: str | None = None) -> frozenset[Capability]:
    """What a solver can do. Without a name, the one that a new session would get."""
    if solver is None:
        run = current_run()
        solver = run.solver if run is not None and is_native(run.solver) else "highs"
    return backend_of(solver.lower()).capabilities if is_native(solver) else frozenset()


@cache
def backend_of(solver: str) -> type[Backend]:
    backend: type[Backend] = getattr(import_module(f"{__package__}.{solver}"), NATIVE[solver][1])
    return backend
