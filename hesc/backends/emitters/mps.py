"""Free-format MPS files."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hesc.backends.emitters.portable import OBJECTIVE, Portable, comments, portable
from hesc.backends.emitters.text import Texts, interleave, numbers, texts
from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.program import NamedProgram, Program

_MAXIMISE = "This model maximises. CBC ignores OBJSENSE and GLPK refuses it: give them an LP file instead."


def mps_text(named: NamedProgram, remarks: Sequence[str] = ()) -> str:
    """The program with the modeller's names, objective sense and constant. `remarks` become comments."""
    remarks = [*remarks, _MAXIMISE] if named.maximize else remarks
    return comments("*", remarks) + mps_sections(portable(named, keep_ranges=True), "model", named.maximize)


def mps_sections(model: Portable, name: str, maximize: bool) -> str:
    program, sign = model.program, -1.0 if maximize else 1.0
    rows, columns = _fields(np.append(texts([OBJECTIVE]), model.rows)), _fields(model.columns)
    lower, upper = program.row_lower, program.row_upper
    # A range is measured from the limit nearer to zero, which loses the least to rounding.
    from_lower = np.abs(lower) <= np.abs(upper)
    kinds = texts([" L  ", " G  ", " E  "])[np.where(lower == upper, 2, from_lower)]
    sides = np.append(-sign * program.offset, np.where(from_lower, lower, upper))
    ranges = np.append(0.0, np.where(np.isfinite(upper - lower), upper - lower, 0.0))
    return "".join(
        [
            f"NAME          {name}\n",
            "OBJSENSE\n    MAX\n" if maximize else "",
            f"ROWS\n N  {OBJECTIVE}\n",
            interleave(kinds, model.rows, "\n"),
            "COLUMNS\n",
            _entries(program, sign, columns, rows),
            "RHS\n",
            _values("    RHS       ", rows, sides, sides != 0),
            "RANGES\n" if ranges.any() else "",
            _values("    RNG       ", rows, ranges, ranges != 0),
            "BOUNDS\n",
            _bounds(program, columns),
            "ENDATA\n",
        ]
    )


def _fields(names: Texts) -> Texts:
    """Short names are padded to their fixed-format width, because some readers guess the format."""
    return texts(f"{name:8}  " for name in names.tolist())


def _values(start: str, names: Texts, values: Floats, chosen: Bools) -> str:
    return interleave(start, names[chosen], numbers(values[chosen]), "\n")


def _entries(program: Program, sign: float, columns: Texts, rows: Texts) -> str:
    # A column exists only through an entry, so one that is in no row gets its cost even if that is zero.
    unused = np.bincount(program.matrix.indices, minlength=program.width) == 0
    priced = np.flatnonzero((program.cost != 0) | unused)
    costs = sparse.csr_array((sign * program.cost[priced], priced, [0, len(priced)]), (1, program.width))
    matrix = sparse.vstack([costs, program.matrix], format="csr").tocsc()
    starts = np.full(matrix.nnz, "    ", dtype=object)
    for column in np.flatnonzero(np.diff(program.integer, prepend=False)):
        starts[matrix.indptr[column]] = _marker(program.integer[column]) + "    "
    owners = np.repeat(columns, np.diff(matrix.indptr))
    entries = interleave(starts, owners, rows[matrix.indices], numbers(matrix.data), "\n")
    return entries + (_marker(False) if program.integer[-1:].any() else "")


def _marker(integers_follow: bool) -> str:
    return f"    MARKER    'MARKER'                 '{'INTORG' if integers_follow else 'INTEND'}'\n"


def _bounds(program: Program, columns: Texts) -> str:
    """Readers differ on an integer's default bounds, and on the lower one under a negative upper one."""
    lower, upper, integer = program.lower, program.upper, program.integer
    fixed, below, above = lower == upper, np.isfinite(lower), np.isfinite(upper)
    return "".join(
        [
            _values(" FX BND       ", columns, lower, fixed),
            interleave(" FR BND       ", columns[~below & ~above], "\n"),
            interleave(" MI BND       ", columns[~below & above], "\n"),
            interleave(" PL BND       ", columns[below & ~above & integer], "\n"),
            _values(
                " LO BND       ", columns, lower, below & ~fixed & ((lower != 0) | integer | (upper < 0))
            ),
            _values(" UP BND       ", columns, upper, above & ~fixed),
        ]
    )
