"""A solution as tidy tables, each the lines of a CSV file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.analysis import mentions, random_columns
from hesc.compiler.ir import Problem, Samples
from hesc.compiler.sets.empirical import Empirical
from hesc.results.arrays import (
    Labelled,
    expressions_at,
    measures_at,
    per_hour,
    random_arrays,
    variables_at,
)
from hesc.results.report.spreadsheet import Block, record_lines, tidy_lines
from hesc.results.report.uncertainty import losses_of, moves_of, risk_name, run_names
from hesc.results.result import Result

_SAMPLE = ("distribution", "sample")


def possible_tables(problem: Problem) -> list[str]:
    """The tables that a solve of this problem may have something for."""
    possible = {
        "variables": problem.has_role("decision").any(),
        "expressions": problem.expressions or problem.formulas or problem.lower_levels or problem.risks,
        "operation": problem.risks,
        "contributions": any(each.contributions for each in problem.expressions),
        "losses": problem.risks,
        "worst_case": any(not isinstance(risk.over, Empirical) for risk in problem.risks),
        "shadow_prices": problem.constraints,
        "convergence": True,
    }
    return [name for name, reason in possible.items() if reason]


def result_tables(problem: Problem, result: Result) -> dict[str, Iterator[str] | None]:
    """Every table that a solve can write, or None for one that this result has nothing for."""
    solution = result._solution or Solution(np.full(problem.width, np.nan))
    certain = expressions_at(problem, solution.point) | measures_at(problem, solution.point)
    rounds = [each._asdict() for each in result._rounds]
    return {
        "variables": _tidy(["name"], _fixed(variables_at(problem, solution.point))),
        "expressions": _tidy(["name"], _fixed(certain)),
        "operation": _tidy([*_SAMPLE, "name"], _operation(problem, solution)),
        "contributions": _tidy([*_SAMPLE, "account", "contributor"], _contributions(problem, solution)),
        "losses": _tidy(["risk", *_SAMPLE], _losses(problem, solution), ["probability", "loss"]),
        "worst_case": _tidy(
            ["risk", "point", "sample", "mass", "distance", "name"],
            _moves(problem, solution),
            ["moved", "observed", "change"],
        ),
        "shadow_prices": _tidy(
            [*_SAMPLE, "constraint", "relation", "level"],
            _prices(problem, solution),
            ["price", "energy_price"],
        ),
        "convergence": record_lines(rounds) if rounds else None,
    }


def _tidy(
    keys: Sequence[str], blocks: Iterator[Block], measures: Sequence[str] = ("value",)
) -> Iterator[str] | None:
    known = [block for block in blocks if not np.isnan(block.values).all()]
    return tidy_lines(keys, measures, known) if known else None


def _fixed(arrays: Mapping[str, Labelled]) -> Iterator[Block]:
    return (Block([[name]], each.axes, each.values[None]) for name, each in arrays.items())


def _sample_keys(name: str, samples: Samples, *rest: Any) -> list[list[Any]]:
    return [[name, number, *rest] for number in samples.numbers]


def _operation(problem: Problem, solution: Solution) -> Iterator[Block]:
    for samples, run in run_names(problem, solution).items():
        for name, each in random_arrays(problem, solution, samples).items():
            yield Block(_sample_keys(run, samples, name), each.axes, each.values)


def _contributions(problem: Problem, solution: Solution) -> Iterator[Block]:
    random, names = random_columns(problem), run_names(problem, solution)
    for account in problem.expressions:
        varies = any(mentions(share, random).any() for _, share in account.contributions)
        for author, share in account.contributions:
            if not varies and not np.isnan(solution.point).all():
                yield Block([[None, None, account.name, author]], share.axes, share.at(solution.point[None]))
            for samples, run in names.items() if varies else ():
                keys = _sample_keys(run, samples, account.name, author)
                yield Block(keys, share.axes, share.at(solution.runs[samples]))


def _losses(problem: Problem, solution: Solution) -> Iterator[Block]:
    names = run_names(problem, solution)
    for risk in problem.risks:
        moved = [case.moved for case in solution.worst_cases if case.target == risk.target[0]]
        for samples in (risk.over.samples, *moved):
            if samples is not None and samples in solution.runs:
                keys = [[risk_name(problem, risk), *key] for key in _sample_keys(names[samples], samples)]
                losses = losses_of(risk, solution.runs[samples])
                yield Block(keys, (), np.column_stack([samples.probability, losses]))


def _moves(problem: Problem, solution: Solution) -> Iterator[Block]:
    for moves in moves_of(problem, solution):
        name = risk_name(problem, moves.risk)
        for variable in problem.variables:
            if variable.role == "random":
                keys = [
                    [name, n + 1, moves.sample(n), moves.mass[n], moves.distance[n], variable.name]
                    for n in range(len(moves.mass))
                ]
                moved, observed = moves.moved[:, variable.columns], moves.observed[:, variable.columns]
                yield Block(keys, variable.axes, np.stack([moved, observed, moved - observed], axis=-1))


def _prices(problem: Problem, solution: Solution) -> Iterator[Block]:
    names = run_names(problem, solution)
    for prices in solution.prices:
        constraint = problem.constraints[prices.constraint]
        rest = constraint.name, constraint.relation, problem.levels[constraint.level].name
        keys: list[list[Any]] = [[None, None, *rest]]
        if prices.samples is not None:
            keys = _sample_keys(names[prices.samples], prices.samples, *rest)
        hours = None if problem.time is None else problem.time.hours_of(constraint.body.axes)
        for_energy = per_hour(prices.values, np.zeros(1) if hours is None else hours)
        yield Block(keys, constraint.body.axes, np.stack([prices.values, for_energy], axis=-1))
