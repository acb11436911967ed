"""The built-in functions that reduce an array, or the iterations of a generator."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from hesc.compiler.arrays import Axes, Ints, shape_of, size_of
from hesc.compiler.elaboration import algebra, loops, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.definitions import maximum
from hesc.compiler.elaboration.members import distinct_set
from hesc.compiler.elaboration.mistakes import Mistake, quoted, text_of
from hesc.compiler.elaboration.names import period_weights, step_lengths, subscript, time_of
from hesc.compiler.elaboration.scopes import Scope, Value
from hesc.compiler.elaboration.values import Array, Sets, names_of
from hesc.dsl import syntax

_STEPS_PER_ARGUMENT = 10


@built_in("total")
def total(call: syntax.Call, scope: Scope) -> Array:
    node, time = operands.bind(call, ("x",))["x"], time_of(scope)
    inner = scope
    if isinstance(node, syntax.Generator):
        inner = loops.enter(node.loop, scope)
        value = _sum_of_generator(node, inner, scope)
    else:
        value = operands.numbers(node, scope)
    if value.is_list:
        value = algebra.fit(value, (time.periods, time.axis) if time.periods else (time.axis,), "`time`")
    _warn_of_total(value, inner, call, scope)
    value = algebra.scale(value, algebra.scale(period_weights(time), step_lengths(time)))
    return operands.finite(algebra.sum_over(value, value.axes), scope)


@built_in("sum", "mean")
def sum_or_mean(call: syntax.Call, scope: Scope) -> Array:
    by = next((each for each in call.arguments if each.name and each.name.name == "by"), None)
    first, *rest = _positional(replace(call, arguments=tuple(a for a in call.arguments if a is not by)))
    if isinstance(first, syntax.Generator):
        inner = loops.enter(first.loop, scope)
        result, counts = _sum_of_generator(first, inner, scope), Array.each(1.0 * _counts(inner, scope))
        gone = inner.frame.set_names - scope.frame.set_names
    else:
        value = operands.numbers(first, scope)
        axes = _axes_named(rest, value, scope) if rest or by else value.axes
        result, counts = algebra.sum_over(value, axes), Array.of(float(size_of(axes)))
        if by is not None:
            result, members = _grouped(result, by.value, scope)
            counts = algebra.scale(counts, members)
        gone = {axis.name for axis in value.axes} - {axis.name for axis in result.axes}
    if call.function.name == "mean":
        if not counts.values.all():
            empty = operands.place_in(counts, int(counts.flat.argmin()), scope)
            raise Mistake(f"there is nothing to take the mean of{empty}")
        result = algebra.scale(result, counts.holding(1 / counts.values))
        # The time axis may itself rest on a mean, so it is consulted later.
        scope.draft.closing.append(partial(_warn_of_mean, gone, call, scope))
    return operands.finite(result, scope)


@built_in("count")
def count(call: syntax.Call, scope: Scope) -> Array:
    node = operands.bind(call, ("x",))["x"]
    if isinstance(node, syntax.Generator):
        return Array.each(_counts(loops.enter(node.loop, scope), scope).astype(float))
    value = scope.evaluate(node)
    if isinstance(value, Sets):
        return Array.of(float(size_of(value.axes)))
    value = operands.as_array(value, node, scope)
    if value.values.dtype == bool:
        return algebra.sum_over(operands.as_numbers(value, node, scope), value.axes)
    return Array.of(float(value.size))


@built_in("min", "max")
def extreme(call: syntax.Call, scope: Scope) -> Array:
    """`max` and `min`: of several values, of a generator, or along axes."""
    nodes = _positional(call)

    def signed(value: Value, node: syntax.Node, inner: Scope = scope) -> Array:
        array = operands.as_numbers(operands.as_array(value, node, inner), node, inner)
        return array if call.function.name == "max" else algebra.negate(array)

    if isinstance(generator := nodes[0], syntax.Generator):
        inner = loops.enter(generator.loop, scope)
        counts = _counts(inner, scope)
        if not counts.all():
            raise Mistake(f"there is nothing to take the `{call.function.name}` of")
        body = algebra.spread(signed(inner.evaluate(generator.body), generator.body, inner), len(inner.frame))
        return signed(_greatest_of_runs(body, counts, call, scope), call)
    first, *rest = operands.each(nodes, scope, lambda node, _: scope.evaluate(node))
    value, sets = signed(first, nodes[0]), [each for each in rest if isinstance(each, Sets)]
    if len(sets) == len(rest):
        axes = _axes_named(nodes[1:], value, scope) if rest else value.axes
        return signed(_greatest_along(value, axes, call, scope), call)
    others = [signed(each, node) for each, node in zip(rest, nodes[1:], strict=True)]
    return signed(maximum([value, *others], call, scope), call)


def _positional(call: syntax.Call) -> list[syntax.Expression]:
    if not call.arguments or any(argument.name for argument in call.arguments):
        name = call.function.name
        raise Mistake(f"`{name}` takes arguments with no names", f"write `{name}(x)` or `{name}(x, Set)`")
    return [argument.value for argument in call.arguments]


def _counts(inner: Scope, scope: Scope) -> Ints:
    return np.bincount(inner.frame.iterations_in(scope.frame), minlength=len(scope.frame))


def _axes_named(nodes: list[syntax.Expression], value: Array, scope: Scope) -> Axes:
    """A set also names a part of itself, which is what a slice or a filter runs over."""
    parts = {axis.name: axis for axis in value.axes}
    named = (axis for node in nodes for axis in operands.sets(node, scope))
    return tuple(
        part if (part := parts.get(axis.name, axis)) == axis or {*part.members} < {*axis.members} else axis
        for axis in named
    )


def _sum_of_generator(node: syntax.Generator, inner: Scope, scope: Scope) -> Array:
    if not len(inner.frame):
        return Array.of(0.0)
    body = algebra.spread(operands.numbers(node.body, inner), len(inner.frame))
    targets = inner.frame.iterations_in(scope.frame)[:, None] * body.size + np.arange(body.size)
    values, terms = algebra.scatter(body, targets.ravel(), len(scope.frame) * body.size)
    return Array.each(values.reshape(len(scope.frame), *shape_of(body.axes)), body.axes, terms)


def _grouped(value: Array, node: syntax.Expression, scope: Scope) -> tuple[Array, Array]:
    """The sum and the number of the elements that have each key. The keys' set replaces their axes."""
    keys = operands.constant(node, scope)
    if not keys.axes or keys.is_list:
        hint = "declare it as in `param kind[Plant] in Kind`"
        raise scope.error("`by` takes an array over a set, with the group of each member", node, hint)
    groups = keys.within or distinct_set(text_of(node), keys.values)
    parts = {axis.name: axis for axis in value.axes}
    if not any(axis.name in parts for axis in keys.axes) and value.axes and not value.is_list:
        hint = f"it runs over {names_of(value.axes)}"
        raise scope.error(f"what is summed does not run over {names_of(keys.axes)}", node, hint)
    if any(parts.get(axis.name, axis) != axis for axis in keys.axes):
        keys = subscript(keys, [scope.run.members(parts.get(a.name, a)).array for a in keys.axes], scope)
    value, places = algebra.align([value, scope.run.members(groups).locate(keys)])
    kept = tuple(axis for axis in value.axes if axis not in keys.axes)
    if groups in kept:
        raise scope.error(f"what is summed runs over {groups.name} already", node)
    position = min(map(value.axes.index, keys.axes))
    shape = (len(value.values), *shape_of(axes := (*kept[:position], groups, *kept[position:])))
    grid: tuple[Ints, ...] = np.indices(value.values.shape, sparse=True)
    entry, *indices = grid
    indices = [each for each, axis in zip(indices, value.axes, strict=True) if axis not in keys.axes]
    indices.insert(position, places.values)
    targets, size = np.ravel_multi_index((entry, *indices), shape).ravel(), math.prod(shape)
    sums, terms = algebra.scatter(value, targets, size)
    counts = 1.0 * np.bincount(targets, minlength=size).reshape(shape)
    return Array(axes, sums.reshape(shape), terms, value.pick), Array(axes, counts, pick=value.pick)


