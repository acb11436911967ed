"""Evaluates expressions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from hesc.compiler.arrays import shape_of
from hesc.compiler.elaboration import algebra, calls, loops, names, operands
from hesc.compiler.elaboration.curves import square
from hesc.compiler.elaboration.definitions import with_sums_shared
from hesc.compiler.elaboration.elementwise import apply
from hesc.compiler.elaboration.members import distinct_set, set_of, set_of_range
from hesc.compiler.elaboration.mistakes import Mistake, quoted, text_of, within
from hesc.compiler.elaboration.products import multiply, with_fixed_as_numbers
from hesc.compiler.elaboration.scopes import Handle, Scope, Value
from hesc.compiler.elaboration.terms import Terms
from hesc.compiler.elaboration.values import Array, Moment, Sets, is_list, list_axes, members_array
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Span
from hesc.limits import ARRAY_SIZE

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_MOST_DIMENSIONS = 16
_ELEMENTWISE = (syntax.Group, syntax.Unary, syntax.Sum, syntax.Product, syntax.Power, syntax.Call)
"""Through these, a `read` learns the declared axes. Of calls, only `read` and a `func`'s body do."""


def evaluate(node: syntax.Expression, scope: Scope) -> Value:
    scope.run.spend(1, node)
    if scope.wanted is not None and not isinstance(node, _ELEMENTWISE):
        scope = scope.inner(wanted=None)
    try:
        return _RULES[type(node)](node, scope)
    except Mistake as mistake:
        raise scope.error(mistake.message, node, mistake.hint) from None


def _number(node: syntax.Number, scope: Scope) -> Array:
    if node.value == np.inf:
        raise Mistake("this number is too large", "for no limit, write `inf`")
    return Array.of(node.value)


def indices_of(node: syntax.Subscript, scope: Scope) -> list[Array]:
    indices = []
    for index in node.indices:
        value = scope.evaluate(index)
        if isinstance(value, Sets):
            indices += [scope.run.members(axis).array for axis in value.axes]
        elif isinstance(value, Moment):
            indices += value.members
        else:
            indices.append(operands.as_constant(operands.as_array(value, index, scope), index, scope))
    return indices


def _subscript(node: syntax.Subscript, scope: Scope) -> Value:
    base = scope.evaluate(node.base)
    if isinstance(base, Handle):
        return Handle(base.scope, names.subscript(base.places, indices_of(node, scope), scope))
    return names.subscript(operands.as_array(base, node.base, scope), indices_of(node, scope), scope)


def _list(node: syntax.ListLiteral, scope: Scope) -> Array:
    if all(isinstance(item, syntax.Number) and item.value < np.inf for item in node.items):
        return Array.listing(np.array([item.value for item in node.items if isinstance(item, syntax.Number)]))
    items = operands.each(node.items, scope, operands.array)
    if len({shape_of(tuple(filter(is_list, item.axes))) for item in items}) > 1:
        raise Mistake("the rows of this list differ in length")
    items = algebra.align(items)
    first = items[0]
    listed = tuple(filter(is_list, first.axes))
    if len(listed) >= _MOST_DIMENSIONS:
        raise Mistake(f"a list may be nested {_MOST_DIMENSIONS} deep at most")
    within(ARRAY_SIZE, first.values.size * len(items), "elements")
    values = np.stack([item.values for item in items], axis=1)
    places = np.arange(values.size).reshape(values.shape)
    terms = Terms.join([item.terms.moved(places[:, k].ravel()) for k, item in enumerate(items)])
    deeper = iter(list_axes(shape_of(listed), first=2))
    axes = list_axes((len(items),)) + tuple(next(deeper) if is_list(axis) else axis for axis in first.axes)
    return Array(axes, values, terms, first.pick)


def _set(node: syntax.SetLiteral, scope: Scope) -> Sets:
    if node.items and isinstance(node.items[0], syntax.Generator):
        return _built_set(node.items[0], text_of(node), scope)
    members = [
        member
        for item in node.items
        for member in np.ravel(
            np.array(operands.uniform(operands.constant(item, scope), item, scope), object)
        )
    ]
    return Sets((set_of(text_of(node), members_array(members)),))


