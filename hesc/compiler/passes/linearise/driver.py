"""Replace every product, maximum, curve, implication and `exclusive` by linear rows that mean the same."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hesc.compiler.analysis import Pressure, pressure_on, random_columns
from hesc.compiler.arrays import Affine, Bools
from hesc.compiler.bounds import Bounds
from hesc.compiler.builder import Builder, Site, part_of
from hesc.compiler.ir import (
    UPPER,
    Constraint,
    Definition,
    Exclusive,
    Implication,
    Maximum,
    Piecewise,
    Problem,
    Product,
    Risk,
    Variable,
)
from hesc.compiler.passes.linearise.big_m import BigMs
from hesc.compiler.passes.linearise.digits import Digits
from hesc.compiler.passes.linearise.exclusive_binaries import linearise_exclusive
from hesc.compiler.passes.linearise.implications import linearise_implication
from hesc.compiler.passes.linearise.maxima import linearise_maximum
from hesc.compiler.passes.linearise.piecewise import linearise_piecewise, require_domain
from hesc.compiler.passes.linearise.products import (
    eliminate_fixed_factors,
    linearise_product,
    with_fewer_values_left,
)
from hesc.compiler.passes.linearise.short_products import shorten_products
from hesc.compiler.passes.linearise.workspace import Workspace
from hesc.compiler.passes.rewrite import Rewrite, Step
from hesc.compiler.program import Solve
from hesc.compiler.usage import given_to_lower_levels, part_of_definition, redefining, without_reports

_NOUNS = {
    Product: ("product", "products"),
    Maximum: ("maximum", "maxima"),
    Piecewise: ("curve", "curves"),
    Implication: ("implication", "implications"),
    Exclusive: ("exclusive pair", "exclusive pairs"),
}


def linearise(problem: Problem, solve: Solve, loose: bool = False) -> Rewrite:
    """Leave no condition, and no definition but risks and products of a random variable and a design.

    With `loose`, each big-M is so large that no row binds where it is switched off.
    """
    if not problem.conditions and all(map(_stays, problem.definitions)):
        return Rewrite(problem)
    work = _workspace(problem, solve, loose)
    _linearise_products(work)
    for definition in work.problem.definitions:
        if isinstance(definition, Maximum):
            linearise_maximum(work, definition)
        elif isinstance(definition, Piecewise):
            linearise_piecewise(work, definition)
    for condition in work.problem.conditions:
        if isinstance(condition, Implication):
            linearise_implication(work, condition)
        else:
            linearise_exclusive(work, condition)
    work.big_ms.raise_missing()
    linear = _release_targets(work, problem)
    return Rewrite(linear, (*_approximations(problem), *_summary(work, problem, linear)), redefining(problem))


def _stays(definition: Definition) -> bool:
    return isinstance(definition, Risk) or (isinstance(definition, Product) and definition.scales_design)


def _workspace(original: Problem, solve: Solve, loose: bool) -> Workspace:
    problem = without_reports(original)
    random = random_columns(original)
    parts = [
        part_of_definition(definition, mask)
        for definition in problem.definitions
        for mask in (random[definition.target], ~random[definition.target])
        if mask.any()
    ]
    domains = Builder(replace(problem, definitions=tuple(parts)))
    for curve in parts:
        if isinstance(curve, Piecewise):
            column = int(curve.target[0])
            name, level = problem.variable_of(column).name, int(problem.owner[column])
            require_domain(domains, Site(name, level, curve.origin, bool(random[column])), curve)
    problem = domains.build()
    staying = tuple(filter(_stays, original.definitions))
    builder = Builder(replace(problem, definitions=staying, conditions=()))
    return Workspace(problem, builder, BigMs(Bounds(problem, solve), loose), _pressure(problem), random)


def _pressure(problem: Problem) -> Pressure:
    """What a lower level takes as given is pushed both ways: slack in it would let the leader steer."""
    given = Affine.of_columns((), np.flatnonzero(given_to_lower_levels(problem)))
    pinned = Constraint("given", UPPER, given, "==", problem.levels[UPPER].origin)
    return pressure_on(replace(problem, constraints=(*problem.constraints, pinned)))


def _linearise_products(work: Workspace) -> None:
    products = []
    for definition in work.problem.definitions:
        if isinstance(definition, Product) and not definition.scales_design:
            product = part_of_definition(definition, eliminate_fixed_factors(work, definition))
            if isinstance(product, Product) and len(product.target):
                products.append(with_fewer_values_left(work, product))
    short, digits = shorten_products(work, products), Digits(work)
    for product in products:
        rest = part_of_definition(product, ~short[product.target])
        if isinstance(rest, Product) and len(rest.target):
            linearise_product(work, digits, rest)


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
    for curve in problem.definitions:
        if isinstance(curve, Piecewise) and curve.tolerance is not None and len(curve.target):
            name, segments = problem.variable_of(int(curve.target[0])).name, curve.xs.shape[1] - 1
            detail = f"`{name}` is within {curve.tolerance:g} of its function, in {segments:,} segments"
            yield Step("piecewise", "approximate", detail, (f"at {curve.origin.span}",))


def _summary(work: Workspace, original: Problem, linear: Problem) -> Iterator[Step]:
    counts: Counter[type] = Counter()
    for each in (*(d for d in work.problem.definitions if not _stays(d)), *work.problem.conditions):
        counts[type(each)] += each.arguments[0].size
    if counts:
        what = ", ".join(f"{count:,} {_NOUNS[kind][count != 1]}" for kind, count in counts.items())
        binaries = int(linear.integer[original.width :].sum())
        added = {0: "no new binaries", 1: "1 new binary"}.get(binaries, f"{binaries:,} new binaries")
        yield Step("linearise", "exact", f"{what}, with {added}", tuple(work.big_ms.notes))
