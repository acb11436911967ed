"""A labelled constraint whose limit can be moved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.compiler.arrays import Affine
from hesc.compiler.ir import UPPER, Constraint, Limit, Problem, Variable
from hesc.dsl.diagnostics import did_you_mean, error


class MovableLimit:
    """The side of a constraint that is one number. Where neither is, an amount added to the right side."""

    def __init__(self, problem: Problem, label: str) -> None:
        self.problem, self.label = problem, label
        self._constraints = _labelled(problem, label)
        self.is_added = self._constraints[0].limit is None

    def at(self, value: float) -> Problem:
        return self._with(self.problem, Affine.of_numbers((), value))

    def within(self, low: float, high: float) -> Problem:
        """The problem with the limit as a last column, so that what the passes prove holds for the range."""
        problem, column = self.problem, np.array([self.problem.width])
        variable = Variable(f"limit of {self.label}", (), column, "decision", self._constraints[0].origin)
        wider = replace(
            problem,
            lower=np.append(problem.lower, low),
            upper=np.append(problem.upper, high),
            integer=np.append(problem.integer, False),
            owner=np.append(problem.owner, UPPER),
            variables=(*problem.variables, variable),
        )
        return self._with(wider, Affine.of_columns((), column))

    def _with(self, problem: Problem, value: Affine) -> Problem:
        def moved(constraint: Constraint) -> Constraint:
            body, written = constraint.body, constraint.limit or Limit(0.0, True)
            change = (value - written.value).take(np.zeros(body.size, np.int64), body.axes)
            return replace(constraint, body=body - change if written.on_right else body + change)

        constraints = (moved(each) if each in self._constraints else each for each in problem.constraints)
        return replace(problem, constraints=tuple(constraints))


def _labelled(problem: Problem, label: str) -> list[Constraint]:
    found = [each for each in problem.constraints if each.labelled and each.name == label]
    if not found:
        known = list(dict.fromkeys(each.name for each in problem.constraints if each.labelled))
        listed = f"the labels are: {', '.join(known[:20])}" if known else "label one: `budget: capex <= 10`"
        raise error(f"no comparison is labelled `{label}`", hint=did_you_mean(label, known) or listed)
    if len({each.level for each in found}) < len(found):
        raise error(
            f"`{label}` has more than one limit", found[0].origin, "give each comparison a label of its own"
        )
    return found
