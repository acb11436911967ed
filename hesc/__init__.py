"""A modelling language and compiler for energy planning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hesc.errors import HescError
    from hesc.model import Model, load, parse
    from hesc.results.result import Result, read_result
    from hesc.studies.comparison import compare
    from hesc.studies.evaluation import evaluate
    from hesc.studies.front import pareto
    from hesc.studies.sweeps import read_sweep, sweep

__all__ = [
    "HescError",
    "Model",
    "Result",
    "compare",
    "evaluate",
    "load",
    "pareto",
    "parse",
    "read_result",
    "read_sweep",
    "sweep",
]

# Each name is imported on first use, so that a command pays only for what it runs.
_HOMES = {
    "HescError": "errors",
    "Model": "model",
    "Result": "results.result",
    "compare": "studies.comparison",
    "evaluate": "studies.evaluation",
    "load": "model",
    "pareto": "studies.front",
    "parse": "model",
    "read_result": "results.result",
    "read_sweep": "studies.sweeps",
    "sweep": "studies.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hesc' has no attribute {name!r}")
    return getattr(import_module(f"hesc.{_HOMES[name]}"), name)
