"""The built-in functions that work element by element."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hesc.compiler.elaboration import algebra, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.curves import root_of_squares
from hesc.compiler.elaboration.definitions import maximum
from hesc.compiler.elaboration.mistakes import Mistake, quoted
from hesc.compiler.elaboration.products import with_fixed_as_numbers
from hesc.compiler.elaboration.scopes import Scope, Value, kind_of
from hesc.compiler.elaboration.terms import Terms
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax


def _round(x: Any) -> Any:
    return np.copysign(np.floor(np.abs(x) + 0.5), x) + 0.0


OF_ONE: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "expm1": np.expm1,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": _round,
}
OF_TWO: dict[str, Callable[..., Any]] = {"atan2": np.arctan2, "mod": np.mod}


def apply(function: Callable[..., Any], arrays: Sequence[Array], scope: Scope) -> Array:
    """A function of what is known. What is undefined in an operand stays undefined."""
    arrays = algebra.align(arrays)
    if any(array.terms for array in arrays):
        if any(array.is_text for array in arrays):
            raise Mistake("text cannot be compared with a decision")
        result = scope.draft.operate(function, arrays)
        is_truth = np.asarray(function(*(np.ones(1) for _ in arrays))).dtype == bool
        return result.holding(result.values.astype(bool), result.terms) if is_truth else result
    values = function(*(array.values for array in arrays))
    for array in arrays:
        if array.values.dtype == float and (undefined := np.isnan(array.values)).any():
            values = np.where(undefined, np.nan, values)
    return arrays[0].holding(values)


@built_in(*OF_ONE, *OF_TWO)
def mathematical(call: syntax.Call, scope: Scope) -> Array:
    name = call.function.name
    nodes = operands.bind(call, ("x",) if name in OF_ONE else ("a", "b")).values()
    given = [with_fixed_as_numbers(operands.numbers(node, scope), scope) for node in nodes]
    if name == "sqrt" and (norm := root_of_squares(given[0], call, scope)) is not None:
        return norm
    arrays = [operands.as_known(array, node, scope) for array, node in zip(given, nodes, strict=True)]
    return operands.finite(
        apply((OF_ONE | OF_TWO)[name], arrays, scope), scope, f"{quoted(call)} is not a finite number"
    )


@built_in("abs")
def absolute(call: syntax.Call, scope: Scope) -> Array:
    value = operands.numbers(operands.bind(call, ("x",))["x"], scope)
    return (
        maximum([value, algebra.negate(value)], call, scope) if value.terms else apply(np.abs, [value], scope)
    )


@built_in("where")
def where(call: syntax.Call, scope: Scope) -> Value:
    bound = operands.bind(call, ("condition", "then", "otherwise"))
    condition, branches = operands.truth(bound["condition"], scope), (bound["then"], bound["otherwise"])
    if not condition.axes and not condition.terms and condition.values.dtype == bool:
        return _by_iteration(algebra.spread(condition, len(scope.frame)).values, branches, scope)
    lenient = scope.inner(lenient=True)
    condition, then, otherwise = algebra.align([condition, *operands.each(branches, lenient, operands.array)])
    if condition.terms:
        return apply(np.where, [condition, then, otherwise], scope)
    holds = condition.flat == 1
    terms = Terms.join(
        [then.terms.only(holds[then.terms.rows]), otherwise.terms.only(~holds[otherwise.terms.rows])]
    )
    values = np.where(holds, then.flat, otherwise.flat)
    if values.dtype == object:
        return condition.holding(values, terms)
    if (undefined := np.isnan(values) | np.isnan(condition.flat)).any():
        marks = condition.holding(np.where(undefined, np.nan, 0))
        values = (
            values + operands.finite(marks, scope, "the branch that is chosen is not a finite number").flat
        )
    return condition.holding(values, terms)


def _by_iteration(holds: Any, branches: tuple[syntax.Expression, syntax.Expression], scope: Scope) -> Value:
    """Each branch is evaluated only where it is chosen."""
    if holds.all() or not holds.any():
        return scope.evaluate(branches[0 if holds.all() else 1])
    parts = []
    for iterations, branch in zip((np.flatnonzero(holds), np.flatnonzero(~holds)), branches, strict=True):
        value = scope.selecting(iterations).evaluate(branch)
        if not isinstance(value, Array):
            raise Mistake(f"`where` cannot give {kind_of(value)} to only some members", "use `if` for that")
        parts.append((iterations, value))
    return algebra.interleave(parts, len(holds))
