"""A model being written: its text, its tables, and what each parameter must read from them.

Names from the source go into tables and never into the text, so they cannot become code.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hesc.compiler.arrays import Floats
from hesc.data.cells import label_of
from hesc.data.delimited import INVISIBLE
from hesc.data.grid import role_of
from hesc.data.layout import is_comment
from hesc.data.rows import may_be_total

Table = list[tuple[str, Sequence[Any]]]
"""Columns, each with its heading."""
_WIDTH = 116


@dataclass(eq=False)
class Draft:
    source: Path
    inputs: list[Path]
    clock: tuple[str, Sequence[Any]] = ("step", [1])
    """The first column of a series."""
    lines: list[str] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    groups: list[Group] = field(default_factory=list)
    expected: dict[str, Any] = field(default_factory=dict)
    """The value of each parameter that is read."""
    randoms: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    scenarios: Group | None = None

    def write(self, *lines: str) -> None:
        self.lines += lines

    def group(self, name: str, file: str, names: Sequence[str] | Sequence[int]) -> Group:
        """Declare a set, whose members are the rows of a new table."""
        group = Group(self, name, file, self._legible(names, file))
        self.tables[f"{file}.csv"] = [(group.prefix, group.names)]
        self.groups.append(group)
        self.write("", f"set {name} = {group.reading(group.prefix, group)}")
        return group

    def _legible(self, names: Sequence[Any], file: str) -> list[Any]:
        """The names, changed only where a table could not hold them."""
        taken, legible = set(names), []
        for name in names:
            plain = re.sub(r"[^\S ]|[\0-\x1f]", " ", INVISIBLE.sub("", str(name))).strip()
            plain = f"_{plain}" if not plain or is_comment(plain) else plain
            if plain == str(name):
                legible.append(name)
                continue
            while plain in taken:
                plain += "_"
            taken.add(plain)
            legible.append(plain)
            self.notes.append(f"in {file}.csv, {name!r} is written {plain!r}")
        return legible


@dataclass(frozen=True, eq=False)
class Group:
    """A set with its table. Numbers have the axes scenario, member and step; any may be 1 long."""

    draft: Draft
    set: str
    file: str
    names: list[Any]

    @property
    def prefix(self) -> str:
        return re.sub(r"(?<=.)(?=[A-Z])", "_", self.set).lower()

    @property
    def index(self) -> str:
        return self.prefix[0]

    @property
    def needs_text(self) -> bool:
        """Whether a name could be taken for a number or for a row of totals."""
        return any(isinstance(n, str) and (label_of(n) != n or may_be_total(n)) for n in self.names)

    def reading(self, column: str, labels: Group | None = None) -> str:
        text = labels is not None and labels.needs_text
        return f'read("{self.file}.csv", column = "{column}"{", text = true" * text})'

    def refer(self, attribute: str, target: Group, positions: ArrayLike) -> str:
        """Declare a member of `target` for each member. Return that of the member `index`."""
        name, labels = f"{self.prefix}_{attribute}", [target.names[at] for at in np.ravel(positions)]
        self.draft.write(f"param {name}[{self.set}] in {target.set} = {self.reading(attribute, target)}")
        self.draft.tables[f"{self.file}.csv"].append((attribute, labels))
        self.draft.expected[name] = np.array(labels, object)
        return f"{name}[{self.index}]"

    def declare(self, attribute: str, values: ArrayLike, name: str = "") -> str:
        """Declare numbers over the axes along which they differ. Return their name."""
        name, values = name or f"{self.prefix}_{attribute}", compact(values)
        values = np.broadcast_to(values, (len(values), len(self.names), values.shape[2])).astype(float)
        if len(values) > 1:
            self._declare_random(name, attribute, values)
        elif values.shape[2] > 1 and any(role_of(str(each)) for each in self.names):
            self._declare_long(name, attribute, values)  # As a heading, `hour` would count the rows.
        elif values.shape[2] > 1:
            self._declare_series(name, attribute, values[0])
        else:
            self.draft.write(f"param {name}[{self.set}] = {self.reading(attribute)}")
            self.draft.tables[f"{self.file}.csv"].append((attribute, values.ravel().tolist()))
            self.draft.expected[name] = values
        return name

    def whole(self, attribute: str, values: ArrayLike) -> str:
        """An expression over the set: a number, if one serves all."""
        values = compact(values)
        return literal(values.item()) if values.size == 1 else self.declare(attribute, values)

    def each(self, attribute: str, values: ArrayLike) -> str:
        """An expression for the member `index`."""
        values = compact(values)
        if values.size == 1:
            return literal(values.item())
        element = f"{self.declare(attribute, values)}[{self.index}]"
        return f"{element} == 1" if values.dtype == bool else element

    def keywords(self, values: Mapping[str, ArrayLike], defaults: Mapping[str, float]) -> list[str]:
        """The arguments of a device that are not at their defaults."""
        return [f"{k} = {self.each(k, v)}" for k, v in values.items() if (np.asarray(v) != defaults[k]).any()]

    def instances(self, device: str, arguments: Sequence[str], name: str = "") -> None:
        head = f"{name or self.prefix}[{self.index} in {self.set}] = {device}("
        if len(whole := f"{head}{', '.join(arguments)})") <= _WIDTH:
            self.draft.write(whole)
            return
        rows = [" "]
        for argument in arguments:
            if len(rows[-1]) + len(argument) + 2 > _WIDTH and rows[-1].strip():
                rows.append(" ")
            rows[-1] += f" {argument},"
        self.draft.write(head, *rows, ")")

    def _declare_series(self, name: str, attribute: str, values: Floats) -> None:
        file, steady = f"{self.file}-{attribute}.csv", (values == values[:, :1]).all(axis=1)
        levels, counts = np.unique(values[steady, 0], return_counts=True)
        default = levels[counts.argmax()] if len(levels) else np.nan
        listed = np.flatnonzero((values != default).any(axis=1))
        self.draft.tables[file] = [
            self.draft.clock,
            *((str(self.names[n]), values[n].tolist()) for n in listed),
        ]
        rest = f", default = {literal(default)}" if len(levels) else ""
        self.draft.write(f'param {name}[{self.set}, time] = read("{file}"{rest})')
        self.draft.expected[name] = values

    def _declare_random(self, name: str, attribute: str, values: Floats) -> None:
        assert self.draft.scenarios is not None
        samples, over = f"{name}_samples", self.draft.scenarios.set
        self._declare_long(samples, attribute, values)
        axes = self.set + ", time" * (values.shape[2] > 1)
        self.draft.write(f"random {name}[{axes}] in min({samples}, {over})..", f"  max({samples}, {over})")
        self.draft.randoms.append(name)

    def _declare_long(self, name: str, attribute: str, values: Floats) -> None:
        """A table with one number in each row."""
        file, (scenario, member, step) = (
            f"{self.file}-{attribute}.csv",
            np.indices(values.shape).reshape(3, -1),
        )
        keys: dict[str, tuple[str, Sequence[Any]]] = {}
        if len(values) > 1 and (scenarios := self.draft.scenarios):
            keys[scenarios.set] = scenarios.prefix, [scenarios.names[n] for n in scenario]
        keys[self.set] = self.prefix, [self.names[n] for n in member]
        if values.shape[2] > 1:
            keys["time"] = "step", (step + 1).tolist()
        self.draft.tables[file] = [*keys.values(), ("value", values.ravel().tolist())]
        self.draft.write(f'param {name}[{", ".join(keys)}] = read("{file}", column = "value")')
        self.draft.expected[name] = values


def compact(values: ArrayLike) -> Any:
    """With three axes, of which those along which nothing differs are 1 long. A list runs over members."""
    array = np.asarray(values)
    array = array.reshape(1, -1, 1) if array.ndim < 3 else array
    for axis in range(3):
        first = array.take([0], axis)
        array = first if (array == first).all() else array
    return array


def literal(value: float) -> str:
    return str(value).lower() if isinstance(value, bool) else repr(float(value) + 0.0).removesuffix(".0")
