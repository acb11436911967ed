"""The problem while it is being written."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hesc.compiler import ir
from hesc.compiler.arrays import Axes, Floats, Ints, label
from hesc.compiler.elaboration.mistakes import Mistake, within
from hesc.compiler.elaboration.terms import Terms
from hesc.compiler.elaboration.values import Array
from hesc.compiler.formulas import Operation
from hesc.dsl.diagnostics import Diagnostic, Origin
from hesc.limits import ARRAY_SIZE

_COLUMN = np.dtype(
    [("lower", float), ("upper", float), ("owner", np.int64)]
    + [(flag, bool) for flag in ("integer", "whole", "design", "dual")]
)
"""A `whole` column takes whole values, declared integer or not. A `design` column depends on sizes alone."""


@dataclass(eq=False)
class Draft:
    width: int = 0
    columns: NDArray[Any] = field(default_factory=lambda: np.zeros(1024, _COLUMN))
    variables: list[ir.Variable] = field(default_factory=list)
    levels: list[ir.Level] = field(default_factory=list)
    constraints: list[ir.Constraint] = field(default_factory=list)
    definitions: list[ir.Definition] = field(default_factory=list)
    conditions: list[ir.Condition] = field(default_factory=list)
    expressions: list[ir.Expression] = field(default_factory=list)
    uncertainties: list[ir.Uncertainty] = field(default_factory=list)
    parameters: dict[str, ir.Parameter] = field(default_factory=dict)
    agents: list[ir.Agent] = field(default_factory=list)
    warnings: dict[str, None] = field(default_factory=dict)
    closing: list[Callable[[], None]] = field(default_factory=list)
    """The checks that wait until all else is known."""
    formulas: list[ir.Expression] = field(default_factory=list)
    operations: list[Operation] = field(default_factory=list)
    solved_width: int | None = None
    """Set once the model is whole. Later columns are the results of `operations`, which no solver sees."""
    time: ir.Time | None = None
    objective_origins: dict[int, Origin] = field(default_factory=dict)
    moving_bounds: list[tuple[Ints, bool, Array]] = field(default_factory=list)
    """The bounds that are expressions: their columns, and whether they bound from above."""
    defined: dict[Hashable, Ints] = field(default_factory=dict)
    """The targets of the definitions so far, by what they define."""
    stated: set[Hashable] = field(default_factory=set)
    """The statements so far that were on sizes alone, which each lower level would repeat."""

    rows_of: dict[Hashable, tuple[list[int], Axes | None]] = field(default_factory=dict)
    """For each statement so far, its constraints' numbers, and its axes if it is one comparison."""
    refusals: dict[int, Diagnostic] = field(default_factory=dict)
    """For each product of continuous factors, by target, the error if the model has no prices."""
    is_stated: bool = False
    """Whether all that is still to be worked out is only reported."""

    @property
    def reports_only(self) -> bool:
        return self.solved_width is not None

    def allocate(self, count: int, owner: Ints | int, design: bool = False) -> Ints:
        if self.reports_only:
            hint = "a risk or a `piecewise` takes a linear argument, and may need a `let` of its own"
            raise Mistake("this cannot be worked out from the solution", hint)
        return self._append(count, owner, design)

    def operate(self, function: Callable[..., Any], arrays: Sequence[Array]) -> Array:
        """Any function of aligned arrays, to be worked out once the solution is known."""
        targets = self._append(arrays[0].values.size, ir.UPPER, self.on_sizes_alone(arrays))
        self.operations.append(Operation(targets, function, tuple(each.affine() for each in arrays)))
        return arrays[0].holding(np.zeros(len(targets)), Terms.of_columns(targets))

    def _append(self, count: int, owner: Ints | int, design: bool) -> Ints:
        start = self.width
        within(ARRAY_SIZE, start + count, "columns in all")
        self.width += count
        if self.width > len(self.columns):
            self.columns = np.concatenate([self.columns, np.zeros(self.width, _COLUMN)])
        fresh = self.columns[start : self.width]
        fresh["lower"], fresh["upper"], fresh["owner"], fresh["design"] = -np.inf, np.inf, owner, design
        return np.arange(start, self.width)

    def on_sizes_alone(self, arrays: Iterable[Array]) -> bool:
        return all(self.columns["design"][array.terms.tidy.columns].all() for array in arrays)

    def implied_bounds(self) -> tuple[Floats, Floats]:
        """The constant bounds, tightened by those that are expressions."""
        lower, upper = self.columns["lower"].copy(), self.columns["upper"].copy()
        for columns, is_upper, bound in self.moving_bounds:
            least, most = bound.affine().extent(lower, upper)
            if is_upper:
                upper[columns] = np.minimum(upper[columns], most)
            else:
                lower[columns] = np.maximum(lower[columns], least)
        return lower, upper

    def name_of(self, column: int) -> str:
        variable = next((each for each in self.variables if column in each.columns), None)
        if variable is None:
            return "the solution"
        return label(variable.name, variable.axes, int(np.argmax(variable.columns == column)))

    def problem(self) -> ir.Problem:
        for check in self.closing:
            check()
        columns = self.columns[: self.solved_width if self.reports_only else self.width]
        return ir.Problem(
            columns["lower"].copy(),
            columns["upper"].copy(),
            columns["integer"].copy(),
            columns["owner"].copy(),
            tuple(self.variables),
            tuple(self.levels),
            tuple(self.constraints),
            tuple(self.definitions),
            tuple(self.conditions),
            tuple(self.expressions),
            tuple(self.uncertainties),
            self.time,
            self.parameters,
            tuple(self.agents),
            formulas=tuple(self.formulas),
            operations=tuple(self.operations),
            warnings=tuple(self.warnings),
        )


def fingerprint(arrays: Iterable[Array]) -> bytes:
    """Equal for arrays whose elements are equal, one by one."""
    digest = hashlib.sha256()
    for array in arrays:
        terms = array.terms.tidy
        digest.update(f"{array.values.size} {len(terms)};".encode())
        for part in (array.flat + 0.0, terms.rows, terms.columns, terms.factors):
            digest.update(part.tobytes())
    return digest.digest()
