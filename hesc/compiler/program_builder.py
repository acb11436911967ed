"""Assembling a flat program whose rows and columns keep the modeller's names."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hesc.compiler.arrays import Affine, Axes, Bools, Floats, Ints, Matrix, size_of, stack, widen
from hesc.compiler.ir import Constraint, Problem
from hesc.compiler.program import Block, NamedProgram, Program
from hesc.dsl.diagnostics import Origin

Relation = Literal["<=", ">=", "=="]


def limits_of(relation: Relation) -> tuple[float, float]:
    return -np.inf if relation == "<=" else 0.0, np.inf if relation == ">=" else 0.0


def column_blocks(problem: Problem, columns: Ints) -> tuple[Block, ...]:
    """Names for some of a problem's columns, numbered from zero."""
    numbers = np.full(problem.width, -1)
    numbers[columns] = np.arange(len(columns))
    blocks = (Block(v.name, v.axes, numbers[v.columns], v.origin) for v in problem.variables)
    return tuple(block for block in blocks if (block.indices >= 0).any())


def row_blocks(constraints: Sequence[Constraint], kept: Bools) -> tuple[Block, ...]:
    """Names for some of the constraints' rows, numbered from zero."""
    numbers = np.where(kept, np.cumsum(kept) - 1, -1)
    parts = np.split(numbers, np.cumsum([c.body.size for c in constraints], dtype=np.int64))
    blocks = (Block(c.name, c.body.axes, n, c.origin) for c, n in zip(constraints, parts, strict=False))
    return tuple(block for block in blocks if (block.indices >= 0).any())


def _tiled(blocks: Iterable[Block], leading: Axes, first: int, stride: int) -> Iterable[Block]:
    offsets = first + stride * np.arange(size_of(leading))[:, None]
    for block in blocks:
        indices = np.where(block.indices < 0, -1, block.indices + offsets).ravel()
        yield replace(block, axes=(*leading, *block.axes), indices=indices)


class ProgramBuilder:
    """A program under construction. `leading` axes repeat a group of rows or columns for each sample."""

    def __init__(self, start: NamedProgram | None = None) -> None:
        self.width = self.height = 0
        self._columns: list[Block] = []
        self._rows: list[Block] = []
        self._bounds: list[tuple[Floats, Floats, Bools]] = [(np.zeros(0), np.zeros(0), np.zeros(0, bool))]
        self._limits: list[tuple[Floats, Floats]] = [(np.zeros(0), np.zeros(0))]
        self._matrices: list[Matrix] = []
        self._cost, self._offset, self._maximize = np.zeros(0), 0.0, False
        if start is not None:
            program = start.program
            self.add_columns(start.columns, program.lower, program.upper, program.integer)
            self.add_rows(start.rows, program.matrix, program.row_lower, program.row_upper)
            self._cost, self._offset, self._maximize = program.cost, program.offset, start.maximize

    def add_columns(
        self, blocks: Iterable[Block], lower: Floats, upper: Floats, integer: Bools, leading: Axes = ()
    ) -> int:
        """Add one copy's columns for each member of `leading`, and return the first."""
        first, copies = self.width, size_of(leading)
        self._columns += _tiled(blocks, leading, first, len(lower))
        self._bounds.append((np.tile(lower, copies), np.tile(upper, copies), np.tile(integer, copies)))
        self.width += copies * len(lower)
        return first

    def add_rows(
        self, blocks: Iterable[Block], matrix: Matrix, lower: Floats, upper: Floats, leading: Axes = ()
    ) -> int:
        """Add the rows of all copies, named by one copy's blocks, and return the first."""
        first = self.height
        self._rows += _tiled(blocks, leading, first, len(lower) // size_of(leading))
        self._matrices.append(matrix)
        self._limits.append((lower, upper))
        self.height += len(lower)
        return first

    def add_tiled(
        self, blocks: Iterable[Block], body: Affine, lower: Floats, upper: Floats, leading: Axes
    ) -> int:
        """Hold each copy's part of `body` between the same limits."""
        constant = body.constant.reshape(size_of(leading), len(lower))
        return self.add_rows(
            blocks, body.matrix, (lower - constant).ravel(), (upper - constant).ravel(), leading
        )

    def columns(
        self,
        name: str,
        axes: Axes,
        origin: Origin | None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        integer: bool = False,
    ) -> Affine:
        count = size_of(axes)
        bounds = np.full(count, lower, float), np.full(count, upper, float), np.full(count, integer)
        first = self.add_columns([Block(name, axes, np.arange(count), origin)], *bounds)
        return Affine.of_columns(axes, first + np.arange(count))

    def require(self, name: str, body: Affine, relation: Relation, origin: Origin | None) -> Ints:
        """Add `body <= 0`, `body >= 0` or `body == 0`, and return its rows."""
        lower, upper = limits_of(relation)
        block = Block(name, body.axes, np.arange(body.size), origin)
        blocks = [block] if body.size else []
        return (
            self.add_rows(blocks, body.matrix, lower - body.constant, upper - body.constant) + block.indices
        )

    def optimise(self, objective: Affine, maximize: bool) -> None:
        minimised = -objective if maximize else objective
        self._cost = widen(minimised.matrix, self.width).toarray()[0]
        self._offset, self._maximize = float(minimised.constant[0]), maximize

    def build(self) -> NamedProgram:
        lower, upper, integer = map(np.concatenate, zip(*self._bounds, strict=True))
        row_lower, row_upper = map(np.concatenate, zip(*self._limits, strict=True))
        cost = np.pad(self._cost, (0, self.width - len(self._cost)))
        matrix = stack(self._matrices, self.width)
        program = Program(cost, matrix, row_lower, row_upper, lower, upper, integer, self._offset)
        return NamedProgram(program, tuple(self._columns), tuple(self._rows), self._maximize)
