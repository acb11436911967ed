"""An operating problem compiled once, for any design and any sample."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Axis, Bools, Floats, Ints, Matrix, selection
from hesc.compiler.builder import joined
from hesc.compiler.ir import Constraint, Problem
from hesc.compiler.parametric import Expansion, Parametric
from hesc.compiler.program import Block, Program
from hesc.compiler.program_builder import column_blocks, limits_of, row_blocks


@dataclass(frozen=True, eq=False)
class Template:
    """Minimise `program`, with `links` added to its rows and, by the last link, to its objective.

    The limits of the program's rows are zero or infinite. `own` and `design` are the problem's columns
    behind the program's first columns and behind the links' columns. `terms` are the random parts of the
    program's own coefficients, with the cost as their last row.
    """

    name: str
    program: Program
    links: Parametric
    own: Ints
    design: Ints
    columns: tuple[Block, ...]
    rows: tuple[Block, ...]
    terms: Parametric | None = None
    duals: Ints | None = None
    """For each row, the column that stands for its dual, or -1. No row says what that column is."""

    @property
    def felt(self) -> Bools:
        """The coordinates of a point that it depends on."""
        felt = np.zeros(self.links.constants.shape[1], bool)
        for part in (self.links,) if self.terms is None else (self.links, self.terms):
            felt[part.coefficients.indices] = felt[part.constants.indices] = True
        return felt

    @property
    def has_random_cost_alone(self) -> bool:
        rows = self.body(sparse.csr_array((self.links.height, self.program.width))).take(
            np.arange(self.program.height)
        )
        return not (rows.coefficients[:, :-1].nnz or rows.constants[:, :-1].nnz)

    def body(self, matrix: Matrix) -> Parametric:
        """All rows and the cost. `matrix` has the certain coefficients of the columns before the design's."""
        return self.links.after(matrix, self.terms)

    def at(self, point: Floats) -> Template:
        """With one sample's coefficients."""
        if (terms := self.terms) is None:
            return self
        program, drawn, prices = self.program, terms.coefficients @ point, terms.rows == self.program.height
        cost, matrix = (
            program.cost + np.bincount(terms.columns, drawn * prices, program.width),
            program.matrix,
        )
        if not prices.all():
            places = terms.rows[~prices], terms.columns[~prices]
            matrix = matrix + sparse.csr_array((drawn[~prices], places), matrix.shape)
        return replace(self, program=replace(program, cost=cost, matrix=matrix), terms=None)

    def programs(self, design: Floats, points: Floats) -> Iterator[Program]:
        for point, shift in zip(points, self.shifts(design, points), strict=True):
            yield self.at(point).shifted(shift)

    def shifts(self, design: Floats, points: Floats) -> Floats:
        """The links' values, a row of them for each point."""
        shifts: Floats = (self.links.given(design) @ points.T).T
        return shifts

    def shifted(self, shift: Floats) -> Program:
        assert self.terms is None, "random coefficients need `at` or `programs`"
        program = self.program
        lower, upper = program.row_lower - shift[:-1], program.row_upper - shift[:-1]
        return replace(program, row_lower=lower, row_upper=upper, offset=float(shift[-1]))


