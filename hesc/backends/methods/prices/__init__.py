"""Followers whose prices the leader reads, whose costs it sets, or whose costs are quadratic."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.prices.formulation import Formulation, add_binaries, formulate
from hesc.backends.methods.prices.remainder import lifted
from hesc.backends.methods.prices.tree import Tree, UnboundedRay
from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.backends.solvers.choice import capabilities
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.bilevel.identities import cancellation_steps
from hesc.compiler.passes.bilevel.kkt import KktProgram, check_big_m
from hesc.compiler.passes.bilevel.kkt_system import KktSystem, kkt_system
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import Extensive, extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import BilevelProgram, Outcome
from hesc.compiler.program_builder import ProgramBuilder
from hesc.dsl.diagnostics import ModelError, error
from hesc.errors import HescError


def solve_prices(extensive: Extensive, settings: Settings) -> Answer:
    system = kkt_system(extensive.bilevel, solve_program)
    form = formulate(system, settings.clock)
    if len(form.lifted.products) and "products" not in capabilities():
        raise _product_error(
            form, "solve with `--solver scip` or `--solver gurobi`; to install one: pip install 'hesc[scip]'"
        )
    steps, tree = (extensive.step, *cancellation_steps(system), form.step), Tree(form, settings)
    try:
        tree.run()
    except UnboundedRay as found:
        return Answer(Outcome("unbounded"), "kkt", (*steps, *_unbounded_price(system, found.ray)))
    except OutOfTime:
        pass
    outcome = tree.outcome()
    if outcome.values is None:
        return Answer(outcome, "kkt", steps)
    point, duals = system.point(outcome.values), system.conditions.row_duals(outcome.values)
    multipliers = [duals[rows] for rows in extensive.rows]
    return Answer(
        replace(outcome, values=point),
        "kkt",
        steps,
        starts=extensive.decisions(point),
        multipliers=multipliers,
    )


def cancels(plan: Plan) -> bool:
    """Whether the followers have optimality conditions, and these leave no product that is not convex."""
    try:
        return not plan.staged.balls and not len(
            lifted(kkt_system(extensive_form(plan.staged).bilevel, solve_program)).products
        )
    except HescError:
        return False


def price_steps(bilevel: BilevelProgram, seconds: float = 20.0) -> tuple[Step, ...]:
    """What a solve would do."""
    system = kkt_system(bilevel, solve_program, scaled=False)
    return (*cancellation_steps(system), formulate(system, Clock(seconds)).step)


def price_program(bilevel: BilevelProgram, big_m: float | None) -> KktProgram:
    """One MILP. `big_m` stands in for each M that cannot be proven."""
    check_big_m(big_m)
    system = kkt_system(bilevel, solve_program, scaled=False)
    form = formulate(system, Clock(), closed=True)
    if len(form.lifted.products):
        raise _product_error(form, "so the model has no MILP; `hesc solve --solver scip` solves it")
    if len(form.lifted.squares):
        raise error(
            "the model is quadratic, so it has no MILP",
            None,
            "`hesc solve` meets its squares by tangent cuts",
        )
    steps = (*cancellation_steps(system), form.step)
    if not len(form.open):
        return KktProgram(form.named, steps, ())
    multipliers = form.open[:, 1] - system.conditions.relaxation.width
    words, block = system.names.limit(int(multipliers[0]))
    if big_m is None:
        raise error(
            f"the KKT form needs a big-M for {words}, and none can be proven",
            block.origin,
            "`hesc solve` needs no big-M; to write the MILP all the same, state one with `--big-m NUMBER`, "
            "which cuts off the optimum if it is too small",
        )
    builder, count = ProgramBuilder(form.named), len(form.open)
    add_binaries(builder, system, form.open, np.full((count, 2), big_m))
    others = f", and those of {count - 1} more limits," * (count > 1)
    assumption = f"the slack and the multiplier of {words}{others} need not exceed the given big-M, {big_m:g}"
    return KktProgram(
        builder.build(), (*steps[:-1], replace(form.step, effect="conservative")), (assumption,)
    )


def _product_error(form: Formulation, hint: str) -> ModelError:
    system, (_, *factors) = form.system, form.lifted.products[0]
    products = system.products
    sources = products.weights[:, (products.first == factors[0]) & (products.second == factors[1])].nonzero()[
        0
    ]
    block = system.names.block(int(system.targets[sources[0] if len(sources) else 0]))
    first, second = map(system.names.of_column, factors)
    return error(
        f"the product of `{first}` and `{second}` does not cancel by strong duality, and is not convex",
        block.origin,
        hint,
    )


def _unbounded_price(system: KktSystem, ray: Floats) -> tuple[Step, ...]:
    """A price has no limit where its constraint can only just be met, and the limits that bind say why."""
    conditions, names = system.conditions, system.names
    pairs, moves = conditions.pairs, ray[conditions.relaxation.width : conditions.width]
    moving = np.abs(moves) > 1e-9
    if not (moving & conditions.read).any():
        return ()
    first = int(np.argmax(np.abs(moves) * conditions.read))
    rises = moves[first] * pairs.signs[first] * conditions.senses[pairs.owners[first]] > 0
    limits = [
        names.limit(each)[0]
        for each in np.flatnonzero(moving & pairs.paired & (pairs.owners == pairs.owners[first])).tolist()
        if each != first
    ]
    cause = ", ".join(limits[:6]) + f" and {len(limits) - 6} more" * (len(limits) > 6)
    detail = (
        f"the price of {names.limit(first)[0]} is unbounded {'above' if rises else 'below'}: "
        f"the upper level can leave `{conditions.parts[pairs.owners[first]].name}` only just able to meet it"
        + f", at {cause}"
        * bool(limits)
    )
    hint = "Give the constraint a slack at a finite cost, such as load shed at a price cap."
    return (Step("unbounded-price", "exact", detail, (hint,)),)
