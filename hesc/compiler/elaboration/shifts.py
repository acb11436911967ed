"""The built-in functions that use the order of a set, which is the time axis unless one is named."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.compiler.arrays import Axis, Ints
from hesc.compiler.elaboration import algebra, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.mistakes import Mistake, within
from hesc.compiler.elaboration.names import time_of
from hesc.compiler.elaboration.scopes import Scope, Value
from hesc.compiler.elaboration.terms import Terms, runs
from hesc.compiler.elaboration.values import Array, Sets, is_list
from hesc.dsl import syntax
from hesc.limits import NONZEROS

_ROUNDING = 1e-9
_ONE_PERIOD = Axis("period", (1,))
"""What `period` shifts along where the time axis has no periods."""


@dataclass(frozen=True)
class _Shift:
    """Aligned arrays. `places` are the elements' positions along the axis, whose steps are `stride` apart."""

    value: Array
    steps: Ints
    initial: Array | None
    places: Ints
    length: int
    stride: int


@built_in("prev", "next")
def shift(call: syntax.Call, scope: Scope) -> Array:
    """`prev` and `next`."""
    found = _read(call, scope)
    wanted = found.places + (found.steps if call.function.name == "next" else -found.steps)
    positions = np.arange(len(wanted)) + (wanted % max(found.length, 1) - found.places) * found.stride
    moved = found.value.pluck(found.value.holding(positions))
    if found.initial is None:
        return moved
    inside = (wanted >= 0) & (wanted < found.length)
    return algebra.add([algebra.masked(moved, inside), algebra.masked(found.initial, ~inside)])


@built_in("window")
def window(call: syntax.Call, scope: Scope) -> Array:
    """The sum over each step and those before it, `steps` in all."""
    found = _read(call, scope)
    if (found.steps < 0).any():
        raise Mistake("the length of a window cannot be negative")
    counts = found.steps if found.initial is None else np.minimum(found.steps, found.places + 1)
    within(NONZEROS, 4 * counts.sum(dtype=float), "coefficients")
    rows, back = runs(counts)
    places = found.places[rows]
    summands = found.value.pluck(
        Array((), rows + ((places - back) % max(found.length, 1) - places) * found.stride)
    )
    result = found.value.holding(*algebra.scatter(summands, rows, len(counts)))
    if found.initial is not None:
        result = algebra.add(
            [result, algebra.scale(found.initial, result.holding(1.0 * (found.steps - counts)))]
        )
    return operands.finite(result, scope)


@built_in("cumsum")
def cumulative_sum(call: syntax.Call, scope: Scope) -> Array:
    """The sum over each step and all those before it."""
    bound = operands.bind(call, ("x",), ("along",))
    value = operands.numbers(bound["x"], scope)
    axis = _axis(scope.evaluate(bound["along"]) if "along" in bound else None, value, scope)
    if axis is _ONE_PERIOD:
        return value
    value = algebra.align([value, Array((axis,), np.zeros((1, len(axis))))])[0]
    place, terms = algebra.place_of(axis, value.axes) + 1, value.terms.tidy
    stride = int(np.prod(value.values.shape[place + 1 :]))
    counts = len(axis) - terms.rows // max(stride, 1) % max(len(axis), 1)
    within(NONZEROS, counts.sum(dtype=float), "coefficients")
    owners, later = runs(counts)
    terms = Terms(terms.rows[owners] + later * stride, terms.columns[owners], terms.factors[owners])
    return operands.finite(value.holding(value.values.cumsum(place), terms), scope)


@built_in("steps_in")
def steps_in(call: syntax.Call, scope: Scope) -> Array:
    """How many steps, up to and with each one, began less than some hours before it did. It wraps round."""
    node, time = operands.bind(call, ("hours",))["hours"], time_of(scope)
    hours = operands.finite(operands.constant_numbers(node, scope), scope)
    if time.is_even:
        return hours.holding(np.maximum(np.ceil(hours.values / time.step - _ROUNDING), 0))
    beginnings = time.durations.cumsum() - time.durations
    hours, places = algebra.align([hours, Array((time.axis,), np.arange(len(time.axis))[None])])
    laps, rest = np.divmod(beginnings[places.values] - hours.values + _ROUNDING, time.durations.sum())
    earliest = laps * len(time.axis) + beginnings.searchsorted(rest, "right")
    return hours.holding(np.maximum(places.values - earliest + 1, 0))


