"""CSV that a spreadsheet opens safely: text stays text, and any script is read as UTF-8."""

from __future__ import annotations

import itertools
import math
import numbers
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hesc.compiler.arrays import Axes, Floats
from hesc.results.arrays import distinct_names

_FORMULA_SIGNS = ("=", "+", "-", "@")


@dataclass(frozen=True, eq=False)
class Block:
    """Arrays over the same axes. `values[i]` goes with `keys[i]`, and has each element's measures."""

    keys: Sequence[Sequence[Any]]
    axes: Axes
    values: Floats


def cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return "" if math.isnan(value) else repr(float(value) + 0.0)
    text = "" if value is None else str(value)
    if unicodedata.normalize("NFKC", text).lstrip().startswith(_FORMULA_SIGNS):
        text = f"'{text}"
    # Spreadsheets in many countries split at semicolons.
    return '"' + text.replace('"', '""') + '"' if any(c in text for c in ',;"\t\r\n') else text


def record_lines(records: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    header = header_of(records)
    yield _line(header)
    yield from (_line(record.get(key) for key in header) for record in records)


def header_of(records: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def tidy_lines(keys: Sequence[str], measures: Sequence[str], blocks: Sequence[Block]) -> Iterator[str]:
    """A line for each known element, with a column for each set that any block runs over."""
    headings = [distinct_names(block.axes, (*keys, *measures)) for block in blocks]
    sets = list(dict.fromkeys(name for names in headings for name in names))
    yield _line([*keys, *sets, *measures])
    for block, names in zip(blocks, headings, strict=True):
        places = [names.index(name) if name in names else -1 for name in sets]
        members = itertools.product(*([f"{cell(m)}," for m in axis.members] for axis in block.axes), [","])
        indices = ["".join([each[place] for place in places]) for each in members]
        for key, values in zip(block.keys, block.values, strict=True):
            start, rows = _line(key), (values.reshape(len(indices), len(measures)) + 0.0).tolist()
            for index, row in zip(indices, rows, strict=True):
                if not math.isnan(row[0]):
                    yield f"{start},{index}{','.join(map(repr, row)).replace('nan', '')}"


def csv_text(lines: Iterable[str]) -> Iterator[str]:
    """The pieces of a file. Excel needs the byte-order mark to read it as UTF-8."""
    yield "\ufeff"
    yield from (f"{line}\n" for line in lines)


def _line(values: Iterable[Any]) -> str:
    return ",".join(map(cell, values))
