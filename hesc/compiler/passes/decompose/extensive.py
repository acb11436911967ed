"""The extensive form: the master, with a copy of each template for each of its samples."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Floats, Ints, stack, widen
from hesc.compiler.parametric import Places
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import BilevelProgram, Block, Follower, NamedProgram
from hesc.compiler.program_builder import ProgramBuilder
from hesc.compiler.staged import Recourse, Staged, Transport
from hesc.errors import HescError
from hesc.limits import NONZEROS


@dataclass(frozen=True, eq=False)
class Extensive:
    """`named` starts with the master's columns. `copies` has each recourse's, a row for each sample."""

    named: NamedProgram
    copies: tuple[Ints, ...]
    followers: tuple[Follower, ...]
    rows: tuple[Ints, ...]
    """Likewise each recourse's rows."""
    staged: Staged

    @property
    def bilevel(self) -> BilevelProgram:
        return BilevelProgram(self.named, self.followers, self.staged.products, self.staged.has_prices)

    @property
    def step(self) -> Step:
        program = self.named.program
        size = f"rows: {program.height:,}; columns: {program.width:,}; integer: {program.integer.sum():,}"
        return Step("extensive-form", "exact", size)

    def decisions(self, values: Floats) -> list[Floats]:
        return [values[columns] for columns in self.copies]


def extensive_form(staged: Staged) -> Extensive:
    _require_room(staged)
    builder = ProgramBuilder(staged.master)
    copies, followers, copied_rows = [], [], []
    for recourse in staged.recourses:
        columns, rows = add_copies(builder, recourse)
        copies.append(columns)
        copied_rows.append(rows)
        if recourse.follower:
            marks = np.full(rows.shape[1], -1) if recourse.template.duals is None else recourse.template.duals
            for own, held, point in zip(columns, rows, recourse.points, strict=True):
                cost, duals = recourse.template.at(point).program.cost, np.append(own, -1)[marks]
                followers.append(Follower(recourse.template.name, own, held, cost, duals, recourse.sign))
    for transport in staged.transports:
        _add_transport(builder, transport)
    return Extensive(builder.build(), tuple(copies), tuple(followers), tuple(copied_rows), staged)


def add_copies(builder: ProgramBuilder, recourse: Recourse) -> tuple[Ints, Ints]:
    """Write a recourse into a master. Return its columns and its rows, a row of them for each sample."""
    template, program, count = recourse.template, recourse.template.program, len(recourse.points)
    columns = recourse.decisions
    if columns is None:
        first = builder.add_columns(
            template.columns, program.lower, program.upper, program.integer, recourse.axes
        )
        columns = first + np.arange(count * program.width).reshape(count, program.width)
    matrix, names = program.matrix, template.rows
    lower, upper, own = program.row_lower, program.row_upper, columns
    if recourse.values is not None:
        value_row = sparse.csr_array(np.append(program.cost, -recourse.sign)[None])
        matrix = stack([widen(matrix, program.width + 1), value_row], program.width + 1)
        names += (Block(f"{template.name}.value", (), np.array([program.height])),)
        lower, upper = np.append(lower, 0.0), np.append(upper, 0.0)
        own = np.column_stack([columns, recourse.values])
    strides = own[min(1, count - 1)] - own[0]
    places = Places(np.append(own[0], recourse.design), np.append(strides, np.zeros_like(recourse.design)))
    body = template.body(matrix).take(np.arange(len(lower))).tile(recourse.points, places)
    first = builder.add_tiled(names, body, lower, upper, recourse.axes)
    return columns, first + len(lower) * np.arange(count)[:, None] + np.arange(program.height)


def _add_transport(builder: ProgramBuilder, transport: Transport) -> None:
    (source,) = transport.epigraphs.axes
    axes = source, replace(source, name=f"{source.name}_reached")
    sources, targets = np.indices((len(source), len(source))).reshape(2, -1)
    body = transport.rows(sources, targets, axes)
    builder.require(f"{transport.risk.measure}.move", body, ">=", transport.risk.origin)


def _require_room(staged: Staged) -> None:
    size = sum(
        len(r.points) * (r.template.program.matrix.nnz + len(r.template.links.rows)) for r in staged.recourses
    )
    size += sum(3 * len(transport.samples) ** 2 for transport in staged.transports)
    if size > NONZEROS.value:
        raise HescError(
            f"error: the extensive form would have {size:,} nonzeros\n"
            f"  help: solve with `--method benders`; {NONZEROS.hint}"
        )
