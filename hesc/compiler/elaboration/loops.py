"""Loops and index lists: from a scope to one with an iteration for each member."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hesc.compiler.arrays import Axes, Floats, Ints, shape_of, size_of
from hesc.compiler.elaboration import algebra, operands
from hesc.compiler.elaboration.frames import Frame
from hesc.compiler.elaboration.mistakes import Mistake, within
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.terms import runs
from hesc.compiler.elaboration.values import Array, Moment, names_of
from hesc.dsl import syntax
from hesc.dsl.diagnostics import ModelError
from hesc.limits import ARRAY_SIZE

_BATCH = 250_000
"""A condition sifts this many iterations at a time, so that only those that pass it need room."""
_SIFTED_PER_KEPT = 20
_MIRRORED = str.maketrans("<>", "><")


def enter(loop: syntax.Loop, scope: Scope) -> Scope:
    for index in loop.indices[:-1]:
        scope = _enter(index, scope, None)
    return _enter(loop.indices[-1], scope, loop.condition)


def axes_of(indices: Sequence[syntax.Index], scope: Scope) -> Axes:
    axes = tuple(axis for index in indices for axis in operands.sets(index.over, scope))
    within(ARRAY_SIZE, len(scope.frame) * size_of(axes), "elements")
    return axes


def enter_all(indices: Sequence[syntax.Index], scope: Scope) -> tuple[Scope, Axes]:
    """A scope with an iteration for each member of an index list, and the list's axes."""
    axes, inner = axes_of(indices, scope), scope
    for index in indices:
        inner = _through(operands.sets(index.over, scope), index.name, inner)
    return inner, axes


def tabulate(
    indices: Sequence[syntax.Index], scope: Scope, evaluate: Callable[[Scope], Array], what: str
) -> Array:
    """An array over an index list. If every index has a name, the value's own axes follow them."""
    axes = axes_of(indices, scope)
    inner, named = enter_all([index for index in indices if index.name], scope)
    value = evaluate(inner)
    if not indices:
        return value
    is_whole = value.pick is None and (value.is_list or all(axis in axes for axis in value.axes))
    if inner is scope or is_whole:
        return algebra.fit(value, axes, what)
    if unnamed := axes_of([index for index in indices if not index.name], scope):
        value = algebra.fit(value, unnamed, what)
    elif value.tables and len(named) > 1:
        hint = "read the table into a parameter of its own, and subscript that"
        raise Mistake(
            f"what is read does not run over {names_of(named)}, and would add an axis to {what}", hint
        )
    elif again := tuple(axis for axis in value.axes if axis in named):
        raise Mistake(f"this still runs over {names_of(again)}", "subscript it with the index")
    value = algebra.spread(value, len(inner.frame))
    shape = (len(scope.frame), *shape_of(named + value.axes))
    value = Array.each(value.values.reshape(shape), named + value.axes, value.terms)
    return algebra.arrange(value, axes) if unnamed else value


def _through(axes: Axes, name: syntax.Name | None, scope: Scope) -> Scope:
    within(ARRAY_SIZE, len(scope.frame) * size_of(axes), "iterations")
    frame, found = scope.frame, list[Array]()
    for axis in axes:
        members, count = scope.run.members(axis).values, len(frame)
        up, places = np.arange(count).repeat(len(axis)), np.tile(np.arange(len(axis)), count)
        frame = Frame(frame, up, (axis.name, members[places]), axis)
        found = [*(each.seen_from(up) for each in found), Array.each(members).seen_from(places)]
    inner = scope.inner(frame=frame)
    if name is not None:
        inner.bind(name, found[0] if len(found) == 1 else Moment(tuple(found)))
    return inner


