"""Applies the functions that a model declares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hesc.compiler.elaboration import operands
from hesc.compiler.elaboration.mistakes import Mistake
from hesc.compiler.elaboration.scopes import Scope, Value
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax
from hesc.limits import RECURSION

_STEPS_PER_CALL = 50


def bind_formals(formals: Sequence[syntax.Formal], call: syntax.Call) -> dict[str, syntax.Expression]:
    bound = operands.bind(call, (), [formal.name.name for formal in formals])
    for formal in formals:
        if formal.default is None and formal.name.name not in bound:
            takes = f"it takes {', '.join(each.name.name for each in formals)}"
            raise Mistake(f"`{call.function.name}` lacks its argument `{formal.name.name}`", takes)
    return bound


def arguments_of(function: syntax.Func, call: syntax.Call, scope: Scope) -> dict[str, Value]:
    return {name: tidied(scope.evaluate(node)) for name, node in bind_formals(function.formals, call).items()}


def apply_function(
    function: syntax.Func, arguments: Mapping[str, Value], call: syntax.Node, scope: Scope
) -> Value:
    name = function.name.name
    if scope.depth >= RECURSION.value:
        raise Mistake(f"`{name}` calls itself too deeply", RECURSION.hint)
    scope.run.spend(_STEPS_PER_CALL, call)
    step = f"the call of {name}", call.span
    chain = scope.instances if step in scope.instances else (*scope.instances, step)
    inner = scope.inner("function", parent=scope.world.top, instances=chain, depth=scope.depth + 1)
    for formal in function.formals:
        if formal.name.name in arguments:
            inner.bind(formal.name, arguments[formal.name.name])
        elif formal.default is not None:
            inner.bind(formal.name, inner.evaluate(formal.default))
    return inner.evaluate(function.body)


def tidied(value: Value) -> Value:
    """A value that gets a name may be used many times, so its like terms are gathered first."""
    return replace(value, terms=value.terms.tidy) if isinstance(value, Array) and value.terms else value
