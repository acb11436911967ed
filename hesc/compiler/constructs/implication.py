"""`condition => body <= 0` as `body <= M * (1 - condition)`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import pick
from hesc.compiler.forms.workspace import LinearForm, Workspace
from hesc.compiler.ir import Change, Condition, Restate
from hesc.dsl.diagnostics import Origin


@dataclass(frozen=True, eq=False)
class Implication(Condition, LinearForm):
    """`body <= 0` wherever `condition`, which is 0 or 1, is 1."""

    name: str
    level: int
    condition: Affine
    body: Affine
    origin: Origin
    nouns: ClassVar = "implication", "implications"

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return self.condition, self.body

    def with_arguments(self, change: Change) -> Self:
        return replace(self, condition=change(self.condition), body=change(self.body))

    def violation(self, points: Floats, excess: Callable[[Affine], Floats]) -> Floats:
        return np.where(self.condition.at(points) > 0.5, excess(self.body), 0.0)

    def in_units(self, restate: Restate, first: float, second: float) -> Self:
        return replace(self, condition=restate(self.condition, 1.0), body=restate(self.body, second))

    def text(self, first: str, second: str) -> str:
        return f"{first} => {second} <= 0"

    @classmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        for each in constructs:
            _add_rows(work, each)


def _add_rows(work: Workspace, implication: Implication) -> None:
    site = work.site_of_condition(implication)
    least, most = work.declared_range(implication.condition)
    always, never = least > 0.5, most < 0.5
    work.builder.require(site, "always", pick(always, implication.body)[0], "<=")
    condition, body = pick(~always & ~never, *implication.arguments)
    slack = np.maximum(work.big_ms.above(site, "implied", body), 0.0)
    work.builder.require(site, "implied", body + (condition - 1.0) * slack, "<=")
