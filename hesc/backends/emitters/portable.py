"""A program in the form that every reader of MPS and LP files understands, with legal names."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.emitters.text import Namespace, Texts, one_line, texts
from hesc.compiler.arrays import Axis, Ints, widen
from hesc.compiler.program import Block, NamedProgram, Program

OBJECTIVE = "objective"
_CONSTANT = "objective_constant"
_LONGEST_NAME = 90  # CBC stops at 100, and a split row gains a suffix.
_LONGEST_STEM = 60
_LONGEST_MEMBER = 24
# Readers take these for a keyword or the start of a number.
_MISREAD = re.compile(
    r"[\d.]|inf|nan|e\d|e$|$|(min(imi[sz]e|imum)?|max(imi[sz]e|imum)?|subject|such|st\.?|s\.t\.?|to|that"
    r"|bounds?|free|gen(erals?)?|int(egers?)?|bin(ary|aries)?|semis?|sos[12]?|s[12]|end|lazy|user|name|rows"
    r"|columns|rhs|ranges|rng|bnd|endata|objsense|objname|marker|sets|quadobj|qmatrix|q?[qc]section|qcmatrix"
    r"|indicators|gencons|pwl(obj|nam|con)|delayedrows|modelcuts|usercuts)$",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Portable:
    """A minimisation with no free row and whole bounds on integers. `sources` are its rows' old numbers."""

    program: Program
    columns: Texts
    rows: Texts
    sources: Ints

    def with_constant_as_column(self) -> Portable:
        """The objective's constant as the cost of a column fixed at 1, for readers that would drop it."""
        old = self.program
        if old.offset == 0 and old.width:
            return self
        program = replace(
            old,
            cost=np.append(old.cost, old.offset),
            matrix=widen(old.matrix, old.width + 1),
            lower=np.append(old.lower, 1.0),
            upper=np.append(old.upper, 1.0),
            integer=np.append(old.integer, False),
            offset=0.0,
        )
        return replace(self, program=program, columns=np.append(self.columns, texts([_CONSTANT])))


def portable(named: NamedProgram, keep_ranges: bool) -> Portable:
    """A row with two limits becomes `name@lower` and `name@upper`, unless a range can and may state it."""
    old = named.program
    below, above = np.isfinite(old.row_lower), np.isfinite(old.row_upper)
    split = below & above & (old.row_lower > old.row_upper if keep_ranges else old.row_lower != old.row_upper)
    sources = np.repeat(np.arange(old.height), (below | above).astype(int) + split)
    names = _names(named.rows, old.height)[sources]
    row_lower, row_upper = old.row_lower[sources], old.row_upper[sources]
    first, second = np.flatnonzero(split[sources]).reshape(-1, 2).T
    row_upper[first], row_lower[second] = np.inf, -np.inf
    names[first] += "@lower"
    names[second] += "@upper"
    matrix = widen(old.matrix, old.width)[sources]
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    program = replace(with_whole_bounds(old), matrix=matrix, row_lower=row_lower, row_upper=row_upper)
    return Portable(program, _names(named.columns, old.width), names, sources)


def with_whole_bounds(program: Program) -> Program:
    """Integers' bounds rounded inwards, as some solvers insist."""
    return replace(
        program,
        lower=np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower),
        upper=np.where(program.integer, np.floor(program.upper + 1e-9), program.upper),
    )


def comments(mark: str, remarks: Sequence[str]) -> str:
    """Remarks as short ASCII comment lines: some readers have a fixed buffer for a line."""
    plain = (one_line(remark, 2000).encode("ascii", "backslashreplace").decode() for remark in remarks)
    return "".join(f"{mark} {line}\n" for remark in plain for line in textwrap.wrap(remark, 76))


def legal_name(text: str) -> str:
    stem = _ascii(text).strip("_")[:_LONGEST_STEM]
    return "_" + stem if _MISREAD.match(stem) else stem


def _ascii(text: str) -> str:
    spelt = re.sub(r"[^\W\x00-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", text)
    return re.sub(r"[^A-Za-z0-9_.]+", "_", spelt)


def _names(blocks: Sequence[Block], count: int) -> Texts:
    """`battery.stored(3,17)`. Stems are distinct, and so are the members of an axis: hence the names."""
    names = np.empty(count, dtype=object)
    stems = Namespace([OBJECTIVE, _CONSTANT])
    for block in blocks:
        indices = block.indices.ravel()
        there = indices >= 0
        if there.any():
            names[indices[there]] = _elements(stems.claim(legal_name(block.name)), block)[there]
    return names


def _elements(stem: str, block: Block) -> Texts:
    members = [_members(axis) for axis in block.axes]
    if len(stem) + sum(max(map(len, each)) + 1 for each in members) > _LONGEST_NAME:
        members = [[f"#{position + 1}" for position in range(block.indices.size)]]
    names = texts([stem])
    for depth, each in enumerate(members):
        start, end = "," if depth else "(", ")" if depth == len(members) - 1 else ""
        names = np.add.outer(names, texts(start + member + end for member in each)).ravel()
    return names


def _members(axis: Axis) -> list[str]:
    if all(isinstance(member, int) for member in axis.members):
        return [str(member).replace("-", "_") for member in axis.members]
    space = Namespace()
    return [space.claim(_ascii(str(member))[:_LONGEST_MEMBER]) for member in axis.members]
