"""Restate a model in units that suit a solver's tolerances. Powers of two lose no digit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from hesc.compiler.arrays import Affine, Floats, label
from hesc.compiler.ir import (
    NATURE,
    UPPER,
    Condition,
    Definition,
    Function,
    Problem,
    Risk,
    Samples,
    Uncertainty,
)
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.scale.fit import NOISE
from hesc.compiler.passes.scale.units import Units, choose_units
from hesc.compiler.program import Solve

_WIDEST_RANGE = 1e9


@dataclass(frozen=True, eq=False)
class Scaling:
    """`problem` stands for `written`. A value as written is the scaled one times its unit.

    Each column, constraint and level's objective has a unit. `samples` leads back to the written ones.
    """

    written: Problem
    problem: Problem
    columns: Floats
    constraints: Floats
    objectives: Floats
    samples: dict[Samples, Samples] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()


def unscaled(problem: Problem) -> Scaling:
    counts = problem.width, len(problem.constraints), len(problem.levels)
    columns, constraints, objectives = map(np.ones, counts)
    return Scaling(problem, problem, columns, constraints, objectives)


def scale(problem: Problem, solve: Solve, finer: int | None = None) -> Scaling:
    """`finer` insists on scaling, and halves the units so many times, which tightens every tolerance."""
    units = choose_units(problem, solve, finer)
    if units is None:
        return unscaled(problem)
    constraints = np.array([units.rows[each] for each in problem.constraints])
    objectives = np.array(
        [units.rows[each] if each.value is None else units.columns[each.value] for each in problem.levels]
    )
    for each, row in zip(problem.constraints, constraints, strict=True):
        if each.duals is not None:
            units.columns[each.duals] = objectives[each.level] / row
    restate = _Restatement(problem, units)
    scaled = replace(
        problem,
        lower=problem.lower / units.columns,
        upper=problem.upper / units.columns,
        levels=tuple(
            replace(each, objective=restate(each.objective, unit))
            for each, unit in zip(problem.levels, objectives, strict=True)
        ),
        constraints=tuple(replace(c, body=restate(c.body, units.rows[c])) for c in problem.constraints),
        definitions=tuple(map(restate.definition, problem.definitions)),
        conditions=tuple(map(restate.condition, problem.conditions)),
        expressions=tuple(replace(e, body=restate(e.body), contributions=()) for e in problem.expressions),
        uncertainties=tuple(map(restate.uncertainty, problem.uncertainties)),
        agents=(),
    )
    samples = {new: old for old, new in restate.samples.items()}
    step = _step(problem, units.columns, objectives[UPPER])
    return Scaling(problem, scaled, units.columns, constraints, objectives, samples, (step,))


def range_warnings(problem: Problem) -> Iterator[str]:
    """The rows of a scaled model whose coefficients are still too far apart for a solver to weigh them."""
    rows = [(c.name, c.body, c.origin) for c in problem.constraints]
    rows += [(f"objective of {each.name}", each.objective, each.origin) for each in problem.levels]
    for name, body, origin in rows:
        matrix = body.matrix
        sizes = np.abs(matrix.data)
        counted = (sizes > NOISE) & (problem.owner[matrix.indices] != NATURE)
        filled = np.flatnonzero(np.diff(matrix.indptr))
        if not counted.any() or sizes.max() < _WIDEST_RANGE * sizes[counted].min():
            continue
        high, low = np.where(counted, sizes, 0.0), np.where(counted, sizes, np.inf)
        ranges = np.maximum.reduceat(high, matrix.indptr[filled]) / np.minimum.reduceat(
            low, matrix.indptr[filled]
        )
        if ranges.max() >= _WIDEST_RANGE:
            row = int(filled[ranges.argmax()])
            own = slice(*matrix.indptr[row : row + 2])
            large, small = (
                problem.name_of(matrix.indices[own][i]) for i in (high[own].argmax(), low[own].argmin())
            )
            yield (
                f"{origin.span}: warning: in `{label(name, body.axes, row)}`, the coefficient of `{large}` "
                f"is {ranges.max():.0e} times that of `{small}`, even after scaling\n"
                "  help: the solver may overlook the small term; drop it, or lower the large one "
                "(for a big-M, write `u => ...`)"
            )


class _Restatement:
    def __init__(self, problem: Problem, units: Units) -> None:
        self._units = units
        self._distance = float(units.columns[problem.owner == NATURE].max(initial=0.0)) or 1.0
        self._uncertainties: dict[Uncertainty, Uncertainty] = {}
        self.samples: dict[Samples, Samples] = {}

    def __call__(self, expression: Affine, unit: Floats | float = 1.0) -> Affine:
        matrix = expression.matrix.copy()
        matrix.data = matrix.data * self._units.columns[matrix.indices]
        return replace(expression, matrix=matrix) * (1 / unit)

    def definition(self, each: Definition) -> Definition:
        target, own = self._units.columns[each.target], self._units.rows.get(each, 1.0)
        if isinstance(each, Risk):
            return self._risk(each, own if each.measure == "probability" else float(target[0]))
        assert isinstance(each, Function)
        return each.in_units(self, target, own)

    def condition(self, each: Condition) -> Condition:
        return each.in_units(self, self._units.rows[each, 0], self._units.rows[each, 1])

    def uncertainty(self, each: Uncertainty) -> Uncertainty:
        if each not in self._uncertainties:
            old = each.samples
            if old is not None and old not in self.samples:
                self.samples[old] = replace(old, values=old.values / self._units.columns[old.columns])
            self._uncertainties[each] = replace(
                each.scaled(self._units.columns), samples=old and self.samples[old]
            )
        return self._uncertainties[each]

    def _risk(self, risk: Risk, unit: float) -> Risk:
        return replace(
            risk,
            loss=self(risk.loss, unit),
            over=self.uncertainty(risk.over),
            allowed=risk.allowed / unit,
            pain=tuple((slope, intercept / unit) for slope, intercept in risk.pain),
            lipschitz=None if risk.lipschitz is None else self(risk.lipschitz, unit / self._distance),
        )


def _step(problem: Problem, columns: Floats, objective: float) -> Step:
    units = {v.name: columns[v.columns].max() for v in problem.variables if (columns[v.columns] != 1).any()}
    detail = (
        f"solved with {len(units):,} variables in other units and the objective in units of {objective:.3g}; "
        "figures in the steps below are in those units"
    )
    return Step("scale", "exact", detail, tuple(f"`{name}` in units of {u:.3g}" for name, u in units.items()))
