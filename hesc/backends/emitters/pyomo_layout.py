"""Where each array of a program goes in a Pyomo model, and under which name."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from hesc.backends.emitters.portable import with_whole_bounds
from hesc.backends.emitters.pyomo_runtime import Term
from hesc.backends.emitters.text import Namespace
from hesc.compiler.arrays import Axis, Floats, Ints
from hesc.compiler.program import Block, NamedProgram
from hesc.compiler.tangents import ROTATED_CONE, SQUARE_CONE

Path: TypeAlias = tuple[str, ...]
"""The attributes that lead from the model to a component."""

# Solver interfaces take `dual`, `rc` and `slack` for suffixes.
_RESERVED = {*keyword.kwlist, *dir(pyo.ConcreteModel()), "objective", "dual", "rc", "slack"}
_OWNER = re.compile(r"([^\W\d]\w*(?:\[[^\]]*\])?)\.(?=.)")


@dataclass(frozen=True, eq=False)
class Component:
    """A Var or a Constraint: the rows or columns `indices`, at `positions` in the product of `sets`."""

    block: Block
    path: Path
    sets: tuple[Path, ...]
    positions: Ints
    indices: Ints

    @property
    def is_sparse(self) -> bool:
        return len(self.positions) < self.block.indices.size

    @property
    def doc(self) -> str | None:
        """The modeller's name, where Pyomo's differs."""
        return None if ".".join(self.path) == self.block.name else self.block.name


class PyomoNames:
    """Names go to Blocks first, then to variables, constraints and sets."""

    def __init__(self, named: NamedProgram) -> None:
        self.program = with_whole_bounds(named.program)
        self.sign = -1.0 if named.maximize else 1.0
        self.blocks: dict[Path, Path] = {}
        self.sets: dict[Axis, Path] = {}
        self._spaces: dict[Path, Namespace] = defaultdict(Namespace)
        columns, rows = _present(named.columns), _present(named.rows)
        self._arrays = {block.name for block in columns + rows}
        owners = [self._owner(block.name) for block in columns + rows]
        paths = [self._claim(*owner) for owner in owners]
        components = [self._component(*each) for each in zip(columns + rows, paths, strict=True)]
        self.variables, self.constraints = components[: len(columns)], components[len(columns) :]
        self.cones = {
            self._claim(each.path[:-1], f"{each.path[-1]}_holds"): each
            for each in self.variables
            if each.block.axes[-1:] in ((SQUARE_CONE,), (ROTATED_CONE,))
        }
        self._variable, self._position = np.zeros((2, self.program.width), np.int64)
        for number, variable in enumerate(self.variables):
            self._variable[variable.indices] = number
            self._position[variable.indices] = np.arange(len(variable.indices))

    def element(self, column: int) -> tuple[Component, int]:
        """A column's variable, and its position in the product of that variable's sets."""
        variable = self.variables[self._variable[column]]
        return variable, int(variable.positions[self._position[column]])

    def bounds(self, variable: Component) -> dict[str, Any]:
        """The keyword arguments of `variables`, less those at their defaults."""
        program, columns = self.program, variable.indices
        given = {"lower": program.lower, "upper": program.upper, "integer": program.integer}
        return _arguments({name: values[columns] for name, values in given.items()}, variable)

    def limits(self, constraint: Component) -> dict[str, Any]:
        """The keyword arguments of `constraints` other than `terms`, less those at their defaults."""
        program, rows = self.program, constraint.indices
        return _arguments({"lower": program.row_lower[rows], "upper": program.row_upper[rows]}, constraint)

    def terms(self, constraint: Component) -> list[Term]:
        """The rows as terms, whose variables are still Components."""
        entries = self.program.matrix[constraint.indices].tocoo()
        return list(self._terms(entries.row, entries.col, entries.data, len(constraint.indices)))

    def objective(self) -> list[Term]:
        columns = np.arange(self.program.width)
        return list(self._terms(np.zeros_like(columns), columns, self.sign * self.program.cost, 1))

    def _terms(self, rows: Ints, columns: Ints, data: Floats, count: int) -> Iterator[Term]:
        """For each variable, one term for the entries at the row's own position and one for the others."""
        rows, columns, data = rows[data != 0], columns[data != 0], data[data != 0]
        at = self._position[columns]
        groups = 2 * self._variable[columns]
        own = at == rows
        aligned = np.bincount(groups[own], minlength=2 * len(self.variables))[groups] == count
        groups += ~(own & aligned) | (count == 1)
        order = np.argsort(groups, kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else ():
            each_row = np.array_equal(rows[part], np.arange(count))
            in_order = np.array_equal(at[part], np.arange(len(part)))
            yield Term(
                _compact(data[part]),
                self.variables[groups[part[0]] // 2],
                None if in_order else _compact(at[part]),
                None if each_row else rows[part].tolist(),
            )

    def _owner(self, name: str) -> tuple[Path, str]:
        """The Block that a dotted name belongs in, and the rest of the name. An array is never a Block."""
        written: Path = ()
        path: Path = ()
        while (match := _OWNER.match(name)) and ".".join((*written, match[1])) not in self._arrays:
            written, name = (*written, match[1]), name[match.end() :]
            if written not in self.blocks:
                self.blocks[written] = self._claim(path, match[1])
            path = self.blocks[written]
        return path, name

    def _claim(self, owner: Path, name: str) -> Path:
        return (*owner, self._spaces[owner].claim(_identifier(name)))

    def _component(self, block: Block, path: Path) -> Component:
        for axis in block.axes:
            if axis not in self.sets:
                self.sets[axis] = self._claim((), axis.name)
        indices = block.indices.ravel()
        positions = np.flatnonzero(indices >= 0)
        return Component(
            block, path, tuple(self.sets[axis] for axis in block.axes), positions, indices[positions]
        )


def _present(blocks: Sequence[Block]) -> list[Block]:
    return [block for block in blocks if (block.indices >= 0).any()]


def _identifier(text: str) -> str:
    # Python reads identifiers in NFKC, so two names that differ only outside it would be one.
    letters = "".join(c if f"_{c}".isidentifier() else " " for c in unicodedata.normalize("NFKC", text))
    name = "_".join(letters.split())[:60].lstrip("_")
    if not name.isidentifier():
        name = "x" + name
    return name + "_" if name in _RESERVED else name


def _compact(values: NDArray[Any]) -> Any:
    return values[0].item() if (values == values[0]).all() else values.tolist()


def _arguments(arrays: dict[str, NDArray[Any]], component: Component) -> dict[str, Any]:
    defaults = {"lower": -np.inf, "upper": np.inf, "integer": False, "doc": None}
    given = {name: _compact(values) for name, values in arrays.items()} | {"doc": component.doc}
    return {name: value for name, value in given.items() if value != defaults[name]}
