"""Find what is independent once the design is fixed, though the model does not say so.

Typical days, say, are blocks of one lower level's matrix, or of the master's where there is one level.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Axis, Bools, Floats, Ints, Matrix
from hesc.compiler.parametric import Parametric
from hesc.compiler.passes.decompose.components import Components, linking_columns
from hesc.compiler.passes.decompose.extensive import add_copies
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Block, NamedProgram, Program
from hesc.compiler.program_builder import ProgramBuilder
from hesc.compiler.staged import Recourse, Staged
from hesc.compiler.templates import Template

_MOST_SUBPROBLEMS = 48
_FEWEST_NONZEROS_A_SAMPLE = 1000
_SMALL = 0.1


@dataclass(frozen=True, eq=False)
class Part:
    """The recourse `number` of a split problem: these rows, columns and sizes of a whole one."""

    number: int
    rows: Ints
    columns: Ints
    design: Ints


@dataclass(frozen=True, eq=False)
class Whole:
    """A recourse before it was split. Its `design` is in the columns of the split master."""

    recourse: Recourse
    parts: tuple[Part, ...]


@dataclass(frozen=True, eq=False)
class Split:
    """`wholes` has an entry for each of the original recourses, or None where that joined the master.

    The master of `staged` starts with the original columns that are `kept`. The others went into `carved`.
    """

    staged: Staged
    wholes: tuple[Whole | None, ...]
    kept: Bools
    carved: Whole | None

    @property
    def steps(self) -> tuple[Step, ...]:
        found = [
            f"`{whole.recourse.template.name}` into {len(whole.parts):,} parts, "
            f"linked by {len(whole.recourse.design):,} decisions"
            for whole in (*self.wholes, self.carved)
            if whole is not None and (len(whole.parts) > 1 or whole is self.carved)
        ]
        return (Step("independent-blocks", "exact", f"splits {'; '.join(found)}"),) if found else ()


def split_blocks(staged: Staged) -> Split:
    master, kept, carved = staged.master, np.ones(staged.master.program.width, bool), None
    recourses: list[Recourse | None] = list(staged.recourses)
    if not (staged.transports or staged.balls or staged.has_followers):
        hidden = [None if each.decisions is not None else each for each in staged.recourses]
        program = _with_exposed_operations(staged)
        if (found := _master_columns(program, hidden)) is not None:
            kept, (master, carved) = found, _carve(program, found, master.maximize)
            recourses = [each and _renumbered(each, np.cumsum(kept) - 1) for each in hidden]
    builder, pieces = ProgramBuilder(master), list[Recourse]()
    *wholes, last = (None if each is None else _split(each, builder, pieces) for each in (*recourses, carved))
    return Split(replace(staged, master=builder.build(), recourses=tuple(pieces)), tuple(wholes), kept, last)


def _with_exposed_operations(staged: Staged) -> Program:
    builder = ProgramBuilder(staged.master)
    for recourse in staged.recourses:
        if recourse.decisions is not None:
            add_copies(builder, recourse)
    return builder.build().program


def _master_columns(program: Program, recourses: list[Recourse | None]) -> Bools | None:
    """The linking columns, and the odds and ends that hang on them alone. None if there are no blocks."""
    given, estimates = np.zeros((2, program.width), bool)
    for recourse in filter(None, recourses):
        if len(recourse.points) > 1:
            return None  # The master's blocks are then the rows of a risk measure, which belong in it.
        given[recourse.design] = estimates[[] if recourse.values is None else recourse.values] = True
    given |= estimates
    ranged = np.isfinite(program.row_upper - program.row_lower) & (program.row_lower != program.row_upper)
    linking = None if ranged.any() else linking_columns(program.matrix, given)
    if linking is None:
        return None
    rest = np.flatnonzero(~linking)
    blocks = Components(program.matrix[:, rest])
    small = blocks.sizes <= _SMALL * blocks.sizes.max()
    if blocks.sizes[small].sum() > _SMALL * blocks.sizes.sum():
        small &= np.bincount(blocks.columns, program.integer[rest], len(small)) > 0
    # A subproblem's value is known only once it is solved, so no other subproblem may read it.
    small[blocks.rows[abs(program.matrix) @ estimates > 0]] = True
    linking[rest[small[blocks.columns]]] = True
    return None if linking.all() else linking


def _carve(program: Program, kept: Bools, maximize: bool) -> tuple[NamedProgram, Recourse]:
    """A master of the kept columns and one for the cost of the others, and the others as a recourse."""
    stay, go = np.flatnonzero(kept), np.flatnonzero(~kept)
    moves = np.diff(program.matrix[:, go].indptr) > 0
    master = _restricted(program, np.flatnonzero(~moves), stay)
    master = master.with_columns(np.array([-np.inf]), np.array([np.inf]), np.zeros(1, bool))
    master = replace(master, cost=np.append(program.cost[stay], 1.0), offset=program.offset)
    own = _restricted(program, np.flatnonzero(moves), go)
    limits = np.nan_to_num(np.where(np.isfinite(own.row_lower), own.row_lower, own.row_upper), posinf=0.0)
    own = replace(own, row_lower=own.row_lower - limits, row_upper=own.row_upper - limits)
    links = program.matrix[np.flatnonzero(moves)][:, stay].tocoo()
    design, local = np.unique(links.col.astype(np.int64), return_inverse=True)
    parametric = Parametric(
        links.row.astype(np.int64), local, _column(links.data), _column(np.append(-limits, 0.0))
    )
    template = Template("upper", own, parametric, go, stay[design], (), ())
    column_names, row_names = (Block("kept", (), np.arange(size)) for size in (master.width, master.height))
    recourse = Recourse(template, np.ones((1, 1)), (), design, np.array([len(stay)]))
    return NamedProgram(master, (column_names,), (row_names,), maximize), recourse


def _split(recourse: Recourse, builder: ProgramBuilder, pieces: list[Recourse]) -> Whole:
    """Append a recourse's parts to `pieces`. Each has a value of its own, and the master sums those."""
    template, count = recourse.template, len(recourse.points)
    program, most = template.program, _MOST_SUBPROBLEMS // count
    if count > 1:
        most = min(most, program.matrix.nnz // _FEWEST_NONZEROS_A_SAMPLE)
    splits = most > 1 and recourse.decisions is None and template.terms is None
    groups = Components(program.matrix).groups(most) if splits else []
    if len(groups) < 2:
        pieces.append(recourse)
        everything = map(np.arange, (program.height, program.width, len(recourse.design)))
        return Whole(recourse, (Part(len(pieces) - 1, *everything),))
    parts, axes = list[Part](), (Axis("sample", tuple(range(count))),)
    total = Affine.of_numbers(axes, 0.0)
    for rows, columns in groups:
        piece, design = _piece(template, rows, columns, with_constant=not parts)
        values = None
        if recourse.values is not None:
            value = builder.columns(f"{template.name}.part", axes, None)
            total, values = total + value, value.columns
        parts.append(Part(len(pieces), rows, columns, design))
        pieces.append(Recourse(piece, recourse.points, recourse.axes, recourse.design[design], values))
    if recourse.values is not None:
        builder.require("parts", total - Affine.of_columns(axes, recourse.values) * recourse.sign, "==", None)
    return Whole(recourse, tuple(parts))


def _piece(template: Template, rows: Ints, columns: Ints, with_constant: bool) -> tuple[Template, Ints]:
    """Some rows and columns of a template, and the positions in its design that they need."""
    links = template.links.take(np.append(rows, template.program.height))
    if not with_constant:
        constants = sparse.vstack([links.constants[:-1], sparse.csr_array((1, links.constants.shape[1]))])
        links = replace(links.entries(links.rows < len(rows)), constants=sparse.csr_array(constants))
    design, local = np.unique(links.columns, return_inverse=True)
    program, links = _restricted(template.program, rows, columns), replace(links, columns=local)
    return Template(
        template.name, program, links, template.own[columns], template.design[design], (), ()
    ), design


def _restricted(program: Program, rows: Ints, columns: Ints) -> Program:
    return Program(
        program.cost[columns],
        program.matrix[rows][:, columns],
        program.row_lower[rows],
        program.row_upper[rows],
        program.lower[columns],
        program.upper[columns],
        program.integer[columns],
    )


def _renumbered(recourse: Recourse, numbers: Ints) -> Recourse:
    values = None if recourse.values is None else numbers[recourse.values]
    return replace(recourse, design=numbers[recourse.design], values=values)


def _column(values: Floats) -> Matrix:
    return sparse.csr_array(values[:, None])
