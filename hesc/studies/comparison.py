"""One model planned under each attitude to uncertainty, each design judged by its own measures."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hesc.dsl.diagnostics import error
from hesc.model import Model
from hesc.options import Options
from hesc.studies.attitudes import attitudes
from hesc.studies.designs import Design, fixed, held_values, values_of
from hesc.studies.documents import Document, Tell, silent
from hesc.studies.pool import run_trials
from hesc.studies.trials import Trial, for_one_worker, plan_and_test, require_any_outcome


@dataclass(frozen=True, eq=False)
class Comparison(Document):
    """The fields are the keys of `--json`. `skipped` names the attitudes that had no radius."""

    plans: list[dict[str, Any]]
    skipped: list[str]
    complete: bool
    assumptions: list[str]
    seconds: float

    def __getitem__(self, name: str) -> dict[str, Any]:
        return {plan["name"]: plan for plan in self.plans}[name]


def compare(
    model: Model,
    *,
    test: Mapping[str, Any] | None = None,
    holdout: float | None = None,
    radius: float | None = None,
    kl_radius: float | None = None,
    baselines: Mapping[str, Design] | None = None,
    progress: Tell = silent,
    **options: Any,
) -> Comparison:
    """`test` has the parameters that give other samples. `baselines` are designs from elsewhere, by name."""
    started, chosen = time.monotonic(), Options(**options)
    problem, tests = plan_and_test(model, test, holdout, chosen.seed)
    tests, single = {"in_sample": problem, **tests}, for_one_worker(chosen)
    variants = {each.name: each for each in attitudes(problem, radius, kl_radius)}
    trials = {name: Trial(each.problem, single, tests) for name, each in variants.items() if each.problem}
    for name, design in (baselines or {}).items():
        if name in variants:
            raise error(
                f"`{name}` already names a row of the comparison", hint="give the baseline another name"
            )
        values = held_values(fixed(problem, values_of(problem, design)))
        trials[name] = Trial(problem, single, tests, design=values)
    outcomes: dict[str, dict[str, Any]] = {}

    def take(name: str, outcome: dict[str, Any]) -> None:
        outcomes[name] = {"name": name, "radii": variants[name].radii if name in variants else []} | outcome
        progress(f"{name}: {outcome['status']}")

    complete = run_trials(trials, chosen, take)
    plans = [outcomes[name] for name in trials if name in outcomes]
    require_any_outcome(plans)
    return Comparison(
        plans,
        [name for name in variants if name not in trials],
        complete,
        list(dict.fromkeys(f"{plan['name']}: {each}" for plan in plans for each in plan["assumptions"])),
        time.monotonic() - started,
    )
