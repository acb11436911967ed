"""A model as one flat program, for other tools."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from hesc.backends.methods.prices import price_program
from hesc.backends.methods.unbounded import unbounded_error, unbounded_level
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.ir import Problem
from hesc.compiler.passes.bilevel.identities import Identity, identities
from hesc.compiler.passes.bilevel.kkt_system import kkt_system
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.prices import quadratics
from hesc.compiler.program import NO_PRODUCTS, BilevelProgram, Follower, NamedProgram, Products
from hesc.compiler.tangents import Tangents
from hesc.errors import HescError
from hesc.pipeline import Pipeline


@dataclass(frozen=True, eq=False)
class Flat:
    """A program, how it came from the model, and the followers that it does not yet hold to their optima."""

    program: NamedProgram
    steps: tuple[Step, ...]
    assumptions: tuple[str, ...]
    followers: tuple[Follower, ...] = ()
    products: Products = NO_PRODUCTS
    has_prices: bool = False

    @property
    def bilevel(self) -> BilevelProgram:
        return BilevelProgram(self.program, self.followers, self.products, self.has_prices)

    @property
    def caveats(self) -> list[str]:
        """Each way in which the program's optimum may differ from the model's."""
        steps = [f"{s.name} is {s.effect}: {s.detail}" for s in self.steps if s.effect != "exact"]
        return steps + [f"assumed: {assumption}" for assumption in self.assumptions]

    @property
    def remarks(self) -> list[str]:
        return [f"{step.name}: {step.detail}" for step in self.steps if step.effect == "exact"] + self.caveats


def flatten(
    problem: Problem, worst_case: str = "auto", keep_levels: bool = False, cones: bool = False
) -> Flat:
    """The extensive form, with all its binaries. Curves are `cones`, for Pyomo, or else tangents."""
    tangents = Tangents(fineness=1, as_cones=cones)
    plan = Pipeline(problem, scaled=False, keep_levels=keep_levels, tangents=tangents).compile(
        all_binaries=True
    )
    if not keep_levels and (level := unbounded_level(plan)) is not None:
        raise unbounded_error(problem.levels[level])
    staged, steps = plan.staged, plan.steps
    assumptions: tuple[str, ...] = ()
    if staged.balls:
        from hesc.backends.methods.robust import finite_form

        staged, more, assumptions = finite_form(plan, worst_case)
        steps += more
    extensive = extensive_form(staged)
    return Flat(
        extensive.named,
        (*steps, extensive.step),
        assumptions,
        extensive.followers,
        staged.products,
        staged.has_prices,
    )


def price_identities(problem: Problem) -> list[Identity]:
    """How the model's products of price and quantity cancel."""
    if not quadratics(problem):
        return []
    with suppress(HescError):
        return list(identities(kkt_system(flatten(problem).bilevel, solve_program)))
    return []


def single_level(
    problem: Problem, worst_case: str = "auto", big_m: float | None = None, cones: bool = False
) -> Flat:
    flat = flatten(problem, worst_case, cones=cones)
    if not flat.followers and not flat.has_prices:
        return flat
    from hesc.compiler.passes.bilevel.kkt import kkt_program

    kkt = (
        price_program(flat.bilevel, big_m)
        if flat.has_prices
        else kkt_program(flat.bilevel, solve_program, big_m)
    )
    return Flat(kkt.program, (*flat.steps, *kkt.steps), (*flat.assumptions, *kkt.assumptions))
