"""What the linear forms of all constructs share.

Every form keeps one rule: its rows imply the construct whatever the Ms are. Bounds serve only to show that
no point is lost. So it does no harm that a bound may have been derived through the construct itself.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from hesc.compiler.analysis import Monotonicity, mentions
from hesc.compiler.arrays import Affine, Bools, Floats
from hesc.compiler.builder import Builder, Site
from hesc.compiler.forms.big_m import BigMs
from hesc.compiler.ir import Condition, Definition, Problem
from hesc.compiler.tangents import Tangents


@dataclass(frozen=True, eq=False)
class Workspace:
    """`problem` has only the definitions that matter, each of one owner and either random or not."""

    problem: Problem
    builder: Builder
    big_ms: BigMs
    monotonicity: Monotonicity
    random: Bools
    tangents: Tangents

    def site_of_definition(self, definition: Definition) -> Site:
        column = int(definition.target[0])
        name, level = self.problem.variable_of(column).name, int(self.problem.owner[column])
        return Site(name, level, definition.origin, bool(self.random[column]))

    def site_of_condition(self, condition: Condition) -> Site:
        random = any(mentions(argument, self.random).any() for argument in condition.arguments)
        return Site(condition.name, condition.level, condition.origin, random)

    def declared_range(self, expression: Affine) -> tuple[Floats, Floats]:
        return expression.extent(self.problem.lower, self.problem.upper)


class LinearForm(ABC):
    """A construct that the pass `linearise` replaces by rows."""

    nouns: ClassVar[tuple[str, str]]
    """For one element and for several."""

    @classmethod
    @abstractmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        """Add the rows for all constructs of this kind."""

    def require_domain(self, builder: Builder, site: Site) -> None:
        """Add what bounds may already be derived from. This comes before any linear form."""
        return

    def approximations(self, name: str) -> Iterator[str]:
        """How it differs from what the modeller wrote."""
        return iter(())


def target_of(definition: Definition) -> Affine:
    return Affine.of_columns(definition.arguments[0].axes, definition.target)
