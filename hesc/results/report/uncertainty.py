"""Losses, limits and worst distributions, read from a solution."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.arrays import Floats, Ints, widen
from hesc.compiler.ir import UPPER, Problem, Risk, Samples


@dataclass(frozen=True, eq=False)
class TransportPlan:
    """The worst distribution of a risk: `mass[n]` goes from the point `observed[n]` to `moved[n]`.

    Where no samples are its `sources`, `observed` is NaN.
    """

    risk: Risk
    sources: Ints | None
    mass: Floats
    observed: Floats
    moved: Floats
    columns: Ints

    @cached_property
    def distance(self) -> Floats:
        distance: Floats = np.linalg.norm(
            (self.moved - self.observed)[:, self.columns], self.risk.over.norm, 1
        )
        return distance

    def sample(self, move: int) -> int | None:
        samples = self.risk.over.samples
        return None if self.sources is None or samples is None else samples.numbers[self.sources[move]]


def moves_of(problem: Problem, solution: Solution) -> Iterator[TransportPlan]:
    risks = {int(risk.target[0]): risk for risk in problem.risks}
    for case in solution.worst_cases:
        risk, moved = risks[case.target], solution.runs[case.moved]
        observed = np.full_like(moved, np.nan)
        if case.sources is not None and risk.over.samples is not None:
            observed = solution.runs[risk.over.samples][case.sources]
        yield TransportPlan(risk, case.sources, case.moved.probability, observed, moved, case.moved.columns)


def risk_name(problem: Problem, risk: Risk) -> str:
    return problem.name_of(int(risk.target[0]))


def run_names(problem: Problem, solution: Solution) -> dict[Samples, str]:
    worst = {case.moved: f"worst case of {problem.name_of(case.target)}" for case in solution.worst_cases}
    return {samples: worst.get(samples, samples.name) for samples in solution.runs}


def losses_of(risk: Risk, points: Floats) -> Floats:
    """For an event, the loss is the amount by which its worst element fails; NaN if it has none."""
    losses: Floats = risk.loss.at(points).max(axis=1) if risk.loss.size else np.full(len(points), np.nan)
    return losses


def limits_of(problem: Problem, risk: Risk, point: Floats) -> Iterator[tuple[str, float]]:
    """Each constraint on a risk, and the value of the risk at which it binds for this design."""
    for constraint in problem.constraints:
        if constraint.level == UPPER:
            weights = widen(constraint.body.matrix, problem.width)[:, risk.target].toarray()[:, 0]
            values = constraint.body.at(point)
            for row in np.flatnonzero(weights):
                yield constraint.name, float(point[risk.target[0]] - values[row] / weights[row])
