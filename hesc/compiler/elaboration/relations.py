"""Reads comparisons of decisions as bodies that are compared with zero."""

from __future__ import annotations

from itertools import pairwise
from typing import Literal, TypeAlias

from hesc.compiler.elaboration import algebra, operands
from hesc.compiler.elaboration.definitions import with_sums_shared
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.values import Array
from hesc.compiler.ir import Limit
from hesc.dsl import syntax

Relation: TypeAlias = Literal["<=", ">=", "=="]
_RELATIONS: dict[str, Relation] = {"<=": "<=", ">=": ">=", "==": "=="}


def relations(node: syntax.Expression, scope: Scope) -> list[tuple[Array, Relation, Limit | None]]:
    node = operands.bare(node)
    if isinstance(node, syntax.Logical) and node.operators[0] == "and":
        return [each for part in operands.each(node.operands, scope, relations) for each in part]
    if isinstance(node, syntax.Membership) and isinstance(ends := operands.bare(node.over), syntax.Range):
        node = syntax.Comparison(node.span, (ends.low, node.item, ends.high), ("<=", "<="))
    if not isinstance(node, syntax.Comparison):
        hint = (
            "for either of two, use a binary u with `u => …` and `not u => …`"
            if isinstance(node, syntax.Logical)
            else ""
        )
        raise scope.error("a constraint compares with `<=`, `>=` or `==`", node, hint)
    for sign in node.operators:
        if sign not in _RELATIONS:
            hint = "a solver cannot keep two values strictly apart; to check parameters, use `require`"
            raise scope.error(f"a constraint takes `<=`, `>=` or `==`, not `{sign}`", node, hint)
    sides = operands.each(node.operands, scope, operands.numbers)
    with scope.blaming(node):
        sides = with_sums_shared(sides, node.operands, scope)
        return [
            (
                operands.finite(algebra.subtract(left, right), scope, "a side of this is not finite"),
                _RELATIONS[sign],
                _limit(left, right),
            )
            for sign, (left, right) in zip(node.operators, pairwise(sides), strict=True)
        ]


def _limit(left: Array, right: Array) -> Limit | None:
    for side, on_right in ((right, True), (left, False)):
        if not side.terms and side.flat.size and (side.flat == side.flat[0]).all():
            return Limit(float(side.flat[0]), on_right)
    return None


def inequalities(node: syntax.Expression, scope: Scope) -> list[Array]:
    """What must be at most zero."""
    found = relations(node, scope)
    return [body for body, sign, _ in found if sign != ">="] + [
        algebra.negate(body) for body, sign, _ in found if sign != "<="
    ]
