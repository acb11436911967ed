"""From the syntax of an expression to its formula."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from hesc.backends.emitters.latex.formulas import (
    Dummy,
    Formula,
    Known,
    Letters,
    Quantifier,
    Strength,
    added,
    at_least,
    fenced,
    filled,
    fixed,
    index,
    listed,
    substituted,
)
from hesc.backends.emitters.latex.scopes import Owner, Scope, Value
from hesc.backends.emitters.latex.text import escape, figure, word
from hesc.dsl import syntax

_RELATIONS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "<": "<", ">": ">"}
_OPERATIONS: dict[str, Callable[[Any, Any], Known]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "==": operator.eq,
    "!=": operator.ne,
}
_LONGEST_LIST = 12


class Expressions:
    """Subclasses say what names and calls stand for."""

    def lookup(self, scope: Scope, name: str) -> Value:
        raise NotImplementedError

    def call(self, scope: Scope, call: syntax.Call) -> Formula:
        raise NotImplementedError

    def member(self, owner: Owner, name: str) -> Value:
        raise NotImplementedError

    def formula(self, scope: Scope, node: syntax.Expression) -> Formula:
        value = self.value(scope, node)
        return value if isinstance(value, Formula) else fixed(word(node.span.text, "rm"))

    def value(self, scope: Scope, node: syntax.Expression) -> Value:
        match node:
            case syntax.Name():
                return self.lookup(scope, node.name)
            case syntax.Group():
                return self.value(scope, node.inner)
            case syntax.Member():
                base = self.value(scope, node.base)
                if isinstance(base, Owner):
                    return self.member(base, node.member.name)
                return fixed(word(node.span.text, "it"))
            case syntax.Subscript():
                return self._subscript(scope, node)
            case syntax.Call():
                return self.call(scope, node)
            case syntax.Chain():
                return _chain(node, [self.formula(scope, each) for each in node.operands])
            case syntax.Implies():
                parts = self._switch(scope, node.condition), self.formula(scope, node.consequence)
                return filled(r"@ \Rightarrow @", *parts, strength=Strength.LOGIC)
            case syntax.Generator():
                inner = self.looping(scope, node.loop.indices, node.loop.condition)[0]
                return self.formula(inner, node.body)
            case syntax.SetLiteral(items=(syntax.Generator() as generator,)):
                return self._built_set(scope, generator)
            case syntax.Number():
                return constant(node.value)
            case syntax.String():
                return constant(node.value)
            case syntax.ListLiteral():
                scope.paper.notes["A list that meets an index gives its values in that index's order."] = None
        children: list[Any] = list(syntax.children(node))
        return _compound(node, [self.formula(scope, child) for child in children])

    def _built_set(self, scope: Scope, node: syntax.Generator) -> Formula:
        inner, quantifier, _ = self.looping(scope, node.loop.indices, node.loop.condition)
        body = self.formula(inner, node.body)

        def write(outer: Letters) -> str:
            letters, ranges, conditions = quantifier.bind(outer)
            if body.dummy is not None and len(ranges) == 1 and conditions:
                return rf"\{{{ranges[0]} : {conditions[0]}\}}"
            return rf"\{{{body.write(letters)} : {', '.join(ranges + conditions)}\}}"

        return Formula(write)

    def _switch(self, scope: Scope, node: syntax.Expression) -> Formula:
        """What stands before `=>`, as a statement."""
        if isinstance(node, syntax.Unary) and node.operator == "not":
            return filled("@ = 0", at_least(Strength.SUM, self.formula(scope, node.operand)))
        condition = self.formula(scope, node)
        return condition if condition.strength <= Strength.RELATION else filled("@ = 1", condition)

    def _subscript(self, scope: Scope, node: syntax.Subscript) -> Value:
        base = self.value(scope, node.base)
        subscripts = []
        for each in (self.formula(scope, item) for item in node.indices):
            subscripts += [index(dummy, free=True) for dummy in each.runs] or [each]
        if isinstance(base, Owner):
            return base.subscripted(subscripts)
        array = base if isinstance(base, Formula) else self.formula(scope, node.base)
        if len(subscripts) > len(array.axes):
            return filled("{@}_{@}", at_least(Strength.ATOM, array), listed(subscripts, ","))
        return substituted(array, dict(zip(array.axes, subscripts, strict=False)))

    def looping(
        self, scope: Scope, indices: Sequence[syntax.Index], condition: syntax.Expression | None = None
    ) -> tuple[Scope, Quantifier, tuple[Dummy, ...]]:
        """A scope in which the indices are bound, their quantifier, and the axes that they run along."""
        inner, dummies, axes = scope.inner(), [], []
        for each in indices:
            over = self.formula(inner, each.over)
            for axis in over.runs or (Dummy("k", over),):
                dummies.append(Dummy(word(each.name.name, "it") if each.name else axis.letter, axis.over))
                axes.append(Dummy(axis.letter, axis.over) if axis in axes else axis)
            if each.name is not None:
                inner.names[each.name.name] = index(dummies[-1])
        conditions = () if condition is None else (self.formula(inner, condition),)
        quantifier = Quantifier(tuple(dummies), conditions)
        inner.quantifier += quantifier
        return inner, quantifier, tuple(axes)


def constant(value: bool | float | str) -> Formula:
    if isinstance(value, bool | str):
        return fixed(rf"\text{{{str(value).lower() if isinstance(value, bool) else escape(value)}}}", value)
    return replace(fixed(figure(value), value), strength=Strength.SUM if value < 0 else Strength.ATOM)


def abridged(items: Sequence[Formula]) -> Formula:
    """A list, less its middle if it is long. Only data are written so."""
    return listed(items if len(items) <= _LONGEST_LIST else [*items[:3], fixed(r"\dots"), items[-1]])


def _compound(node: syntax.Expression, parts: list[Formula]) -> Formula:
    match node:
        case syntax.ListLiteral():
            return fenced(listed(parts, r", \, "))
        case syntax.SetLiteral():
            return fenced(listed(parts), r"\{", r"\}")
        case syntax.Range():
            return filled(r"\{@, \dots, @\}", *parts)
        case syntax.Membership():
            return filled(r"@ \in @", *parts, strength=Strength.RELATION)
        case syntax.Power():
            plain = (
                isinstance(node.base, syntax.Name | syntax.Subscript) and parts[0].strength == Strength.ATOM
            )
            base = parts[0] if plain or isinstance(node.base, syntax.Number) else fenced(parts[0])
            return filled("{@}^{@}", base, parts[1], strength=Strength.PRODUCT)
        case syntax.Unary(operator="not"):
            known = None if parts[0].known is None else not parts[0].known
            return replace(filled(r"\lnot @", at_least(Strength.ATOM, parts[0])), known=known)
        case syntax.Unary(operator="-"):
            known_number = -parts[0].known if isinstance(parts[0].known, float) else None
            return replace(added([("-", parts[0])]), known=known_number)
    return parts[0]


def _chain(node: syntax.Chain, parts: list[Formula]) -> Formula:
    if isinstance(node, syntax.Sum):
        formula = added(list(zip(("+", *node.operators), parts, strict=True)))
    elif isinstance(node, syntax.Product):
        formula = _fraction(parts, ("*", *node.operators))
    elif isinstance(node, syntax.Comparison):
        template = "@" + "".join(f" {_RELATIONS[each]} @" for each in node.operators)
        formula = filled(template, *(at_least(Strength.SUM, p) for p in parts), strength=Strength.RELATION)
    else:
        sign = r" \land " if node.operators[0] == "and" else r" \lor "
        formula = listed([at_least(Strength.RELATION, part) for part in parts], sign, Strength.LOGIC)
    return replace(formula, known=_known(node, parts))


def _fraction(parts: list[Formula], signs: Sequence[str]) -> Formula:
    above, below = ([p for p, sign in zip(parts, signs, strict=True) if sign == kind] for kind in "*/")
    if not below:
        return product(above)
    return filled(r"\frac{@}{@}", product(above), product(below), strength=Strength.PRODUCT)


def product(factors: Sequence[Formula]) -> Formula:
    """Only the last factor may be a sum sign without brackets."""
    if len(factors) == 1:
        return factors[0]
    *leading, last = factors
    parts = [*(at_least(Strength.PRODUCT, factor) for factor in leading), at_least(Strength.PREFIX, last)]
    return listed(parts, r" \cdot ", min(parts[-1].strength, Strength.PRODUCT))


def _known(node: syntax.Chain, parts: list[Formula]) -> Known | None:
    """The value of a chain, where its operands show it."""
    values = [part.known for part in parts]
    if isinstance(node, syntax.Logical):
        decisive = node.operators[0] == "or"
        if any(value is not None and bool(value) == decisive for value in values):
            return decisive
        return None if None in values else not decisive
    if () in values and len(values) == 2 and node.operators[0] in ("==", "!="):
        return (values[0] == values[1]) == (node.operators[0] == "==")
    if None in values:
        return None
    try:
        steps = list(zip(map(_OPERATIONS.__getitem__, node.operators), values, values[1:], strict=False))
        if isinstance(node, syntax.Comparison):
            return all(compare(left, right) for compare, left, right in steps)
        result = values[0]
        for operation, _, right in steps:
            result = operation(result, right)
        return result
    except (TypeError, ZeroDivisionError):  # In a branch that the model does not take.
        return None
