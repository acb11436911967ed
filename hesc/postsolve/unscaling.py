"""From what was found for a scaled model back to the model as written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hesc.backends.solution import Prices, Solution
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import UPPER, Samples
from hesc.compiler.passes.scale import Scaling
from hesc.dsl.diagnostics import ModelError
from hesc.verify.check import Claims, Evidence

_MOST_UNITS = 8


@contextmanager
def noting_units(scaling: Scaling) -> Iterator[None]:
    """A method's errors quote the figures that it sees, so they say which units those are in."""
    try:
        yield
    except ModelError as fault:
        if not scaling.steps:
            raise
        note = f"  note: the model was scaled, with {', '.join(scaling.steps[0].notes[:_MOST_UNITS])}"
        raise ModelError(
            *(replace(each, hint=f"{each.hint}\n{note}") for each in fault.diagnostics)
        ) from None


class Unscaling:
    """Takes one solution back, with all that is said about it."""

    def __init__(self, scaling: Scaling, solution: Solution) -> None:
        self._scaling, self._solution = scaling, solution
        self._written = {each: self._written_samples(each) for each in solution.runs}
        self._scaled = {old: new for new, old in self._written.items()}

    def solution(self) -> Solution:
        found, units = self._solution, self._scaling.columns
        if not self._scaling.steps:
            return found
        runs = {self._written[samples]: points * units for samples, points in found.runs.items()}
        cases = tuple(replace(case, moved=self._written[case.moved]) for case in found.worst_cases)
        return Solution(found.point * units, runs, cases)

    def claims(self, scaled: Claims) -> Claims:
        scaling = self._scaling

        def multipliers(level: int, duals: Floats | None) -> Floats | None:
            sizes = [each.body.size * (each.level == level) for each in scaling.written.constraints]
            units = scaling.objectives[level] / np.repeat(scaling.constraints, sizes)
            return None if duals is None else duals[:, : len(units)] * units[: duals.shape[1]]

        def evidence(level: int, samples: Samples | None) -> Evidence:
            known, unit = scaled.evidence(level, samples and self._scaled[samples]), scaling.objectives[level]
            return Evidence(known.bounds * unit, known.values * unit, multipliers(level, known.multipliers))

        risks = {target: value * scaling.columns[target] for target, value in scaled.risks.items()}
        return Claims(
            evidence, risks, scaling.columns, scaled.optimal, multipliers(UPPER, scaled.multipliers)
        )

    def prices(self, scaled: Iterable[Prices]) -> tuple[Prices, ...]:
        scaling = self._scaling
        units = scaling.objectives[[each.level for each in scaling.written.constraints]] / scaling.constraints
        return tuple(
            Prices(
                each.constraint,
                each.samples and self._written[each.samples],
                each.values * units[each.constraint],
            )
            for each in scaled
        )

    def _written_samples(self, samples: Samples) -> Samples:
        scaling = self._scaling
        if not scaling.steps or samples in scaling.samples:
            return scaling.samples.get(samples, samples)
        return replace(samples, values=samples.values * scaling.columns[samples.columns])
