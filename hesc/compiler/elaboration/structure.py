"""Declares the names of a block, and opens the levels, instances, branches and loops within it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Affine, Axes, label, shape_of
from hesc.compiler.elaboration import accounts, loops, names, operands, parameters
from hesc.compiler.elaboration.functions import bind_formals, tidied
from hesc.compiler.elaboration.mistakes import Mistake, quoted, text_of
from hesc.compiler.elaboration.scopes import TIME_AXIS, UPPER_BLOCK, Handle, Scope, Symbol, Value, World
from hesc.compiler.elaboration.values import Array
from hesc.compiler.elaboration.variables import declare_variable
from hesc.dsl import syntax
from hesc.dsl.diagnostics import did_you_mean
from hesc.dsl.loader import is_standard
from hesc.limits import RECURSION

_ONLY_AT_TOP = (syntax.Use, syntax.Time, syntax.Func, syntax.Device, syntax.Upper, syntax.Lower, syntax.Agent)
_ONCE = (*_ONLY_AT_TOP, syntax.Set, syntax.Param, syntax.Uncertainty, syntax.Objective, syntax.Require)
"""What the lower levels do not copy from outside the levels."""
_STEPS_PER_BLOCK = 100


def declare(block: syntax.Block, scope: Scope) -> None:
    is_copy = scope.home.kind == "top" and not scope.world.is_upper
    for node in block:
        if not (is_copy and (isinstance(node, _ONCE) or _is_random(node))):
            with scope.reporting(node):
                _check_place(node, scope)
                _declare(node, scope)


def statements_in(block: syntax.Block) -> Iterator[syntax.Statement]:
    """The statements of a block and of its branches, taken or not."""
    for node in block:
        if isinstance(node, syntax.If):
            yield from statements_in(node.body + node.otherwise)
        else:
            yield node


def _is_random(node: syntax.Statement) -> bool:
    return isinstance(node, syntax.Variable) and node.kind == "random"


def _check_place(node: syntax.Statement, scope: Scope) -> None:
    kind, word = scope.home.kind, text_of(node).partition(" ")[0]
    if (isinstance(node, _ONLY_AT_TOP) or _is_random(node)) and kind != "top":
        raise Mistake(f"`{word}` belongs outside the levels, devices and loops")
    if isinstance(node, syntax.Use) and scope.kind != "top":
        raise Mistake("`use` cannot depend on a condition")
    if isinstance(node, syntax.Objective) and kind not in ("top", "level"):
        raise Mistake(
            f"`{word}` belongs in a level, outside any loop", "add to an account, and optimise that"
        )
    if kind == "local" and isinstance(node, syntax.Variable | syntax.Account | syntax.Instance):
        raise Mistake("a loop cannot declare this", f"declare it outside, as `{node.name.name}[i in Set]`")


def _declare(node: syntax.Statement, scope: Scope) -> None:
    run = scope.run
    run.spend(1, node)
    match node:
        case syntax.If():
            branch = Symbol("if", node, scope, partial(_open_branch, node))
            run.unopened.append(branch)
            for name in {name for each in statements_in((node,)) for name in _declared_by(each)}:
                scope.home.undecided.setdefault(name, []).append(branch)
        case syntax.For():
            run.unopened.append(Symbol("for", node, scope, partial(_open_loop, node)))
        case syntax.Broken():
            mark_broken(node, scope)
        case syntax.Upper():
            run.unopened.append(_add(Symbol(UPPER_BLOCK, node, scope, partial(_open_upper, node))))
        case syntax.Declaration():
            if isinstance(node, syntax.Time):
                _add(Symbol(TIME_AXIS, node, scope, partial(parameters.declare_time, node)))
            symbol = _add(Symbol(node.name.name, node, scope, partial(_VALUES[type(node)], node)))
            if isinstance(node, syntax.Instance | syntax.Lower):
                run.unopened.append(symbol)
        case syntax.Use():
            pass
        case _:
            run.actions.append((node, scope))


def mark_broken(node: syntax.Node, scope: Scope) -> None:
    scope.home.names.setdefault(names.BROKEN, []).append(Symbol(names.BROKEN, node, scope, lambda _: None))


def _declared_by(node: syntax.Statement) -> list[str]:
    if isinstance(node, syntax.Declaration):
        return [node.name.name, TIME_AXIS] if isinstance(node, syntax.Time) else [node.name.name]
    return [UPPER_BLOCK] if isinstance(node, syntax.Upper) else []


def _add(symbol: Symbol) -> Symbol:
    scope, home = symbol.scope, symbol.scope.home
    prefix = names.SHIPPED if home.kind == "top" and is_standard(symbol.node) else ""
    siblings = home.names.setdefault(prefix + symbol.name, [])
    for other in siblings:
        if np.intersect1d(
            scope.frame.iterations_in(home.frame), other.scope.frame.iterations_in(home.frame)
        ).size:
            name = symbol.name if " " in symbol.name else f"`{symbol.name}`"
            place = getattr(symbol.node, "name", symbol.node)
            raise scope.error(f"{name} is declared twice", place, f"the other is at {other.node.span}")
    siblings.append(symbol)
    scope.run.symbols.append(symbol)
    scope.run.copies.setdefault(symbol.key, []).append(symbol)
    return symbol


def _open_branch(node: syntax.If, symbol: Symbol) -> None:
    holds = operands.decision(node.condition, symbol.scope)
    for block, taken in ((node.body, holds), (node.otherwise, ~holds)):
        if taken.any():
            declare(block, symbol.scope.selecting(np.flatnonzero(taken), "branch"))


def _open_loop(node: syntax.For, symbol: Symbol) -> None:
    inner = loops.enter(node.loop, symbol.scope)
    if len(inner.frame):
        declare(node.body, inner.inner())


def _open_upper(node: syntax.Upper, symbol: Symbol) -> Handle:
    body, levels = symbol.scope.inner("level", shared=False), symbol.scope.draft.levels
    body.world.body = body
    levels[ir.UPPER] = replace(levels[ir.UPPER], origin=body.origin(node))
    declare(node.body, body)
    return _handle(body, (), symbol.scope)


def _open_lower(node: syntax.Lower, symbol: Symbol) -> Handle:
    outer, draft, origin = symbol.scope, symbol.scope.draft, symbol.scope.origin(node)
    indexed, axes = loops.enter_all(node.indices, outer)
    count = len(indexed.frame)
    outer.run.spend(_STEPS_PER_BLOCK * count, node)
    world = World(symbol.name, indexed.frame, len(draft.levels))
    outer.run.worlds.append(world)
    columns = draft.allocate(count, ir.UPPER)
    draft.variables.append(ir.Variable(f"value({symbol.name})", axes, columns, "value", origin))
    nothing = Affine.of_numbers((), 0)
    draft.levels += [
        ir.Level(label(symbol.name, axes, k), nothing, False, origin, int(columns[k])) for k in range(count)
    ]
    world.top = Scope(outer.run, world, "top", world.frame, outer.home)
    declare(outer.run.statements, world.top)
    body = world.body = world.top.inner("level", shared=False)
    for index in node.indices:
        if index.name is not None:
            body.bind(index.name, indexed.evaluate(index.name))
    declare(node.body, body)
    return _handle(body, axes, outer)


def _open_instance(node: syntax.Instance, symbol: Symbol) -> Handle:
    scope, call = symbol.scope, node.call
    device = _device(call.function, scope)
    if scope.depth >= RECURSION.value:
        raise Mistake(f"`{device.name.name}` contains itself, or devices nest too deeply", RECURSION.hint)
    scope.run.spend(_STEPS_PER_BLOCK, node)
    outer, axes = loops.enter_all(node.indices, scope)
    sizes = _size_arguments(device, call, scope)
    with scope.blaming(call):
        given = bind_formals(
            device.formals,
            replace(call, arguments=tuple(a for a in call.arguments if a not in sizes.values())),
        )
    step = f"{scope.path}{symbol.name} = {device.name.name}(…)", node.span
    repeats = any(span is node.span for _, span in scope.instances)
    body = outer.inner(
        "device",
        parent=scope.world.top,
        path=f"{scope.path}{symbol.name}.",
        instances=scope.instances if repeats else (*scope.instances, step),
        depth=scope.depth + 1,
        size_arguments={name: (argument, outer) for name, argument in sizes.items()},
    )
    unnamed = loops.axes_of([index for index in node.indices if not index.name], scope)
    for formal in device.formals:
        name = formal.name.name
        passed = (given[name], outer) if name in given else (formal.default or formal.name, body)
        _add(Symbol(name, formal, body, partial(_argument, unnamed), passed))
    declare(device.body, body)
    scope.run.postponed += [(each, scope, partial(_check_size, name, body)) for name, each in sizes.items()]
    return _handle(body, axes, scope)


def _argument(unnamed: Axes, symbol: Symbol) -> Value:
    assert symbol.argument is not None
    node, scope = symbol.argument
    value = tidied(scope.evaluate(node))
    array = value.places if isinstance(value, Handle) else value
    if isinstance(array, Array) and (axis := next((each for each in unnamed if each in array.axes), None)):
        hint = f"name the index, as in `[i in {axis.name}]`, and subscript the argument with it"
        raise scope.error(f"each instance would get all of {quoted(node)}", node, hint)
    return value


def _device(name: syntax.Name, scope: Scope) -> syntax.Device:
    for symbols in names.candidates(name, scope):
        if isinstance(symbols[0].node, syntax.Device):
            return symbols[0].node
    hint = "to name a value, begin with `let` or `param`; for a constraint, write `==`"
    if any(names.candidates(name, scope)):
        raise scope.error(f"`{name.name}` is not a device", name, hint)
    failure = names.unknown(name, scope, (), "device")
    if failure.diagnostics and name.name.islower():
        raise scope.error(failure.diagnostics[0].message, name, failure.diagnostics[0].hint or hint)
    raise failure


def _size_arguments(device: syntax.Device, call: syntax.Call, scope: Scope) -> dict[str, syntax.Argument]:
    sizes = [
        each.name.name
        for each in statements_in(device.body)
        if isinstance(each, syntax.Variable) and each.kind == "size"
    ]
    formals = [formal.name.name for formal in device.formals]
    found: dict[str, syntax.Argument] = {}
    for argument in call.arguments:
        name, value = argument.name, argument.value
        if name is None and isinstance(value, syntax.Membership) and isinstance(value.over, syntax.Range):
            name = value.item if isinstance(value.item, syntax.Name) else None
            if name is not None and name.name in formals:
                raise scope.error(f"`{name.name}` is not a size, so it takes no range", argument)
        if name is None or name.name in formals:
            continue
        if name.name not in sizes:
            hint = (
                did_you_mean(name.name, formals + sizes) or f"it takes {', '.join(formals + sizes) or 'none'}"
            )
            raise scope.error(f"`{device.name.name}` has no argument or size `{name.name}`", name, hint)
        if found.setdefault(name.name, argument) is not argument:
            raise scope.error(f"`{device.name.name}` is given `{name.name}` twice", name)
    return found


def _check_size(name: str, body: Scope) -> None:
    argument, outer = body.size_arguments[name]
    is_size = any(
        isinstance(each.node, syntax.Variable) and each.node.kind == "size" for each in body.own(name)
    )
    if (
        not is_size
        and len(body.frame)
        and (argument.name is None or outer.evaluate(argument.value) is not None)
    ):
        raise Mistake(f"with these arguments the device has no size `{name}`")


def _handle(body: Scope, axes: Axes, outer: Scope) -> Handle:
    return Handle(
        body, Array.each(np.arange(len(body.frame)).reshape(len(outer.frame), *shape_of(axes)), axes)
    )


def _let(node: syntax.Let, symbol: Symbol) -> Value:
    if not node.indices:
        return tidied(symbol.scope.evaluate(node.value))
    with symbol.scope.blaming(node.value):
        return tidied(
            loops.tabulate(
                node.indices, symbol.scope, partial(operands.array, node.value), f"`{symbol.name}`"
            )
        )


_VALUES: dict[type, Callable[[Any, Symbol], Value]] = {
    syntax.Set: parameters.declare_set,
    syntax.Time: parameters.declare_set,
    syntax.Param: parameters.declare_param,
    syntax.Uncertainty: parameters.declare_uncertainty,
    syntax.Variable: declare_variable,
    syntax.Let: _let,
    syntax.Account: lambda _, symbol: tidied(accounts.balance(symbol)),
    syntax.Func: lambda node, _: node,
    syntax.Device: lambda node, _: node,
    syntax.Instance: _open_instance,
    syntax.Lower: _open_lower,
}
