"""Subproblems with integer decisions: their true values, and ever stronger ways to tell the master.

They answer prices for column generation. Where that leaves a gap come the unified cut and integer L-shaped
cuts, then restoration cuts. In the end a sample moves into the master. Each is rationed, so the method ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.backends.methods.benders.cuts import Extension, Finding
from hesc.backends.methods.benders.dantzig_wolfe import Block
from hesc.backends.methods.benders.joint import Domain, Joint, Plane
from hesc.backends.methods.benders.pricing import Column, Offer, Pricer, Request, pattern_of, solve_subproblem
from hesc.backends.methods.benders.recourse import RecourseOracle
from hesc.backends.methods.benders.restoration import restoration_cut
from hesc.backends.methods.benders.shard import Shard
from hesc.backends.parallel.workers import Worker, WorkerPool, gather
from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.compiler.arrays import Affine, Floats, Ints, selection
from hesc.compiler.program import Outcome, Program

_PLANES_A_SAMPLE = 25
_RESTORATIONS = 4
_DEEP = 0.25
"""A plane is worth another round if it makes up this share of what an estimate is short."""


@dataclass(frozen=True, eq=False)
class Valuation:
    """The optima of a recourse at a design: a proven bound, and the best operation, for each sample."""

    finding: Finding
    bounds: Floats
    decisions: Floats


class IntegerOracle:
    def __init__(
        self, relaxation: RecourseOracle, workers: WorkerPool, master: Program, gap: float, peers: int
    ) -> None:
        """Restoration cuts make the master hard, so `peers` oracles share one ration of them."""
        self.recourse = recourse = relaxation.recourse
        self._shares, self._master, self._gap = relaxation.shares, master, gap
        self._workers = workers
        self._planes = np.zeros(len(recourse.points), np.int64)
        self.moved = np.zeros(len(recourse.points), bool)
        self.restorations, self._ration = 0, math.ceil(_RESTORATIONS / peers)

    @cached_property
    def blocks(self) -> list[Block]:
        """One for each sample."""
        blocks = []
        for sample, point in enumerate(self.recourse.points):
            joint = Joint(self.recourse.template, point, self._domain(sample))
            rising, falling = joint.helps
            signs = np.where(falling, -1.0 * ~rising, 1.0)
            blocks.append(Block(self._columns(sample), signs, joint.domain.valued))
        return blocks

    @cached_property
    def _pricers(self) -> list[tuple[Worker, list[Block]]]:
        template, points = self.recourse.template, self.recourse.points
        return [
            (
                self._workers.place(Pricer(template, points[samples], [self._domain(n) for n in samples])),
                [self.blocks[n] for n in samples],
            )
            for _, samples in self._shares
        ]

    def start_pricing(self, requests: dict[Block, Request], clock: Clock) -> Callable[[], dict[Block, Offer]]:
        """Set the workers going on those of the requests that are for its blocks."""
        started = []
        for worker, blocks in self._pricers:
            if own := {n: requests[block] for n, block in enumerate(blocks) if block in requests}:
                started.append(worker.start(Pricer.offers, clock, own, self._gap))
        asked = [block for block in self.blocks if block in requests]
        return lambda: dict(zip(asked, (offer for part in gather(started) for offer in part), strict=True))

    def start(self, trial: Floats, clock: Clock) -> Callable[[], Valuation]:
        design = trial[self.recourse.design]
        started = [worker.start(_optima, clock, design, self._gap) for worker, _ in self._shares]

        def wait() -> Valuation:
            outcomes = [outcome for part in gather(started) for outcome in part]
            bounds, values = np.array([(each.bound, each.objective) for each in outcomes]).T
            nothing = np.full(self.recourse.template.program.width, np.nan)
            decisions = np.array([nothing if each.values is None else each.values for each in outcomes])
            self._keep_columns(design, outcomes)
            no_cuts = Affine((), sparse.csr_array((0, 0)), np.zeros(0))
            return Valuation(Finding.of_recourse(self.recourse, no_cuts, design, values), bounds, decisions)

        return wait

    def refute(self, trial: Floats, bounds: Floats, clock: Clock) -> tuple[list[Affine], list[Extension]]:
        """What removes a trial whose estimates are below the `bounds` that a valuation proved."""
        short = self._shortfalls(trial, bounds)
        cuts, stalled = [], short.copy()
        for sample, planes in self._find_planes(trial, bounds, short, clock):
            columns = self._columns(sample)
            cuts += [_as_cut(plane, columns) for plane in planes]
            self._planes[sample] += 1
            wanted = _DEEP * short[sample] if np.isfinite(short[sample]) else 0.0
            if any(plane.depth(trial[columns]) > wanted for plane in planes):
                stalled[sample] = 0.0
        if stalled.sum() < short.sum() / 2:
            return cuts, []
        return cuts, [self._extension(sample, trial, clock) for sample in _worst(stalled)]

    def _keep_columns(self, design: Floats, outcomes: list[Outcome]) -> None:
        integer = self.recourse.template.program.integer
        for block, outcome in zip(self.blocks, outcomes, strict=True):
            if outcome.values is not None:
                inputs = np.append(design, self.recourse.sign * outcome.objective) if block.valued else design
                block.add(Column(inputs, pattern_of(outcome.values[integer])))

    def _shortfalls(self, trial: Floats, bounds: Floats) -> Floats:
        recourse = self.recourse
        if recourse.values is None:
            return np.where((bounds == np.inf) & ~self.moved, np.inf, 0.0)
        estimates = recourse.sign * trial[recourse.values]
        return np.where(
            (bounds - estimates > 1e-7 * (1 + abs(estimates))) & ~self.moved, bounds - estimates, 0.0
        )

    def _find_planes(
        self, trial: Floats, bounds: Floats, short: Floats, clock: Clock
    ) -> Iterator[tuple[int, list[Plane]]]:
        asked, started = [], []
        for worker, samples in self._shares:
            wanted = samples[(short[samples] > 0) & (self._planes[samples] < _PLANES_A_SAMPLE)].tolist()
            doubts = [(n - samples[0], self._domain(n), trial[self._columns(n)], bounds[n]) for n in wanted]
            asked += wanted
            started.append(worker.start(_planes, clock, doubts))
        return zip(asked, (planes for part in gather(started) for planes in part), strict=True)

    def _extension(self, sample: int, trial: Floats, clock: Clock) -> Extension:
        columns = self._columns(sample)
        joint = Joint(self.recourse.template, self.recourse.points[sample], self._domain(sample))
        if self.restorations < self._ration:
            cut = restoration_cut(joint, trial[columns], Settings(self._gap, clock))
            if cut is not None:
                self.restorations += 1
                return Extension(cut, columns)
        self.moved[sample] = True
        return Extension(joint.program, columns)

    def _columns(self, sample: int) -> Ints:
        recourse = self.recourse
        return (
            recourse.design
            if recourse.values is None
            else np.append(recourse.design, recourse.values[sample])
        )

    def _domain(self, sample: int) -> Domain:
        master, columns = self._master, self._columns(sample)
        lower, upper, integer = master.lower[columns], master.upper[columns], master.integer[columns]
        lower, upper = (
            np.where(integer, np.ceil(lower - 1e-9), lower),
            np.where(integer, np.floor(upper + 1e-9), upper),
        )
        return Domain(lower, upper, integer, self.recourse.values is not None, self.recourse.sign)


def summary_of(oracles: Collection[IntegerOracle]) -> str:
    moved = np.concatenate([oracle.moved for oracle in oracles])
    return (
        f"with integer decisions: {sum(oracle.restorations for oracle in oracles)} restoration cuts, "
        f"{moved.sum():,} of {len(moved):,} subproblems moved into the master"
    )


def _optima(shard: Shard, clock: Clock, design: Floats, gap: float) -> list[Outcome]:
    outcomes = []
    for program in shard.template.programs(design, shard.points):
        outcomes.append(solve_subproblem(program, Settings(gap, clock)))
        if clock.expired:
            raise OutOfTime
    return outcomes


def _planes(shard: Shard, clock: Clock, doubts: list[tuple[int, Domain, Floats, float]]) -> list[list[Plane]]:
    """Planes for each doubt: a sample of the shard, its domain, the trial's inputs, and its proven cost."""
    found = []
    for sample, domain, inputs, cost in doubts:
        if clock.expired:
            raise OutOfTime
        joint = Joint(shard.template, shard.points[sample], domain)
        planes = [joint.unified_cut(inputs), joint.l_shaped_cut(inputs, cost) if domain.binary else None]
        found.append([plane for plane in planes if plane is not None])
    return found


def _as_cut(plane: Plane, columns: Ints) -> Affine:
    matrix = sparse.csr_array(plane.normal[None]) @ selection(columns, int(columns.max(initial=-1)) + 1)
    return Affine((), matrix, np.array([-plane.limit]))


def _worst(shortfalls: Floats) -> list[int]:
    """Some of the infeasible samples, or else the worse half of those that are short."""
    short = np.flatnonzero(shortfalls > 0)
    if np.isinf(shortfalls).any():
        short = np.flatnonzero(np.isinf(shortfalls))
        return list(short[: 1 + len(short) // 4])
    return list(short[shortfalls[short] >= np.median(shortfalls[short])]) if len(short) else []
