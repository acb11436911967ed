"""The built-in functions that reduce an array, or the iterations of a generator."""

from __future__ import annotations

import numpy as np

from hesc.compiler.arrays import Axes, Ints, shape_of, size_of
from hesc.compiler.elaboration import algebra, loops, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.definitions import maximum
from hesc.compiler.elaboration.mistakes import Mistake
from hesc.compiler.elaboration.names import period_weights, step_lengths, time_of
from hesc.compiler.elaboration.scopes import Scope, Value
from hesc.compiler.elaboration.values import Array, Sets
from hesc.dsl import syntax

_STEPS_PER_ARGUMENT = 10


@built_in("total")
def total(call: syntax.Call, scope: Scope) -> Array:
    node, time = operands.bind(call, ("x",))["x"], time_of(scope)
    if isinstance(node, syntax.Generator):
        value = _sum_of_generator(node, scope)[0]
    else:
        value = operands.numbers(node, scope)
    if value.is_list:
        value = algebra.fit(value, (time.periods, time.axis) if time.periods else (time.axis,), "`time`")
    value = algebra.scale(value, algebra.scale(period_weights(time), step_lengths(time)))
    return operands.finite(algebra.sum_over(value, value.axes), scope)


@built_in("sum", "mean")
def sum_or_mean(call: syntax.Call, scope: Scope) -> Array:
    first, *rest = _positional(call)
    if isinstance(first, syntax.Generator):
        result, counts = _sum_of_generator(first, scope)
    else:
        value = operands.numbers(first, scope)
        axes = tuple(axis for node in rest for axis in operands.sets(node, scope)) if rest else value.axes
        result, counts = algebra.sum_over(value, axes), np.array([size_of(axes)])
    if call.function.name == "mean":
        if not counts.all():
            raise Mistake("there is nothing to take the mean of")
        result = algebra.scale(result, Array.each(1 / counts))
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
        return algebra.sum_over(value.holding(value.values.astype(float)), value.axes)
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
        axes = tuple(axis for each in sets for axis in each.axes) if rest else value.axes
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


def _sum_of_generator(node: syntax.Generator, scope: Scope) -> tuple[Array, Ints]:
    inner = loops.enter(node.loop, scope)
    if not len(inner.frame):
        return Array.of(0.0), _counts(inner, scope)
    body = algebra.spread(operands.numbers(node.body, inner), len(inner.frame))
    targets = inner.frame.iterations_in(scope.frame)[:, None] * body.size + np.arange(body.size)
    values, terms = algebra.scatter(body, targets.ravel(), len(scope.frame) * body.size)
    return Array.each(values.reshape(len(scope.frame), *shape_of(body.axes)), body.axes, terms), _counts(
        inner, scope
    )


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