@built_in("first", "last")
def end(call: syntax.Call, scope: Scope) -> Array:
    """`first` and `last`. Of a set, they give a member."""
    bound = operands.bind(call, ("x",), ("along",))
    given = scope.evaluate(bound["x"])
    if isinstance(given, Sets) and given.axes:
        given = Sets(given.axes[-1:])
    value = operands.as_array(given, bound["x"], scope)
    if "along" in bound:
        axis = _axis(scope.evaluate(bound["along"]), value, scope)
    elif isinstance(given, Sets) or (len(value.axes) == 1 and value.is_list):
        axis = value.axes[0]
    else:
        axis = _axis(None, value, scope)
    if axis not in value.axes:
        return value
    if not len(axis):
        raise Mistake(f"`{axis.name}` is empty")
    place = algebra.place_of(axis, value.axes)
    positions = value.positions().values.take(0 if call.function.name == "first" else -1, place + 1)
    return value.pluck(Array(value.axes[:place] + value.axes[place + 1 :], positions, pick=value.pick))


@built_in("position")
def position(call: syntax.Call, scope: Scope) -> Array:
    """Positions count from 1: of a member in a set, or of every member of a set."""
    bound = operands.bind(call, ("x",), ("within",))
    if "within" in bound:
        members = scope.run.members(operands.one_set(bound["within"], scope))
        found = members.locate(operands.constant(bound["x"], scope))
        return found.holding(found.values + 1.0)
    axes = operands.sets(bound["x"], scope)[-1:]
    return Array(axes, np.arange(1.0, len(axes[0]) + 1)[None]) if axes else Array.of(1.0)


def _axis(given: Value, value: Array, scope: Scope) -> Axis:
    if isinstance(given, Sets):
        axis = given.axes[-1] if given.axes else _ONE_PERIOD
        if axis not in value.axes and axis is not _ONE_PERIOD and value.axes and not _is_of_time(axis, scope):
            algebra.place_of(axis, value.axes)
        return axis
    if given is not None:
        raise Mistake("the direction must be a set")
    time = time_of(scope)
    if value.axes and time.axis not in value.axes and not any(map(is_list, value.axes)):
        hint = f"name the set, as in `prev(x, {value.axes[-1].name})`"
        raise Mistake(f"this does not run over the time axis, {time.axis.name}", hint)
    return time.axis


def _is_of_time(axis: Axis, scope: Scope) -> bool:
    time = scope.draft.time
    return time is not None and axis in (time.axis, time.periods)


def _read(call: syntax.Call, scope: Scope) -> _Shift:
    is_window = call.function.name == "window"
    bound = operands.bind(call, ("x", "steps")[: 1 + is_window], ("steps", "along", "initial")[is_window:])
    value = operands.numbers(bound["x"], scope)
    steps, along = (scope.evaluate(bound[name]) if name in bound else None for name in ("steps", "along"))
    if isinstance(steps, Sets):
        steps, along = along, steps
    axis = _axis(along, value, scope)
    arrays = [value, Array.of(1.0) if steps is None else _steps(steps, call, scope)]
    if axis is not _ONE_PERIOD:
        arrays.append(Array((axis,), np.zeros((1, len(axis)))))
    initial = scope.evaluate(bound["initial"]) if "initial" in bound else None
    if initial is not None:
        arrays.append(operands.as_numbers(operands.as_array(initial, bound["initial"], scope), call, scope))
    arrays = algebra.align(arrays)
    value = arrays[0]
    stride = (
        1
        if axis is _ONE_PERIOD
        else int(np.prod(value.values.shape[algebra.place_of(axis, value.axes) + 2 :]))
    )
    places = np.arange(value.values.size) // max(stride, 1) % max(len(axis), 1)
    return _Shift(
        value,
        arrays[1].flat.astype(np.int64),
        None if initial is None else arrays[-1],
        places,
        len(axis),
        stride,
    )


def _steps(given: Value, call: syntax.Call, scope: Scope) -> Array:
    steps = operands.as_numbers(
        operands.as_constant(operands.as_array(given, call, scope), call, scope), call, scope
    )
    whole = np.round(steps.values)
    if not ((np.abs(steps.values - whole) <= _ROUNDING) & (np.abs(whole) < 2**53)).all():
        raise Mistake("the number of steps must be whole", "for a duration in hours, write `steps_in(hours)`")
    return steps.holding(whole)
