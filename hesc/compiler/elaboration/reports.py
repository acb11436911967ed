"""What the result reports besides the decisions: named expressions, accounts, and agent blocks."""

from __future__ import annotations

from contextlib import suppress
from itertools import chain

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Affine
from hesc.compiler.elaboration import accounts, algebra, operands
from hesc.compiler.elaboration.mistakes import Exhausted, Mistake, WrongLevel
from hesc.compiler.elaboration.scopes import UPPER_BLOCK, Handle, Run, Scope, Symbol, Value
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax
from hesc.dsl.diagnostics import ModelError


def report_all(run: Run) -> None:
    """A `let` that fails as part of the model is tried again as a function of the solution.

    If the model uses it, the first failure has been reported there.
    """
    failed = []
    for copies in run.copies.values():
        if isinstance(copies[0].node, syntax.Account):
            with copies[0].scope.reporting(copies[0].node):
                _report(copies)
        elif isinstance(copies[0].node, syntax.Let):
            try:
                _report(copies)
            except Exhausted:
                raise
            except (ModelError, Mistake, RecursionError):
                failed.append(copies)
    for node, scope in run.actions:
        if isinstance(node, syntax.Agent):
            with scope.reporting(node):
                declare_agent(node, scope)
    run.draft.solved_width = run.draft.width
    for symbol in chain.from_iterable(failed):
        symbol.forget_failure()
    for copies in failed:
        with copies[0].scope.reporting(copies[0].node):
            _report(copies)


def _report(copies: list[Symbol]) -> None:
    """Report a `let` or an account in each level that has a copy, or once if no operation bears on it."""
    upper = [each for each in copies if each.scope.world.is_upper]
    lower = [each for each in copies if not each.scope.world.is_upper]
    if not (upper and lower):
        for symbol in copies:
            _record(symbol)
        return
    try:
        values = [symbol.value() for symbol in lower]
    except WrongLevel:
        _record(upper[0])
        return
    if upper[0].is_known or upper[0].scope.draft.on_sizes_alone(
        each for each in values if isinstance(each, Array)
    ):
        with suppress(WrongLevel):
            _record(upper[0])
            return
    for symbol in lower:
        _record(symbol)


def _record(symbol: Symbol) -> None:
    scope, home = symbol.scope, symbol.scope.home
    value = symbol.value()
    if not isinstance(value, Array) or value.is_text or np.isinf(value.values).any() or home.kind == "local":
        return
    parts = [(each.scope.frame.iterations_in(home.frame), each.value()) for each in home.names[symbol.name]]
    arrays = [(iterations, each) for iterations, each in parts if isinstance(each, Array)]
    name, origin = scope.qualified(symbol.name), scope.origin(symbol.node)
    if name.startswith("_") or "._" in name:
        return
    found = scope.draft.formulas if scope.draft.reports_only else scope.draft.expressions
    if len(arrays) > 1:
        if symbol is home.names[symbol.name][0]:
            served = np.sort(np.concatenate([iterations for iterations, _ in arrays]))
            whole = algebra.interleave(arrays, len(home.frame)).entries(served)
            found.append(ir.Expression(name, whole.affine(home.frame.axes_of(served)), origin))
    elif isinstance(symbol.node, syntax.Account):
        shares = tuple((author, _affine(share, scope)) for author, share in accounts.shares(symbol).items())
        found.append(ir.Expression(name, _affine(value, scope), origin, "account", shares))
    else:
        found.append(ir.Expression(name, _affine(value, scope), origin))


def _affine(value: Array, scope: Scope) -> Affine:
    return algebra.spread(value, len(scope.frame)).affine(scope.frame.axes)


def declare_agent(node: syntax.Agent, scope: Scope) -> None:
    """Names are read as in the upper level, or else as in the level that is named, or the only one."""
    if any(agent.name == node.name.name for agent in scope.draft.agents):
        raise Mistake(f"the agent `{node.name.name}` is declared twice")
    blocks = [
        (each, each.value())
        for each in scope.run.symbols
        if isinstance(each.node, syntax.Upper | syntax.Lower)
    ]
    bodies = {symbol.name: handle.scope for symbol, handle in blocks if isinstance(handle, Handle)}
    upper = bodies.pop(UPPER_BLOCK, scope)
    named = [
        bodies[each.value.name]
        for each in node.entries
        if isinstance(each.value, syntax.Name) and each.value.name in bodies
    ]
    lower = named or list(bodies.values())
    entries = []
    for entry in node.entries:
        with scope.reporting(entry):
            value = _entry(entry.value, upper, lower[0] if len(lower) == 1 else None)
            entries.append(
                ir.AgentEntry(
                    entry.key.name, entry.name.name if entry.name else None, value, scope.origin(entry)
                )
            )
    scope.draft.agents.append(ir.Agent(node.name.name, tuple(entries), scope.origin(node)))


def _entry(
    node: syntax.Expression, upper: Scope, lower: Scope | None
) -> Affine | str | bool | ir.Uncertainty | ir.Level:
    try:
        return _setting(upper.evaluate(node), node, upper)
    except ModelError:
        if lower is None:
            raise
        return _setting(lower.evaluate(node), node, lower)


def _setting(
    value: Value, node: syntax.Expression, scope: Scope
) -> Affine | str | bool | ir.Uncertainty | ir.Level:
    if isinstance(value, ir.Uncertainty):
        return value
    if isinstance(value, Handle) and value.scope.kind == "level":
        return scope.draft.levels[
            value.scope.world.first + int(operands.as_single(value.places, node, scope).flat[0])
        ]
    array = operands.as_array(value, node, scope)
    if not array.axes and array.values.dtype != float:
        single = operands.uniform(array, node, scope)
        if isinstance(single, str | np.bool_):
            return single if isinstance(single, str) else bool(single)
    return _affine(operands.as_numbers(array, node, scope), scope)
