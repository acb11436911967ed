"""The one type that carries an answer from a method, through the check, to the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from hesc.backends.methods.subproblem import Replies
from hesc.backends.solution import Solution, WorstCase
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Status


class Operator(Protocol):
    def operate(self, design: Floats) -> Replies:
        """Every sample's operation at a design, with any integers relaxed."""


@dataclass(frozen=True, eq=False)
class Answer:
    """A method's `outcome` is in scaled units, and its values begin with the master's columns.

    `starts` and `oracles` have an entry for each recourse, or none: its decisions, or its warm solver.
    `risks` bounds each risk that samples alone cannot give, by its target column. Those of
    `loose_risks` may be well above their values.

    Only the check gives an answer its `solution`. The objective and the bound are then those of a
    minimisation, for the model as written. `shortfall` says why a solve that should have ended in a
    proof did not.
    """

    outcome: Outcome
    method: str
    steps: tuple[Step, ...]
    assumptions: tuple[str, ...] = ()
    starts: Sequence[Floats | None] = ()
    oracles: Sequence[Operator | None] = ()
    multipliers: Sequence[Floats] = ()
    """Where the upper level has chosen among a follower's duals: each recourse's, a row for each sample."""
    risks: Mapping[int, float] = field(default_factory=dict)
    worst_cases: tuple[WorstCase, ...] = ()
    loose_risks: frozenset[int] = frozenset()
    solution: Solution | None = None
    warnings: tuple[str, ...] = ()
    shortfall: str | None = None

    @property
    def status(self) -> Status:
        return self.outcome.status

    @property
    def objective(self) -> float:
        return self.outcome.objective

    @property
    def bound(self) -> float:
        return self.outcome.bound
