"""Split a linear problem into a master, which holds each risk measure's rows, and templates."""

from __future__ import annotations

from collections.abc import Collection
from functools import reduce
from operator import or_

import numpy as np

from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.ir import NATURE, Problem, Risk, Samples
from hesc.compiler.passes.decompose.frames import Frames, Reach
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.risk.chance_binaries import add_chance
from hesc.compiler.passes.risk.measure_forms import add_measure
from hesc.compiler.passes.risk.worst_case_forms import Adversary
from hesc.compiler.program import Solve
from hesc.compiler.staged import Ball, Staged, Transport


def stage(
    problem: Problem, written: Problem, followers: Collection[int], solve: Solve, loose: bool = False
) -> tuple[Staged, tuple[Step, ...]]:
    """`written` is the problem before linearisation, which shows on which side each risk hurts."""
    frames = Frames(problem, written, followers)
    corner = _corner(problem)
    reaches: dict[Samples, list[Reach]] = {}
    for risk in problem.risks:
        for samples in dict.fromkeys([risk.over.samples or corner, _centres(risk, corner)]):
            reaches.setdefault(samples, []).append(frames.reach(risk))
    for samples, found in reaches.items():
        frames.add_frame(samples, reduce(or_, found))
    monotonicity = monotonicity_of(written)
    sides = {int(risk.target[0]): monotonicity.side(risk) for risk in written.risks}
    steps: list[Step] = []
    transports: list[Transport] = []
    balls: list[Ball] = []
    for risk in problem.risks:
        adversary = Adversary(
            frames, frames[_centres(risk, corner)], risk, sides.get(int(risk.target[0]), 1.0)
        )
        is_chance = risk.measure in ("probability", "value_at_risk")
        steps.append(add_chance(adversary, solve, loose) if is_chance else add_measure(adversary))
        transports += adversary.transports
        balls += adversary.balls
    places = frames.base.places.first
    staged = Staged(frames.builder.build(), places, tuple(frames.recourses), tuple(transports), tuple(balls))
    return staged, tuple(steps)


def _centres(risk: Risk, corner: Samples) -> Samples:
    """The points from which mass moves. Where it moves for free, any one point will do."""
    free = risk.measure == "worst" and risk.over.moves_to == "box"
    return corner if free or risk.over.samples is None else risk.over.samples


def _corner(problem: Problem) -> Samples:
    columns = np.flatnonzero(problem.owner == NATURE)
    lower, upper = problem.lower[columns], problem.upper[columns]
    values = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    return Samples("corner", columns, values[None], np.ones(1))
