"""The least change that gives a model a design. Each is found by a solve, so its design has been checked."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.settings import Clock
from hesc.compiler.analysis import dependencies
from hesc.compiler.arrays import Affine, Axes, Floats, Ints, shape_of, size_of
from hesc.compiler.builder import Builder, Site, joined, pick, summed
from hesc.compiler.ir import UPPER, Constraint, Problem, Variable
from hesc.compiler.passes.scale import Scaling
from hesc.diagnosis.members import Entry, bound_of, entry
from hesc.errors import HescError
from hesc.verify.check.risks import leaves_samples

_MOST_RELAXATIONS, _MOST_TRIES = 4, 10
_MOST_SEPARATE = 30
_FURTHEST = 1e3
"""A big-M may need a limit on a change: this many times the size of what is changed."""


@dataclass(frozen=True, eq=False)
class _Part:
    """Something to loosen: a constraint, or one side of a variable's bounds written as one."""

    rows: Constraint
    unit: float
    kind: str = "constraint"
    variable: Variable | None = None

    @property
    def signs(self) -> tuple[float, ...]:
        """The ways in which the right side may move."""
        return {"<=": (1.0,), ">=": (-1.0,), "==": (1.0, -1.0)}[self.rows.relation]

    @property
    def has_limit(self) -> bool:
        """Whether one side is a number to change. An array held to zero is a balance, which wants a slack."""
        rows = self.rows
        return (
            rows.limit is not None
            and rows.relation != "=="
            and (rows.limit.value != 0 or rows.body.size == 1)
        )


class FeasibilityRelaxation:
    def __init__(self, scaling: Scaling, solve: Callable[[Problem, Clock], Answer], clock: Clock) -> None:
        self._problem, self._solve, self._clock = scaling.written, solve, clock
        self._constraints = list(map(_Part, self._problem.constraints, scaling.constraints.tolist()))
        self._bounds = list(_bounds(scaling))

    def alternatives(self, conflict: Sequence[Entry]) -> list[Entry]:
        """Changes to one member of the conflict each; failing that, one change to several constraints."""
        named = {(each["name"], each["kind"]) for each in conflict}
        parts = [p for p in self._bounds + self._constraints if not named or (p.rows.name, p.kind) in named]
        found: list[Entry] = []
        reserve = self._clock.remaining / 2
        for part in sorted(parts, key=_rank)[:_MOST_TRIES]:
            if len(found) == _MOST_RELAXATIONS or (
                _is_sign(part) if found else self._clock.remaining < reserve
            ):
                break
            found += self._relaxation([part], self._clock.within(self._clock.remaining / 2))
        return found or self._joint_relaxation()

    def _joint_relaxation(self) -> list[Entry]:
        """The limits that a planner sets come first, and then everything that devices obey too."""
        crossed = [p for p in self._bounds if p.kind == "upper_bound" and _is_crossed(self._problem, p)]
        labelled = [p for p in self._constraints if p.rows.labelled]
        limits = [p for p in labelled if p.rows.level == UPPER and not p.rows.origin.instances]
        for parts in dict.fromkeys(map(tuple, (limits, labelled, self._constraints))):
            if found := self._relaxation([*parts, *crossed], self._clock):
                return found
        return []

    def _relaxation(self, parts: list[_Part], clock: Clock) -> list[Entry]:
        for furthest in (np.inf, _FURTHEST) if parts and not clock.expired else ():
            loosened, slacks = _loosened(self._problem, parts, furthest)
            try:
                answer = self._solve(loosened, clock)
            except HescError:
                continue
            if answer.solution is None:
                break
            point = answer.solution.point
            changes = [c for part, sign, slack in slacks for c in self._change(part, sign, slack.at(point))]
            least = answer.status == "optimal" and not answer.assumptions
            return [{"changes": changes, "least": least}] if changes else []
        return []

    def _change(self, part: _Part, sign: float, amounts: Floats) -> Iterator[Entry]:
        rows, positions = part.rows, np.flatnonzero(amounts > 1e-9 * part.unit)
        if not len(positions):
            return
        found = entry(rows.name, part.kind, rows.body.axes, positions, rows.origin)
        found |= {"relation": rows.relation, "by": sign * float(amounts.max())}
        if part.variable is not None:
            least, most = bound_of(self._problem, part.variable, part.kind, positions)["bound"]
            found |= {"from": least, "to": least + found["by"]} if least == most else {}
        elif rows.limit is not None and part.has_limit:
            moved = found["by"] if rows.limit.on_right else -found["by"]
            found |= {"from": rows.limit.value, "to": rows.limit.value + moved}
        yield found


