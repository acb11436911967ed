"""Calls: of the model's own functions, and of the built-in ones."""

from __future__ import annotations

from hesc.compiler.elaboration import names
from hesc.compiler.elaboration.built_ins import BUILT_INS
from hesc.compiler.elaboration.distributions import make_set
from hesc.compiler.elaboration.functions import apply_function, arguments_of
from hesc.compiler.elaboration.mistakes import Mistake
from hesc.compiler.elaboration.scopes import Scope, Value
from hesc.compiler.sets import sets
from hesc.dsl import syntax

_NOT_VALUES = {
    "exclusive": "`exclusive(a, b)` is a constraint of its own, and has no value",
    "feasible": "`feasible(level)` goes only inside `probability`",
}


def call(node: syntax.Call, scope: Scope) -> Value:
    name = node.function.name
    plain = scope if scope.wanted is None else scope.inner(wanted=None)
    built_in = make_set if name in sets() else BUILT_INS.get(name)
    for symbols in names.candidates(node.function, scope, built_in is not None):
        declared = symbols[0].node
        if isinstance(declared, syntax.Device):
            raise Mistake(
                f"`{name}` is a device", f"make an instance in a statement of its own: `x = {name}(…)`"
            )
        if isinstance(declared, syntax.Func) or built_in is None:
            function = scope.evaluate(node.function)
            if not isinstance(function, syntax.Func):
                raise Mistake(
                    f"`{name}` is not a function", "subscripts go in square brackets; a product needs `*`"
                )
            return apply_function(function, arguments_of(function, node, plain), node, scope)
    if name in _NOT_VALUES:
        raise Mistake(_NOT_VALUES[name])
    if built_in is None:
        raise names.unknown(node.function, scope, [*BUILT_INS, *sets(), *_NOT_VALUES], "function")
    return built_in(node, scope if name == "read" else plain)
