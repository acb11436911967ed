"""`probability` and `value_at_risk` on the samples, exactly, with a binary for each sample that may fail."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.risk.chance_big_m import Ranges
from hesc.compiler.passes.risk.required_probability import required_probability
from hesc.compiler.passes.risk.worst_case_forms import Adversary
from hesc.compiler.program import Solve


def add_chance(adversary: Adversary, solve: Solve, loose: bool = False) -> Step:
    risk = adversary.risk
    fails = adversary.columns("fails", 0.0, 1.0, whole=True)
    ranges = Ranges(adversary, solve)
    events = (
        _quantile_event(adversary, ranges) if risk.measure == "value_at_risk" else _events(adversary, ranges)
    )
    for event, most in events:
        sample = np.repeat(np.arange(fails.size), event.size // fails.size)
        big_m = np.maximum(most, 0.0) * (1 + loose) + loose
        adversary.require("holds", event - fails.take(sample, event.axes) * big_m, "<=")
    by_formula = risk.over.failure_share is not None
    share = (
        adversary.nominal_mean(fails) if by_formula else adversary.mean(adversary.epigraphs(fails, [1.0])[0])
    )
    # In units of samples, so that a solver's tolerance is far below one of them.
    adversary.require("share", (share - _allowed_share(adversary)) * float(fails.size), "<=")
    largest = max((float(most.max(initial=0.0)) for _, most in events), default=0.0)
    note = f"at {risk.origin.span}: M is each sample's greatest loss over all designs, at most {largest:.6g}"
    return Step(risk.measure, "exact", f"over `{risk.over.name}`, with {fails.size:,} binaries", (note,))


def _allowed_share(adversary: Adversary) -> Affine:
    risk = adversary.risk
    if risk.measure == "probability" and risk.over.failure_share is None:
        return -adversary.target + 1.0
    level = risk.level
    if risk.measure == "probability":
        level = required_probability(adversary.frames.problem, risk)
        adversary.require("level", adversary.target - level, "==")
    return Affine.of_numbers((), risk.over.failure_share(level) if risk.over.failure_share else 1 - level)


def _events(adversary: Adversary, ranges: Ranges) -> list[tuple[Affine, Floats]]:
    risk, events = adversary.risk, []
    violations = None if risk.feasible is None else adversary.violations(risk.feasible)
    if risk.loss.size:
        event = adversary.frames.at(risk.loss, adversary.frame)
        most = ranges.highest(event)
        if np.isinf(most).any():
            most = np.minimum(most, np.resize(ranges.highest_as_written(ranges.written_loss), event.size))
        events.append((event, ranges.required(most, event)))
    if violations is not None:
        events.append((violations, ranges.required(ranges.highest(violations), violations)))
    return events


def _quantile_event(adversary: Adversary, ranges: Ranges) -> list[tuple[Affine, Floats]]:
    """What all samples share moves the quantile with it, so only the random part of the loss enters M."""
    frames = adversary.frames
    varying = frames.at(_part_in(adversary.risk.loss, frames.random), adversary.frame)
    most = ranges.highest(varying) + ranges.highest(-varying).max()
    if np.isinf(most).any():
        written = _part_in(ranges.written_loss, frames.random)
        most = np.minimum(most, ranges.highest_as_written(written) + ranges.highest_as_written(-written))
    event = adversary.losses() - adversary.everywhere(adversary.target)
    return [(event, ranges.required(most, varying, -varying))]


def _part_in(expression: Affine, columns: Bools) -> Affine:
    matrix = expression.matrix.copy()
    matrix.data *= columns[matrix.indices]
    matrix.eliminate_zeros()
    return replace(expression, matrix=matrix)
