"""A model as one mixed-integer program, for other tools."""

from __future__ import annotations

from dataclasses import dataclass

from hesc.backends.highs import solve_program
from hesc.compiler.ir import Problem
from hesc.compiler.passes.extensive import Extensive, extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.planner import Planner
from hesc.compiler.program import NamedProgram


@dataclass(frozen=True, eq=False)
class SingleLevel:
    program: NamedProgram
    steps: tuple[Step, ...]
    assumptions: tuple[str, ...]

    @property
    def remarks(self) -> list[str]:
        """What a reader of the emitted file should know about its relation to the model."""
        steps = [f"{step.name} ({step.effect}): {step.detail}" for step in self.steps]
        return steps + [f"assumed: {assumption}" for assumption in self.assumptions]


def flatten(
    problem: Problem, worst_case: str = "auto", keep_levels: bool = False
) -> tuple[Extensive, tuple[Step, ...], tuple[str, ...]]:
    """The extensive form with all its binaries, its steps and its assumptions."""
    plan = Planner(problem, solve_program, keep_levels).plan()
    staged, steps, assumptions = plan.staged, plan.steps, ()
    if staged.balls:
        from hesc.backends.algorithms.robust import finite_form

        staged, more, assumptions = finite_form(plan, worst_case)
        steps += more
    extensive = extensive_form(staged)
    return extensive, (*steps, extensive.step), assumptions


def single_level(problem: Problem, worst_case: str = "auto", big_m: float | None = None) -> SingleLevel:
    extensive, steps, assumptions = flatten(problem, worst_case)
    if not extensive.followers:
        return SingleLevel(extensive.named, steps, assumptions)
    from hesc.compiler.passes.kkt import kkt_program

    kkt = kkt_program(extensive.bilevel, solve_program, big_m)
    return SingleLevel(kkt.program, (*steps, *kkt.steps), (*assumptions, *kkt.assumptions))