def _bounds(scaling: Scaling) -> Iterator[_Part]:
    problem = scaling.written
    for variable in problem.variables:
        columns = variable.columns
        if variable.role != "decision":
            continue
        for kind, ends in (("upper_bound", problem.upper[columns]), ("lower_bound", problem.lower[columns])):
            binary = problem.integer[columns] & (ends == (kind == "upper_bound"))
            if (loose := np.isfinite(ends) & ~binary).any():
                body = (
                    Affine.of_columns(variable.axes, columns) - np.where(loose, ends, 0.0)
                ) * loose.astype(float)
                rows = Constraint(
                    variable.name, UPPER, body, "<=" if kind == "upper_bound" else ">=", variable.origin
                )
                yield _Part(rows, float(scaling.columns[columns].max()), kind, variable)


def _is_sign(part: _Part) -> bool:
    return part.kind == "lower_bound" and not part.rows.body.constant.any()


def _is_crossed(problem: Problem, part: _Part) -> bool:
    columns = part.rows.body.columns
    return bool((problem.lower[columns] > problem.upper[columns]).any())


def _rank(part: _Part) -> tuple[bool, ...]:
    """What a planner chose comes before what a device obeys."""
    rows = part.rows
    chosen = part.variable is not None or not rows.origin.instances
    return _is_sign(part), not chosen, rows.level != UPPER, not rows.labelled, rows.relation == "=="


def _loosened(
    problem: Problem, parts: list[_Part], furthest: float
) -> tuple[Problem, list[tuple[_Part, float, Affine]]]:
    """The problem whose objective is the change to `parts`, and each part's change in each direction."""
    builder, replaced = Builder(problem), {part.rows for part in parts}
    builder.constraints = [each for each in problem.constraints if each not in replaced]
    slacks, costs = [], []
    for part in parts:
        rows = part.rows
        axes, places = _sharing(problem, part)
        most = furthest * max(part.unit, np.abs(rows.body.constant).max(initial=0.0))
        for sign in part.signs:
            own = builder.columns(Site(rows.name, UPPER, rows.origin), "change", axes, 0.0, most)
            slack = own.take(places, rows.body.axes)
            builder.constraints += _in_levels(problem, part, rows.body * sign - slack)
            slacks.append(
                (part, sign, slack * (np.diff(rows.body.matrix.indptr) > 0 if part.variable else 1.0))
            )
            costs.append(own * (1 / part.unit))
    _keep_worst_cases(problem, builder)
    loosened, cost = builder.build(), joined(costs, ())
    for part in parts:
        if part.variable is not None:
            ends = loosened.upper if part.kind == "upper_bound" else loosened.lower
            ends[part.rows.body.columns] = part.signs[0] * np.inf
    objective = summed(cost, np.zeros(cost.size, np.int64), ())
    upper = replace(problem.levels[UPPER], objective=objective, maximize=False)
    return replace(loosened, levels=(upper, *problem.levels[1:])), slacks


def _keep_worst_cases(problem: Problem, builder: Builder) -> None:
    """A risk in the objective asks that its levels can run off the samples too, and must go on asking."""
    upper = problem.levels[UPPER]
    read = dependencies(problem, upper.objective)
    if any(read[risk.target[0]] and leaves_samples(risk) for risk in problem.risks):
        site = Site("objective", UPPER, upper.origin)
        builder.require(
            site, "finite", upper.objective * upper.sign - builder.columns(site, "limit", ()), "<="
        )


def _sharing(problem: Problem, part: _Part) -> tuple[Axes, Ints]:
    """The axes of a part's change, and the element of it that serves each row.

    A number that the modeller typed changes for all steps at once. So does anything large in a model with
    samples, as decomposition is slow with many first-stage columns.
    """
    body, time = part.rows.body, problem.time
    many = _MOST_SEPARATE if problem.risks else np.inf
    axes = body.axes
    if time is not None and (part.variable is not None or part.has_limit or body.size > many):
        axes = tuple(axis for axis in axes if axis not in (time.axis, time.periods))
    if size_of(axes) > many:
        axes = ()
    shape = [len(axis) if axis in axes else 1 for axis in body.axes]
    return axes, np.broadcast_to(np.arange(size_of(axes)).reshape(shape), shape_of(body.axes)).ravel()


def _in_levels(problem: Problem, part: _Part, excess: Affine) -> Iterator[Constraint]:
    """`excess <= 0`. The bounds of a variable belong to the levels that own its elements."""
    rows = replace(part.rows, body=excess, relation="<=", limit=None)
    if part.variable is None:
        yield rows
        return
    owners = problem.owner[part.variable.columns]
    for level in np.unique(owners).tolist():
        yield replace(rows, level=level, body=pick(owners == level, excess)[0])
