"""`--method search`: beetles over the designs, scored side by side."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.registry import Method, register
from hesc.backends.methods.search.beetles import minimise
from hesc.backends.methods.search.scoring import Landscape, Scorer, value_of
from hesc.backends.methods.search.space import space_of
from hesc.backends.parallel.workers import LocalPool, gather
from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome


class Jury:
    """Scores generations. Each worker has a fixed share of each, so that a seed repeats."""

    def __init__(self, landscape: Landscape, settings: Settings) -> None:
        self._settings = settings
        self._scorers = [Scorer(landscape, settings) for _ in range(settings.workers)]
        self.generations = 0

    @property
    def solves(self) -> int:
        return sum(scorer.solves for scorer in self._scorers)

    @property
    def best(self) -> Answer:
        return min((scorer.best for scorer in self._scorers), key=value_of)

    def __call__(self, points: Floats) -> Floats:
        count, values = len(self._scorers), np.zeros(len(points))

        def score_share(worker: int, clock: Clock) -> None:
            values[worker::count] = [self._scorers[worker].score(point) for point in points[worker::count]]

        gather([LocalPool(count).place(n).start(score_share, self._settings.clock) for n in range(count)])
        self.generations += 1
        self._settings.progress("search", self.generations, -np.inf, value_of(self.best))
        return values


def solve_by_search(plan: Plan, settings: Settings) -> Answer:
    """The best design met, with no bound."""
    space, swarm = space_of(plan.source, plan.staged), settings.swarm
    jury = Jury(Landscape(plan, space, settings.worst_case), settings)
    with suppress(OutOfTime):
        minimise(
            jury,
            *space.box,
            improved=swarm.optimiser == "idbo",
            population=swarm.population,
            generations=swarm.generations if len(space.columns) else 1,
            seed=settings.seed,
            stop=lambda: settings.clock.expired or value_of(jury.best) == -np.inf,
        )
    detail = (
        f"{swarm.optimiser.upper()} over {len(space.columns):,} decisions: {jury.generations:,} generations "
        f"of {swarm.population:,}, and {jury.solves:,} designs solved; a better design may exist"
    )
    best, outcome = jury.best, jury.best.outcome
    if outcome.values is not None:
        # What a candidate's solve has proven holds for that design alone.
        outcome = Outcome("feasible", outcome.values, outcome.objective)
    steps = (*best.steps, Step("search", "conservative", detail))
    return replace(best, outcome=outcome, method="search", steps=steps)


register(Method("search", solve_by_search, rank=99, self_contained=True))
