"""`dual` and `price` of a lower level's constraint."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Axes, Ints, size_of
from hesc.compiler.elaboration import algebra, names, operands, statements
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.mistakes import Mistake, WrongLevel, quoted
from hesc.compiler.elaboration.scopes import TIME_AXIS, Handle, Scope
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic, did_you_mean

_EXAMPLE = "name a labelled constraint of a lower level, as in `{}(market.balance)`"


@built_in("dual", "price")
def dual(call: syntax.Call, scope: Scope) -> Array:
    word = call.function.name
    if not scope.world.is_upper:
        hint = "only the upper level sees a lower level's duals; write this inside `upper { … }`"
        raise WrongLevel(Diagnostic(f"`{word}` belongs to the upper level", scope.origin(call), hint))
    node = operands.bare(operands.bind(call, ("constraint",))["constraint"])
    path = node.base if isinstance(node, syntax.Subscript) else node
    base = scope.evaluate(path.base) if isinstance(path, syntax.Member) else None
    if not isinstance(path, syntax.Member) or not isinstance(base, Handle) or base.scope.world.is_upper:
        raise scope.error(f"{quoted(node)} is no constraint of a lower level", node, _EXAMPLE.format(word))
    duals = names.nested(_of_members(path, base, scope), base.places)
    if word == "price":
        duals = _per_hour(duals, scope)
    if isinstance(node, syntax.Subscript):
        raise scope.error("the subscript goes after the call", node, f"write `{word}({path.span.text})[…]`")
    return duals


def _of_members(path: syntax.Member, base: Handle, scope: Scope) -> Array:
    """An entry for each instance or level that the handle holds, from the branch that it took."""
    homes = [base.scope, base.scope.world.top] if base.scope.kind == "level" else [base.scope]
    labelled = [
        (node, where, home)
        for home in homes
        for node, where in scope.run.actions
        if isinstance(node, syntax.Constraint) and node.label and _home_of(where) is home
    ]
    found = [each for each in labelled if each[0].label and each[0].label.name == path.member.name]
    if not found:
        known = sorted({node.label.name for node, *_ in labelled if node.label})
        hint = did_you_mean(path.member.name, known) or (
            f"its labels are {', '.join(known)}"
            if known
            else f"label one, as in `{path.member.name}: … == …`"
        )
        raise scope.error(f"{quoted(path.base)} has no constraint `{path.member.name}`", path.member, hint)
    wanted, parts = base.places.values.reshape(-1), []
    for node, where, home in found:
        if home is not found[0][2]:
            continue
        owners, counts = np.unique(where.frame.iterations_in(home.frame), return_counts=True)
        columns, axes = _columns(node, where, path, scope)
        if (counts != counts[0]).any():
            raise Mistake(f"{quoted(path)} has more rows for some members than for others")
        if _is_in_loop(where):
            axes = where.frame.axes_of(np.arange(counts[0]), skip=home.frame.depth) + axes
        served = np.flatnonzero(np.isin(wanted, owners))
        whole = Array.of_columns(axes, columns, len(owners))
        parts.append((served, whole.entries(np.searchsorted(owners, wanted[served]))))
    if (count := sum(len(served) for served, _ in parts)) != len(wanted):
        problem = "only some members have" if count < len(wanted) else "several constraints are labelled"
        raise Mistake(f"{problem} {quoted(path)}")
    return parts[0][1] if len(parts) == 1 else algebra.interleave(parts, len(wanted))


def _home_of(scope: Scope) -> Scope:
    return _home_of(scope.parent) if scope.kind in ("branch", "local") and scope.parent else scope


def _is_in_loop(scope: Scope) -> bool:
    return scope.frame.depth > _home_of(scope).frame.depth


def _columns(node: syntax.Constraint, where: Scope, path: syntax.Member, scope: Scope) -> tuple[Ints, Axes]:
    """The duals of a statement in all its iterations, and the axes of one."""
    draft = scope.draft
    with where.blaming(node):
        numbers, axes = statements.stated(node, where)
    rows = [draft.constraints[number] for number in numbers]
    if any(each.level == ir.UPPER for each in rows):
        raise Mistake(f"{quoted(path)} limits sizes alone, so it is the upper level's")
    if axes is None or sum(each.body.size for each in rows) != len(where.frame) * size_of(axes):
        raise Mistake(
            f"{quoted(path)} is not one comparison, so it has no dual", "give each side a label of its own"
        )
    for number, each in zip(numbers, rows, strict=True):
        if each.duals is None:
            columns = draft.allocate(each.body.size, each.level)
            draft.columns["dual"][columns] = True
            draft.variables.append(
                ir.Variable(f"dual({each.name})", each.body.axes, columns, "dual", each.origin)
            )
            draft.constraints[number] = replace(each, duals=columns)
    duals = (draft.constraints[number].duals for number in numbers)
    return np.concatenate([each for each in duals if each is not None]), axes


def _per_hour(duals: Array, scope: Scope) -> Array:
    """A dual over neither steps nor periods is a price as it stands."""
    top = scope.run.worlds[0].top
    hours = names.time_of(scope).hours_of(duals.axes) if top.own(TIME_AXIS) else None
    if hours is None:
        return duals
    if (hours <= 0).any():
        raise Mistake("a period with no weight has no price", "use `dual`, or leave the period out")
    return algebra.scale(duals, duals.holding(np.tile(1 / hours, len(duals.values))))
