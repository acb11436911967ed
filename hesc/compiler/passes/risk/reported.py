"""Set aside the risks that are only reported, and refuse those that have no exact form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.compiler.analysis import dependencies, levels_read, monotonicity_of, random_columns
from hesc.compiler.arrays import Affine, Bools
from hesc.compiler.ir import UPPER, Definition, Problem, Risk
from hesc.compiler.passes.rewrite import Rewrite
from hesc.compiler.sets.empirical import nominal
from hesc.compiler.usage import stated
from hesc.dsl.diagnostics import Diagnostic, ModelError


def bearing(problem: Problem) -> Bools:
    """The columns that some objective, constraint or condition depends on."""
    used = np.zeros(problem.width, bool)
    for _, expression in stated(problem):
        used[expression.matrix.indices] = True
    for definition in reversed(problem.definitions):
        needed = np.flatnonzero(used[definition.target])
        for argument in definition.arguments if len(needed) else ():
            used[(argument.matrix if isinstance(definition, Risk) else argument.matrix[needed]).indices] = (
                True
            )
    return used


def set_aside_reported_risks(problem: Problem) -> Rewrite:
    """A reported risk asks only that its levels and curves have values on its samples, as their mean does."""
    used = bearing(problem)
    definitions: list[Definition] = []
    for each in problem.definitions:
        if not isinstance(each, Risk) or used[each.target[0]]:
            definitions.append(each)
        elif each.over.samples is not None:
            over = nominal(each.over)
            definitions.append(Risk(each.target, "expectation", _needs(problem, each), over, each.origin))
    return Rewrite(replace(problem, definitions=tuple(definitions)))


def _needs(problem: Problem, risk: Risk) -> Affine:
    """The sum of the optimal values and upper-level curves that a risk reads."""
    weights = np.zeros(problem.width)
    for level in (problem.levels[number] for number in levels_read(problem, risk.loss)):
        weights[level.value] = level.sign
    read = dependencies(problem, risk.loss) & (problem.owner == UPPER)
    for curve in problem.definitions:
        if curve.domain:
            weights[curve.target] = read[curve.target]
    return Affine((), sparse.csr_array(weights[None]), np.zeros(1))


def require_solvable_risks(problem: Problem) -> None:
    monotonicity, faults = monotonicity_of(problem), []
    for risk in problem.risks:
        down, up = bool(monotonicity.down[risk.target[0]]), bool(monotonicity.up[risk.target[0]])
        if risk.measure == "probability":
            fault, fix = down, "hold it above a number; for the other side, state the opposite event"
        elif risk.measure in ("expectation", "worst"):
            fault = down and up and (risk.measure == "worst" or not risk.over.is_nominal)
            fix = "limit each side by an inequality of its own, as the side that hurts differs"
        else:
            fault, fix = up, "minimise it or hold it below a limit; for a revenue, take it of the negative"
        if fault:
            message = f"`{risk.measure}` is used in the direction in which it is not convex"
            faults.append(Diagnostic(message, risk.origin, fix))
        if risk.feasible in levels_read(problem, risk.loss):
            message = "an event cannot read the lower level whose feasibility it asks about"
            faults.append(Diagnostic(message, risk.origin, "make the comparison a constraint of that level"))
    if faults:
        raise ModelError(*faults)


def idle_level_warnings(problem: Problem) -> Iterator[str]:
    """A random lower level runs only for the risks that read it, and a factor of zero reads nothing."""
    random = random_columns(problem)
    read = {level for risk in problem.risks for level in (risk.feasible, *levels_read(problem, risk.loss))}
    for number in problem.lower_levels:
        level = problem.levels[number]
        if random[level.value] and number not in read:
            yield (
                f"{level.origin.span}: warning: no risk operator depends on `{level.name}`, so it is not "
                "solved, and the design need not make it feasible\n"
                f"  help: use `value({level.name})` in one, with a factor other than zero"
            )
