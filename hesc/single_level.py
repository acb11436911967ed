"""A model as one flat program, for other tools."""

from __future__ import annotations

from dataclasses import dataclass

from hesc.backends.methods.unbounded import unbounded_error, unbounded_level
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.ir import Problem
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import BilevelProgram, Follower, NamedProgram
from hesc.pipeline import Pipeline


@dataclass(frozen=True, eq=False)
class Flat:
    """A program, how it came from the model, and the followers that it does not yet hold to their optima."""

    program: NamedProgram
    steps: tuple[Step, ...]
    assumptions: tuple[str, ...]
    followers: tuple[Follower, ...] = ()

    @property
    def bilevel(self) -> BilevelProgram:
        return BilevelProgram(self.program, self.followers)

    @property
    def caveats(self) -> list[str]:
        """Each way in which the program's optimum may differ from the model's."""
        steps = [f"{s.name} is {s.effect}: {s.detail}" for s in self.steps if s.effect != "exact"]
        return steps + [f"assumed: {assumption}" for assumption in self.assumptions]

    @property
    def remarks(self) -> list[str]:
        return [f"{step.name}: {step.detail}" for step in self.steps if step.effect == "exact"] + self.caveats


def flatten(problem: Problem, worst_case: str = "auto", keep_levels: bool = False) -> Flat:
    """The extensive form, with all its binaries."""
    plan = Pipeline(problem, scaled=False, keep_levels=keep_levels).compile(all_binaries=True)
    if not keep_levels and (level := unbounded_level(plan)) is not None:
        raise unbounded_error(problem.levels[level])
    staged, steps = plan.staged, plan.steps
    assumptions: tuple[str, ...] = ()
    if staged.balls:
        from hesc.backends.methods.robust import finite_form

        staged, more, assumptions = finite_form(plan, worst_case)
        steps += more
    extensive = extensive_form(staged)
    return Flat(extensive.named, (*steps, extensive.step), assumptions, extensive.followers)


def single_level(problem: Problem, worst_case: str = "auto", big_m: float | None = None) -> Flat:
    flat = flatten(problem, worst_case)
    if not flat.followers:
        return flat
    from hesc.compiler.passes.bilevel.kkt import kkt_program

    kkt = kkt_program(flat.bilevel, solve_program, big_m)
    return Flat(kkt.program, (*flat.steps, *kkt.steps), (*flat.assumptions, *kkt.assumptions))
