"""Population searches against the exact method, on the offshore hydrogen example."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.optimize import differential_evolution

import hesc
from benchmarks.harness import ROOT, table
from hesc.backends.methods.bilevel.replies import Replies
from hesc.backends.methods.search.beetles import minimise
from hesc.backends.methods.search.method import Jury
from hesc.backends.methods.search.scoring import Landscape
from hesc.backends.methods.search.space import Space, space_of
from hesc.backends.settings import Settings
from hesc.compiler.ir import UPPER
from hesc.model import Model
from hesc.pipeline import Pipeline

SEEDS = range(10)
POPULATION, GENERATIONS = 10, 12
PUBLISHED_SOLVES = 50 * 100


@dataclass(frozen=True)
class Run:
    value: float
    solves: int
    seconds: float
    bound: float | None = None


def beetles(jury: Jury, space: Space, seed: int, improved: bool) -> None:
    minimise(jury, *space.box, improved=improved, population=POPULATION, generations=GENERATIONS, seed=seed)


def evolution(jury: Jury, space: Space, seed: int) -> None:
    first = np.random.default_rng(seed).uniform(*space.box, (POPULATION, len(space.columns)))
    differential_evolution(
        lambda points: jury(points.T),
        np.column_stack(space.box),
        init=first,
        maxiter=GENERATIONS - 1,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=seed,
    )


def searched(model: Model, optimiser: Callable[[Jury, Space, int], None]) -> list[Run]:
    pipeline = Pipeline(model.problem, Settings(method="search"))
    space, unit = (
        space_of(pipeline.scaling.problem, pipeline.compile().staged),
        pipeline.scaling.objectives[UPPER],
    )
    runs = []
    for seed in SEEDS:
        start, jury = time.process_time(), Jury(Landscape(pipeline.compile(), space, "auto"), Settings())
        optimiser(jury, space, seed)
        runs.append(Run(unit * jury.best.outcome.objective, jury.solves, time.process_time() - start))
    return runs


def exact(model: Model) -> Run:
    with patch.object(Replies, "to", autospec=True, side_effect=Replies.to) as asked:
        start, result = time.process_time(), model.solve()
        seconds = time.process_time() - start
    assert result.objective is not None
    designs = {call.args[1].tobytes() for call in asked.call_args_list}
    return Run(result.objective, len(designs), seconds, result.bound)


def row(name: str, runs: list[Run]) -> list[str]:
    values, bound = [run.value for run in runs], runs[0].bound
    return [
        name,
        *(f"{pick(values):,.1f}" for pick in (min, statistics.median, max)),
        "none" if bound is None else f"{bound:,.1f}",
        f"{statistics.mean(run.solves for run in runs):.0f}",
        f"{statistics.mean(run.seconds for run in runs):.1f}",
    ]


def run() -> str:
    model = hesc.load(ROOT / "examples" / "offshore_hydrogen" / "offshore_hydrogen.hes")
    searches = {
        "IDBO": searched(model, partial(beetles, improved=True)),
        "DBO": searched(model, partial(beetles, improved=False)),
        "SciPy's differential evolution": searched(model, evolution),
    }
    proven, runs = exact(model), [each for runs in searches.values() for each in runs]
    each_solve = sum(each.seconds for each in runs) / sum(each.solves for each in runs)
    published = PUBLISHED_SOLVES * each_solve
    rows = [*(row(name, runs) for name, runs in searches.items()), row("hesc's exact method", [proven])]
    header = ["Method", "Best", "Median", "Worst", "Bound", "Lower-level solves", "CPU seconds"]
    return f"""## Search against the exact method

The yearly cost of `offshore_hydrogen`, in 10,000 yuan. Each search has {len(SEEDS)} seeds,
{GENERATIONS} generations of {POPULATION}, and the same scoring and repair of candidates; solves and seconds
are means. The exact method runs once, and solves relaxations as well as lower levels.

{table(header, rows)}

A search's solve took {1000 * each_solve:.0f} ms. Scaled from that, the paper's budget of
{PUBLISHED_SOLVES:,} solves would take {published:.0f} s, which is {published / proven.seconds:.0f} times the
exact method's time."""


if __name__ == "__main__":
    print(run())
