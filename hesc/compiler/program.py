"""Flat mixed-integer linear programs: what solvers and emitters take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from hesc.compiler.arrays import Affine, Axes, Axis, Bools, Floats, Ints, Matrix, stack
from hesc.dsl.diagnostics import Origin

Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unbounded", "no_solution"]


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ v + offset` for `row_lower <= matrix @ v <= row_upper` and `lower <= v <= upper`."""

    cost: Floats
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    offset: float = 0.0

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    def relaxed(self) -> Program:
        return replace(self, integer=np.zeros(self.width, bool))

    def fixing(self, columns: Ints, values: Floats) -> Program:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def with_columns(self, lower: Floats, upper: Floats, integer: Bools) -> Program:
        """The same program with more columns, which cost nothing and are in no row."""
        return replace(
            self,
            cost=np.append(self.cost, np.zeros(len(lower))),
            matrix=stack([self.matrix], self.width + len(lower)),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, integer),
        )

    def with_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> Program:
        return replace(
            self,
            matrix=stack([self.matrix, matrix], self.width),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method found for a minimisation: a feasible point if any, and a proven lower bound.

    `row_duals` and `column_duals` come with an LP's optimum. Each is the slope of the objective in the
    row's or the column's active bound.
    """

    status: Status
    values: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf
    row_duals: Floats | None = None
    column_duals: Floats | None = None


Solve: TypeAlias = Callable[[Program], Outcome]
"""How a pass gets a program solved without knowing the solver."""


@dataclass(frozen=True, eq=False)
class Block:
    """The modeller's name for some rows or columns. An index of -1 marks an element that is not there."""

    name: str
    axes: Axes
    indices: Ints
    origin: Origin | None = None


@dataclass(frozen=True, eq=False)
class NamedProgram:
    """A program whose blocks cover each row and column once. Names may repeat.

    Where `maximize` holds, the modeller's objective is the negative of the program's.
    """

    program: Program
    columns: tuple[Block, ...]
    rows: tuple[Block, ...]
    maximize: bool = False


@dataclass(frozen=True, eq=False)
class Follower:
    """Chooses `columns`, within their bounds and `rows`, to minimise `cost @ v[columns]`.

    Its rows mention only its own columns and the leader's. `duals` has, for each row, the column that stands
    for `sign` times its dual, or -1. It may be empty.
    """

    name: str
    columns: Ints
    rows: Ints
    cost: Floats
    duals: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    sign: float = 1.0


@dataclass(frozen=True, eq=False)
class Products:
    """`v[targets] == left * right`, which no row of the program says."""

    targets: Ints
    left: Affine
    right: Affine


_NOTHING = Affine.of_numbers((Axis("none", ()),), [])
NO_PRODUCTS = Products(np.zeros(0, np.int64), _NOTHING, _NOTHING)


@dataclass(frozen=True, eq=False)
class BilevelProgram:
    """A program in which each follower's columns must also be optimal for it. Ties go to the leader."""

    relaxation: NamedProgram
    followers: tuple[Follower, ...]
    products: Products = NO_PRODUCTS
    has_prices: bool = False


def relative_gap(objective: float, bound: float) -> float:
    """The share of `objective` by which a minimum may still lie below it."""
    if not (np.isfinite(objective) and np.isfinite(bound)):
        return np.inf
    distance = objective - bound
    # Near zero a ratio means nothing, so a difference within solver noise counts as none.
    noise = 2e-6 if abs(objective) <= 1e-9 else 1e-9
    return 0.0 if distance <= noise else distance / max(abs(objective), abs(bound))
