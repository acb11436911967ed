"""Risks whose worst case lies off the samples: Wasserstein sets on a box or a hull, and polyhedra."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.registry import choose, methods
from hesc.backends.methods.robust.blockwise import blockwise_form
from hesc.backends.methods.robust.bracket import Bracket
from hesc.backends.methods.robust.distribution import worst_distribution
from hesc.backends.methods.robust.generation import NAME, Generation, generation_step
from hesc.backends.methods.robust.lipschitz import Constant, with_constants
from hesc.backends.methods.robust.pieces import add_piece_rows
from hesc.backends.methods.robust.slopes import directions_of
from hesc.backends.settings import OutOfTime, Settings
from hesc.backends.solvers.choice import heeding
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome
from hesc.compiler.program_builder import ProgramBuilder
from hesc.compiler.staged import Staged
from hesc.dsl.diagnostics import error
from hesc.verify.check.measures import fixed_weights, measure

_SECONDS_UNASKED = 20.0
_FEW_MOVES = 300

_SEARCH = Step(
    "worst-case-search", "relaxed", "the bound comes from worst cases found by climbing on dual solutions"
)
_EXACT = Step(
    "exact-separation", "exact", "enumeration or a MILP, for each sample and block, finds the worst case"
)
_BLOCKWISE = Step(
    "blockwise", "exact", "the loss is a sum over small blocks, and every move in each is written out"
)
_CEILING = Step("worst-case-limit", "conservative", "LPs prove a limit on the risk of the bound's own design")


@dataclass(frozen=True, eq=False)
class _Design:
    """An outcome, and what its safety rests on. `constants` is empty where separation has proven it."""

    outcome: Outcome
    steps: tuple[Step, ...] = ()
    constants: tuple[Constant, ...] = ()
    assumptions: tuple[str, ...] = ()


def solve_robust(plan: Plan, method: str, worst_case: str, settings: Settings) -> Answer:
    if plan.staged.generates:
        return _generation(plan, method, worst_case, settings).run()
    return solve_bracket(Bracket(plan, method, settings), worst_case)


def _generation(plan: Plan, method: str, worst_case: str, settings: Settings) -> Generation:
    def solve(master: Plan, settings: Settings) -> Answer:
        if master.staged.balls:
            return solve_robust(master, method, worst_case, settings)
        return methods()[method].solve(master, settings)

    return Generation(plan, method, settings, solve)


def solve_bracket(bracket: Bracket, worst_case: str) -> Answer:
    """A bracket may be solved again after `set_limits`, and keeps its cuts."""
    if worst_case in ("auto", "exact") and (found := bracket.blockwise()):
        with heeding(None):
            return _with_risks(bracket, replace(found, steps=(_BLOCKWISE, *found.steps)), ())
    design = _safe(bracket)
    if worst_case == "lipschitz" or (worst_case == "auto" and not bracket.can_cut):
        design = _without_bound(design)
    elif design.outcome.status != "unbounded":
        safe, design = design, _without_bound(design)
        with suppress(OutOfTime), heeding(bracket.settings.clock):
            design = _close_gap(bracket, safe, worst_case)
    with heeding(None):
        return _found(bracket, design)


def _without_bound(safe: _Design) -> _Design:
    """The safe designs are not all designs, so neither their bound nor their absence proves anything."""
    status = "no_solution" if safe.outcome.status == "infeasible" else safe.outcome.status
    return replace(safe, outcome=replace(safe.outcome, status=status, bound=-np.inf))


def _safe(bracket: Bracket) -> _Design:
    outcome, constants = bracket.safe(), tuple(bracket.constants)
    assumptions = [each for constant in constants for each in constant.assumptions]
    assumptions += [
        f"the worst case that a search found for the loss at {search.ball.risk.origin.span} is the worst"
        for search in bracket.without_radius
    ]
    return _Design(outcome, tuple(constant.step for constant in constants), constants, tuple(assumptions))


def _close_gap(bracket: Bracket, safe: _Design, worst_case: str) -> _Design:
    steps, clock = safe.steps, bracket.settings.clock
    if worst_case == "pieces" and safe.outcome.values is not None:
        bracket.add_pieces(safe.outcome.values)
        steps += (_pieces_step(sum(len(search.pieces) for search in bracket.searches.values())),)
    searched = replace(safe, outcome=bracket.below(safe.outcome), steps=(*steps, _SEARCH))
    outcome, closed = searched.outcome, searched.outcome.status == "optimal"
    if outcome.status == "infeasible":
        return replace(searched, assumptions=())
    if closed and not (safe.assumptions and (worst_case == "exact" or _is_cheap_to_prove(bracket))):
        return searched
    if worst_case != "exact" and (closed or np.isinf(clock.limit)):
        clock = clock.within(_SECONDS_UNASKED)
    start = known = Outcome("no_solution", bound=outcome.bound) if safe.assumptions else outcome
    steps = (*steps[len(safe.steps) :], _SEARCH)
    if not _is_cheap_to_prove(bracket) and (start := bracket.certified(known, clock)) is not known:
        searched, outcome = _Design(start, (*steps, _CEILING)), start
        if start.status == "optimal":
            return searched
    proven = bracket.exact(start, clock)
    if proven.status == "infeasible" or (proven.values is not None and proven.values is not outcome.values):
        return _Design(proven, (*steps, _EXACT))
    if proven.status == "optimal":
        return replace(searched, outcome=proven)
    return replace(searched, outcome=replace(outcome, bound=max(outcome.bound, proven.bound)))


def _is_cheap_to_prove(bracket: Bracket) -> bool:
    return all(
        b.epigraphs.size == 1 or b.epigraphs.size * len(directions_of(b)[0]) <= _FEW_MOVES
        for b in bracket.searches
    )


def _found(bracket: Bracket, design: _Design) -> Answer:
    decomposed = bracket.has_cut and bracket.method == "benders"
    found = Answer(
        design.outcome,
        bracket.method,
        (*design.steps, *bracket.steps, *([bracket.benders.step] if decomposed else [])),
        design.assumptions,
        oracles=bracket.benders.recourses if decomposed else (),
    )
    return _with_risks(bracket, found, design.constants)


def _with_risks(bracket: Bracket, found: Answer, used: tuple[Constant, ...]) -> Answer:
    values = found.outcome.values
    if values is None:
        return replace(found, assumptions=())
    risks, cases = {}, []
    constants = {constant.ball: constant for constant in used}
    for ball, search in bracket.searches.items():
        target, losses = int(ball.risk.target[0]), search.at_centres(values[ball.design]).losses
        value, at = ball.side * values[bracket.staged.places[target]], values.copy()
        if ball in constants and np.isfinite(losses).all():
            value = min(value, _by_constant(constants[ball], losses, values))
            at[ball.multiplier] = constants[ball].at(values) * ball.slopes.max()
        risks[target] = ball.side * value
        cases.append(worst_distribution(search, at, value, bracket.plan.problem))
    loose = frozenset(int(ball.risk.target[0]) for ball in bracket.searches if ball not in constants)
    worst_cases = tuple(case for case in cases if case is not None)
    return replace(found, risks=risks, worst_cases=worst_cases, loose_risks=loose)


def _by_constant(constant: Constant, losses: Floats, values: Floats) -> float:
    """The risk that the constant guarantees. The master's column may be higher, where its limit has slack."""
    ball, risk = constant.ball, constant.ball.risk
    premium = ball.radius * constant.at(values) * float(ball.slopes.max())
    if risk.measure == "shortfall":
        return measure(replace(risk, allowed=risk.allowed - premium), losses, fixed_weights(ball.probability))
    tail = 1 - risk.level if risk.measure == "cvar" else 1.0
    return measure(risk, losses, fixed_weights(ball.probability)) + premium / tail