class Rows:
    """Some constraints as one array."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints = constraints
        self.body = joined([Affine.of_numbers((Axis("none", ()),), []), *(c.body for c in constraints)], ())
        limits = np.reshape([limits_of(c.relation) for c in constraints], (-1, 2))
        self.lower, self.upper = np.repeat(limits, [c.body.size for c in constraints], axis=0).T


def template_of(
    name: str, problem: Problem, expand: Expansion, own: Bools, rows: Rows, kept: Bools, cost: Affine
) -> Template:
    """The template that chooses the columns `own` within the `kept` rows."""
    whole = expand(joined([rows.body.take(np.flatnonzero(kept), ()), cost], ()))
    needed = problem.has_role("decision", "dual")
    needed[whole.columns] = True
    columns = np.flatnonzero(own & needed)
    inner, links = whole.entries(own[whole.columns]), whole.entries(~own[whole.columns])
    matrix = sparse.csr_array(
        (inner.coefficients[:, [-1]].toarray()[:, 0], (inner.rows, np.searchsorted(columns, inner.columns))),
        shape=(whole.height, len(columns)),
    )
    matrix.eliminate_zeros()
    program = Program(
        matrix[[-1]].toarray()[0],
        matrix[:-1],
        rows.lower[kept],
        rows.upper[kept],
        problem.lower[columns],
        problem.upper[columns],
        problem.integer[columns],
    )
    design, local = np.unique(links.columns, return_inverse=True)
    names = column_blocks(problem, columns), row_blocks(rows.constraints, kept)
    varying = sparse.hstack(
        [inner.coefficients[:, :-1], sparse.csr_array((len(inner.rows), 1))], format="csr"
    )
    terms = Parametric(
        inner.rows, np.searchsorted(columns, inner.columns), varying, sparse.csr_array(inner.constants.shape)
    )
    terms = terms.entries(np.diff(varying.indptr) > 0)
    return Template(
        name,
        program,
        replace(links, columns=local),
        columns,
        design,
        *names,
        terms if len(terms.rows) else None,
    )


def level_template(problem: Problem, level: int, expand: Expansion) -> Template:
    """A lower level, as a minimisation."""
    each, rows = problem.levels[level], Rows([c for c in problem.constraints if c.level == level])
    kept = np.ones(rows.body.size, bool)
    template = template_of(
        each.name, problem, expand, problem.owner == level, rows, kept, each.objective * each.sign
    )
    if all(c.duals is None for c in rows.constraints):
        return template
    duals = [
        np.full(c.body.size, -1) if c.duals is None else np.searchsorted(template.own, c.duals)
        for c in rows.constraints
    ]
    return replace(template, duals=np.concatenate(duals))


def elastic(template: Template, soft: Bools | None = None) -> Template:
    """The least total violation of the `soft` rows, by default those that a design or a sample changes."""
    program, links = template.program, template.links
    terms = template.terms and template.terms.entries(template.terms.rows < program.height)
    if soft is None:
        soft = (links.varying if terms is None else links.varying | terms.varying)[:-1]
    raised, lowered = (
        np.flatnonzero(soft & np.isfinite(side)) for side in (program.row_lower, program.row_upper)
    )
    signs = np.repeat([1.0, -1.0], [len(raised), len(lowered)])
    count = len(signs)
    slacks = selection(np.concatenate([raised, lowered]), program.height, signs).T
    widened = Program(
        np.append(np.zeros(program.width), np.ones(count)),
        sparse.hstack([program.matrix, slacks], format="csr"),
        program.row_lower,
        program.row_upper,
        np.append(program.lower, np.zeros(count)),
        np.append(program.upper, np.full(count, np.inf)),
        np.append(program.integer, np.zeros(count, bool)),
    )
    rows = links.take(np.arange(program.height))
    no_cost = sparse.vstack([rows.constants, sparse.csr_array((1, rows.constants.shape[1]))], format="csr")
    axis = Axis("violation", tuple(range(1, count + 1)))
    names = (Block(f"{template.name}.violation", (axis,), program.width + np.arange(count)),) if count else ()
    links = replace(rows, constants=no_cost)
    return replace(
        template,
        program=widened,
        links=links,
        columns=template.columns + names,
        terms=terms if terms and len(terms.rows) else None,
    )


def recession(template: Template) -> Template:
    """The template whose value at a shift bounds the rise that it causes from any feasible point."""
    program = template.program
    lower, upper = (
        np.where(np.isfinite(b) | program.integer, 0.0, b) for b in (program.lower, program.upper)
    )
    return replace(template, program=replace(program, lower=lower, upper=upper).relaxed())
