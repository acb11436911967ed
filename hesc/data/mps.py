"""MPS files, free or fixed, as plain arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hesc.data.errors import DataError
from hesc.data.text import read_text

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
_INFINITE = 1e20
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_BOUNDS_WITH_VALUE = ("UP", "LO", "FX", "LI", "UI")
_BOUNDS_ALONE = ("FR", "MI", "PL", "BV")
MAXIMIZES = {"MIN": False, "MINIMIZE": False, "MAX": True, "MAXIMIZE": True}


@dataclass(frozen=True, eq=False)
class Named:
    """A row or a column, and the characters `start:end` of the text that first name it."""

    name: str
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class Mps:
    """Optimise `cost @ v + constant`. Rows of type N are not among `rows`; `matrix` is a CSR array."""

    text: str
    objective: Named
    columns: tuple[Named, ...]
    rows: tuple[Named, ...]
    maximize: bool
    cost: NDArray[np.float64]
    constant: float
    matrix: Any
    row_lower: NDArray[np.float64]
    row_upper: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    integer: NDArray[np.bool_]


class LineError(DataError):
    def __init__(self, path: Path | str, line: int, problem: str, hint: str) -> None:
        super().__init__(f"{path}:{line}", problem, hint)
        self.line = line


def shown(token: str) -> str:
    """A token of unknown origin, fit for a message."""
    return "`" + "".join(c if c.isprintable() else "?" for c in token[:40]) + "`"


def number_in(token: str) -> float | None:
    """The number that a token spells. From 1e20 on it is infinite, as solvers take it."""
    if not _NUMBER.fullmatch(token):
        return None
    value = float(token.lower().replace("d", "e"))
    return value if abs(value) < _INFINITE else value * np.inf


def read_mps(path: Path | str) -> Mps:
    """Read the free form, or else the fixed one, whose names may hold spaces."""
    text = read_text(path)
    errors = []
    for fixed in (False, True):
        try:
            return _Reader(path, text, fixed).read()
        except LineError as error:
            errors.append(error)
    raise max(errors, key=lambda error: error.line)


class _Reader:
    def __init__(self, path: Path | str, text: str, fixed: bool) -> None:
        self.path, self.text, self.fixed = path, text, fixed
        self.line, self.number, self.start = "", 0, 0
        self.section = ""
        self.maximize = False
        self.objective = ""
        self.in_integers = False
        self.rows: dict[str, Named] = {}
        self.kinds: dict[str, str] = {}
        self.columns: dict[str, Named] = {}
        self.integers: set[str] = set()
        self.entries: dict[tuple[str, str], float] = {}
        self.sides: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds: dict[str, tuple[float | None, float]] = {}
        self.vectors: dict[str, str] = {}

    def read(self) -> Mps:
        for number, line in enumerate(self.text.split("\n"), 1):
            self.number, self.line, words = number, line, line.split()
            if words and not words[0].startswith("*"):
                self._read_line(words)
            self.start += len(self.line) + 1
        if self.section != "ENDATA":
            raise self._error("the file ends before `ENDATA`", "check that it is a whole MPS file")
        if not self.columns:
            raise self._error("the file has no columns", "list the variables under `COLUMNS`")
        if self.objective and self.kinds.get(self.objective) != "N":
            raise self._error(
                f"the objective {shown(self.objective)} is no row of type N", "correct `OBJNAME`"
            )
        return self._model()

    def _read_line(self, words: list[str]) -> None:
        if self.section == "ENDATA":
            raise self._error(f"{shown(words[0])} follows `ENDATA`", "remove it, or start the line with `*`")
        keyword = words[0].upper()
        takes_value = keyword in _SECTIONS[:3] and (not self.line[0].isspace() or not self.section)
        if keyword in _SECTIONS and (takes_value or len(words) == 1):
            self.section, words = keyword, words[1:]
            if not words or keyword == "NAME":
                return
        elif self.section in ("", "NAME") or (len(words) == 1 and self.section not in _SECTIONS[:3]):
            raise self._error(
                f"unknown section {shown(words[0])}", f"the sections are {', '.join(_SECTIONS)}"
            )
        elif self.fixed and self.section not in _SECTIONS[:3] and "'MARKER'" not in words:
            words = self._fixed_fields()
        readers = {"OBJSENSE": self._sense, "OBJNAME": self._objective, "ROWS": self._row}
        readers |= {"COLUMNS": self._column, "RHS": self._side, "RANGES": self._side, "BOUNDS": self._bound}
        readers[self.section](words)

    def _fixed_fields(self) -> list[str]:
        fields = [self.line[start:end].strip() for start, end in _FIXED_FIELDS]
        if "".join("".join(fields).split()) != "".join(self.line.split()):
            raise self._error(
                "this line is not in the fixed columns", "align it, or use names without spaces"
            )
        return [field for field in fields if field]

    def _sense(self, words: list[str]) -> None:
        if len(words) != 1 or words[0].upper() not in MAXIMIZES:
            raise self._error(f"unknown sense {shown(' '.join(words))}", "write MIN or MAX")
        self.maximize = MAXIMIZES[words[0].upper()]

    def _objective(self, words: list[str]) -> None:
        self.objective = " ".join(words)

    def _row(self, words: list[str]) -> None:
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            raise self._error(f"{shown(' '.join(words))} is not a row", "write N, L, G or E, and a name")
        kind, name = words[0].upper(), words[1]
        if name in self.rows:
            raise self._error(f"the row {shown(name)} is declared twice", "rename one of them")
        self.rows[name], self.kinds[name] = self._named(name, self.line.rfind(name)), kind
        if kind == "N" and not self.objective:
            self.objective = name

    def _column(self, words: list[str]) -> None:
        if len(words) >= 3 and words[-2].strip("'\"").upper() == "MARKER" and number_in(words[-1]) is None:
            marker = words[-1].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise self._error(f"unknown marker {shown(words[-1])}", "write 'INTORG' or 'INTEND'")
            self.in_integers = marker == "INTORG"
            return
        name = words[0]
        if name not in self.columns:
            self.columns[name] = self._named(name, self.line.find(name))
        if self.in_integers:
            self.integers.add(name)
        for row, value in self._pairs(words[1:]):
            if (row, name) in self.entries:
                raise self._error(f"{shown(name)} has two entries in the row {shown(row)}", "keep one")
            self.entries[row, name] = self._finite(value)

    def _side(self, words: list[str]) -> None:
        if len(words) % 2:
            self._require_one_vector(words.pop(0))
        for row, value in self._pairs(words):
            if row in self.sides[self.section]:
                raise self._error(f"the row {shown(row)} has two entries under `{self.section}`", "keep one")
            no_limit = {"L": np.inf, "G": -np.inf}.get(self.kinds[row])
            endless = self.section == "RHS" and value == no_limit
            self.sides[self.section][row] = value if endless else self._finite(value)

    def _bound(self, words: list[str]) -> None:
        kind, name, value = self._bound_fields(words)
        lower, upper = self.bounds.get(name, (None, np.inf))
        lower = {"LO": value, "LI": value, "FX": value, "FR": -np.inf, "MI": -np.inf, "BV": 0.0}.get(
            kind, lower
        )
        upper = {"UP": value, "UI": value, "FX": value, "FR": np.inf, "PL": np.inf, "BV": 1.0}.get(
            kind, upper
        )
        if lower == np.inf or upper == -np.inf:
            raise self._error(f"this bound leaves {shown(name)} no finite value", "give a bound below 1e20")
        self.bounds[name] = lower, upper
        if kind in ("BV", "LI", "UI"):
            self.integers.add(name)

    def _bound_fields(self, words: list[str]) -> tuple[str, str, float]:
        kind, *names = words
        kind, value = kind.upper(), 0.0
        if kind not in _BOUNDS_WITH_VALUE + _BOUNDS_ALONE:
            known = ", ".join(_BOUNDS_WITH_VALUE + _BOUNDS_ALONE)
            raise self._error(f"unknown type of bound {shown(words[0])}", f"the types are {known}")
        ends_in_value = len(names) == 2 and names[0] in self.columns and names[1] not in self.columns
        if names and (kind in _BOUNDS_WITH_VALUE or len(names) == 3 or ends_in_value):
            value = self._number(names.pop())
        if len(names) not in (1, 2):
            raise self._error(
                "this line is not a bound", "write a type, a vector's name, a column and a number"
            )
        if len(names) == 2:
            self._require_one_vector(names[0])
        if names[-1] not in self.columns:
            raise self._error(f"unknown column {shown(names[-1])}", "list it under `COLUMNS`")
        return kind, names[-1], value

    def _pairs(self, words: list[str]) -> list[tuple[str, float]]:
        if len(words) not in (2, 4):
            raise self._error(
                f"this line does not fit `{self.section}`",
                "write a name, then one or two rows, each with a number",
            )
        for row in words[::2]:
            if row not in self.rows:
                raise self._error(f"unknown row {shown(row)}", "declare it under `ROWS`")
        return list(zip(words[::2], map(self._number, words[1::2]), strict=True))

    def _require_one_vector(self, name: str) -> None:
        first = self.vectors.setdefault(self.section, name)
        if name != first:
            raise self._error(
                f"`{self.section}` has a second vector, {shown(name)}", f"name all its lines {shown(first)}"
            )

    def _number(self, token: str) -> float:
        value = number_in(token)
        if value is None:
            raise self._error(f"{shown(token)} is not a number", "write it like -1.5 or 2e3")
        return value

    def _finite(self, value: float) -> float:
        if not np.isfinite(value):
            raise self._error("this number must be finite", "give one below 1e20")
        return value

    def _named(self, name: str, column: int) -> Named:
        return Named(name, self.start + column, self.start + column + len(name))

    def _error(self, problem: str, hint: str) -> LineError:
        return LineError(self.path, self.number, problem, hint)

    def _row_limits(self, name: str) -> tuple[float, float]:
        kind, side, span = self.kinds[name], self.sides["RHS"].get(name, 0.0), self.sides["RANGES"].get(name)
        if kind == "E":
            return side + min(span or 0.0, 0.0), side + max(span or 0.0, 0.0)
        width = np.inf if span is None or np.isinf(side) else abs(span)
        if np.isinf(width):
            return (-np.inf, side) if kind == "L" else (side, np.inf)
        return (side - width, side) if kind == "L" else (side, side + width)

    def _column_limits(self, name: str) -> tuple[float, float]:
        """An integer without a bound is binary, and a negative upper bound lifts the default lower one."""
        lower, upper = self.bounds.get(name, (None, 1.0 if name in self.integers else np.inf))
        return (-np.inf if upper < 0 else 0.0) if lower is None else lower, upper

    def _model(self) -> Mps:
        rows = {name: i for i, name in enumerate(name for name in self.rows if self.kinds[name] != "N")}
        columns = {name: j for j, name in enumerate(self.columns)}
        kept = [(rows[r], columns[c], value) for (r, c), value in self.entries.items() if r in rows and value]
        i, j, values = np.array(kept, float).reshape(-1, 3).T
        row_lower, row_upper = np.array([self._row_limits(name) for name in rows]).reshape(-1, 2).T.copy()
        lower, upper = np.array([self._column_limits(name) for name in columns]).T.copy()
        return Mps(
            self.text,
            self.rows.get(self.objective, Named("objective", 0, 0)),
            tuple(self.columns.values()),
            tuple(self.rows[name] for name in rows),
            self.maximize,
            np.array([self.entries.get((self.objective, name), 0.0) for name in columns]),
            0.0 - self.sides["RHS"].get(self.objective, 0.0),
            sparse.csr_array((values, (i.astype(int), j.astype(int))), (len(rows), len(columns))),
            row_lower,
            row_upper,
            lower,
            upper,
            np.array([name in self.integers for name in columns]),
        )