def _pieces_step(count: int) -> Step:
    return Step("pieces", "relaxed", f"the loss is approximated from below by {count:,} affine pieces")


def describe(plan: Plan, worst_case: str) -> list[Step]:
    """The steps that a solve would start with."""
    if plan.staged.generates:
        detail = (
            "the master gains a copy of the loss at each worst point, which a MILP with derived Ms proves"
        )
        others = replace(
            plan.staged, balls=tuple(ball for ball in plan.staged.balls if ball.polytope is None)
        )
        steps = describe(replace(plan, staged=others), worst_case) if others.balls else []
        return [*steps, generation_step(plan.staged, detail)]
    if worst_case in ("auto", "exact") and blockwise_form(plan.staged):
        return [_BLOCKWISE]
    steps = [constant.step for constant in with_constants(plan)[1]]
    return (
        steps
        if worst_case == "lipschitz"
        else [*steps, _SEARCH, replace(_EXACT, detail=f"if needed, {_EXACT.detail}")]
    )


def finite_form(plan: Plan, worst_case: str) -> tuple[Staged, tuple[Step, ...], tuple[str, ...]]:
    """A master that needs no cuts for its balls, with its steps and assumptions."""
    if plan.staged.generates:
        generation = _generation(plan, choose(plan)[0].name, worst_case, Settings(gap=1e-6))
        generation.run()
        master = generation.master.staged()
        master, steps, assumed = (
            finite_form(replace(plan, staged=master), worst_case) if master.balls else (master, (), ())
        )
        return (
            master,
            (Step(NAME, "relaxed", "it holds the worst points that a solve finds, and no others"), *steps),
            assumed,
        )
    origin = plan.staged.balls[0].risk.origin
    if worst_case == "exact":
        raise error(
            "`--worst-case exact` is a method, and has no program to write", origin, "use lipschitz or pieces"
        )
    bracket = Bracket(plan, choose(plan)[0].name, Settings(gap=1e-6))
    if worst_case != "pieces" and not bracket.without_radius:
        if any(constant.source != "proven" for constant in bracket.constants) and bracket.can_cut:
            bracket.estimated()
        assumptions = tuple(each for constant in bracket.constants for each in constant.assumptions)
        return bracket.with_estimates(), tuple(constant.step for constant in bracket.constants), assumptions
    if worst_case == "lipschitz":
        raise error("the worst case on a box has no Lipschitz form", origin, "use `--worst-case pieces`")
    if any(ball.hull for ball in bracket.searches):
        raise error("pieces can be written out for a box alone", origin, "use `--worst-case lipschitz`")
    safe = bracket.safe()
    if safe.values is not None:
        bracket.add_pieces(safe.values)
    bracket.below(safe)
    builder = ProgramBuilder(plan.staged.master)
    count = sum(add_piece_rows(builder, search) for search in bracket.searches.values())
    return replace(plan.staged, master=builder.build()), (_pieces_step(count),), ()
