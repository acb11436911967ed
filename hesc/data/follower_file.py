"""The aux file that makes an MPS file a bilevel instance, in the dialects of MibS and BOBILib."""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hesc.data.mps import MAXIMIZES, LineError, Mps, Named, number_in, shown
from hesc.data.text import read_text

_KEYS = ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB", "@NUMVARS", "@NUMCONSTRS", "@OBJSENSE")
_SECTIONS = ("@VARSBEGIN", "@VARSEND", "@CONSTRSBEGIN", "@CONSTRSEND", "@NAME", "@MPS")
_SPELLINGS = {
    "@NUMVARS": "N",
    "@NUMCONSTRS": "M",
    "@NUMCONSTR": "M",
    "@OBJSENSE": "OS",
    "@CONSTRBEGIN": "@CONSTRSBEGIN",
    "@CONSTSBEGIN": "@CONSTRSBEGIN",
    "@CONSTREND": "@CONSTRSEND",
    "@CONSTSEND": "@CONSTRSEND",
}
_INDEX = re.compile(r"\d{1,9}", re.ASCII)


@dataclass(frozen=True, eq=False)
class Instance:
    """In `model`, the follower chooses `columns` within `rows` to optimise `cost @ v[columns]`."""

    model: Mps
    columns: NDArray[np.int64]
    rows: NDArray[np.int64]
    cost: NDArray[np.float64]
    maximize: bool


@dataclass(frozen=True)
class _Token:
    text: str
    line: int


def read_follower_file(path: Path | str, model: Mps) -> Instance:
    """Read the aux file of `model`. An interdiction instance comes back expanded."""
    return _Reader(path).instance(model)


