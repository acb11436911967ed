"""`--method search`: beetles over the designs, scored side by side."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from hesc.backends.algorithms.search.beetles import minimise
from hesc.backends.algorithms.search.scoring import Landscape, Scored, Scorer
from hesc.backends.algorithms.search.space import space_of
from hesc.backends.methods import Found
from hesc.backends.settings import Clock, Settings
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import Problem
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.planner import Plan
from hesc.compiler.program import Outcome

_FINALISTS = 5
_GRACE_SECONDS = 5.0


class Jury:
    """Scores generations, and keeps the best designs. Each worker has a fixed share, so a seed repeats."""

    def __init__(self, landscape: Landscape, settings: Settings) -> None:
        self._settings = settings
        self._scorers = [Scorer(landscape, settings) for _ in range(settings.workers)]
        self.finalists: list[Scored] = []
        self.generations = 0

    @property
    def solves(self) -> int:
        return sum(scorer.solves for scorer in self._scorers)

    @property
    def best(self) -> float:
        return self.finalists[0].value if self.finalists else np.inf

    def __call__(self, points: Floats) -> Floats:
        count = len(self._scorers)

        def share(worker: int) -> list[Scored]:
            return [self._scorers[worker].score(point) for point in points[worker::count]]

        # HiGHS releases the interpreter while it solves, so threads are enough.
        with ThreadPoolExecutor(count) as pool:
            shares = list(pool.map(share, range(count)))
        scored = [shares[n % count][n // count] for n in range(len(points))]
        feasible = {each.design.tobytes(): each for each in (*self.finalists, *scored) if each.value < np.inf}
        self.finalists = sorted(feasible.values(), key=lambda each: each.value)[:_FINALISTS]
        self.generations += 1
        self._settings.progress("search", self.generations, -np.inf, self.best)
        return np.array([each.value for each in scored])


def solve_by_search(problem: Problem, plan: Plan, worst_case: str, settings: Settings) -> Found:
    """The best design met, with no bound. `problem` is the model as written."""
    space, swarm = space_of(problem, plan.staged), settings.swarm
    landscape = Landscape(plan, space, worst_case)
    jury = Jury(landscape, settings)
    minimise(
        jury,
        *space.box,
        improved=swarm.optimiser == "idbo",
        population=swarm.population,
        generations=swarm.generations if len(space.columns) else 1,
        seed=settings.seed,
        stop=lambda: settings.clock.expired or jury.best == -np.inf,
    )
    detail = (
        f"{swarm.optimiser.upper()} over {len(space.columns):,} decisions: {jury.generations:,} generations "
        f"of {swarm.population:,}, and {jury.solves:,} designs solved; a better design may exist"
    )
    found = _confirmed(landscape, jury.finalists, settings)
    return replace(found, method="search", steps=(Step("search", "conservative", detail),))


def _confirmed(landscape: Landscape, finalists: list[Scored], settings: Settings) -> Found:
    """The best design that a guarded solve accepts. What that solve proves holds for this design alone."""
    clock = settings.clock
    settings = replace(settings, clock=Clock(max(clock.remaining, _GRACE_SECONDS + clock.elapsed / 4)))
    for finalist in finalists:
        found = landscape.solve_at(finalist.design, landscape.worst_case, settings)
        outcome = found.outcome
        if outcome.status == "unbounded":
            return found
        if outcome.values is not None:
            return replace(found, outcome=Outcome("feasible", outcome.values, outcome.objective))
    return Found(Outcome("no_solution"), "search", ())
