"""What the compiler makes of a model, without solving it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hesc.backends.methods.prices import price_steps
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.analysis import random_columns
from hesc.compiler.ir import NATURE, UPPER, Problem
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.errors import HescError
from hesc.options import Options
from hesc.pipeline import Pipeline
from hesc.single_level import flatten

FORMAT = 1


def explanation(problem: Problem, method: str, worst_case: str) -> dict[str, Any]:
    pipeline = Pipeline(problem, Options(method=method, worst_case=worst_case).settings(), scaled=False)
    first, (chosen, reason) = pipeline.compile(), pipeline.choose()
    steps = list(first.steps)
    if pipeline.defers_binaries:
        steps += _if_violated(pipeline)
    if first.staged.balls:
        from hesc.backends.methods.robust import describe

        steps += describe(first, worst_case)
    if first.staged.has_prices:
        steps += price_steps(extensive_form(first.staged).bilevel)
    elif first.followers:
        steps += _kkt_steps(problem, worst_case)
    return {
        "format": FORMAT,
        "structure": list(_structure(problem, first)),
        "steps": [step.to_dict() for step in steps],
        "method": chosen.name,
        "reason": reason,
    }


def _if_violated(pipeline: Pipeline) -> list[Step]:
    detail = "for `compile`, and for the pairs that a solution violates"
    try:
        steps = [step for step in pipeline.compile(all_binaries=True).steps if step.name == "linearise"]
    except HescError as error:
        return [Step("linearise", "exact", f"binaries would be needed {detail}", (str(error),))]
    return [Step(step.name, step.effect, f"{detail}: {step.detail}", step.notes) for step in steps]


def _kkt_steps(problem: Problem, worst_case: str) -> list[Step]:
    """The big-Ms of the program that `compile` would write. A solve needs none."""
    from hesc.compiler.passes.bilevel.kkt import kkt_program

    try:
        return list(kkt_program(flatten(problem, worst_case).bilevel, solve_program).steps)
    except HescError as error:
        reason = str(error).splitlines()[0].removeprefix("error: ")
        return [
            Step("value-function", "exact", "each follower is held to its optimum with no big-M", (reason,))
        ]


def _structure(problem: Problem, plan: Plan) -> Iterator[str]:
    random, decisions = random_columns(problem), problem.has_role("decision")
    for number, level in enumerate(problem.levels):
        own = decisions & (problem.owner == number)
        rows = sum(constraint.body.size for constraint in problem.constraints if constraint.level == number)
        aim = "maximises" if level.maximize else "minimises"
        whole = (own & problem.integer).sum()
        size = f"{aim} over {own.sum():,} decisions ({whole:,} integer) and {rows:,} rows"
        if number == UPPER:
            yield f"the upper level {size}"
            continue
        sets = [r.samples.name for r in plan.staged.recourses if r.level == number and r.samples is not None]
        when = f", for each sample of {', '.join(sets) or 'no set'}" if random[level.value] else ""
        if sets and not any(risk.over.samples for risk in problem.risks):
            when = ", at each worst point"
        role = f"a follower, as {plan.followers[number]}" if number in plan.followers else "merged"
        yield f"`{level.name}` {size}{when}; {role}"
    if count := np.count_nonzero(problem.owner == NATURE):
        yield f"{count:,} random variables"
    for each in problem.uncertainties:
        samples = () if each.samples is None else (f"{len(each.samples):,} samples",)
        yield f"`{each.name}`: {', '.join((each.kind, *samples, *each.facts))}"