class _Reader:
    def __init__(self, path: Path | str) -> None:
        self.path = path
        lines = enumerate(read_text(path).split("\n"), 1)
        self.tokens = deque(_Token(word, number) for number, line in lines for word in line.split())
        self.end = _Token("", self.tokens[-1].line if self.tokens else 1)
        self.values: dict[str, list[_Token]] = defaultdict(list)
        self.by_name: set[str] = set()

    def instance(self, model: Mps) -> Instance:
        while self.tokens:
            self._read_entry(self.tokens.popleft())
        if self.values["IC"] or self.values["IB"]:
            model = self._interdiction(model)
        self._require_count("N", "LC", "columns")
        self._require_count("N", "LO", "objective coefficients")
        self._require_count("M", "LR", "rows")
        columns, rows = self._places("LC", model.columns, "column"), self._places("LR", model.rows, "row")
        return Instance(model, columns, rows, self._numbers("LO"), self._maximizes())

    def _read_entry(self, token: _Token) -> None:
        key = _SPELLINGS.get(token.text.upper(), token.text.upper())
        if key in _KEYS:
            self.values[key].append(self._after(token))
        elif key == "@VARSBEGIN":
            self.by_name.add("LC")
            while self._section_continues("N", "LC"):
                self.values["LC"].append(self.tokens.popleft())
                self.values["LO"].append(self._after(self.values["LC"][-1]))
        elif key == "@CONSTRSBEGIN":
            self.by_name.add("LR")
            while self._section_continues("M", "LR"):
                self.values["LR"].append(self.tokens.popleft())
        elif key in ("@NAME", "@MPS"):
            line = self.tokens[0].line if self.tokens else 0
            while self.tokens and self.tokens[0].line == line and not self.tokens[0].text.startswith("@"):
                self.tokens.popleft()
        elif key not in _SECTIONS:
            known = ", ".join(_KEYS + _SECTIONS)
            raise self._error(token, f"unknown token {shown(token.text)}", f"the keywords are {known}")

    def _section_continues(self, count: str, key: str) -> bool:
        """A section ends at a marker, or at a key once it is full: the older dialect has no end markers."""
        if not self.tokens or self.tokens[0].text.startswith("@"):
            return False
        is_key = self.tokens[0].text.upper() in _KEYS
        return not (is_key and self.values[count] and len(self.values[key]) >= self._count(count))

    def _after(self, token: _Token) -> _Token:
        if not self.tokens:
            raise self._error(token, f"the file ends after {shown(token.text)}", "give its value")
        return self.tokens.popleft()

    def _single(self, key: str, what: str) -> _Token:
        given = self.values[key]
        if len(given) != 1:
            token, problem = (given[1], "is given twice") if given else (self.end, "is missing")
            raise self._error(token, f"{what} {problem}", "give it once")
        return given[0]

    def _count(self, key: str) -> int:
        what = "columns (`N` or `@NUMVARS`)" if key == "N" else "rows (`M` or `@NUMCONSTRS`)"
        token = self._single(key, f"the number of the follower's {what}")
        if not _INDEX.fullmatch(token.text):
            raise self._error(token, f"{shown(token.text)} is not a count", "write a whole number")
        return int(token.text)

    def _require_count(self, count: str, key: str, what: str) -> None:
        declared, listed = self._count(count), len(self.values[key])
        if declared != listed:
            problem = f"the follower should have {declared} {what}, but the file lists {listed}"
            raise self._error(self.values[count][0], problem, "correct the count or the list")

    def _numbers(self, key: str) -> NDArray[np.float64]:
        numbers = [number_in(token.text) for token in self.values[key]]
        for token, number in zip(self.values[key], numbers, strict=True):
            if number is None or not np.isfinite(number):
                raise self._error(token, f"{shown(token.text)} is not a finite number", "write it like -1.5")
        return np.array(numbers, float)

    def _maximizes(self) -> bool:
        if not self.values["OS"]:
            return False
        token = self._single("OS", "the follower's sense")
        if token.text.upper() in MAXIMIZES:
            return MAXIMIZES[token.text.upper()]
        if number_in(token.text) not in (1, -1):
            raise self._error(token, f"unknown sense {shown(token.text)}", "write 1 or MIN, or -1 or MAX")
        return number_in(token.text) == -1

    def _places(self, key: str, among: Sequence[Named], what: str) -> NDArray[np.int64]:
        """Whole numbers after `LC` or `LR` are indices, unless the same key also has names."""
        tokens = self.values[key]
        indexed = key not in self.by_name and all(_INDEX.fullmatch(token.text) for token in tokens)
        known = {str(i) if indexed else each.name: i for i, each in enumerate(among)}
        counted = f"indices run from 0 to {len(among) - 1}, and N rows do not count"
        places: dict[int, None] = {}
        for token in tokens:
            place = known.get(str(int(token.text)) if indexed else token.text)
            if place is None:
                if not indexed and key not in self.by_name and _INDEX.fullmatch(token.text):
                    token = next(t for t in tokens if not _INDEX.fullmatch(t.text))
                    raise self._error(token, f"{shown(token.text)} stands among indices", counted)
                hint = counted if indexed else "spell it as the MPS file does"
                raise self._error(token, f"the MPS file has no {what} {shown(token.text)}", hint)
            if place in places:
                raise self._error(token, f"the {what} {shown(token.text)} is listed twice", "list it once")
            places[place] = None
        return np.array(list(places), np.int64)

    def _interdiction(self, model: Mps) -> Mps:
        budget = self._single("IB", "the interdiction budget (`IB`)")
        prices = self._numbers("IC")
        if len(prices) != len(model.columns):
            problem = f"{len(prices)} `IC` entries are given for {len(model.columns)} columns"
            raise self._error(budget, problem, "give one for each column of the MPS file")
        for column, upper in zip(model.columns, model.upper, strict=True):
            if not np.isfinite(upper):
                problem = f"{shown(column.name)} has no upper bound, so it cannot be interdicted"
                raise self._error(budget, problem, "give it one in the MPS file")
        return _expand(model, prices, float(self._numbers("IB")[0]))

    def _error(self, token: _Token, problem: str, hint: str) -> LineError:
        return LineError(self.path, token.line, problem, hint)


def _expand(model: Mps, prices: NDArray[np.float64], budget: float) -> Mps:
    """Add a leader who bans columns, within a budget, to make the objective worst."""
    count, against = len(prices), 1.0 if model.maximize else -1.0
    blocks = [
        [sparse.csr_array(prices[None]), None],
        [None, model.matrix],
        [sparse.diags_array(model.upper), sparse.eye_array(count)],
    ]
    matrix = sparse.block_array(blocks, format="csr")
    matrix.eliminate_zeros()
    first_row = _renamed([replace(model.objective, name="budget")], "", model.rows)
    return replace(
        model,
        columns=(*_renamed(model.columns, "interdict_", model.columns), *model.columns),
        rows=(*first_row, *model.rows, *_renamed(model.columns, "link_", model.rows)),
        maximize=False,
        cost=np.append(np.zeros(count), against * model.cost),
        constant=against * model.constant + 0.0,
        matrix=matrix,
        row_lower=np.concatenate([[-np.inf], model.row_lower, np.full(count, -np.inf)]),
        row_upper=np.concatenate([[budget], model.row_upper, model.upper]),
        lower=np.append(np.zeros(count), model.lower),
        upper=np.append(np.ones(count), model.upper),
        integer=np.append(np.ones(count, bool), model.integer),
    )


def _renamed(items: Sequence[Named], prefix: str, existing: Sequence[Named]) -> list[Named]:
    taken = {each.name for each in existing}
    while any(prefix + each.name in taken for each in items):
        prefix += "_"
    return [replace(each, name=prefix + each.name) for each in items]
