"""Split a linear problem into a master, which holds each risk measure's rows, and templates."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cache, reduce
from operator import or_

import numpy as np

from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.ir import NATURE, UPPER, Problem, Risk, Samples, Uncertainty
from hesc.compiler.passes.decompose.frames import Frames, Reach
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.risk.chance_binaries import add_chance
from hesc.compiler.passes.risk.measure_forms import add_measure
from hesc.compiler.passes.risk.worst_case_forms import Adversary
from hesc.compiler.polytope import region_point
from hesc.compiler.program import Solve
from hesc.compiler.sets.box import Box
from hesc.compiler.staged import Ball, Saddle, Staged, Transport
from hesc.compiler.tangents import Tangents
from hesc.dsl.diagnostics import error


def stage(
    problem: Problem,
    written: Problem,
    followers: Collection[int],
    solve: Solve,
    loose: bool,
    tangents: Tangents,
) -> tuple[Staged, tuple[Step, ...]]:
    """`written` is the problem before linearisation, which shows on which side each risk hurts."""
    frames = Frames(problem, written, followers, solve)
    start = _starts(written, solve)
    reaches: dict[Samples, list[Reach]] = {}
    for risk in problem.risks:
        for samples in dict.fromkeys([risk.over.samples or start(risk), start(risk)]):
            reaches.setdefault(samples, []).append(frames.reach(risk))
    for samples, found in reaches.items():
        frames.add_frame(samples, reduce(or_, found))
    monotonicity = monotonicity_of(written)
    sides = {int(risk.target[0]): monotonicity.side(risk) for risk in written.risks}
    steps: list[Step] = []
    transports: list[Transport] = []
    balls: list[Ball] = []
    saddles: list[Saddle] = []
    for risk in problem.risks:
        adversary = Adversary(
            frames, frames[start(risk)], risk, sides.get(int(risk.target[0]), 1.0), tangents
        )
        is_chance = risk.measure in ("probability", "value_at_risk")
        steps.append(add_chance(adversary, solve, loose) if is_chance else add_measure(adversary))
        transports += adversary.transports
        balls += adversary.balls
        saddles += adversary.saddles
    if frames.has_prices and (moved := balls + [saddle.ball for saddle in saddles]):
        raise error(
            "a model with prices or quadratic lower levels cannot take a worst case off the samples",
            moved[0].risk.origin,
            'use a set on the samples, such as `wasserstein(S, radius, support = "samples")` or `kl`',
        )
    places = frames.base.places.first
    staged = Staged(
        frames.builder.build(),
        places,
        tuple(frames.recourses),
        tuple(transports),
        tuple(balls),
        tuple(saddles),
        frames.products,
        frames.has_prices,
    )
    return staged, tuple(steps)


def _starts(problem: Problem, solve: Solve) -> Callable[[Risk], Samples]:
    """The points from which a risk's mass moves. Where it moves for free, any one point will do."""
    columns, bounds = np.flatnonzero(problem.owner == NATURE), Box("box", problem.levels[UPPER].origin)

    @cache
    def point_of(over: Uncertainty) -> Samples:
        return Samples("corner", columns, region_point(problem, over, solve)[None], np.ones(1))

    def start(risk: Risk) -> Samples:
        over = risk.over
        if over.samples is not None and not (risk.measure == "worst" and over.moves_to == "box"):
            return over.samples
        return point_of(over if over.region is not None and over.region.size else bounds)

    return start
