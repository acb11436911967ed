"""Accounts, and the contributions to them.

A level sees what is added outside the levels, what it adds itself, and what the upper level adds.
The upper level also sees what lower levels add, as long as that is on sizes alone.
"""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from hesc.compiler.arrays import Axes, shape_of
from hesc.compiler.elaboration import algebra, loops, names, operands
from hesc.compiler.elaboration.expressions import indices_of
from hesc.compiler.elaboration.mistakes import Unready, WrongLevel, quoted
from hesc.compiler.elaboration.scopes import Posting, Scope, Symbol, Value
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic


def posting(node: syntax.Contribution, scope: Scope) -> Posting:
    account, places = _target(node.account, scope)
    if account.scope.world is not scope.world and not account.scope.world.is_upper:
        raise scope.error(f"only `{account.scope.world.name}` itself can add to this account", node.account)
    return Posting(node, scope, account, places, cache(partial(_amount, node, places.axes, scope)))


def _amount(node: syntax.Contribution, axes: Axes, scope: Scope) -> Array:
    value = operands.numbers(node.value, scope)
    with scope.blaming(node.value):
        value = algebra.fit(operands.finite(value, scope), axes, f"the account {quoted(node.account)}")
        return algebra.spread(value if node.operator == "+=" else algebra.negate(value), len(scope.frame))


def _author(scope: Scope) -> str:
    instance = scope.path if scope.shared else scope.qualified("") if scope.path else ""
    return instance.rstrip(".") or ("model" if scope.shared else scope.world.name or "upper")


def balance(symbol: Symbol) -> Array:
    return algebra.add([_empty(symbol), *shares(symbol).values()])


def shares(symbol: Symbol) -> dict[str, Array]:
    """What each instance or level adds."""
    scope, world = symbol.scope, symbol.scope.world
    if scope.run.ledgers is None:
        hint = "an account is complete only after every `if`, loop and instance is"
        raise Unready(
            Diagnostic(f"`{symbol.name}` is not known at compile time", scope.origin(symbol.node), hint)
        )
    empty = _empty(symbol)
    parts: dict[str, list[Array]] = {}
    for each in scope.run.ledgers.get(symbol.key, ()):
        source = each.scope.world
        if source is world or (not each.scope.shared and (world.is_upper or source.is_upper)):
            parts.setdefault(_author(each.scope), []).append(_share(each, empty, symbol))
    return {author: algebra.add(arrays) for author, arrays in parts.items()}


def _share(posted: Posting, empty: Array, symbol: Symbol) -> Array:
    amounts, places = (
        posted.amount(),
        algebra.spread(posted.places, len(posted.scope.frame)).values.reshape(-1),
    )
    scope, size = symbol.scope, empty.values.size
    if scope.world.is_upper and not posted.scope.world.is_upper and not scope.draft.on_sizes_alone([amounts]):
        hint = "declare the account outside `upper`, and read it as `level.name`"
        raise WrongLevel(
            Diagnostic(f"a lower level adds to `{symbol.name}`", posted.scope.origin(posted.node), hint)
        )
    if posted.account.scope.world is scope.world or scope.world.is_upper:
        return empty.holding(*algebra.scatter(amounts, places % max(size, 1), size))
    single = size // max(len(scope.world.frame), 1)
    once = Array((), *algebra.scatter(amounts, places, single))
    return once.pluck(empty.holding(np.arange(size) % max(single, 1)))


def _axes(symbol: Symbol) -> Axes:
    return loops.axes_of(symbol.node.indices, symbol.scope) if isinstance(symbol.node, syntax.Account) else ()


def _empty(symbol: Symbol) -> Array:
    axes = _axes(symbol)
    return Array.each(np.zeros((len(symbol.scope.frame), *shape_of(axes))), axes)


def _target(node: syntax.Expression, scope: Scope) -> tuple[Symbol, Array]:
    node = operands.bare(node)
    if isinstance(node, syntax.Subscript):
        account, places = _target(node.base, scope)
        with scope.blaming(node):
            return account, names.subscript(places, indices_of(node, scope), scope)
    found: list[Symbol] = []

    def places_in(symbol: Symbol) -> Value:
        if symbol.argument is not None:
            account, places = _target(*symbol.argument)
        elif isinstance(symbol.node, syntax.Account):
            account, places = symbol, _empty(symbol).positions()
        else:
            raise refusal
        found.append(account)
        return places

    refusal = scope.error(
        f"{quoted(node)} is not an account", node, "`+=` adds only to what `account` declares"
    )
    value = None
    with scope.blaming(node):
        if isinstance(node, syntax.Name):
            value = names.look_up(node, scope, places_in)
        elif isinstance(node, syntax.Member):
            value = names.member(node, scope, places_in)
    if not found or not isinstance(value, Array):
        raise refusal
    if len(set(found)) > 1:
        raise scope.error(
            f"{quoted(node)} is not one account for all members", node, "declare it outside the `if`"
        )
    return found[0], value
