"""The built-in functions with which a model or a library speaks to its user."""

from __future__ import annotations

from collections.abc import Sequence

from hesc.compiler.elaboration import algebra, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.mistakes import Mistake
from hesc.compiler.elaboration.scopes import Scope, Value
from hesc.compiler.elaboration.values import Array, shown
from hesc.dsl import syntax


@built_in("checked")
def checked(call: syntax.Call, scope: Scope) -> Value:
    """`require` for an expression: the value, if the condition holds in every element."""
    if len(call.arguments) < 3 or any(argument.name for argument in call.arguments):
        raise Mistake("`checked` takes a value, a condition and a message", 'write `checked(x, x > 0, "…")`')
    value, condition, *message = (argument.value for argument in call.arguments)
    result = scope.evaluate(value)
    holds = operands.as_constant(operands.truth(condition, scope), condition, scope)
    if holds.values.all():
        return result
    holds, *parts = algebra.align([holds, *operands.each(message, scope, operands.constant)])
    if scope.lenient and isinstance(result, Array) and not result.is_text:
        # The elements that fail may be ones that `where` does not choose.
        return algebra.add([operands.as_numbers(result, value, scope), operands.undefined_unless(holds)])
    position = int((holds.flat == 0).argmax())
    raise scope.error(_text(parts, position) + operands.place_in(holds, position, scope), condition)


@built_in("warn")
def misplaced_warning(call: syntax.Call, scope: Scope) -> Value:
    raise Mistake('`warn("…")` is a statement of its own, and has no value')


def warn(call: syntax.Call, scope: Scope) -> None:
    message = operands.bind(call, ("message",))["message"]
    scope.warn(_text([operands.as_single(operands.constant(message, scope), message, scope)], 0), call)


def _text(parts: Sequence[Array], position: int) -> str:
    items = (part.flat[position] for part in parts)
    return "".join(item if isinstance(item, str) else shown(item) for item in items)
