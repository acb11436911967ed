"""Evaluates an expression and insists on the kind of value that its place calls for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from hesc.compiler.arrays import Axes, Axis, Bools, label
from hesc.compiler.elaboration import algebra
from hesc.compiler.elaboration.mistakes import Exhausted, Mistake, Unready, WrongLevel, quoted
from hesc.compiler.elaboration.scopes import Scope, Value, kind_of
from hesc.compiler.elaboration.terms import Terms
from hesc.compiler.elaboration.values import Array, Sets, Sheet, shown
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic, ModelError, did_you_mean
from hesc.dsl.parser import MOST_ERRORS

_T = TypeVar("_T")
Node = syntax.Expression


def as_array(value: Value, node: syntax.Node, scope: Scope) -> Array:
    """A set counts as the array of its members."""
    if isinstance(value, Array):
        return value
    if isinstance(value, Sets):
        return scope.run.members(_single(value, node, scope)).array
    if isinstance(value, Sheet):
        return value.listed()
    raise scope.error(f"{quoted(node)} is {kind_of(value)}, but a value is needed here", node)


def array(node: Node, scope: Scope) -> Array:
    return as_array(scope.evaluate(node), node, scope)


def as_numbers(value: Array, node: syntax.Node, scope: Scope) -> Array:
    if value.values.dtype == float:
        return value
    if (
        value.is_text
        and (text := next((each for each in value.flat if isinstance(each, str)), None)) is not None
    ):
        raise scope.error(f"a number is needed here, not the text {shown(text)}", node)
    return value.holding(value.values.astype(float), value.terms)


def numbers(node: Node, scope: Scope) -> Array:
    """Numbers, or expressions in decisions. True counts as 1 and false as 0."""
    return as_numbers(array(node, scope), node, scope)


def as_constant(value: Array, node: syntax.Node, scope: Scope) -> Array:
    if terms := value.terms.tidy:
        message = (
            f"this must be known at compile time, but depends on `{scope.draft.name_of(terms.columns[0])}`"
        )
        hint = "on decisions there are `abs`, `min`, `max`, `piecewise`, and `u => a <= b` for a binary u"
        raise scope.error(message, node, hint)
    return value.holding(value.values) if value.terms else value


def as_known(value: Array, node: syntax.Node, scope: Scope) -> Array:
    """A constant or, in a `let` that is only reported, anything that the solution settles."""
    return value if scope.draft.reports_only else as_constant(value, node, scope)


def constant(node: Node, scope: Scope) -> Array:
    return as_constant(array(node, scope), node, scope)


def constant_numbers(node: Node, scope: Scope) -> Array:
    return as_numbers(constant(node, scope), node, scope)


def as_single(value: Array, node: syntax.Node, scope: Scope) -> Array:
    """One value for each iteration."""
    with scope.blaming(node):
        return algebra.fit(value, (), "a single value")


def uniform(value: Array, node: syntax.Node, scope: Scope) -> Any:
    """The one entry that all iterations must agree on."""
    if not len(value.values) or (value.values != value.values[:1]).any():
        raise scope.error(f"{quoted(node)} must be the same for every member here", node)
    return value.values[0]


def number(node: Node, scope: Scope) -> float:
    return float(uniform(as_single(constant_numbers(node, scope), node, scope), node, scope))


def truth(node: Node, scope: Scope) -> Array:
    """Truth values. In a lenient scope they may come as 0, 1 and NaN."""
    value = as_known(array(node, scope), node, scope)
    if value.values.dtype == bool or value.terms:
        return value
    value = as_numbers(value, node, scope)
    unknown = np.isnan(value.values)
    if not ((value.values == 0) | (value.values == 1) | unknown).all():
        raise scope.error(f"{quoted(node)} is not true or false", node, "compare it, as in `x > 0`")
    return value if unknown.any() else value.holding(value.values == 1)


def decision(node: Node, scope: Scope) -> Bools:
    """Whether a condition holds, for each iteration."""
    value = as_constant(truth(node, scope.inner(lenient=False) if scope.lenient else scope), node, scope)
    if value.axes:
        hint = "choose element by element with `where`, or reduce with `min` (all) or `max` (any)"
        raise scope.error("a condition is one truth value, but this is an array", node, hint)
    return algebra.spread(value, len(scope.frame)).values.astype(bool)


def sets(node: Node, scope: Scope) -> Axes:
    value = scope.evaluate(node)
    if not isinstance(value, Sets):
        raise scope.error(f"{quoted(node)} is {kind_of(value)}, but a set is needed here", node)
    return value.axes


def one_set(node: Node, scope: Scope) -> Axis:
    return _single(Sets(sets(node, scope)), node, scope)


def _single(value: Sets, node: syntax.Node, scope: Scope) -> Axis:
    if len(value.axes) != 1:
        hint = "write `period` or `timestep`" if value.axes else "the time axis has no `per`"
        raise scope.error(
            f"{quoted(node)} stands for {len(value.axes)} sets here, and one is needed", node, hint
        )
    return value.axes[0]


def each(nodes: Iterable[Node], scope: Scope, evaluate: Callable[[Node, Scope], _T]) -> list[_T]:
    """Evaluate them all, even after an error, to report those of the others too."""
    values: list[_T] = []
    found: list[Diagnostic] | None = None
    for node in nodes:
        try:
            values.append(evaluate(node, scope))
        except (Unready, WrongLevel, Exhausted):
            raise
        except ModelError as failure:
            found = [*(found or ()), *failure.diagnostics]
            if len(found) >= MOST_ERRORS or scope.depth > 1:
                break
    if found is not None:
        raise ModelError(*dict.fromkeys(found))
    return values


def finite(value: Array, scope: Scope, problem: str = "this is not a finite number") -> Array:
    """Refuse NaN and infinity, or in a lenient scope mark them as NaN."""
    bad = ~np.isfinite(value.flat)
    terms = value.terms
    if terms:
        bad[terms.rows[~np.isfinite(terms.factors)]] = True
    if not bad.any():
        return value
    if not scope.lenient:
        raise Mistake(problem + place_in(value, int(bad.argmax()), scope))
    return value.holding(np.where(bad, np.nan, value.flat), Terms.only(terms, ~bad[terms.rows]))


def undefined_unless(holds: Array) -> Array:
    """NaN where a condition fails, and zero elsewhere."""
    return holds.holding(np.where(holds.values == 1, 0.0, np.nan))


def place_in(value: Array, position: int, scope: Scope) -> str:
    """Where an element is, such as `, at [wind, 17]`, or nothing if there is only one."""
    entry, offset = divmod(position, value.size)
    axes = value.axes
    if value.pick is not None:
        axes = scope.frame.axes_of(np.flatnonzero(value.pick == entry)[:1]) + axes
    return f", at {label('', axes, offset)}" if axes else ""


def bind(call: syntax.Call, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Node]:
    """A call's arguments by name."""
    names, function = [*required, *optional], call.function.name
    form = f"it takes {', '.join(names) or 'none'}"
    bound: dict[str, Node] = {}
    for position, argument in enumerate(call.arguments):
        if argument.name is not None:
            name = argument.name.name
        elif any(earlier.name for earlier in call.arguments[:position]):
            raise Mistake("an argument with no name follows one with a name", form)
        elif position >= len(names):
            raise Mistake(f"`{function}` has too many arguments", form)
        else:
            name = names[position]
        if name not in names:
            raise Mistake(f"`{function}` has no argument `{name}`", did_you_mean(name, names) or form)
        if name in bound:
            raise Mistake(f"`{function}` is given `{name}` twice")
        bound[name] = argument.value
    if missing := [name for name in required if name not in bound]:
        raise Mistake(f"`{function}` lacks its argument `{missing[0]}`", form)
    return bound


def bare(node: Node) -> Node:
    while isinstance(node, syntax.Group):
        node = node.inner
    return node
