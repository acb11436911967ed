"""Which decisions a sizing agent moves, and between which ends."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Bools, Floats, Ints, label
from hesc.compiler.ir import UPPER, Problem, Risk, Samples
from hesc.compiler.sets.empirical import nominal
from hesc.dsl.diagnostics import error
from hesc.rl.spec import Spec, Term

_DEFAULT_NARROWING = 0.25


@dataclass(frozen=True, eq=False)
class Sizes:
    names: tuple[str, ...]
    columns: Ints


def sizes_of(problem: Problem, spec: Spec) -> Sizes:
    """The block's actions, or else all of the upper level's free decisions that others do not settle."""
    free = problem.has_role("decision") & (problem.owner == UPPER) & (problem.lower < problem.upper)
    if spec.actions:
        names = [label(each.name, each.body.axes, k) for each in spec.actions for k in range(each.body.size)]
        return Sizes(tuple(names), np.concatenate([_columns(each, free) for each in spec.actions]))
    for variable in problem.variables:
        operated = (
            not problem.lower_levels and problem.time is not None and problem.time.axis in variable.axes
        )
        if operated or variable.name.rpartition(".")[2].startswith("_"):
            free[variable.columns] = False
    columns = np.flatnonzero(free & ~_tied(problem, free))
    if not len(columns):
        hint = 'leave a size free, or write an agent block with `kind = "dispatch"`'
        raise error("the model has no size for an agent to move", spec.origin, hint)
    return Sizes(tuple(map(problem.name_of, columns.tolist())), columns)


def _columns(action: Term, free: Bools) -> Ints:
    matrix = action.body.matrix
    plain = (
        (np.diff(matrix.indptr) == 1).all() and (matrix.data == 1).all() and not action.body.constant.any()
    )
    if not (plain and free[matrix.indices].all()):
        hint = "name a `size`, or a `var` of the upper level, that is not fixed"
        raise error(
            f"the action `{action.name}` must be a free decision of the upper level", action.origin, hint
        )
    return np.asarray(matrix.indices, np.int64)


def _tied(problem: Problem, free: Bools) -> Bools:
    """For each equation among sizes, one size that follows from the rest: an unbounded one if it has one."""
    tied, known = np.zeros(problem.width, bool), free | (problem.lower == problem.upper)
    rank = 2.0 * ~problem.integer + np.isinf(problem.upper - problem.lower)
    for constraint in problem.constraints:
        if constraint.level == UPPER and constraint.relation == "==":
            matrix = constraint.body.matrix
            for columns in np.split(matrix.indices, matrix.indptr[1:-1]):
                open_columns = columns[free[columns] & ~tied[columns]]
                if len(open_columns) and known[columns].all():
                    tied[open_columns[rank[open_columns].argmax()]] = True
    return tied


def size_ranges(problem: Problem, spec: Spec, sizes: Sizes) -> tuple[Floats, Floats]:
    """The declared bounds, or those of the designs whose relaxed objective is near the relaxation's best."""
    from hesc.backends.solvers.guarded import solve_program
    from hesc.backends.solvers.session import Session
    from hesc.compiler.passes.decompose.extensive import extensive_form
    from hesc.pipeline import Pipeline

    low, high = problem.lower[sizes.columns], problem.upper[sizes.columns]
    if spec.narrow is None and np.isfinite(high - low).all():
        return low, high
    staged = Pipeline(_thinned(problem, spec.draws), scaled=False).compile().staged
    program, places = extensive_form(staged).named.program.relaxed(), staged.places[sizes.columns]
    best = solve_program(program)
    if best.values is None:
        hint = "give each size both bounds, and leave out `narrow`"
        raise error(
            f"the relaxation is {best.status}, so it gives no ranges for the sizes", spec.origin, hint
        )
    ceiling = best.objective + (spec.narrow or _DEFAULT_NARROWING) * abs(best.objective) - program.offset
    unit = np.abs(program.cost).max(initial=0.0) or 1.0
    near = program.with_rows(
        sparse.csr_array(program.cost[None] / unit), np.full(1, -np.inf), np.full(1, ceiling / unit)
    )
    session = Session(replace(near, cost=np.zeros(near.width), offset=0.0))
    for k, place in enumerate(places):
        for sign, ends in ((1.0, low), (-1.0, high)):
            session.set_cost(np.array([place]), sign)
            if (outcome := session.solve()).status == "optimal":
                ends[k] = sign * outcome.objective
        session.set_cost(np.array([place]), 0.0)
    for name in np.array(sizes.names)[np.isinf(high - low)]:
        raise error(
            f"nothing limits `{name}`, so an agent has no range to search", spec.origin, "give it both bounds"
        )
    whole = problem.integer[sizes.columns]
    return np.where(whole, np.floor(low + 1e-6), low), np.where(whole, np.ceil(high - 1e-6), high)


def _thinned(problem: Problem, count: int) -> Problem:
    """The problem as an episode has it: risks on a few evenly spaced samples, with no radius."""

    @cache
    def few(samples: Samples) -> Samples:
        if len(samples) <= count:
            return samples
        rows = np.searchsorted(np.cumsum(samples.probability), (np.arange(count) + 0.5) / count)
        return replace(samples, values=samples.values[rows], probability=np.full(count, 1 / count))

    definitions = [
        replace(each, over=replace(nominal(each.over), samples=few(each.over.samples)))
        if isinstance(each, Risk) and each.over.samples is not None
        else each
        for each in problem.definitions
    ]
    return replace(problem, definitions=tuple(definitions))
