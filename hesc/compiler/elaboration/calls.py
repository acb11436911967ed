"""Calls: of the model's own functions, and of the built-in ones."""

from __future__ import annotations

from collections.abc import Callable

from hesc.compiler.elaboration import (
    distributions,
    elementwise,
    names,
    piecewise,
    reading,
    reductions,
    risks,
    shifts,
)
from hesc.compiler.elaboration.functions import apply_function, arguments_of
from hesc.compiler.elaboration.mistakes import Mistake
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.values import Value
from hesc.dsl import syntax

_BUILT_IN: dict[str, Callable[[syntax.Call, Scope], Value]] = {
    **dict.fromkeys([*elementwise.OF_ONE, *elementwise.OF_TWO], elementwise.mathematical),
    "abs": elementwise.absolute,
    "where": elementwise.where,
    "sum": reductions.sum_or_mean,
    "mean": reductions.sum_or_mean,
    "total": reductions.total,
    "count": reductions.count,
    "min": reductions.extreme,
    "max": reductions.extreme,
    "prev": shifts.shift,
    "next": shifts.shift,
    "window": shifts.window,
    "first": shifts.end,
    "last": shifts.end,
    "position": shifts.position,
    "piecewise": piecewise.piecewise,
    "read": reading.read,
    "samples": distributions.samples,
    "wasserstein": distributions.ball,
    "kl": distributions.ball,
    "box": distributions.box,
    "value": risks.optimal_value,
    **dict.fromkeys(risks.OPTIONS, risks.measure),
}
_NOT_VALUES = {
    "exclusive": "`exclusive(a, b)` is a constraint of its own, and has no value",
    "feasible": "`feasible(level)` goes only inside `probability`",
}


def call(node: syntax.Call, scope: Scope) -> Value:
    name = node.function.name
    for symbols in names.candidates(node.function, scope, name in _BUILT_IN):
        declared = symbols[0].node
        if isinstance(declared, syntax.Device):
            raise Mistake(
                f"`{name}` is a device", f"make an instance in a statement of its own: `x = {name}(…)`"
            )
        if isinstance(declared, syntax.Func) or name not in _BUILT_IN:
            function = scope.evaluate(node.function)
            if not isinstance(function, syntax.Func):
                raise Mistake(
                    f"`{name}` is not a function", "subscripts go in square brackets; a product needs `*`"
                )
            return apply_function(function, arguments_of(function, node, scope), node, scope)
    if name in _NOT_VALUES:
        raise Mistake(_NOT_VALUES[name])
    if name not in _BUILT_IN:
        raise names.unknown(node.function, scope, [*_BUILT_IN, *_NOT_VALUES], "function")
    return _BUILT_IN[name](node, scope)
