"""Checks who knows what: which columns a lower level may mention, and how chance reaches the upper level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Affine, Bools, Ints
from hesc.compiler.elaboration.draft import Draft
from hesc.dsl.diagnostics import Diagnostic, Origin

_NONE: Ints = np.zeros(0, np.int64)


def breaches(draft: Draft) -> Iterator[Diagnostic]:
    columns = draft.columns[: draft.width]
    owner, design = columns["owner"], columns["design"]
    uses = list(_uses(draft, owner))
    seen: list[list[Ints]] = [[_NONE] for _ in draft.levels]
    for level, mentioned, origin in uses:
        if level != ir.UPPER:
            seen[level].append(mentioned[owner[mentioned] == ir.NATURE])
            foreign = mentioned[
                (owner[mentioned] != level) & (owner[mentioned] != ir.NATURE) & ~design[mentioned]
            ]
            if len(foreign):
                message = f"the level `{draft.levels[level].name}` cannot see `{draft.name_of(foreign[0])}`"
                hint = "of the upper level it sees only decisions; move what is random out of `upper`"
                yield Diagnostic(message, origin, hint)
    chance = _Chance(draft, owner, [np.unique(np.concatenate(each)) for each in seen])
    for risk in (each for each in draft.definitions if isinstance(each, ir.Risk)):
        yield from _check_cover(risk, chance, draft)
    for level, mentioned, origin in uses:
        if level == ir.UPPER and (random := chance.is_random[mentioned]).any():
            name = draft.name_of(mentioned[random.argmax()])
            message = f"`{name}` is random, and the upper level decides before it is known"
            yield Diagnostic(
                message, origin, "put it inside `expectation`, `worst`, `cvar` or another risk operator"
            )


def _mentioned(arguments: Sequence[Affine]) -> Ints:
    return np.concatenate([_NONE, *(argument.matrix.indices for argument in arguments)])


def _uses(draft: Draft, owner: Ints) -> Iterator[tuple[int, Ints, Origin]]:
    for number, level in enumerate(draft.levels):
        yield number, _mentioned([level.objective]), draft.objective_origins.get(number, level.origin)
    for constraint in draft.constraints:
        yield constraint.level, _mentioned([constraint.body]), constraint.origin
    for condition in draft.conditions:
        yield condition.level, _mentioned(condition.arguments), condition.origin
    for definition in draft.definitions:
        if (number := int(owner[definition.target[0]])) != ir.UPPER:
            yield number, _mentioned(definition.arguments), definition.origin


class _Chance:
    """Which columns are random, and on which random variables they depend."""

    def __init__(self, draft: Draft, owner: Ints, by_level: list[Ints]) -> None:
        self.by_level = by_level
        self.level = owner.copy()
        for number, level in enumerate(draft.levels):
            if level.value is not None:
                self.level[level.value] = number
        self.is_random: Bools = np.array([len(each) > 0 for each in by_level] + [True])[self.level]
        self.definitions = [
            each
            for each in draft.definitions
            if not isinstance(each, ir.Risk) and owner[each.target[0]] == ir.UPPER
        ]
        for definition in self.definitions:
            for argument in definition.arguments:
                self.is_random[definition.target] |= (
                    abs(argument.matrix) @ self.is_random[: argument.matrix.shape[1]] > 0
                )

    def sources(self, columns: Ints) -> Ints:
        columns = columns[self.is_random[columns]]
        for definition in reversed(self.definitions):
            if len(rows := np.flatnonzero(np.isin(definition.target, columns))):
                columns = np.concatenate(
                    [columns, *(each.matrix[rows].indices for each in definition.arguments)]
                )
        levels = self.level[columns]
        return np.concatenate(
            [columns[levels == ir.NATURE], *(self.by_level[k] for k in np.unique(levels[levels > 0]))]
        )


def _check_cover(risk: ir.Risk, chance: _Chance, draft: Draft) -> Iterator[Diagnostic]:
    sources = chance.sources(_mentioned([risk.loss]))
    if risk.feasible is not None:
        sources = np.concatenate([sources, chance.by_level[risk.feasible]])
    if risk.over.samples is not None:
        missing = sources[~np.isin(sources, risk.over.samples.columns)]
        problem, hint = f"`{risk.over.name}` has no samples", "add them to `samples(…)`"
    elif not risk.over.ranges_freely:
        missing = sources[~np.isin(sources, risk.over.confined)]
        problem, hint = f"`{risk.over.name}` has no mean", "make all random variables elements of one array"
    else:
        sources = sources[~np.isin(sources, risk.over.confined)]
        missing = sources[np.isinf(draft.columns["upper"][sources] - draft.columns["lower"][sources])]
        problem, hint = "`box()` finds no bounds", "declare them with `in low..high`"
    if len(missing):
        name = draft.name_of(missing[0]).partition("[")[0]
        yield Diagnostic(f"this depends on `{name}`, for which {problem}", risk.origin, hint)