def _built_set(node: syntax.Generator, text: str, scope: Scope) -> Sets:
    """`{e for …}`. Like a slice, a mere selection of a set's members keeps the name of the set."""
    inner, members = loops.enter(node.loop, scope), np.zeros(0)
    if len(inner.frame):
        body = operands.as_single(operands.constant(node.body, inner), node.body, inner)
        members = algebra.spread(body, len(inner.frame)).flat
    owners, count = inner.frame.iterations_in(scope.frame), len(scope.frame)
    first = members[owners == 0]
    if not (
        np.array_equal(owners, np.arange(count).repeat(len(first)))
        and np.array_equal(members, np.tile(first, count))
    ):
        hint = "put the condition where the set is used, as in `sum(… for i in I if …)`"
        raise Mistake("this set must be the same for every member here", hint)
    (index, *others), indexed = node.loop.indices, inner.frame.set_names - scope.frame.set_names
    if not others and index.name and text_of(node.body) == index.name.name and len(indexed) == 1:
        (text,) = indexed
    return Sets((distinct_set(text, first),))


def _range(node: syntax.Range, scope: Scope) -> Sets:
    return Sets((set_of_range(operands.number(node.low, scope), operands.number(node.high, scope)),))


def _unary(node: syntax.Unary, scope: Scope) -> Array:
    if node.operator == "not":
        return apply(np.logical_not, [operands.truth(node.operand, scope)], scope)
    value = operands.numbers(node.operand, scope)
    return algebra.negate(value) if node.operator == "-" else value


def _sum(node: syntax.Sum, scope: Scope) -> Array:
    first, *rest = with_sums_shared(
        operands.each(node.operands, scope, operands.numbers), node.operands, scope
    )
    signed = [
        each if sign == "+" else algebra.negate(each) for sign, each in zip(node.operators, rest, strict=True)
    ]
    return operands.finite(algebra.add([first, *signed]), scope)


def _product(node: syntax.Product, scope: Scope) -> Array:
    result, *rest = operands.each(node.operands, scope, operands.numbers)
    for sign, (before, factor), value in zip(node.operators, pairwise(node.operands), rest, strict=True):
        left, both = (
            syntax.Node(Span(node.span.source, node.span.start, last.span.end)) for last in (before, factor)
        )
        if sign == "/" or not (result.terms and value.terms):
            result, value = with_sums_shared([result, value], [left, factor], scope)
        if sign == "*":
            result = operands.finite(
                multiply(result, value, (quoted(left), quoted(factor)), both, scope), scope
            )
        else:
            with scope.blaming(both):
                result = _divide(result, with_fixed_as_numbers(value, scope), left, factor, scope)
    return result


def _divide(top: Array, bottom: Array, left: syntax.Node, right: syntax.Node, scope: Scope) -> Array:
    if bottom.terms and scope.draft.reports_only:
        return apply(np.divide, [top, bottom], scope)
    if bottom.terms:
        message = f"the quotient of {quoted(left)} and {quoted(right)} is not linear"
        raise Mistake(message, "multiply both sides of the constraint by the divisor")
    top, bottom = algebra.align([top, bottom])
    terms = Terms(top.terms.rows, top.terms.columns, top.terms.factors / bottom.flat[top.terms.rows])
    problem = "this is not a finite number" if bottom.values.all() else "a division by zero"
    return operands.finite(top.holding(top.values / bottom.values, terms), scope, problem)


def _power(node: syntax.Power, scope: Scope) -> Array:
    base = with_fixed_as_numbers(operands.numbers(node.base, scope), scope)
    exponent = operands.as_known(operands.numbers(node.exponent, scope), node.exponent, scope)
    if not base.terms or scope.draft.reports_only:
        return operands.finite(
            apply(np.power, [base, exponent], scope), scope, f"{quoted(node)} is not a finite number"
        )
    if not exponent.axes and (exponent.values == 1).all():
        return base
    if not exponent.axes and (exponent.values == 2).all():
        if scope.draft.columns["whole"][base.terms.columns].all():
            return multiply(base, base, (quoted(node.base),) * 2, node, scope)
        return square(base, node, scope)
    raise Mistake(f"a power of {quoted(node.base)} is not linear", "approximate it with `piecewise`")


