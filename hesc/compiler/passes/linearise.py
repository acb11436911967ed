"""Replace every product, maximum, curve, implication and `exclusive` by linear rows that mean the same."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hesc.compiler.analysis import Monotonicity, monotonicity_of, random_columns
from hesc.compiler.arrays import Affine, Bools
from hesc.compiler.bounds import Bounds
from hesc.compiler.builder import Builder, Site, part_of
from hesc.compiler.forms.big_m import BigMs
from hesc.compiler.forms.workspace import LinearForm, Workspace
from hesc.compiler.ir import UPPER, Constraint, Definition, Problem, Risk, Variable
from hesc.compiler.passes.rewrite import Rewrite, Step
from hesc.compiler.program import Solve
from hesc.compiler.tangents import Tangents
from hesc.compiler.usage import given_to_lower_levels, part_of_definition, redefining, without_reports


def linearise(
    problem: Problem, solve: Solve, loose: bool = False, tangents: Tangents | None = None
) -> Rewrite:
    """Leave no condition, and no definition but risks and the products that have no linear form.

    With `loose`, each big-M is so large that no row binds where it is switched off. A convex curve
    becomes its `tangents`; with none given, a fine grid of them.
    """
    if not problem.conditions and all(map(_stays, problem.definitions)):
        return Rewrite(problem)
    work = _workspace(problem, solve, loose, tangents or Tangents(fineness=1))
    kinds: dict[type[LinearForm], list[Any]] = {}
    for each in (*(d for d in work.problem.definitions if not _stays(d)), *work.problem.conditions):
        assert isinstance(each, LinearForm)
        kinds.setdefault(type(each), []).append(each)
    for kind, constructs in kinds.items():
        kind.linearise(work, constructs)
    work.big_ms.raise_missing()
    linear = _release_targets(work, problem)
    return Rewrite(
        linear, (*_approximations(problem), *_summary(work, kinds, problem, linear)), redefining(problem)
    )


def _stays(definition: Definition) -> bool:
    return isinstance(definition, Risk) or definition.scales_design or definition.is_quadratic


def _workspace(original: Problem, solve: Solve, loose: bool, tangents: Tangents) -> Workspace:
    problem = without_reports(original)
    random = random_columns(original)
    parts = [
        part_of_definition(definition, mask)
        for definition in problem.definitions
        for mask in (random[definition.target], ~random[definition.target])
        if mask.any()
    ]
    domains = Builder(replace(problem, definitions=tuple(parts)))
    for part in parts:
        if isinstance(part, LinearForm):
            column = int(part.target[0])
            name, level = problem.variable_of(column).name, int(problem.owner[column])
            part.require_domain(domains, Site(name, level, part.origin, bool(random[column])))
    problem = domains.build()
    staying = tuple(d for d in original.definitions if _stays(d) and not d.is_quadratic)
    staying = tuple(d for d in parts if d.is_quadratic) + staying
    builder = Builder(replace(problem, definitions=staying, conditions=()))
    return Workspace(
        problem, builder, BigMs(Bounds(problem, solve), loose), _monotonicity(problem), random, tangents
    )


def _monotonicity(problem: Problem) -> Monotonicity:
    """What a lower level takes as given is pushed both ways: slack in it would let the leader steer."""
    given = Affine.of_columns((), np.flatnonzero(given_to_lower_levels(problem)))
    pinned = Constraint("given", UPPER, given, "==", problem.levels[UPPER].origin)
    return monotonicity_of(replace(problem, constraints=(*problem.constraints, pinned)))


def _release_targets(work: Workspace, original: Problem) -> Problem:
    """Build the result, in which the old targets are plain columns. Those only reported are fixed at zero."""
    linear = work.builder.build()
    released, used = np.zeros((2, linear.width), bool)
    for definition in original.definitions:
        released[definition.target] = not _stays(definition)
    for definition in work.problem.definitions:
        used[definition.target] = True
    linear.lower[released & ~used] = linear.upper[released & ~used] = 0.0
    # Whole values follow from the rows, and a lower level that needs no integers should stay an LP.
    linear.integer[released & (~used | (linear.owner != UPPER))] = False
    per_sample = released & (linear.owner == UPPER)
    per_sample[: len(work.random)] &= work.random
    return replace(linear, variables=tuple(v for each in linear.variables for v in _marked(each, per_sample)))


def _marked(variable: Variable, per_sample: Bools) -> Iterator[Variable]:
    mask = per_sample[variable.columns]
    if not mask.any():
        yield variable
        return
    for positions, mark in ((np.flatnonzero(mask), True), (np.flatnonzero(~mask), False)):
        if len(positions):
            axes, columns = part_of(variable.axes, positions), variable.columns[positions]
            yield replace(variable, axes=axes, columns=columns, per_sample=mark)


def _approximations(problem: Problem) -> Iterator[Step]:
    for each in problem.definitions:
        if isinstance(each, LinearForm) and len(each.target):
            for detail in each.approximations(problem.variable_of(int(each.target[0])).name):
                yield Step(type(each).__name__.lower(), "approximate", detail, (f"at {each.origin.span}",))


def _summary(
    work: Workspace, kinds: dict[type[LinearForm], list[Any]], original: Problem, linear: Problem
) -> Iterator[Step]:
    counts = {kind: sum(each.arguments[0].size for each in constructs) for kind, constructs in kinds.items()}
    if counts:
        what = ", ".join(f"{count:,} {kind.nouns[count != 1]}" for kind, count in counts.items())
        binaries = int(linear.integer[original.width :].sum())
        added = {0: "no new binaries", 1: "1 new binary"}.get(binaries, f"{binaries:,} new binaries")
        yield Step("linearise", "exact", f"{what}, with {added}", tuple(work.big_ms.notes))
