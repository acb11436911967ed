"""The master's copies of the upper level: one for what is not random, and one for each set of samples."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from hesc.compiler.analysis import dependencies, mentions, random_columns
from hesc.compiler.arrays import Affine, Axes, Axis, Bools, Floats, Ints
from hesc.compiler.builder import joined
from hesc.compiler.ir import UPPER, Problem, Risk, Samples
from hesc.compiler.parametric import Expansion, Places
from hesc.compiler.prices import priced_levels
from hesc.compiler.program import NO_PRODUCTS, Products, Solve
from hesc.compiler.program_builder import ProgramBuilder, column_blocks, row_blocks
from hesc.compiler.staged import Recourse
from hesc.compiler.templates import Rows, level_template


@dataclass(frozen=True, eq=False)
class Frame:
    """Where the problem's columns are in the master, for each of some samples."""

    samples: Samples | None
    points: Floats
    axes: Axes
    places: Places

    def of(self, columns: Ints) -> Ints:
        return self.places.of(columns, len(self.points))


@dataclass(frozen=True, eq=False)
class Reach:
    """The random columns that an expression depends on, and the upper-level rows that tie them to it."""

    columns: Bools
    rows: Bools

    def __or__(self, other: Reach) -> Reach:
        return Reach(self.columns | other.columns, self.rows | other.rows)


