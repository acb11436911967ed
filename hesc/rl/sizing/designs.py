"""What a design is worth in one scenario: each lower level solved, and the upper level read off."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.analysis import (
    evaluate_definitions,
    levels_read,
    mentions,
    monotonicity_of,
    random_columns,
)
from hesc.compiler.arrays import Affine, Bools, Floats, Ints
from hesc.compiler.ir import NATURE, UPPER, Constraint, Problem, Risk, Samples
from hesc.compiler.parametric import Expansion
from hesc.compiler.templates import Rows, Template, level_template, template_of
from hesc.pipeline import linear_ir
from hesc.rl.spec import Term
from hesc.verify.check import Points
from hesc.verify.check.measures import fixed_weights, measure


@dataclass(frozen=True, eq=False)
class Draws:
    """Values of all random columns, one draw to a row."""

    values: Floats
    probability: Floats


@dataclass(frozen=True, eq=False)
class Worth:
    """`cost` is the objective as a minimisation. A violation is a share of the size of its terms."""

    cost: float
    violations: dict[str, float]
    terms: Floats


class _Operator:
    """A template that is solved for one design and draw after another."""

    def __init__(self, template: Template, relax: bool, gap: float) -> None:
        self._template, self._settings = template, Settings(gap=gap)
        linear = self._linear = relax or not template.program.integer.any()
        self._session = Session(template.program.relaxed()) if linear and template.terms is None else None

    def run(self, points: Floats, nature: Floats) -> Floats:
        """Write the optimum into each point, and return its cost, which is NaN where there is none."""
        template, costs = self._template, np.full(len(points), np.nan)
        draws = np.column_stack([np.nan_to_num(nature), np.ones(len(nature))])
        for n, program in enumerate(template.programs(points[0, template.design], draws)):
            if self._session is None:
                outcome, offset = (
                    solve_program(program.relaxed() if self._linear else program, self._settings),
                    0.0,
                )
            else:
                self._session.set_row_bounds(np.arange(program.height), program.row_lower, program.row_upper)
                outcome, offset = self._session.solve(), program.offset
            if outcome.values is not None:
                points[n, template.own], costs[n] = outcome.values, outcome.objective + offset
        return costs


class Designs:
    """`draws` has an entry for the samples of each risk. A box's is under None."""

    def __init__(self, problem: Problem, sizes: Ints, terms: Sequence[Term], relax: bool, gap: float) -> None:
        self._problem, self._sizes, self._terms = problem, sizes, terms
        self._linear = linear = linear_ir(problem)
        expand, self._random = Expansion(linear), random_columns(problem)
        self._completion = _Operator(
            _completion(problem, linear, expand, sizes), relax and not problem.lower_levels, gap
        )
        self._levels = {
            k: _Operator(level_template(linear, k, expand), relax, gap) for k in problem.lower_levels
        }
        self._curved = {
            level for d in problem.definitions if d.is_curved for level in problem.owner[d.target].tolist()
        }
        monotonicity = monotonicity_of(problem)
        self._risks = [
            (risk, monotonicity.side(risk), levels_read(problem, risk.loss)) for risk in problem.risks
        ]

    def worth(self, design: Floats, draws: Mapping[Samples | None, Draws]) -> Worth | None:
        """None where the design leaves some level without an optimum."""
        problem, point = self._problem, np.zeros((1, self._linear.width))
        point[0, self._sizes] = design
        nothing = np.zeros((1, int((problem.owner == NATURE).sum())))
        if np.isnan(self._completion.run(point, nothing)).any():
            return None
        evaluate_definitions(problem, point)
        certain = [k for k in problem.lower_levels if not self._random[problem.levels[k].value]]
        if not all(self._operate(level, point, nothing).all() for level in certain):
            return None
        runs = {samples: np.repeat(point, len(each.values), axis=0) for samples, each in draws.items()}
        solved: dict[tuple[int, Samples | None], Bools] = {}
        for risk, side, levels in self._risks:
            samples = risk.over.samples
            points, nature = runs[samples], draws[samples].values
            points[:, np.flatnonzero(problem.owner == NATURE)] = np.nan_to_num(nature)
            for level in {*levels, *([] if risk.feasible is None else [risk.feasible])}:
                if (level, samples) not in solved:
                    solved[level, samples] = self._operate(level, points, nature)
            if not all(solved[level, samples].all() for level in levels if level != risk.feasible):
                return None
            evaluate_definitions(problem, points)
            ran = True if risk.feasible is None else solved[risk.feasible, samples]
            value = self._measure(risk, side, points, ran, draws[samples].probability)
            for each in (point, *runs.values()):
                each[:, risk.target] = value
        evaluate_definitions(problem, point)
        first = next((draws[samples].probability @ points for samples, points in runs.items()), point[0])
        mean = np.where(self._random, first[: problem.width], point[0, : problem.width])
        upper = problem.levels[UPPER]
        terms = np.concatenate([np.zeros(0), *(term.body.at(mean) for term in self._terms)])
        return Worth(upper.sign * float(upper.objective.at(point[0])[0]), self._violations(point), terms)

    def _operate(self, level: int, points: Floats, nature: Floats) -> Bools:
        costs, each = self._levels[level].run(points, nature), self._problem.levels[level]
        points[:, each.value] = each.sign * np.nan_to_num(costs)
        if level in self._curved:
            # Tangents understate the cost of the operation that they lead to.
            evaluate_definitions(self._problem, points)
            points[:, each.value] = np.where(np.isnan(costs), 0.0, each.objective.at(points)[:, 0])
        return ~np.isnan(costs)

    def _measure(
        self, risk: Risk, side: float, points: Floats, ran: Bools | bool, probability: Floats
    ) -> float:
        if risk.measure == "probability":
            excess = Points(self._problem, points[:, : self._problem.width]).excess(risk.loss)
            return float(probability @ (~excess.any(axis=1) & ran))
        return side * measure(risk, side * risk.loss.at(points)[:, 0], fixed_weights(probability))

    def _violations(self, point: Floats) -> dict[str, float]:
        problem = self._problem
        points, found = Points(problem, point[:, : problem.width]), dict.fromkeys(limit_names(problem), 0.0)

        def share(body: Affine) -> Floats:
            size = Affine((), abs(body.matrix), np.abs(body.constant)).at(np.abs(points.values)) / 2
            return points.excess(body) / np.maximum(size, 1e-300)

        for constraint in _limits(problem):
            signs = {"<=": [1.0], ">=": [-1.0], "==": [1.0, -1.0]}[constraint.relation]
            worst = max(share(constraint.body * sign).max(initial=0.0) for sign in signs)
            found[constraint.name] = max(found[constraint.name], float(worst))
        for condition in problem.conditions:
            if condition.level == UPPER:
                second, active = condition.arguments[1], condition.violation(points.values, points.excess) > 0
                found[condition.name] = max(
                    found[condition.name], float((share(second) * active).max(initial=0.0))
                )
        return found


