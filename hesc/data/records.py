"""The records of a JSON file."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from hesc.data.columns import listing
from hesc.data.errors import DataError
from hesc.data.grid import Exact, bare, fold
from hesc.data.raw import Column, RawTable

Found = dict[str, dict[str, list[Any]]]
"""The columns of each table, by the keys that lead to it, as in `outputs.hourly`."""


def find_records(text: str, source: str) -> Found:
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.split("\n") if line.strip()]
        return dict(_tables(document, ""))
    except (ValueError, RecursionError) as error:
        raise DataError(source, f"this is not JSON: {error}", "mend it, or save the table as CSV") from None


def _tables(node: Any, path: str) -> Iterator[tuple[str, dict[str, list[Any]]]]:
    if isinstance(node, list) and node:
        if all(isinstance(each, dict) for each in node):
            names = dict.fromkeys(name for record in node for name in record)
            yield path, {name: [record.get(name) for record in node] for name in names}
        elif not path and not any(isinstance(each, list | dict) for each in node):
            yield path, {"": node}
    elif isinstance(node, dict):
        lists = {
            k: v for k, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], list | dict)
        }
        if len(set(map(len, lists.values()))) == 1:
            yield path, lists
        for key, value in node.items():
            yield from _tables(value, f"{path}.{key}" if path else key or ".")


def choose_records(found: Found, source: str, sheet: str | int | None, wanted: Sequence[str]) -> str:
    paths = [path for path in found if found[path] and (sheet is None or f".{path}".endswith(f".{sheet}"))]
    keys = set(map(fold, wanted))
    paths = [p for p in paths if keys <= {form(name) for name in found[p] for form in (fold, bare)}] or paths
    if len(paths) == 1:
        return paths[0]
    if not found:
        raise DataError(source, "this JSON holds no table", "give a list of records, or an object of lists")
    problem = "several lists could be the table" if paths else f'there is no list "{sheet}"'
    raise DataError(source, problem, f"name one with `sheet`: {listing(paths or list(found))}")


def table_of_records(columns: dict[str, list[Any]], source: str) -> RawTable:
    cells = [Column([_as_text(value) for value in values]) for values in columns.values()]
    return RawTable(source, list(columns), cells, range(1, len(cells[0]) + 1), header_line=0, decimal=None)


def _as_text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()
