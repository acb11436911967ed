"""What every pass returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from hesc.compiler.arrays import Floats
from hesc.compiler.ir import Problem

Effect: TypeAlias = Literal["exact", "conservative", "relaxed", "approximate"]


@dataclass(frozen=True)
class Step:
    """The record of a pass or a method. `notes` are for `hesc explain`: each big-M and its origin, say."""

    name: str
    effect: Effect
    detail: str
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {"pass": self.name, "effect": self.effect, "detail": self.detail, "notes": list(self.notes)}


def _unchanged(points: Floats) -> Floats:
    return points


@dataclass(frozen=True, eq=False)
class Rewrite:
    """A new problem, and the way back. It has no steps where the pass found nothing to do.

    `restore` takes points of the new problem, one to a row, and returns points of the old one. A point
    is NaN in the columns of a level that did not run there, and stays so.
    """

    problem: Problem
    steps: tuple[Step, ...] = ()
    restore: Callable[[Floats], Floats] = _unchanged

    def then(self, later: Rewrite) -> Rewrite:
        return Rewrite(later.problem, self.steps + later.steps, lambda p: self.restore(later.restore(p)))
