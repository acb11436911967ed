"""Runs the stages of elaboration, and gathers the errors of all."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Affine
from hesc.compiler.constructs.square import with_squares_as_products
from hesc.compiler.elaboration import accounts, reports, statements, structure
from hesc.compiler.elaboration.expressions import evaluate
from hesc.compiler.elaboration.information import breaches
from hesc.compiler.elaboration.mistakes import Exhausted, WrongLevel
from hesc.compiler.elaboration.quadratics import misplaced_products
from hesc.compiler.elaboration.scopes import Posting, Run, Scope, World
from hesc.compiler.elaboration.sides import with_low_sides
from hesc.compiler.elaboration.variables import is_operated_elsewhere
from hesc.compiler.prices import priced_levels, quadratics
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic, ModelError, Origin, Span, did_you_mean, error
from hesc.dsl.parser import MOST_ERRORS

_STACK_DEPTH = 20_000
"""Each name that a definition waits for takes a dozen Python frames."""


def elaborate(modules: Sequence[syntax.Module], overrides: Mapping[str, object]) -> ir.Problem:
    return problem_of(run_stages(modules, overrides), modules)


def run_stages(modules: Sequence[syntax.Module], overrides: Mapping[str, object]) -> Run:
    """All that can be worked out, errors or not: an editor shows it."""
    run = Run(evaluate, tuple(node for module in modules for node in module.statements), overrides)
    if not run.statements and not modules[-1].errors:
        raise error("the model is empty", Origin(Span(modules[-1].source, 0, 0)), "check that it was saved")
    run.report(ModelError(*(each for module in modules for each in module.errors)))
    with np.errstate(all="ignore"), _deep_stack():
        try:
            _open_all(run, modules)
            for stage in (_post_contributions, _work_out_names, _state, _check_unused, reports.report_all):
                stage(run)
        except Exhausted as failure:
            run.report(failure)
    run.report(ModelError(*_unknown_overrides(run)))
    if not run.errors:
        run.report(ModelError(*breaches(run.draft)))
    return run


def problem_of(run: Run, modules: Sequence[syntax.Module]) -> ir.Problem:
    if run.errors:
        raise ModelError(*_in_order(run.errors.values(), modules)[:MOST_ERRORS])
    problem = run.draft.problem()
    if quadratics(problem) or priced_levels(problem):
        problem = with_squares_as_products(problem)
    run.report(ModelError(*misplaced_products(problem, run.draft.refusals)))
    if run.errors:
        raise ModelError(*_in_order(run.errors.values(), modules)[:MOST_ERRORS])
    return with_low_sides(problem)


@contextmanager
def _deep_stack() -> Iterator[None]:
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _STACK_DEPTH))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


def _open_all(run: Run, modules: Sequence[syntax.Module]) -> None:
    world = World()
    top = world.top = Scope(run, world, "top")
    run.worlds.append(world)
    run.draft.levels.append(
        ir.Level("upper", Affine.of_numbers((), 0), False, Origin(Span(modules[-1].source, 0, 0)))
    )
    failed = {each.origin.span for module in modules for each in module.errors if each.origin}
    for node in run.statements:
        if isinstance(node, syntax.Use) and node.span in failed:
            structure.mark_broken(node, top)
    structure.declare(run.statements, top)
    for node in structure.statements_in(run.statements):
        if isinstance(node, syntax.Lower):
            with top.reporting(node):
                run.has_lower |= any(each.node is node for each in top.own(node.name.name))
    while run.unopened:
        symbol = run.unopened.popleft()
        with symbol.scope.reporting(symbol.node):
            symbol.value()


def _post_contributions(run: Run) -> None:
    ledgers: dict[Hashable, list[Posting]] = {}
    for node, scope in run.actions:
        if isinstance(node, syntax.Contribution):
            with scope.reporting(node):
                posting = accounts.posting(node, scope)
                ledgers.setdefault(posting.account.key, []).append(posting)
    run.ledgers = ledgers


def _work_out_names(run: Run) -> None:
    for symbol in run.symbols:
        is_lazy = isinstance(symbol.node, syntax.Let | syntax.Account | syntax.Formal)
        if not is_lazy and not is_operated_elsewhere(symbol):
            with symbol.scope.reporting(symbol.node):
                symbol.value()
    for node, scope, job in run.postponed:
        with scope.reporting(node):
            job()


def _state(run: Run) -> None:
    for node, scope in run.actions:
        with scope.reporting(node):
            if isinstance(node, syntax.Constraint) and not scope.is_idle:
                statements.stated(node, scope)
            elif isinstance(node, syntax.Objective):
                statements.set_objective(node, scope)
            elif isinstance(node, syntax.Require):
                statements.require(node, scope)
    run.draft.is_stated = True


def _check_unused(run: Run) -> None:
    """An account stops at its first bad contribution, and an argument is evaluated only if it is used."""
    for posting in chain.from_iterable((run.ledgers or {}).values()):
        if not posting.scope.is_idle:
            with posting.scope.reporting(posting.node), suppress(WrongLevel):
                posting.amount()
    for *_others, symbol in run.copies.values():
        if symbol.argument is not None:
            with symbol.scope.reporting(symbol.node), suppress(WrongLevel):
                symbol.value()


def _in_order(errors: Iterable[Diagnostic], modules: Sequence[syntax.Module]) -> list[Diagnostic]:
    files = {module.source: k for k, module in enumerate(modules)}

    def place(each: Diagnostic) -> tuple[int, int]:
        span = each.origin and each.origin.written
        return (files.get(span.source, -1), span.start) if span else (-1, 0)

    return sorted(errors, key=place)


def _unknown_overrides(run: Run) -> Iterator[Diagnostic]:
    known = [
        node.name.name for node in structure.statements_in(run.statements) if isinstance(node, syntax.Param)
    ]
    broken = [node.span.text for node in run.statements if isinstance(node, syntax.Broken)]
    for name in run.overrides:
        if name not in known and not any(name in text for text in broken):
            hint = did_you_mean(name, known) or f"the parameters are: {', '.join(known) or 'none'}"
            yield Diagnostic(f"the model has no parameter `{name}` to set", None, hint)
