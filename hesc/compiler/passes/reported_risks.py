"""Set aside the risks that are only reported, and refuse those that have no exact form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.compiler.analysis import levels_read, pressure_on
from hesc.compiler.arrays import Affine, Bools
from hesc.compiler.builder import summed
from hesc.compiler.ir import Definition, Problem, Risk
from hesc.compiler.passes.rewrite import Rewrite
from hesc.compiler.passes.worst_case_forms import support_of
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
    """A reported risk asks only that its lower levels run on its samples, as the mean of their values does."""
    used = bearing(problem)
    definitions: list[Definition] = []
    for each in problem.definitions:
        if not isinstance(each, Risk) or used[each.target[0]]:
            definitions.append(each)
        elif each.over.samples is not None:
            levels = [problem.levels[level] for level in levels_read(problem, each.loss)]
            values = Affine.of_columns((), np.array([level.value for level in levels], np.int64))
            loss = summed(
                values * np.array([level.sign for level in levels]), np.zeros(len(levels), np.int64), ()
            )
            over = replace(each.over, kind="samples", radius=0.0)
            definitions.append(Risk(each.target, "expectation", loss, over, each.origin))
    return Rewrite(replace(problem, definitions=tuple(definitions)))


def require_solvable_risks(problem: Problem) -> None:
    pressure, faults = pressure_on(problem), []
    for risk in problem.risks:
        down, up = bool(pressure.down[risk.target[0]]), bool(pressure.up[risk.target[0]])
        if risk.measure == "probability":
            fault, fix = down, "hold it above a number; for the other side, state the opposite event"
        elif risk.measure in ("expectation", "worst"):
            fault = down and up and (risk.measure == "worst" or support_of(risk.over) is not None)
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
