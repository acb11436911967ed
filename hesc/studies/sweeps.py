"""One model solved for each combination of some parameters' values."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hesc.compiler.elaboration import Written
from hesc.compiler.ir import UPPER
from hesc.data.stored import file_in, read_object, refuse_newer
from hesc.dsl.diagnostics import error
from hesc.errors import HescError
from hesc.model import Model
from hesc.options import Options
from hesc.studies.documents import FORMAT, Document, Tell, silent
from hesc.studies.pool import run_trials
from hesc.studies.splits import folds_of
from hesc.studies.store import PointStore, key_of
from hesc.studies.trials import Trial, for_one_worker, plan_and_test, require_any_outcome

_MOST_POINTS = 10_000


@dataclass(frozen=True, eq=False)
class Sweep(Document):
    """The fields are the keys of `--json`. `chosen` is the index of the best point in cross-validation."""

    parameters: dict[str, list[Any]]
    points: list[dict[str, Any]]
    folds: int | None
    chosen: int | None
    complete: bool
    resumed: int
    assumptions: list[str]
    seconds: float


def sweep(
    model: Model,
    values: Mapping[str, Iterable[Any]],
    *,
    test: Mapping[str, Any] | None = None,
    holdout: float | None = None,
    folds: int | None = None,
    store: Path | str | None = None,
    progress: Tell = silent,
    **options: Any,
) -> Sweep:
    """Solve at each combination of `values`. Points are kept in the folder `store` for a rerun."""
    started, chosen, grid = time.monotonic(), Options(**options), _grid(values)
    combinations = [dict(zip(grid, each, strict=True)) for each in product(*grid.values())]
    kept, keys, outcomes, trials = PointStore(store), [], {}, {}
    for params in combinations:
        problem, tests = plan_and_test(Model(model.source, model.params | params), test, holdout, chosen.seed)
        if folds is not None:
            folds_of(problem, folds, chosen.seed)  # A mistake shows before anything is solved.
        trial = Trial(problem, for_one_worker(chosen), tests, folds)
        keys.append(key := key_of(trial))
        if (outcome := kept.get(key)) is None:
            trials[key] = trial
        else:
            outcomes[key] = outcome
    resumed = sum(key in outcomes for key in keys)

    def take(key: str, outcome: dict[str, Any]) -> None:
        if outcome["status"] != "no_solution":
            kept.put(key, outcome)
        outcomes[key] = outcome
        progress(f"point {len(outcomes)} of {len(set(keys))}: {outcome['status']}")

    complete = run_trials(trials, chosen, take)
    if complete:
        kept.release(keys)
        require_any_outcome(list(outcomes.values()))
    points = [
        {"params": {name: _shown(value) for name, value in params.items()}} | outcomes[key]
        for params, key in zip(combinations, keys, strict=True)
        if key in outcomes
    ]
    return Sweep(
        {name: [_shown(value) for value in each] for name, each in grid.items()},
        points,
        folds,
        _best_validated(points, model.problem.levels[UPPER].sign) if complete else None,
        complete,
        resumed,
        list(dict.fromkeys(each for point in points for each in point["assumptions"])),
        time.monotonic() - started,
    )


def read_sweep(path: Path | str) -> Sweep:
    """Open a stored sweep: the output of `--json`, a sweep.json, or the folder that holds one."""
    file = file_in(path, "sweep.json")
    hint = "give a file that `hesc sweep --json` or `--out` wrote"
    stored, names = read_object(file, hint), [each.name for each in fields(Sweep)]
    refuse_newer(file, stored, FORMAT)
    if not {"format", *names} <= set(stored):
        raise HescError(f"{file}: error: this is not a sweep of hesc\n  help: {hint}")
    return Sweep(**{name: stored[name] for name in names})


def _grid(values: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    grid = {
        name: list(each) if np.iterable(each) and not isinstance(each, str) else [each]
        for name, each in values.items()
    }
    count = math.prod(map(len, grid.values()))
    if not grid or not count:
        raise error(
            "there is nothing to sweep", hint="give a parameter some values: `--set radius=0,0.01,0.02`"
        )
    if count > _MOST_POINTS:
        raise error(f"this sweep has {count:,} points", hint=f"sweep at most {_MOST_POINTS:,} at a time")
    return grid


def _best_validated(points: list[dict[str, Any]], sign: float) -> int | None:
    """Of the points that keep every limit on the samples held back, the one with the best objective there."""
    scores = {
        place: sign * found["objective"]["estimate"]
        for place, point in enumerate(points)
        if (found := point.get("validation"))
        and found["objective"]["estimate"] is not None
        and found["acceptable"]
    }
    return min(scores, key=lambda place: scores[place], default=None)


def _shown(value: Any) -> Any:
    """A parameter's value as JSON holds it."""
    try:
        plain = json.loads(value.text) if isinstance(value, Written) else np.asarray(value).tolist()
        json.dumps(plain, allow_nan=False)
    except (TypeError, ValueError):
        return value.text if isinstance(value, Written) else str(value)
    return plain
