"""The value of each risk in a solution: computed where samples give it, and else tested from below."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.backends.solution import Solution, WorstCase
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import Problem, Risk
from hesc.compiler.uncertainty import Weigh
from hesc.verify.check.measures import fixed_weights, measure, probability, worst_weights
from hesc.verify.check.rows import TOLERANCE, Points


def leaves_samples(risk: Risk) -> bool:
    """Whether the worst case of a risk may lie off its samples."""
    return risk.over.leaves_samples and not (risk.measure == "worst" and risk.over.moves_to == "hull")


@dataclass(frozen=True, eq=False)
class RiskValues:
    """`side` is 1 where large losses hurt, and -1 where small ones do."""

    problem: Problem
    solution: Solution
    units: Floats | None
    risk: Risk
    side: float

    def on_samples(self) -> float:
        samples = self.risk.over.samples
        assert samples is not None
        return self._value(self.solution.runs[samples], worst_weights(self.risk))

    def refutes(self, claimed: float) -> str | None:
        """Why a claimed worst case cannot be right, if a known distribution shows that."""
        risk, runs = self.risk, self.solution.runs
        reached = [] if risk.over.samples is None else [self.on_samples()]
        for case in self.solution.worst_cases:
            if case.target == risk.target[0]:
                if not self._is_allowed(case):
                    return "its worst distribution lies outside the set"
                points, weights = runs[case.moved], case.moved.probability
                if case.sources is not None and risk.over.samples is not None:
                    nominal = risk.over.samples.probability
                    left = nominal - np.bincount(case.sources, weights, len(nominal))
                    points, weights = np.vstack([runs[risk.over.samples], points]), np.append(left, weights)
                reached.append(self._value(points, fixed_weights(weights)))
        side = -1.0 if risk.measure == "probability" else self.side
        unit = 1.0 if self.units is None else self.units[risk.target[0]]
        for value in reached:
            if not side * (value - claimed) <= 10 * TOLERANCE * max(abs(claimed), unit):
                return f"a distribution in the set gives {value:.9g}, where {claimed:.9g} was claimed"
        return None

    def _is_allowed(self, case: WorstCase) -> bool:
        moved, over = case.moved, self.risk.over
        lower, upper = self.problem.lower[moved.columns], self.problem.upper[moved.columns]
        margin = TOLERANCE * np.abs(moved.values)
        if ((moved.values < lower - margin) | (moved.values > upper + margin)).any():
            return False
        if (
            over.region is not None
            and Points(self.problem, self.solution.runs[moved], self.units).excess(over.region).any()
        ):
            return False
        if (moved.values[:, self.problem.integer[moved.columns]] % 1).any():
            return False
        return over.admits(moved, case.sources)

    def _value(self, points: Floats, weigh: Weigh) -> float:
        risk = self.risk
        if risk.measure != "probability":
            losses = self.side * risk.loss.at(points)[:, 0]
            return np.nan if np.isnan(losses).any() else self.side * measure(risk, losses, weigh)
        holds = Points(self.problem, points, self.units).excess(risk.loss).sum(axis=1) == 0
        if risk.feasible is not None:
            holds &= ~np.isnan(points[:, self.problem.levels[risk.feasible].value])
        return probability(holds, weigh)
