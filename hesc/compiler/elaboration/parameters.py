"""The declarations of data: sets, the time axis, parameters, and sets of distributions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Axis, Floats
from hesc.compiler.elaboration import algebra, loops, operands
from hesc.compiler.elaboration.distributions import uncertainty
from hesc.compiler.elaboration.members import set_of
from hesc.compiler.elaboration.mistakes import Mistake, text_of
from hesc.compiler.elaboration.overrides import overriding
from hesc.compiler.elaboration.products import with_fixed_as_numbers
from hesc.compiler.elaboration.scopes import Scope, Symbol, Value, Wanted
from hesc.compiler.elaboration.values import Array, Sets, Sheet, shown
from hesc.dsl import syntax


def declare_set(node: syntax.Set | syntax.Time, symbol: Symbol) -> Sets:
    scope = symbol.scope
    value = scope.inner(wanted=Wanted((), scope.frame, as_labels=True)).evaluate(node.value)
    if isinstance(value, Sets) and len(value.axes) == 1:
        return Sets((Axis(symbol.name, value.axes[0].members),))
    members = operands.as_constant(operands.as_array(value, node.value, scope), node.value, scope)
    if not members.axes:
        raise scope.error("a set is a range or a list of members", node.value, 'write `1..n` or `{"a", "b"}`')
    return Sets((set_of(symbol.name, operands.uniform(members, node.value, scope)),))


def declare_time(node: syntax.Time, symbol: Symbol) -> ir.Time:
    scope = symbol.scope
    axis = operands.one_set(node.name, scope)
    steps = Array.of(1.0) if node.step is None else operands.constant_numbers(node.step, scope)
    with scope.blaming(node.step or node):
        durations = algebra.fit(steps, (axis,), "`step`").flat.copy()
        if len(wrong := durations[~((durations > 0) & (durations < np.inf))]):
            raise Mistake(f"a step is a number of hours above zero, not {wrong[0]:g}")
    periods = None if node.periods is None else operands.one_set(node.periods, scope)
    if not len(axis) or (periods is not None and (not len(periods) or periods == axis)):
        raise Mistake("the time axis and its periods are two sets, and neither may be empty")
    weights = Array.of(1.0) if node.weight is None else operands.constant_numbers(node.weight, scope)
    with scope.blaming(node.weight or node):
        weights = algebra.fit(operands.finite(weights, scope), (periods,) if periods else (), "`weight`")
        if (weights.values < 0).any():
            raise Mistake("a period's weight cannot be negative")
    scope.draft.time = ir.Time(axis, durations, periods, weights.flat.copy())
    return scope.draft.time


def declare_param(node: syntax.Param, symbol: Symbol) -> Value:
    scope, name, overrides = symbol.scope, symbol.name, symbol.scope.run.overrides
    is_top = scope.home.kind == "top"
    given = overriding(node, overrides[name], scope) if is_top and name in overrides else node.value
    place = given if isinstance(given, syntax.Node) else node.name

    def evaluate(inner: Scope) -> Value:
        if not isinstance(given, syntax.Node):
            return given
        is_member = node.within is not None and not isinstance(node.within, syntax.Range)
        return inner.inner(
            wanted=Wanted(loops.axes_of(node.indices, scope), scope.frame, is_member)
        ).evaluate(given)

    with scope.blaming(place):
        if node.indices:
            result = loops.tabulate(
                node.indices, scope, lambda inner: _known(evaluate(inner), place, inner), f"`{name}`"
            )
        elif (value := evaluate(scope)) is None or isinstance(value, Sheet):
            return value
        else:
            result = _known(value, place, scope)
            if result.tables and result.size == 1:
                result = algebra.fit(result, (), f"`{name}`")
        within = _check(result, node, scope)
        if node.within is not None and within is None:
            result = replace(result, within=operands.one_set(node.within, scope))
    if is_top:
        scope.draft.parameters[name] = ir.Parameter(
            result.public_axes, np.array(result.values[0, ...]), within, result.within
        )
    return result


def _known(value: Value, node: syntax.Node, scope: Scope) -> Array:
    return operands.as_constant(
        with_fixed_as_numbers(operands.as_array(value, node, scope), scope), node, scope
    )


def declare_uncertainty(node: syntax.Uncertainty, symbol: Symbol) -> ir.Uncertainty:
    found = uncertainty(node.value, symbol.scope)
    samples = found.samples
    if samples is not None and not any(each.samples is samples for each in symbol.scope.draft.uncertainties):
        samples = replace(samples, name=symbol.name)
    named = replace(found, name=symbol.name, samples=samples, origin=symbol.scope.origin(node))
    symbol.scope.draft.uncertainties.append(named)
    return named


def _check(value: Array, node: syntax.Param, scope: Scope) -> tuple[Floats, Floats] | None:
    """Return the ends of the declared range, if there is one."""
    name = node.name.name
    if value.values.dtype == float and (gaps := np.isnan(value.flat)).any():
        raise Mistake(f"`{name}` is not a number{operands.place_in(value, int(gaps.argmax()), scope)}")
    if isinstance(node.within, syntax.Range):
        ends = [operands.constant_numbers(end, scope) for end in (node.within.low, node.within.high)]
        value, low, high = algebra.align([operands.as_numbers(value, node.value, scope), *ends])
        if (outside := (value.flat < low.flat) | (value.flat > high.flat)).any():
            k = int(outside.argmax())
            found = shown(value.flat[k]) + operands.place_in(value, k, scope)
            raise Mistake(f"`{name}` is {found}, outside {text_of(node.within)}")
        return low.flat, high.flat
    if node.within is not None:
        scope.run.members(operands.one_set(node.within, scope)).locate(value)
    return None