def limit_names(problem: Problem) -> list[str]:
    """The upper level's constraints, which a design may violate."""
    conditions = [each.name for each in problem.conditions if each.level == UPPER]
    return list(dict.fromkeys([*(each.name for each in _limits(problem)), *conditions]))


def _limits(problem: Problem) -> list[Constraint]:
    return [each for each in problem.constraints if each.level == UPPER]


def _completion(problem: Problem, linear: Problem, expand: Expansion, sizes: Ints) -> Template:
    """Chooses what else the upper level decides, as cheaply as the rows that need no lower level allow."""
    late = np.zeros(linear.width, bool)
    late[: problem.width] = (problem.owner != UPPER) | problem.has_role("value") | random_columns(problem)
    for definition in problem.definitions:
        for argument in definition.arguments:
            late[definition.target] |= isinstance(definition, Risk) or mentions(argument, late)
    own = (linear.owner == UPPER) & ~late
    own[sizes] = False
    rows, upper = Rows(_limits(linear)), linear.levels[UPPER]
    kept = mentions(rows.body, own) & ~mentions(rows.body, late | (linear.owner != UPPER))
    cost = upper.objective * upper.sign
    cost.matrix.data[~own[cost.matrix.indices]] = 0.0
    cost.matrix.eliminate_zeros()
    return template_of("upper", linear, expand, own, rows, kept, cost)
