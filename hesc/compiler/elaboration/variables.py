"""Decisions and random variables, with their bounds."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import size_of
from hesc.compiler.elaboration import algebra, loops, operands
from hesc.compiler.elaboration.definitions import with_sums_shared
from hesc.compiler.elaboration.mistakes import Mistake, Unready, WrongLevel
from hesc.compiler.elaboration.scopes import Scope, Symbol, Value, seen_from
from hesc.compiler.elaboration.statements import add_constraint
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic

_SIDES = {">=": "lower_bound", "<=": "upper_bound", "==": "fixed"}


def is_operated_elsewhere(symbol: Symbol) -> bool:
    return isinstance(symbol.node, syntax.Variable) and symbol.node.kind == "var" and symbol.scope.is_idle


def declare_variable(node: syntax.Variable, symbol: Symbol) -> Value:
    scope, draft = symbol.scope, symbol.scope.draft
    if is_operated_elsewhere(symbol):
        raise WrongLevel(Diagnostic(f"each lower level has its own `{symbol.name}`", scope.origin(node)))
    if node.kind == "size" and scope.shared and not scope.world.is_upper:
        return _size_of_upper_level(symbol)
    if node.kind == "random" and node.domain == "integer":
        raise Mistake(
            "a random variable cannot be `integer`",
            "give it bounds, as its samples may be whole; or make it `binary`",
        )
    axes, count = loops.axes_of(node.indices, scope), len(scope.frame)
    owner = {"random": ir.NATURE, "size": ir.UPPER}.get(node.kind, scope.levels.repeat(size_of(axes)))
    design = node.kind == "size" or (node.kind == "var" and scope.world.is_upper)
    columns = draft.allocate(count * size_of(axes), owner, design)
    role: ir.Role = "random" if node.kind == "random" else "decision"
    name = scope.qualified(symbol.name)
    _record(ir.Variable(name, scope.frame.axes + axes, columns, role, scope.origin(node)), symbol)
    draft.columns["integer"][columns] = draft.columns["whole"][columns] = node.domain != "real"
    if node.domain == "binary":
        draft.columns["lower"][columns], draft.columns["upper"][columns] = 0, 1
    variable = Array.of_columns(axes, columns, count)
    for relation, bound, outer in _bounds(node, scope):
        apply = partial(_bound, variable, relation, bound, outer, node, scope)
        with (outer or scope).reporting(bound):
            try:
                apply()
            except Unready:
                scope.run.postponed.append((bound, scope, apply))
    return variable


def _size_of_upper_level(symbol: Symbol) -> Value:
    scope = symbol.scope
    original = next((each for each in scope.run.copies[symbol.key] if each.scope.world.is_upper), None)
    if original is None:
        raise Unready(Diagnostic("a size is not known at compile time", scope.origin(symbol.node)))
    return seen_from(original.value(), np.arange(len(scope.frame)) % max(len(original.scope.frame), 1))


def _record(variable: ir.Variable, symbol: Symbol) -> None:
    """Instances that declare a name in different branches still make one variable."""
    home, variables = symbol.scope.home, symbol.scope.draft.variables
    siblings = [
        each for each in home.names[symbol.name] if each.is_known and isinstance(each.node, syntax.Variable)
    ]
    if not siblings:
        variables.append(variable)
        return
    place = next(
        k for k, each in enumerate(variables) if each.name == variable.name and each.role != "defined"
    )
    arrays = [value for each in siblings if isinstance(value := each.value(), Array)]
    own_axes = variable.axes[len(symbol.scope.frame.axes) :]
    if arrays[0].axes != own_axes:
        variables.append(variable)
        raise Mistake(f"`{symbol.name}` must have the same axes in each branch that members take")
    iterations = np.concatenate([each.scope.frame.iterations_in(home.frame) for each in (*siblings, symbol)])
    columns = np.concatenate([*(array.terms.columns for array in arrays), variable.columns])
    columns = columns.reshape(len(iterations), size_of(own_axes))[iterations.argsort()].ravel()
    variables[place] = replace(
        variable, axes=home.frame.axes_of(np.sort(iterations)) + own_axes, columns=columns
    )


def _bounds(node: syntax.Variable, scope: Scope) -> list[tuple[str, syntax.Expression, Scope | None]]:
    """Each bound, with the scope of the instance's statement if that is where it was written."""
    declared = [(">=", node.low), ("<=", node.high)]
    bounds: list[tuple[str, syntax.Expression, Scope | None]] = [
        (sign, end, None) for sign, end in declared if end
    ]
    if node.kind == "size" and node.name.name in scope.size_arguments:
        argument, outer = scope.size_arguments[node.name.name]
        value = argument.value
        if (
            argument.name is None
            and isinstance(value, syntax.Membership)
            and isinstance(value.over, syntax.Range)
        ):
            return [*bounds, (">=", value.over.low, outer), ("<=", value.over.high, outer)]
        bounds += [(sign, value, outer) for sign in ((">=", "<=") if _may_be_none(value) else ("==",))]
    return bounds


