"""`probability` and `value_at_risk` on the samples, exactly, with a binary for each sample that may fail."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from hesc.compiler.analysis import mentions
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.bounds import Bounds
from hesc.compiler.ir import UPPER
from hesc.compiler.passes.chance_levels import kl_failure_share, required_probability
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.worst_case_forms import Adversary
from hesc.compiler.program import Solve
from hesc.compiler.value_range import value_ceilings, value_floor
from hesc.dsl.diagnostics import error


def add_chance(adversary: Adversary, solve: Solve) -> Step:
    risk = adversary.risk
    fails = adversary.columns("fails", 0.0, 1.0, whole=True)
    ranges = _Ranges(adversary, solve)
    events = (
        _quantile_event(adversary, ranges) if risk.measure == "value_at_risk" else _events(adversary, ranges)
    )
    for event, most in events:
        sample = np.repeat(np.arange(fails.size), event.size // fails.size)
        adversary.require("holds", event - fails.take(sample, event.axes) * np.maximum(most, 0.0), "<=")
    share = adversary.mean(adversary.peaks(fails, [1.0])[0])
    # In units of samples, so that a solver's tolerance is far below one of them.
    adversary.require("share", (share - _allowed_share(adversary)) * float(fails.size), "<=")
    largest = max((float(most.max(initial=0.0)) for _, most in events), default=0.0)
    note = f"at {risk.origin.span}: M is each sample's greatest loss over all designs, at most {largest:.6g}"
    return Step(risk.measure, "exact", f"over `{risk.over.name}`, with {fails.size:,} binaries", (note,))


def _allowed_share(adversary: Adversary) -> Affine:
    risk = adversary.risk
    if risk.measure == "probability" and risk.over.kind != "kl":
        return -adversary.target + 1.0
    level = risk.level
    if risk.measure == "probability":
        level = required_probability(adversary.frames.problem, risk)
        adversary.require("level", adversary.target - level, "==")
    return Affine.of_numbers(
        (), kl_failure_share(level, risk.over.radius) if risk.over.kind == "kl" else 1 - level
    )


def _events(adversary: Adversary, ranges: _Ranges) -> list[tuple[Affine, Floats]]:
    risk = adversary.risk
    events = [adversary.frames.at(risk.loss, adversary.frame)] if risk.loss.size else []
    if risk.feasible is not None:
        events.append(adversary.violations(risk.feasible))
    return [(event, ranges.highest(event)) for event in events]


def _quantile_event(adversary: Adversary, ranges: _Ranges) -> list[tuple[Affine, Floats]]:
    """What all samples share moves the quantile with it, so only the random part of the loss enters M."""
    frames, loss = adversary.frames, adversary.risk.loss
    matrix = loss.matrix.copy()
    matrix.data *= frames.random[matrix.indices]
    matrix.eliminate_zeros()
    varying = frames.at(replace(loss, matrix=matrix), adversary.frame)
    most = ranges.highest(varying) + ranges.highest(-varying).max()
    return [(adversary.losses() - adversary.everywhere(adversary.target), most)]


class _Ranges:
    """Bounds on the master's columns that hold wherever each lower level is at its optimum."""

    def __init__(self, adversary: Adversary, solve: Solve) -> None:
        self._adversary, self._solve = adversary, solve

    def highest(self, expression: Affine) -> Floats:
        lower, upper = self._box
        most = expression.extent(lower, upper)[1]
        if np.isinf(most).any():
            raise error(
                f"this `{self._adversary.risk.measure}` needs a limit on its loss, and none follows for "
                f"`{self._culprit(expression.take(np.flatnonzero(np.isinf(most))[:1], ()))}`",
                self._adversary.risk.origin,
                "give bounds to it and to the sizes that it depends on, or use `cvar`",
            )
        return most

    def _culprit(self, element: Affine) -> str:
        lower, upper = self._box
        matrix = element.matrix
        column = matrix.indices[
            np.isinf(np.where(matrix.data > 0, upper[matrix.indices], lower[matrix.indices]))
        ][0]
        return next(b.name for b in self._adversary.frames.builder.build().columns if column in b.indices)

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        frames, frame = self._adversary.frames, self._adversary.frame
        program, box = frames.builder.build().program, Bounds(frames.problem, self._solve).scope(UPPER).box
        lower, upper = program.lower, program.upper
        placed = np.flatnonzero(frame.places.first >= 0)
        lower[frame.of(placed)], upper[frame.of(placed)] = box.lower[placed], box.upper[placed]
        loss = frames.at(self._adversary.risk.loss, frame)
        for recourse in frames.recourses:
            if recourse.values is None:
                continue
            read = np.zeros(program.width, bool)
            read[recourse.values] = True
            if mentions(loss, read).any() or (recourse.level is None and recourse.points is frame.points):
                given = recourse.template, recourse.points, lower[recourse.design], upper[recourse.design]
                ends = value_floor(*given, self._solve), value_ceilings(*given, self._solve)
                least, most = ends if recourse.sign > 0 else (-ends[1], -ends[0])
                lower[recourse.values] = np.maximum(lower[recourse.values], least)
                upper[recourse.values] = np.minimum(upper[recourse.values], most)
        return lower, upper