def _enter(index: syntax.Index, scope: Scope, condition: syntax.Expression | None) -> Scope:
    over, count = operands.bare(index.over), len(scope.frame)
    if isinstance(over, syntax.Range):
        low, high = (_whole_numbers(end, scope) for end in (over.low, over.high))
        if (low != low[:1]).any() or (high != high[:1]).any() or not count:
            lengths = np.maximum(high - low + 1, 0)
            name = index.name.name if index.name else ""
            return _sifted(index, scope, condition, name, lengths, lambda up, offsets: low[up] + offsets)
    axes = operands.sets(index.over, scope)
    if condition is None or len(axes) != 1:
        inner = _through(axes, index.name, scope)
        return inner.selecting(np.flatnonzero(operands.decision(condition, inner))) if condition else inner
    (axis,) = axes
    members = scope.run.members(axis)
    starts, stops = np.zeros(count, np.int64), np.full(count, len(axis))
    if index.name and members.is_run and count * len(axis) > _BATCH:
        least, most = _implied_range(index.name.name, condition, scope)
        starts, stops = members.values.searchsorted(least), members.values.searchsorted(most, "right")
    lengths = np.maximum(stops - starts, 0)
    return _sifted(index, scope, condition, axis.name, lengths, lambda up, k: members.values[starts[up] + k])


def _implied_range(name: str, condition: syntax.Expression, scope: Scope) -> tuple[Floats, Floats]:
    """Bounds that a condition such as `t - 4 < s and s <= t` puts on the index, which spare trying all."""
    least, most = np.full(len(scope.frame), -np.inf), np.full(len(scope.frame), np.inf)
    for sign, bound in _comparisons_with(name, condition):
        # A bound that fails here may be guarded by an earlier part of the condition.
        with suppress(ModelError):
            value = operands.as_single(operands.constant_numbers(bound, scope), bound, scope)
            values = algebra.spread(value, len(scope.frame)).values
            least = least if "<" in sign else np.fmax(least, values)
            most = most if ">" in sign else np.fmin(most, values)
    return least, most


def _comparisons_with(name: str, condition: syntax.Expression) -> Iterator[tuple[str, syntax.Expression]]:
    def is_index(node: syntax.Node) -> bool:
        return isinstance(node, syntax.Name) and node.name == name

    condition = operands.bare(condition)
    if isinstance(condition, syntax.Logical) and condition.operators[0] == "and":
        for part in condition.operands:
            yield from _comparisons_with(name, part)
    elif isinstance(condition, syntax.Comparison):
        for sign, (left, right) in zip(condition.operators, pairwise(condition.operands), strict=True):
            for one, facing, other in ((left, sign, right), (right, sign.translate(_MIRRORED), left)):
                if sign != "!=" and is_index(one) and not any(map(is_index, syntax.walk(other))):
                    yield facing, other


def _whole_numbers(node: syntax.Expression, scope: Scope) -> NDArray[Any]:
    value = operands.as_single(operands.constant_numbers(node, scope), node, scope)
    if not np.isfinite(value.values).all() or (value.values % 1).any():
        raise scope.error("a loop runs between whole numbers", node)
    return algebra.spread(value, len(scope.frame)).values


def _sifted(
    index: syntax.Index,
    scope: Scope,
    condition: syntax.Expression | None,
    name: str,
    lengths: NDArray[Any],
    member: Callable[[Ints, Ints], NDArray[Any]],
) -> Scope:
    """Iteration k goes on `lengths[k]` times, as far as the condition lets it."""

    def scope_of(up: Ints, members: NDArray[Any]) -> Scope:
        inner = scope.inner(frame=Frame(scope.frame, up, (name, members)))
        if index.name is not None:
            inner.bind(index.name, Array.each(members))
        return inner

    allowance = 1 if condition is None else _SIFTED_PER_KEPT
    within(ARRAY_SIZE, max(lengths.sum() / allowance, lengths.max(initial=0)), "iterations")
    cuts = np.flatnonzero(np.diff(lengths.cumsum() // _BATCH)) + 1
    ups, members = [], []
    for parents in np.split(np.arange(len(lengths)), cuts):
        owners, offsets = runs(lengths[parents].astype(np.int64))
        up = parents[owners]
        found = member(up, offsets)
        if condition is not None and len(up):
            trial = scope_of(up, found)
            kept = operands.decision(condition, trial)
            trial.names.clear()  # A scope and its names hold each other, which would keep the batch alive.
            up, found = up[kept], found[kept]
        ups.append(up)
        members.append(found)
        within(ARRAY_SIZE, sum(map(len, ups)), "iterations")
    return scope_of(np.concatenate(ups), np.concatenate(members))
