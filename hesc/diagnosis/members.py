"""Rows and columns in the modeller's terms: names, indices, samples and source lines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from hesc.compiler.arrays import Axes, Bools, Ints, shape_of
from hesc.compiler.ir import Problem, Variable
from hesc.compiler.program import Block, NamedProgram
from hesc.diagnosis.conflict import Conflict
from hesc.dsl.diagnostics import Origin, Span

Entry: TypeAlias = dict[str, Any]
"""A part of a diagnosis, as JSON holds it."""

_LONGEST_TEXT = 120


def entry(name: str, kind: str, axes: Axes, positions: Ints, origin: Origin) -> Entry:
    """Some elements of an array, by the members of each set that they use."""
    places = np.unravel_index(positions, shape_of(axes)) if axes else ()
    indices = {
        axis.name: [axis.members[i] for i in np.unique(at)] for axis, at in zip(axes, places, strict=True)
    }
    lines = [_line(span) for span in (origin.span, *(span for _, span in reversed(origin.instances)))]
    return {
        "name": name,
        "kind": kind,
        "count": len(positions),
        "indices": indices,
        "samples": {},
        "source": lines,
    }


class Names:
    """Names for a flat program that was made from `problem`."""

    def __init__(self, problem: Problem, flat: NamedProgram) -> None:
        self._problem, self._flat = problem, flat
        self._sets = {each.over.samples.name for each in problem.risks if each.over.samples is not None}
        decisions = {each.name: each for each in problem.variables if each.role == "decision"}
        self._decisions = [
            (block, decisions[block.name]) for block in flat.columns if block.name in decisions
        ]
        self.made = np.ones(flat.program.width, bool)
        """The columns that are no decision of the model."""
        for block, _ in self._decisions:
            self.made[block.indices[block.indices >= 0]] = False

    def linearised(self, rows: Bools) -> Ints:
        """Those of some rows that are a linear form, whose numbers may come from bounds and other rows."""
        problem = self._problem
        origins = {
            each.origin for each in (*problem.conditions, *problem.definitions) if each not in problem.risks
        }
        origins -= {each.origin for each in problem.definitions if each.scales_design}
        found = [block.indices[_chosen(block, rows)] for block in self._flat.rows if block.origin in origins]
        return np.concatenate([np.zeros(0, np.int64), *found])

    def conflict(self, conflict: Conflict) -> list[Entry]:
        program, behind = self._flat.program, np.zeros(len(self.made), bool)
        behind[program.matrix[self.linearised(conflict.rows)].indices] = True
        behind &= ~program.integer
        bounds = [
            *self.columns("upper_bound", conflict.upper | (behind & np.isfinite(program.upper))),
            *self.columns("lower_bound", conflict.lower | (behind & np.isfinite(program.lower))),
            *self.columns("integer", conflict.integer),
        ]
        return [*self._rows(conflict.rows), *bounds]

    def columns(self, kind: str, chosen: Bools) -> Iterator[Entry]:
        for block, variable in self._decisions:
            if len(positions := _chosen(block, chosen)):
                found = self._entry(block, kind, positions, variable.origin)
                yield found | bound_of(self._problem, variable, kind, positions % len(variable.columns))

    def _rows(self, chosen: Bools) -> Iterator[Entry]:
        """The rows that passes made stand, once, for the construct that they came from."""
        written = {(each.name, each.origin) for each in self._problem.constraints}
        written |= {(each.name, each.origin) for each in self._problem.conditions}
        constructs: dict[Origin, Entry] = {}
        for block in self._flat.rows:
            origin, positions = block.origin, _chosen(block, chosen)
            if origin is None or not len(positions):
                continue
            if (block.name, origin) in written:
                yield self._entry(block, "constraint", positions, origin)
            elif origin not in constructs:
                stem = block.name.rpartition(".")[0]
                name, kind = (
                    (stem, "constraint") if (stem, origin) in written else (origin.span.text, "definition")
                )
                constructs[origin] = self._entry(block, kind, positions, origin) | {"name": _short(name)}
        yield from constructs.values()

    def _entry(self, block: Block, kind: str, positions: Ints, origin: Origin) -> Entry:
        found = entry(block.name, kind, block.axes, positions, origin)
        found["samples"] = {name: found["indices"].pop(name) for name in self._sets & set(found["indices"])}
        return found


def bound_of(problem: Problem, variable: Variable, kind: str, positions: Ints) -> Entry:
    """The least and the greatest of some elements' bounds."""
    if kind not in ("lower_bound", "upper_bound"):
        return {}
    values = (problem.lower if kind == "lower_bound" else problem.upper)[variable.columns[positions]]
    return {"bound": [float(values.min()), float(values.max())]}


def crossed_bounds(problem: Problem) -> list[Entry]:
    """The first decision with no value between its bounds."""
    lower = np.where(problem.integer, np.ceil(problem.lower - 1e-6), problem.lower)
    for variable in problem.variables:
        positions = np.flatnonzero((lower > problem.upper + 1e-6 * problem.integer)[variable.columns])[:1]
        if len(positions):
            column = variable.columns[positions[0]]
            kinds: Sequence[str] = ("lower_bound", "upper_bound", "integer")
            return [
                entry(variable.name, kind, variable.axes, positions, variable.origin)
                | bound_of(problem, variable, kind, positions)
                for kind in kinds[: 2 if problem.lower[column] > problem.upper[column] else 3]
            ]
    return []


def _chosen(block: Block, chosen: Bools) -> Ints:
    return np.flatnonzero((block.indices >= 0) & chosen[block.indices])


def _line(span: Span) -> Entry:
    return {"place": str(span), "text": _short(span.text)}


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 1]}…"
