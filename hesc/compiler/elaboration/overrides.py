"""Values given from outside in place of a parameter's own."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hesc.compiler.arrays import Axes
from hesc.compiler.elaboration import loops, operands
from hesc.compiler.elaboration.mistakes import Mistake
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.tabular import from_python
from hesc.compiler.elaboration.values import Array, Sheet, members_array
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Source, Span
from hesc.dsl.parser import parse_past_errors

Given: TypeAlias = Array | Sheet | None
"""A value that needs no evaluating."""
_WORDS: dict[str, Given] = {"true": Array.of(True), "false": Array.of(False), "none": None}


@dataclass(frozen=True)
class Written:
    """An override as it was typed after `--set NAME=`."""

    text: str


def overriding(node: syntax.Param, given: object, scope: Scope) -> syntax.Expression | Given:
    name = node.name.name
    if isinstance(given, Written):
        return _written(node, given.text.strip(), scope)
    if isinstance(given, str | os.PathLike):
        return _text(node, os.fsdecode(given), scope)
    with scope.blaming(node.name):
        try:
            return _converted(given, loops.axes_of(node.indices, scope), node, scope)
        except (TypeError, ValueError, OverflowError):
            hint = "give a number, a truth value, text, or a rectangular array of them"
            raise Mistake(f"`{name}` cannot be set to this {type(given).__name__}", hint) from None


def _written(node: syntax.Param, text: str, scope: Scope) -> syntax.Expression | Given:
    default = operands.bare(node.value)
    is_text = isinstance(default, syntax.String)
    if text.casefold() in _WORDS and not (is_text and (text != "none" or node.within)):
        return _WORDS[text.casefold()]
    if is_text and not text.startswith(('"', "[")):
        return _text(node, text, scope)
    module = parse_past_errors(
        Source(f"--set {node.name.name}", f"param {node.name.name} = {text}", node.span.source.path)
    )
    parsed = module.statements[0] if len(module.statements) == 1 and not module.errors else None
    if isinstance(parsed, syntax.Param) and not _is_bare_text(parsed.value, scope):
        return parsed.value
    is_open = isinstance(default, syntax.Name) and default.name == "none"
    if is_open or _reading(node) or (node.within is not None and not isinstance(node.within, syntax.Range)):
        return _text(node, text, scope)
    if isinstance(parsed, syntax.Param):
        return parsed.value
    hint = "give a number, true or false, a list such as [1, 2], or an expression"
    raise scope.error(f"`{node.name.name}` cannot be set to `{text[:80]}`", node.name, hint)


def _is_bare_text(value: syntax.Expression, scope: Scope) -> bool:
    """Whether this only looks like an expression, as `data/load.csv` does."""
    nodes = list(syntax.walk(value))
    if any(isinstance(each, syntax.Call | syntax.ListLiteral) for each in nodes):
        return False
    return any(
        isinstance(each, syntax.Name) and each.name not in ("pi", "inf") and not scope.home.own(each.name)
        for each in nodes
    )


def _reading(node: syntax.Param) -> syntax.Call | None:
    call = operands.bare(node.value)
    return call if isinstance(call, syntax.Call) and call.function.name == "read" and call.arguments else None


def _text(node: syntax.Param, text: str, scope: Scope) -> syntax.Expression:
    """Text for a parameter that reads a file names another file to read in the same way."""
    source = Source(f"the value given for {node.name.name}", text, node.span.source.path)
    string = syntax.String(Span(source, 0, len(text)), text)
    call = _reading(node)
    if call is None or not os.path.splitext(text)[1]:
        return string
    file = next(
        (each for each in call.arguments if each.name and each.name.name == "file"), call.arguments[0]
    )
    arguments = tuple(
        syntax.Argument(each.span, each.name, string) if each is file else each for each in call.arguments
    )
    return syntax.Call(call.span, call.function, arguments)


def _converted(given: Any, axes: Axes, node: syntax.Param, scope: Scope) -> Given:
    if given is None:
        return None
    if np.ma.is_masked(given) and not given.ndim:
        raise Mistake(f"the value given for `{node.name.name}` is masked", "give a number")
    is_labelled = hasattr(given, "iloc") or hasattr(given, "coords")
    if (is_labelled and getattr(given, "ndim", None) != 0) or np.ma.is_masked(given):
        return from_python(given, axes, node, scope)
    if isinstance(given, Mapping):
        return Array.listing(_cells(_by_members(given, axes)))
    return Array.listing(_cells(given))


def _cells(given: Any) -> NDArray[Any]:
    cells = np.asarray(given)
    if cells.dtype.kind in "biuf":
        return np.array(cells, bool if cells.dtype == bool else float)
    if cells.dtype.kind not in "UO":
        raise TypeError
    cells = np.array(given, object)
    return members_array([each if isinstance(each, str) else float(each) for each in cells.flat]).reshape(
        cells.shape
    )


def _by_members(given: Any, axes: Axes) -> Any:
    if not isinstance(given, Mapping):
        return given
    if not axes:
        raise TypeError
    if stray := set(given) ^ set(axes[0].members):
        raise Mistake(
            f"the keys must be the members of `{axes[0].name}`, but {min(map(repr, stray))} is in only one"
        )
    return [_by_members(given[member], axes[1:]) for member in axes[0].members]
