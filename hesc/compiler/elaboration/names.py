"""What a name, a member or a subscript refers to."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Axis, Ints, shape_of, size_of
from hesc.compiler.elaboration import algebra
from hesc.compiler.elaboration.mistakes import Mistake, WrongLevel, quoted, text_of, within
from hesc.compiler.elaboration.operands import bare
from hesc.compiler.elaboration.scopes import (
    TIME_AXIS,
    UPPER_BLOCK,
    Handle,
    Scope,
    Symbol,
    Value,
    kind_of,
    seen_from,
)
from hesc.compiler.elaboration.values import Array, Sets, is_unnamed, names_of
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic, ModelError, did_you_mean
from hesc.dsl.loader import is_shipped
from hesc.limits import ARRAY_SIZE

Reader = Callable[[Symbol], Value]
_CONSTANTS: dict[str, Value] = {
    "true": Array.of(True),
    "false": Array.of(False),
    "none": None,
    "inf": Array.of(math.inf),
    "pi": Array.of(math.pi),
}


def step_lengths(time: ir.Time) -> Array:
    return Array.of(time.step) if time.is_even else Array((time.axis,), time.durations[None])


def period_weights(time: ir.Time) -> Array:
    return Array((time.periods,), time.weights[None]) if time.periods else Array((), time.weights)


_OF_TIME: dict[str, Callable[[ir.Time], Value]] = {
    "time": lambda time: Sets((time.periods, time.axis) if time.periods else (time.axis,)),
    "period": lambda time: Sets((time.periods,) if time.periods else ()),
    "timestep": lambda time: Sets((time.axis,)),
    "dt": step_lengths,
    "weight": period_weights,
}
_SOMETHING = Array.of(True)
_NEVER_NONE = (syntax.Chain, syntax.Unary, syntax.Power, syntax.Subscript)
SHIPPED = "the library's "
"""The standard devices and functions are declared under this prefix, so that a new one breaks no model."""
BROKEN = "a statement with an error"
"""A scope that has this name may lack others, whose absence is then no news."""


def time_of(scope: Scope) -> ir.Time:
    for symbol in scope.run.worlds[0].top.own(TIME_AXIS):
        if isinstance(time := symbol.value(), ir.Time):
            return time
    if BROKEN in scope.run.worlds[0].top.names:
        raise ModelError
    raise Mistake("the model has no time axis", "declare one, as in `time Hour = 1..24`")


def upper_scope(scope: Scope) -> Scope | None:
    handles = (symbol.value() for symbol in scope.run.worlds[0].top.own(UPPER_BLOCK))
    return next((handle.scope for handle in handles if isinstance(handle, Handle)), None)


def candidates(name: syntax.Name, scope: Scope, is_built_in: bool = False) -> Iterator[list[Symbol]]:
    """What a name could mean, innermost first. A model's names hide the library's from the model alone."""
    shipped, sees_upper = is_shipped(name), True
    for each in _outward(scope):
        keys = [name.name]
        if each.kind == "top":
            keys = (
                [SHIPPED + name.name, *keys * (not is_built_in)] if shipped else [*keys, SHIPPED + name.name]
            )
        yield from filter(None, map(each.own, keys))
        if each.kind == "level" and not each.world.is_upper and (upper := upper_scope(scope)):
            symbols = upper.own(name.name)
            if symbols and isinstance(symbols[0].node, syntax.Variable):
                yield symbols
        sees_upper &= each.kind not in ("device", "function")
    if sees_upper and not is_built_in and (upper := upper_scope(scope)) and (symbols := upper.own(name.name)):
        yield symbols


def look_up(node: syntax.Name, scope: Scope, read: Reader = Symbol.value) -> Value:
    symbols = next(candidates(node, scope, node.name in _CONSTANTS or node.name in _OF_TIME), None)
    if symbols is None:
        if node.name in _CONSTANTS:
            return _CONSTANTS[node.name]
        if node.name in _OF_TIME:
            return _OF_TIME[node.name](time_of(scope))
        raise unknown(node, scope, [*_CONSTANTS, *_OF_TIME])
    if isinstance(symbols[0].node, syntax.Lower) and not scope.world.is_upper:
        hint = "only the upper level sees the lower levels; write this inside `upper { … }`"
        raise WrongLevel(Diagnostic(f"`{node.name}` is a lower level", scope.origin(node), hint))
    home = symbols[0].scope.home.frame
    if symbols[0].scope.frame is home and (home is scope.frame or len(home) == 1):
        return _read(symbols[0], read, node, scope)
    return _gather(symbols, scope.frame.iterations_in(home), read, node, scope)


def unknown(node: syntax.Name, scope: Scope, built_in: Sequence[str], what: str = "") -> ModelError:
    scopes = [*_outward(scope), *filter(None, [upper_scope(scope)])]
    if any(_may_be_broken(each, node.name) for each in scopes):
        return ModelError()
    known = (name.removeprefix(SHIPPED) for each in scopes for name in each.names)
    hint = did_you_mean(node.name, [*built_in, *(name for name in known if " " not in name)])
    if node.name.endswith(("²", "³")):
        hint = "a power is written `x^2`"
    if any(node.name in each.undecided for each in scopes):
        hint = "it is declared only in a branch that is not taken"
    for symbol in scope.run.symbols:
        if symbol.name == node.name and symbol.scope.home.kind == "level" and not symbol.scope.world.is_upper:
            hint = f"the upper level reads that of a lower level as `{symbol.scope.qualified(node.name)}`"
    return scope.error(f"there is no {what or 'name'} `{node.name}`", node, hint)


def member(node: syntax.Member, scope: Scope, read: Reader = Symbol.value) -> Value:
    base, name = scope.evaluate(node.base), node.member.name
    if not isinstance(base, Handle):
        raise scope.error(f"{quoted(node.base)} is {kind_of(base)}, which has no members", node)
    homes = [base.scope, base.scope.world.top] if base.scope.kind == "level" else [base.scope]
    symbols = next(filter(None, (home.own(name) for home in homes)), None)
    if symbols is None:
        if any(_may_be_broken(home, name) for home in homes):
            raise ModelError
        known = [each for home in homes for each in home.names if " " not in each]
        hint = did_you_mean(name, known) or f"it has {', '.join(known) or 'none'}"
        raise scope.error(f"{quoted(node.base)} has no member `{name}`", node.member, hint)
    value = _gather(symbols, base.places.values.reshape(-1), read, node, scope)
    if isinstance(value, Handle):
        return Handle(value.scope, nested(value.places, base.places))
    return nested(value, base.places) if isinstance(value, Array) else value


def is_none(node: syntax.Expression, scope: Scope) -> bool:
    """Decided without evaluating what cannot be `none`, for an argument may mention an account."""

    def probe(symbol: Symbol) -> Value:
        if symbol.argument is not None:
            return None if is_none(*symbol.argument) else _SOMETHING
        if isinstance(symbol.node, syntax.Let) and not symbol.node.indices and not symbol.is_known:
            return _SOMETHING if isinstance(symbol.node.value, _NEVER_NONE) else symbol.value()
        return _SOMETHING if isinstance(symbol.node, syntax.Variable | syntax.Account) else symbol.value()

    node = bare(node)
    if isinstance(node, syntax.Name):
        return look_up(node, scope, probe) is None
    if isinstance(node, syntax.Member):
        return member(node, scope, probe) is None
    if (
        isinstance(node, syntax.Call)
        and node.function.name != "where"
        and not any(candidates(node.function, scope))
    ):
        return False
    return not isinstance(node, _NEVER_NONE) and scope.evaluate(node) is None


def subscript(base: Array, indices: Sequence[Array], scope: Scope) -> Array:
    """Select along the leading axes by members. A slice such as `x[2..9]` keeps the name of its axis."""
    if len(indices) > len(base.axes):
        has = f"it runs over {names_of(base.axes)}" if base.axes else "it is a single value"
        raise Mistake("there are more subscripts than axes", has)
    if not indices:
        return base
    parts, stride = [], base.size
    for axis, index in zip(base.axes, indices, strict=False):
        positions = scope.run.members(axis).locate(index)
        if (
            len(index.axes) == 1
            and is_unnamed(index.axes[0])
            and index is scope.run.members(index.axes[0]).array
        ):
            positions = replace(positions, axes=(Axis(axis.name, index.axes[0].members),))
        stride //= max(len(axis), 1)
        parts.append(positions.holding(positions.values * stride))
    if base.pick is not None:
        parts.append(Array((), np.arange(len(base.values)) * base.size, pick=base.pick))
    if rest := base.axes[len(indices) :]:
        parts.append(Array(rest, np.arange(size_of(rest)).reshape(1, *shape_of(rest))))
    return replace(base.pluck(parts[0] if len(parts) == 1 else algebra.add(parts)), within=base.within)


def _outward(scope: Scope | None) -> Iterator[Scope]:
    while scope is not None:
        yield scope
        scope = scope.parent


def _may_be_broken(scope: Scope, name: str) -> bool:
    return any(
        isinstance(each.node, syntax.Use) or name in each.node.span.text
        for each in scope.names.get(BROKEN, ())
    )


def _read(symbol: Symbol, read: Reader, node: syntax.Node, scope: Scope) -> Value:
    try:
        return read(symbol)
    except WrongLevel:
        if not (symbol.scope.shared and symbol.scope.world.is_upper and scope.world.is_upper):
            raise
        level = next((world.name for world in scope.run.worlds[1:]), "level")
        message = f"{quoted(node)} depends on operation, so each lower level has its own"
        hint = f"write `{level}.{text_of(node)}`, or declare a `size` for a decision of the upper level"
        raise WrongLevel(Diagnostic(message, scope.origin(node), hint)) from None


def _gather(symbols: list[Symbol], iterations: Ints, read: Reader, node: syntax.Node, scope: Scope) -> Value:
    """A name's value at these iterations of its home, each from the branch that it took."""
    home = symbols[0].scope.home.frame
    parts: list[tuple[Ints, Value]] = []
    for symbol in symbols:
        slots = np.full(len(home), -1)
        slots[symbol.scope.frame.iterations_in(home)] = np.arange(len(symbol.scope.frame))
        served = np.flatnonzero(slots[iterations] >= 0)
        if len(served) or not len(iterations):
            value = seen_from(_read(symbol, read, node, scope), slots[iterations[served]])
            if len(served) == len(iterations):
                return value
            parts.append((served, value))
    if sum(len(served) for served, _ in parts) < len(iterations):
        raise Mistake(
            f"only some members have {quoted(node)}", "it is declared in a branch that not all take"
        )
    arrays = [(served, value) for served, value in parts if isinstance(value, Array)]
    if len(arrays) < len(parts):
        raise Mistake(f"{quoted(node)} is not the same thing for all members", "declare it outside the `if`")
    return algebra.interleave(arrays, len(iterations))


def nested(array: Array, places: Array) -> Array:
    """From an entry for each element of `places`, an array with their axes in front."""
    if not places.axes:
        return array if places.pick is None else array.seen_from(places.pick)
    within(ARRAY_SIZE, places.values.size * array.size, "elements")
    array = algebra.spread(array, places.values.size)
    values = array.values.reshape(*places.values.shape, *shape_of(array.axes))
    return Array(places.axes + array.axes, values, array.terms, places.pick)
