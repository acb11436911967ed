"""Which back end a solve goes to. A run names its solver once, and every solve inside it follows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module

from hesc.backends.settings import Settings
from hesc.backends.solvers.interface import Backend, Capability
from hesc.errors import HescError

NATIVE = {"highs": ("highspy", "Highs")}
"""For each module beside this one, the package that it needs and its class."""

_run: ContextVar[Settings | None] = ContextVar("run", default=None)


@contextmanager
def using(settings: Settings) -> Iterator[None]:
    """Within this block, every solve goes to `settings.solver`, with its options."""
    token = _run.set(settings)
    try:
        yield
    finally:
        _run.reset(token)


def current_run() -> Settings | None:
    return _run.get()


def is_native(solver: str) -> bool:
    """Whether every method can run on it. Any other solver takes whole programs only, through Pyomo."""
    return solver.lower() in NATIVE


def capabilities(solver: str | None = None) -> frozenset[Capability]:
    """What a solver can do. Without a name, the one that a new session would get."""
    if solver is None:
        run = current_run()
        solver = run.solver if run is not None and is_native(run.solver) else "highs"
    return backend_of(solver.lower()).capabilities if is_native(solver) else frozenset()


@cache
def backend_of(solver: str) -> type[Backend]:
    package, name = NATIVE[solver]
    try:
        backend: type[Backend] = getattr(import_module(f"{__package__}.{solver}"), name)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise HescError(
            f"error: the solver `{solver}` is not installed\n  help: pip install 'hesc[{solver}]'"
        ) from None
    return backend
