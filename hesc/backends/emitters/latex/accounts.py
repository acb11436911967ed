"""Each account as one equation: the sum of what instances and levels add to it."""

from __future__ import annotations

from collections.abc import Sequence

from hesc.backends.emitters.latex.declarations import equal, whole
from hesc.backends.emitters.latex.expressions import product
from hesc.backends.emitters.latex.formulas import (
    Dummy,
    Formula,
    Quantifier,
    Symbol,
    added,
    filled,
    index,
    listed,
    reduced,
    substituted,
)
from hesc.backends.emitters.latex.scopes import Contribution, Paper, Section


def state_accounts(paper: Paper) -> None:
    """An account that a lower level adds to is stated in each lower level, with that level's terms."""
    for symbol, (home, contributions) in paper.accounts.items():
        operating = symbol.operating or any(each.value.operating for each in contributions)
        levels: Sequence[Section | None] = [None]
        if operating and any(each.scope.level in paper.lower for each in contributions):
            levels = [home.level] if home.level in paper.lower else paper.lower
        for level in levels:
            own = [
                each
                for each in contributions
                if level is None or each.scope.level is level or each.scope.level not in paper.lower
            ]
            total = added([(each.sign, _term(symbol, each)) for each in own])
            section = level or home.section_for(operating)
            section.equations.append(home.equation(equal(whole(home, symbol), total)))


def _term(symbol: Symbol, contribution: Contribution) -> Formula:
    """The sum over those members of the contributing instance whose subscripts name the account's element."""
    scope = contribution.scope
    spare = [dummy for dummy in scope.quantifier.dummies if dummy not in scope.level_indices]
    renamed: dict[Dummy, Formula] = {}
    matches = []
    for axis, subscript in zip(symbol.axes, contribution.subscripts, strict=True):
        dummy = subscript.dummy
        runs_alike = dummy is not None and dummy.over.write({}) == axis.over.write({})
        if dummy is not None and dummy not in renamed and runs_alike:
            renamed[dummy] = index(axis)
        else:
            matches.append((subscript, axis))
    conditions = [substituted(each, renamed) for each in scope.quantifier.conditions]
    conditions += [equal(substituted(subscript, renamed), index(axis)) for subscript, axis in matches]
    spare += [each for subscript, _ in matches for each in subscript.axes]
    quantifier = Quantifier(tuple(each for each in spare if each not in renamed), tuple(conditions))
    value = substituted(contribution.value, renamed)
    if conditions and not quantifier.dummies:
        scope.paper.notes[r"$\mathbf{1}[c]$ is 1 where $c$ holds, and 0 elsewhere."] = None
        return product([filled(r"\mathbf{1}[@]", listed(conditions)), value])
    return reduced(r"\sum", quantifier, value)
