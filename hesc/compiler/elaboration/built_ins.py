"""The table of built-in functions. Any module of this package adds to it with `@built_in`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias, TypeVar

from hesc.compiler.elaboration.scopes import Scope, Value
from hesc.dsl import syntax

BuiltIn: TypeAlias = Callable[[syntax.Call, Scope], Value]
"""It is handed the call as written, so it decides which arguments to evaluate, and as what."""
BUILT_INS: dict[str, BuiltIn] = {}

_Function = TypeVar("_Function", bound=BuiltIn)


def built_in(*names: str) -> Callable[[_Function], _Function]:
    """Let models call a function by these names. A model's own function of the same name still hides it."""

    def register(function: _Function) -> _Function:
        if taken := [name for name in names if name in BUILT_INS]:
            raise ValueError(f"there already is a built-in function `{taken[0]}`")
        BUILT_INS.update(dict.fromkeys(names, function))
        return function

    return register
