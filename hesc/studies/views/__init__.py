"""The results of studies as tables and charts: narrow ones for a terminal, and tidy ones for files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hesc.compiler.arrays import label, shape_of
from hesc.compiler.ir import Problem
from hesc.studies.designs import design_variables

Record: TypeAlias = dict[str, Any]
Chart: TypeAlias = tuple[str, str, str, dict[str, tuple[Sequence[float], Sequence[float]]]]
"""A title, the labels of the axes, and the points of each line."""
MOST_SHOWN = 8


@dataclass(frozen=True)
class View:
    """`shown` and `notes` are for a reader. `--out` adds `tables` and `charts`."""

    shown: dict[str, list[Record]]
    notes: list[str]
    tables: dict[str, list[Record]]
    charts: list[Chart]


class Names:
    """Names the elements of a model's arrays."""

    def __init__(self, problem: Problem) -> None:
        self._axes = {v.name: v.axes for v in problem.variables} | {
            e.name: e.body.axes for e in (*problem.expressions, *problem.formulas)
        }
        self._design = {each.name for each in design_variables(problem)}

    def elements(self, name: str, nested: Any) -> Iterator[tuple[str, Any]]:
        values, axes = np.array(nested, object), self._axes.get(name.partition(" on ")[0], ())
        # A swept parameter may have changed the sets.
        fits = values.shape == shape_of(axes)
        for k, value in enumerate(values.ravel().tolist()):
            yield label(name, axes, k) if fits else f"{name} #{k + 1}" if values.ndim else name, value

    def flat(self, arrays: Mapping[str, Any]) -> Record:
        return dict(each for name, nested in arrays.items() for each in self.elements(name, nested))

    def design(self, variables: Mapping[str, Any]) -> Record:
        return self.flat({name: value for name, value in variables.items() if name in self._design})

    def long(self, keys: Record, outcome: Mapping[str, Any]) -> list[Record]:
        """A record for each number of a solve."""
        return [
            keys | {"kind": kind.removesuffix("s"), "element": element, "value": value}
            for kind in ("variables", "expressions", "risks")
            for element, value in self.flat(outcome[kind]).items()
        ]


def telling(designs: Sequence[Record], most: int = MOST_SHOWN) -> tuple[list[str], list[str]]:
    """The elements that fit in a terminal, those that differ first, and a note on the rest."""
    names = list(dict.fromkeys(name for design in designs for name in design))
    if len(names) <= most:
        return names, []
    names.sort(key=lambda name: len({round(design[name], 6) for design in designs if name in design}) == 1)
    return names[:most], [f"{len(names) - most:,} more decisions are in the JSON and CSV output."]


def with_interval(
    value: float | None, interval: Sequence[float | None] | None, style: str = ".4g"
) -> str | None:
    if value is None:
        return None
    ends = [format(round(end, 9) + 0.0, style) for end in interval or () if end is not None]
    return format(round(value, 9) + 0.0, style) + (f" ({' to '.join(ends)})" if len(ends) == 2 else "")
