"""A modelling language and compiler for energy planning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hesc.errors import HescError
    from hesc.model import Model, load, parse
    from hesc.result import Result, read_result

__all__ = ["HescError", "Model", "Result", "load", "parse", "read_result"]

# Each name is imported on first use, so that a command pays only for what it runs.
_HOMES = {
    "HescError": "errors",
    "Model": "model",
    "Result": "result",
    "load": "model",
    "parse": "model",
    "read_result": "result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hesc' has no attribute {name!r}")
    return getattr(import_module(f"hesc.{_HOMES[name]}"), name)