def _branches(node: syntax.Expression) -> list[syntax.Argument]:
    is_where = isinstance(node, syntax.Call) and node.function.name == "where"
    return list(node.arguments[1:]) if is_where and isinstance(node, syntax.Call) else []


def _may_be_none(node: syntax.Expression) -> bool:
    """Whether this is a `where` that gives `none` to some elements."""
    return any(each.value.span.text == "none" or _may_be_none(each.value) for each in _branches(node))


def _none_as(limit: syntax.Name, node: syntax.Expression) -> syntax.Expression:
    if not (isinstance(node, syntax.Call) and _may_be_none(node)):
        return limit if node.span.text == "none" else node
    branches = (replace(each, value=_none_as(limit, each.value)) for each in _branches(node))
    return replace(node, arguments=(node.arguments[0], *branches))


def _bound(
    variable: Array,
    sign: str,
    node: syntax.Expression,
    outer: Scope | None,
    declared: syntax.Variable,
    scope: Scope,
) -> None:
    what = f"`{declared.name.name}`"

    def limit_in(place: Scope) -> Array:
        return with_sums_shared([_limit(node, sign, place), variable], [node, declared], place)[0]

    if outer is None:
        limit = loops.tabulate(declared.indices, scope, limit_in, what)
    elif sign == "==" and outer.evaluate(node) is None:
        return
    else:
        limit = limit_in(outer).seen_from(scope.frame.iterations_in(outer.frame))
    limit = algebra.spread(algebra.fit(limit, variable.axes, what), len(scope.frame))
    if declared.kind == "random":
        operands.as_constant(limit, node, scope)
    moving = limit.terms.tidy.counts(limit.values.size) > 0
    columns, values, table = variable.terms.columns[~moving], limit.flat[~moving], scope.draft.columns
    if sign != "<=":
        table["lower"][columns] = np.maximum(table["lower"][columns], values)
    if sign != ">=":
        table["upper"][columns] = np.minimum(table["upper"][columns], values)
    if moving.any():
        body = algebra.masked(algebra.subtract(variable, limit), moving)
        label = f"{declared.name.name}.{_SIDES[sign]}"
        add_constraint(label, body, ">=" if sign == ">=" else "<=" if sign == "<=" else "==", declared, scope)
        sides = [sign == "<="] if sign != "==" else [True, False]
        scope.draft.moving_bounds += [(variable.terms.columns, is_upper, limit) for is_upper in sides]


def _limit(node: syntax.Expression, sign: str, scope: Scope) -> Array:
    """`none` is no limit."""
    endless = -np.inf if sign == ">=" else np.inf
    if _may_be_none(node):
        scope, name = scope.inner(), syntax.Name(node.span, "no limit")
        scope.bind(name, Array.of(endless))
        node = _none_as(name, node)
    value = scope.evaluate(node)
    limit = (
        Array.of(endless)
        if value is None
        else operands.as_numbers(operands.as_array(value, node, scope), node, scope)
    )
    if not (np.isfinite(limit.values) | ((limit.values == endless) & (sign != "=="))).all():
        raise scope.error("no number meets this bound", node)
    return limit
