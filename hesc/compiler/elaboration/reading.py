"""`read`: numbers and labels from a file, or from an array that stands in for one."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hesc.compiler.elaboration import operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.mistakes import Mistake, within
from hesc.compiler.elaboration.scopes import Scope, Value
from hesc.compiler.elaboration.values import Array, Sheet, as_member, members_array
from hesc.data.errors import DataError
from hesc.dsl import syntax
from hesc.dsl.diagnostics import did_you_mean
from hesc.limits import ARRAY_SIZE

_STEPS_PER_FILE = 100


@built_in("read")
def read(call: syntax.Call, scope: Scope, labels: bool = False) -> Array:
    """A flat list. Iterations that ask for different things read one by one."""
    bound = operands.bind(call, ("file",), ("column", "rows", "sheet"))
    source = scope.evaluate(bound["file"])
    options = {name: _option(name, node, scope) for name, node in bound.items() if name != "file"}
    if not isinstance(source, Sheet):
        source = operands.as_constant(operands.as_array(source, bound["file"], scope), bound["file"], scope)
    parts = [each for each in (source, *options.values()) if isinstance(each, Array)]
    count = len(scope.frame) if any(part.pick is not None for part in parts) else 1
    results = []
    for iteration in range(count):
        scope.run.spend(_STEPS_PER_FILE, call)
        chosen = {name: _entry(value, iteration) for name, value in options.items() if value is not None}
        entry = source if isinstance(source, Sheet) else _entry(source, iteration)
        results.append(_read_one(entry, chosen, labels, call))
    if len({result.size for result in results}) != 1:
        raise Mistake("the members do not all read the same number of values")
    return (
        results[0]
        if count == 1
        else Array.each(np.concatenate([each.values for each in results]), results[0].axes)
    )


def members_or_value(node: syntax.Expression, scope: Scope) -> Value:
    """Evaluate where members of a set are wanted, so that `read` takes text too."""
    call = operands.bare(node)
    if isinstance(call, syntax.Call) and call.function.name == "read":
        with scope.blaming(call):
            return read(call, scope, labels=True)
    return scope.evaluate(node)


def _option(name: str, node: syntax.Expression, scope: Scope) -> Array | None:
    ends = operands.bare(node)
    if name == "rows" and isinstance(ends, syntax.Range):
        return operands.constant_numbers(syntax.ListLiteral(ends.span, (ends.low, ends.high)), scope)
    given = scope.evaluate(node)
    if given is None:
        return None
    value = operands.as_constant(operands.as_array(given, node, scope), node, scope)
    if name != "rows":
        return value
    rows = operands.as_numbers(value, node, scope).values.reshape(len(value.values), value.size)
    if not value.size or (np.diff(rows) != 1).any():
        raise scope.error("`rows` is a range, such as `1..24`", node)
    return Array(Array.listing(np.zeros(2)).axes, rows[:, [0, -1]], pick=value.pick)


def _entry(array: Array, iteration: int) -> NDArray[Any]:
    return np.asarray(array.values[0 if array.pick is None else array.pick[iteration], ...])


def _read_one(
    source: NDArray[Any] | Sheet, options: dict[str, NDArray[Any]], labels: bool, call: syntax.Call
) -> Array:
    wanted = {
        name: [_whole_or_text(each, name) for each in value.ravel().tolist()]
        for name, value in options.items()
    }
    columns, sheets = wanted.get("column"), wanted.get("sheet", [None])
    if len(sheets) != 1 or len(wanted.get("rows", (1, 1))) != 2:
        raise Mistake("`read` takes one sheet, and one range of rows")
    rows = (int(wanted["rows"][0]), int(wanted["rows"][1])) if "rows" in wanted else None
    if isinstance(source, Sheet) or source.ndim:
        return Array.listing(_from_memory(source, columns, rows, labels))
    if not isinstance(source.item(), str):
        raise Mistake("`read` takes the name of a file, in double quotes")
    from hesc.data.tables import read_labels, read_numbers

    path = _find(source.item(), call)
    try:
        if labels:
            return Array.listing(members_array(read_labels(path, columns, rows, sheets[0])))
        table = read_numbers(path, columns, rows, sheets[0])
    except DataError as failure:
        raise Mistake(failure.message, failure.hint or "") from None
    within(ARRAY_SIZE, table.values.size, "numbers")
    return replace(Array.listing(table.values.ravel()), table=table)


def _whole_or_text(value: Any, name: str) -> Any:
    if not isinstance(value, str) and not float(value).is_integer():
        raise Mistake(f"`{name}` cannot be {value:g}", "rows, columns and sheets count from 1")
    return as_member(value)


def _find(name: str, call: syntax.Call) -> Path:
    model = call.span.source.path
    beside = Path(name) if model is None else model.parent / name
    return Path(name) if not os.path.exists(beside) and os.path.exists(name) else beside


def _from_memory(
    source: NDArray[Any] | Sheet, columns: list[Any] | None, rows: tuple[int, int] | None, labels: bool
) -> NDArray[Any]:
    if not isinstance(source, Sheet):
        source = Sheet([], list(source.reshape(len(source), source.size // max(len(source), 1)).T))
    chosen = [_column(source, each) for each in columns or ()]
    chosen = chosen or [column for column in source.columns if labels or column.dtype != object]
    if not chosen or (not labels and any(column.dtype == object for column in chosen)):
        raise Mistake("the array that stands for the file does not hold numbers there")
    first, last = rows or (1, len(chosen[0]))
    if not 1 <= first <= last <= len(chosen[0]):
        raise Mistake(f"rows {first}..{last} were asked for, but the array has {len(chosen[0])} rows")
    table = np.column_stack(chosen)[first - 1 : last]
    if table.dtype != object and len(gaps := np.argwhere(~np.isfinite(table))):
        raise Mistake(
            f"row {first + gaps[0][0]} of the array holds no finite number", "gaps are never filled for you"
        )
    return table.ravel()


def _column(sheet: Sheet, wanted: str | int) -> NDArray[Any]:
    if isinstance(wanted, int) and 1 <= wanted <= len(sheet.columns):
        return sheet.columns[wanted - 1]
    headings = [heading.strip().casefold() for heading in sheet.headings]
    if str(wanted).strip().casefold() in headings:
        return sheet.columns[headings.index(str(wanted).strip().casefold())]
    if isinstance(wanted, str) and not sheet.headings and len(sheet.columns) == 1:
        return sheet.columns[0]
    hint = did_you_mean(str(wanted), sheet.headings) or "a pandas DataFrame has named columns"
    raise Mistake(f"the array that stands for the file has no column `{wanted}`", hint)