def _warn_of_total(value: Array, inner: Scope, call: syntax.Call, scope: Scope) -> None:
    """`inner` has the indices by which steps may have been picked out one at a time."""
    time, indexed = time_of(scope), inner.frame.set_names
    if not (value.terms or value.values.any()):
        return
    has = {axis.name for axis in value.axes}
    if time.axis.name not in has | indexed:
        hours = "one step" if time.is_even else "every step"
        hint = "give it the axis first, as in `let x[time] = …`"
        scope.warn(f"{quoted(call)} has no time axis, and counts it for {hours}: {hint}", call)
        return
    for axis, varies in ((time.axis, not time.is_even), (time.periods, len(time.weights) > 1)):
        if axis is not None and varies and axis.name in indexed - has:
            message = f"{quoted(call)} counts each member of {axis.name} with the hours of them all"
            scope.warn(f"{message}: give it the whole array, without subscripts", call)


def _warn_of_mean(gone: set[str], call: syntax.Call, scope: Scope) -> None:
    if (time := scope.draft.time) is None:
        return
    written = {each.name for each in syntax.walk(call) if isinstance(each, syntax.Name)}
    for axis, factors, name, what in (
        (time.periods, time.weights, "weight", "the periods' weights"),
        (time.axis, time.durations, "dt", "the steps' lengths"),
    ):
        if axis is not None and axis.name in gone and np.ptp(factors) and name not in written:
            weighted = f"sum({name} * x, {axis.name}) / sum({name})"
            scope.warn(f"{quoted(call)} ignores {what}: the weighted mean of x is `{weighted}`", call)


def _greatest_of_runs(body: Array, counts: Ints, call: syntax.Call, scope: Scope) -> Array:
    starts = counts.cumsum() - counts
    if not body.terms:
        return Array.each(np.maximum.reduceat(body.values, starts), body.axes)
    scope.run.spend(_STEPS_PER_ARGUMENT * int(counts.max()), call)
    return maximum(
        [body.entries(starts + np.minimum(k, counts - 1)) for k in range(counts.max())], call, scope
    )


def _greatest_along(value: Array, axes: Axes, call: syntax.Call, scope: Scope) -> Array:
    kept = algebra.sum_over(value.holding(value.values), axes).axes
    value = algebra.arrange(value, kept + tuple(axis for axis in value.axes if axis not in kept))
    length = size_of(value.axes[len(kept) :])
    if not length:
        raise Mistake(f"there is nothing to take the `{call.function.name}` of")
    shape = (len(value.values), *shape_of(kept), length)
    if not value.terms:
        return Array(kept, value.values.reshape(shape).max(-1), pick=value.pick)
    scope.run.spend(_STEPS_PER_ARGUMENT * length, call)
    places = value.positions().values.reshape(shape)
    return maximum(
        [value.pluck(Array(kept, places[..., k], pick=value.pick)) for k in range(length)], call, scope
    )
