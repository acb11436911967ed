"""The sets of distributions. Each is a subclass of `Uncertainty` that registers itself in a module here."""

from __future__ import annotations

import pkgutil
from functools import cache
from importlib import import_module
from typing import TypeVar

from hesc.compiler.uncertainty import Uncertainty

_SETS: dict[str, type[Uncertainty]] = {}
_Set = TypeVar("_Set", bound=type[Uncertainty])


def register(each: _Set) -> _Set:
    if each.kind in _SETS:
        raise ValueError(f"there already is a set of distributions `{each.kind}`")
    _SETS[each.kind] = each
    return each


def sets() -> dict[str, type[Uncertainty]]:
    """Every set, by the name of its function."""
    _import_all()
    return _SETS


@cache
def _import_all() -> None:
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        import_module(module.name)
