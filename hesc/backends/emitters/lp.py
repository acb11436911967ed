"""LP files, in the part of the CPLEX format that other solvers read too."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hesc.backends.emitters.portable import OBJECTIVE, comments, portable
from hesc.backends.emitters.text import Texts, interleave, number, numbers, texts
from hesc.compiler.arrays import Matrix
from hesc.compiler.program import NamedProgram, Program

_TERMS_ON_A_LINE = 4  # With the longest names this stays within CPLEX's 560 characters.


def lp_text(named: NamedProgram, remarks: Sequence[str] = ()) -> str:
    """The program with the modeller's names, objective sense and constant. `remarks` become comments."""
    model = portable(named, keep_ranges=False).with_constant_as_column()
    program, columns = model.program, model.columns
    # A column that is in no row is declared by a cost of zero.
    unused = np.bincount(program.matrix.indices, minlength=program.width) == 0
    priced = np.flatnonzero((program.cost != 0) | unused)
    cost = -program.cost if named.maximize else program.cost
    objective = sparse.csr_array((cost[priced], priced, [0, len(priced)]), (1, program.width))
    return "".join(
        [
            comments("\\", remarks),
            "Maximize\n" if named.maximize else "Minimize\n",
            _sums(objective, columns, texts([OBJECTIVE]), texts(["\n"])),
            "Subject To\n",
            _sums(program.matrix, columns, model.rows, _limits(program)),
            "Bounds\n",
            _bounds(program, columns),
            "General\n" if program.integer.any() else "",
            interleave(" ", columns[program.integer], "\n"),
            "End\n",
        ]
    )


def _limits(program: Program) -> Texts:
    lower, upper = program.row_lower, program.row_upper
    relations = texts([" <= ", " >= ", " = "])[np.where(lower == upper, 2, np.isfinite(lower))]
    limits: Texts = relations + numbers(np.where(np.isfinite(lower), lower, upper)) + "\n"
    return limits


def _sums(matrix: Matrix, columns: Texts, labels: Texts, endings: Texts) -> str:
    """Each row as `label: terms ending`. An empty one gets a zero term, because the format needs one."""
    counts = np.diff(matrix.indptr)
    gaps = matrix.indptr[:-1][counts == 0]
    data, indices = np.insert(matrix.data, gaps, 0.0), np.insert(matrix.indices, gaps, 0)
    counts = np.maximum(counts, 1)
    firsts = np.cumsum(counts) - counts
    before, after = np.full((2, len(data)), "", dtype=object)
    before[(np.arange(len(data)) - np.repeat(firsts, counts)) % _TERMS_ON_A_LINE == 0] = "\n  "
    before[firsts] = " " + labels + ":"
    after[firsts + counts - 1] = endings
    return interleave(before, numbers(data, _coefficient), columns[indices], after)


def _coefficient(value: float) -> str:
    return f" {'-' if value < 0 else '+'} " + ("" if abs(value) == 1 else f"{number(abs(value))} ")


def _bounds(program: Program, columns: Texts) -> str:
    lower, upper = program.lower, program.upper
    fixed, free = lower == upper, np.isinf(lower) & np.isinf(upper)
    stated = ~fixed & ~free & ((lower != 0) | np.isfinite(upper) | program.integer)
    least, most = numbers(lower[stated]), numbers(upper[stated])
    most[np.isinf(upper[stated])] = "+inf"
    return (
        interleave(" ", columns[fixed], " = ", numbers(lower[fixed]), "\n")
        + interleave(" ", columns[free], " free\n")
        + interleave(" ", least, " <= ", columns[stated], " <= ", most, "\n")
    )