def _comparison(node: syntax.Comparison, scope: Scope) -> Array:
    if node.operators in (("==",), ("!=",)) and any(_is_word_none(each) for each in node.operands):
        absent = [names.is_none(each, scope) for each in node.operands]
        if any(absent):
            return Array.of(all(absent) == (node.operators == ("==",)))
    values = operands.each(node.operands, scope, lambda each, _: scope.evaluate(each))
    links = zip(node.operators, pairwise(zip(node.operands, values, strict=True)), strict=True)
    results = [_compare(sign, pair, scope) for sign, pair in links]
    return reduce(lambda left, right: apply(np.logical_and, [left, right], scope), results)


def _is_word_none(node: syntax.Expression) -> bool:
    return isinstance(node, syntax.Name) and node.name == "none"


def _compare(sign: str, pair: tuple[tuple[syntax.Expression, Value], ...], scope: Scope) -> Array:
    (_, left), (_, right) = pair
    equality = sign in ("==", "!=")
    if equality and isinstance(left, Handle) and isinstance(right, Handle):
        other = right.places if left.scope is right.scope else Array.of(-1.0)
        return apply(_COMPARISONS[sign], [left.places, other], scope)
    arrays = [operands.as_known(operands.as_array(value, each, scope), each, scope) for each, value in pair]
    if not equality:
        arrays = [
            operands.as_numbers(array, each, scope) for array, (each, _) in zip(arrays, pair, strict=True)
        ]
    return apply(_COMPARISONS[sign], arrays, scope)


def _logical(node: syntax.Logical, scope: Scope) -> Array:
    """An operand is evaluated only for the iterations that those before it leave open."""
    open_on = node.operators[0] == "and"
    result, count = operands.truth(node.operands[0], scope), len(scope.frame)
    for operand in node.operands[1:]:
        if result.axes or result.terms or result.values.dtype != bool:
            result = apply(
                np.logical_and if open_on else np.logical_or, [result, operands.truth(operand, scope)], scope
            )
            continue
        is_open = algebra.spread(result, count).values == open_on
        if is_open.all():
            result = operands.truth(operand, scope)
        elif is_open.any():
            rest = operands.truth(operand, scope.selecting(np.flatnonzero(is_open)))
            parts = [(np.flatnonzero(is_open), rest), (np.flatnonzero(~is_open), Array.of(not open_on))]
            result = algebra.interleave(parts, count)
    return result


def _membership(node: syntax.Membership, scope: Scope) -> Array:
    item, over = operands.constant(node.item, scope), operands.bare(node.over)
    if isinstance(over, syntax.Range):
        ends = [operands.constant_numbers(end, scope) for end in (over.low, over.high)]
        item = operands.as_numbers(item, node.item, scope)
        return apply(lambda each, low, high: (low <= each) & (each <= high), [item, *ends], scope)
    return item.holding(scope.run.members(operands.one_set(over, scope)).find(item.values) >= 0)


def _misplaced(message: str) -> Callable[[Any, Scope], Value]:
    def refuse(node: syntax.Node, scope: Scope) -> Value:
        raise Mistake(message)

    return refuse


_RULES: dict[type, Callable[[Any, Scope], Value]] = {
    syntax.Number: _number,
    syntax.String: lambda node, _: Array.of(node.value),
    syntax.Name: names.look_up,
    syntax.Group: lambda node, scope: scope.evaluate(node.inner),
    syntax.Member: names.member,
    syntax.Subscript: _subscript,
    syntax.Call: calls.call,
    syntax.ListLiteral: _list,
    syntax.SetLiteral: _set,
    syntax.Range: _range,
    syntax.Unary: _unary,
    syntax.Power: _power,
    syntax.Sum: _sum,
    syntax.Product: _product,
    syntax.Comparison: _comparison,
    syntax.Logical: _logical,
    syntax.Membership: _membership,
    syntax.Generator: _misplaced("`for` goes only in `sum`, `mean`, `min`, `max`, `count` and `{…}`"),
    syntax.Implies: _misplaced("`=>` makes a constraint, and has no value"),
}