class Frames:
    """Lays out a linearised problem. `written` is the same problem before linearisation."""

    def __init__(self, problem: Problem, written: Problem, followers: Collection[int], solve: Solve) -> None:
        self.solve = solve
        self.problem, self.written, self._followers = problem, written, followers
        self.builder = ProgramBuilder()
        self.expand = Expansion(problem)
        self.random = random_columns(problem)
        self.rows = Rows([c for c in problem.constraints if c.level == UPPER])
        self.recourses: list[Recourse] = []
        self.template = cache(lambda level: level_template(problem, level, self.expand))
        self._random_rows = mentions(self.rows.body, self.random)
        self._quadratics = [each for each in problem.definitions if each.is_quadratic]
        self._stated = _together(
            [Products(each.target, each.arguments[0], each.arguments[1]) for each in self._quadratics]
        )
        self._priced = priced_levels(written)
        self._products: list[Products] = []
        self._frames: dict[Samples, Frame] = {}
        self.base = self._base_frame()

    def as_written(self, risk: Risk) -> Risk:
        return next(each for each in self.written.risks if each.target[0] == risk.target[0])

    def reach(self, risk: Risk) -> Reach:
        columns = np.zeros(self.problem.width, bool)
        columns[risk.loss.matrix.indices] = True
        columns = self.expand.with_factors(columns)
        # Rows that define another risk's loss from a shared part must not bring its lower levels along.
        foreign = np.zeros(self.problem.width, bool)
        foreign[: self.written.width] = ~dependencies(self.written, self.as_written(risk).loss)
        allowed = self._random_rows & ~mentions(self.rows.body, foreign & self.random)
        tying = self.random & (self.problem.owner == UPPER) & ~self.problem.has_role("value")
        tying &= ~self.expand.products
        rows = np.zeros(len(allowed), bool)
        while (new := allowed & ~rows & mentions(self.rows.body, self._add_factors(columns) & tying)).any():
            rows |= new
            columns[self.rows.body.matrix[np.flatnonzero(new)].indices] = True
            columns = self.expand.with_factors(columns)
        return Reach(columns & self.random & ~self.expand.products, rows)

    @property
    def products(self) -> Products:
        return _together(self._products)

    @property
    def has_prices(self) -> bool:
        return bool(self._priced or self._quadratics)

    def _add_factors(self, columns: Bools) -> Bools:
        for each in reversed(self._quadratics):
            for factor in each.arguments:
                columns[factor.matrix[np.flatnonzero(columns[each.target])].indices] = True
        return columns

    def levels_in(self, columns: Bools) -> list[int]:
        problem = self.problem
        owners = set(problem.owner[columns].tolist())
        return [n for n in problem.lower_levels if n in owners or columns[problem.levels[n].value]]

    def add_frame(self, samples: Samples, reach: Reach) -> None:
        axes = (Axis(samples.name, samples.numbers),)
        places = Places(self.base.places.first.copy(), self.base.places.stride.copy())
        self._frames[samples] = Frame(samples, self.expand.points(samples), axes, places)
        self._fill(self._frames[samples], reach, self.levels_in(reach.columns))

    def __getitem__(self, samples: Samples) -> Frame:
        return self._frames[samples]

    def at(self, expression: Affine, frame: Frame) -> Affine:
        """An expression in the master's columns, for each sample."""
        return self.expand(expression).tile(frame.points, frame.places, (*frame.axes, *expression.axes))

    def _base_frame(self) -> Frame:
        problem = self.problem
        levels = [n for n in problem.lower_levels if not self.random[problem.levels[n].value]]
        used = problem.has_role("decision") & (problem.owner == UPPER)
        for expression in self._upper_expressions():
            used[self.expand(expression).columns] = True
        for level in problem.lower_levels:
            used[self.template(level).design] = True
        places = Places(np.full(problem.width, -1), np.zeros(problem.width, np.int64))
        frame = Frame(None, self.expand.points(None), (), places)
        self._fill(frame, Reach(used & ~self.random, ~self._random_rows), levels)
        upper = problem.levels[UPPER]
        self.builder.optimise(self.at(upper.objective, frame), upper.maximize)
        return frame

    def _upper_expressions(self) -> Iterator[Affine]:
        yield self.problem.levels[UPPER].objective
        yield self.rows.body
        if self._quadratics:
            yield from (Affine.of_columns((), self._stated.targets), self._stated.left, self._stated.right)
        for risk in self.problem.risks:
            yield Affine.of_columns((), risk.target)
            yield from risk.arguments

    def _fill(self, frame: Frame, reach: Reach, levels: list[int]) -> None:
        problem = self.problem
        self._place(frame, np.flatnonzero(reach.columns & (problem.owner == UPPER)))
        for level in levels:
            template, each = self.template(level), problem.levels[level]
            exposed = bool(reach.columns[problem.owner == level].any()) or level in self._priced
            if exposed:
                self._place(frame, template.own)
            recourse = Recourse(
                template,
                frame.points,
                frame.axes,
                frame.places.first[template.design],
                frame.of(np.array([each.value]))[:, 0] if reach.columns[each.value] else None,
                each.sign,
                frame.of(template.own) if exposed else None,
                level in self._followers,
                level,
                frame.samples,
            )
            self.recourses.append(recourse)
        targets = self._stated.targets
        if len(here := np.flatnonzero(reach.columns[targets] | np.isin(problem.owner[targets], levels))):
            left, right = (
                self.at(each.take(here, ()), frame) for each in (self._stated.left, self._stated.right)
            )
            self._products.append(Products(frame.of(targets[here]).ravel(), left, right))
        kept = np.flatnonzero(reach.rows)
        body = self.at(self.rows.body.take(kept, ()), frame)
        names = row_blocks(self.rows.constraints, reach.rows)
        self.builder.add_tiled(names, body, self.rows.lower[kept], self.rows.upper[kept], frame.axes)

    def _place(self, frame: Frame, columns: Ints) -> None:
        problem = self.problem
        bounds = problem.lower[columns], problem.upper[columns], problem.integer[columns]
        first = self.builder.add_columns(column_blocks(problem, columns), *bounds, frame.axes)
        frame.places.first[columns] = first + np.arange(len(columns))
        frame.places.stride[columns] = len(columns) if frame.axes else 0


def _together(arrays: list[Products]) -> Products:
    if not arrays:
        return NO_PRODUCTS
    targets, left, right = zip(*((each.targets, each.left, each.right) for each in arrays), strict=True)
    return Products(np.concatenate(targets), joined(left, ()), joined(right, ()))
