"""Constraints, objectives and requirements."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Affine, Axes
from hesc.compiler.constructs.exclusive import Exclusive
from hesc.compiler.constructs.implication import Implication
from hesc.compiler.elaboration import algebra, messages, operands
from hesc.compiler.elaboration.draft import fingerprint
from hesc.compiler.elaboration.mistakes import Mistake, quoted
from hesc.compiler.elaboration.relations import Relation, inequalities, relations
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax


def stated(node: syntax.Constraint, scope: Scope) -> tuple[list[int], Axes | None]:
    """State a constraint, once, though `dual` may ask for it ahead of its turn. See `Draft.rows_of`."""
    draft = scope.draft
    if (node, scope) not in draft.rows_of:
        draft.rows_of[node, scope] = _constrain(node, scope)
    return draft.rows_of[node, scope]


def _constrain(node: syntax.Constraint, scope: Scope) -> tuple[list[int], Axes | None]:
    body, origin = operands.bare(node.body), scope.origin(node)
    label = node.label.name if node.label else f"line_{node.span.line}"
    if isinstance(body, syntax.Call) and body.function.name == "exclusive":
        pair = operands.each(operands.bind(body, ("a", "b")).values(), scope, operands.numbers)
        pair = algebra.align([operands.finite(each, scope) for each in pair])
        for name, level, (first, second) in _placed(label, "exclusive", pair, node, scope):
            scope.draft.conditions.append(Exclusive(name, level, first, second, origin))
    elif isinstance(body, syntax.Call) and body.function.name == "warn":
        messages.warn(body, scope)
    elif isinstance(body, syntax.Implies):
        switch = _switch(body.condition, scope)
        for consequence in inequalities(body.consequence, scope):
            for name, level, (on, rows) in _placed(
                label, "=>", algebra.align([switch, consequence]), node, scope
            ):
                scope.draft.conditions.append(Implication(name, level, on, rows, origin))
    else:
        found, start = relations(body, scope), len(scope.draft.constraints)
        for difference, relation, limit in found:
            add_constraint(label, difference, relation, node, scope, node.label is not None, limit)
        return list(range(start, len(scope.draft.constraints))), found[0][0].axes if len(found) == 1 else None
    return [], None


def add_constraint(
    label: str,
    body: Array,
    relation: Relation,
    node: syntax.Node,
    scope: Scope,
    labelled: bool = False,
    limit: ir.Limit | None = None,
) -> None:
    for name, level, (rows,) in _placed(label, relation, [body], node, scope):
        scope.draft.constraints.append(
            ir.Constraint(name, level, rows, relation, scope.origin(node), labelled, limit)
        )


def set_objective(node: syntax.Objective, scope: Scope) -> None:
    value = operands.finite(operands.numbers(node.value, scope), scope)
    if value.axes:
        raise scope.error(
            "an objective is one number, but this is an array", node.value, "use `sum` or `total`"
        )
    rows, levels = algebra.spread(value, len(scope.frame)).affine(), scope.draft.levels
    for k, level in enumerate(scope.levels.tolist()):
        if (earlier := scope.world.objectives.setdefault(level, node)) is not node:
            raise Mistake("a level has one objective", f"the other is at {earlier.span}")
        levels[level] = replace(levels[level], objective=rows.take(np.array([k]), ()), maximize=node.maximize)
        scope.draft.objective_origins[level] = scope.origin(node)


def require(node: syntax.Require, scope: Scope) -> None:
    holds = operands.truth(node.condition, scope)
    if not holds.values.all():
        message = node.message + operands.place_in(holds, int(holds.flat.argmin()), scope)
        raise scope.error(message, node.condition)


def _placed(
    label: str, kind: str, arrays: Sequence[Array], node: syntax.Node, scope: Scope
) -> Iterator[tuple[str, int, list[Affine]]]:
    """A statement's name and rows in each level. Those on sizes alone go to the upper level, once."""
    frame, draft, world = scope.frame, scope.draft, scope.world
    arrays = [algebra.spread(array, len(frame)) for array in arrays]
    levels = scope.levels
    may_rise = not world.is_upper and (scope.shared or bool(scope.path))
    for iterations in (
        np.split(np.arange(len(frame)), np.flatnonzero(np.diff(levels)) + 1) if len(frame) else ()
    ):
        whole = len(iterations) == len(frame)
        part = arrays if whole else [array.entries(iterations) for array in arrays]
        name, level = scope.qualified(label), int(levels[iterations[0]])
        axes = frame.axes if whole else frame.axes_of(iterations)
        if may_rise and draft.on_sizes_alone(part):
            level = ir.UPPER
            if scope.shared:
                name, axes = scope.path + label, frame.axes_of(iterations, skip=len(world.frame.axes))
                key = name, node, kind, fingerprint(part)
                if key in draft.stated:
                    continue
                draft.stated.add(key)
        yield name, level, [array.affine(axes) for array in part]


def _switch(node: syntax.Expression, scope: Scope) -> Array:
    """The condition of `=>`, as an expression that is 1 where it holds and 0 elsewhere."""
    node = operands.bare(node)
    if isinstance(node, syntax.Unary) and node.operator == "not":
        return algebra.subtract(Array.of(1.0), _switch(node.operand, scope))
    if isinstance(node, syntax.Comparison) and node.operators == ("==",):
        left, right = node.operands
        if isinstance(right, syntax.Number) and right.value in (0, 1) and operands.array(left, scope).terms:
            return _switch(left if right.value else syntax.Unary(node.span, "not", left), scope)
    value = operands.numbers(node, scope)
    terms, columns = value.terms.tidy, scope.draft.columns
    least, most = value.affine().extent(columns["lower"], columns["upper"])
    is_whole = (
        columns["integer"][terms.columns].all()
        and not (terms.factors % 1).any()
        and not (value.values % 1).any()
    )
    if not is_whole or (least < 0).any() or (most > 1).any():
        raise scope.error(f"{quoted(node)} must be 0 or 1 to stand before `=>`", node, "declare it `binary`")
    return value
