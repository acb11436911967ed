"""`read`: numbers and labels from a file, or from an array that stands in for one."""

from __future__ import annotations

import difflib
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hesc.compiler.arrays import Axes, Axis, Ints, shape_of, size_of
from hesc.compiler.elaboration import algebra, names, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.frames import Frame
from hesc.compiler.elaboration.mistakes import Mistake
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.tabular import Reading, as_mistakes, dimensions_of
from hesc.compiler.elaboration.values import Array, Sets, Sheet, as_member, is_unnamed, members_array
from hesc.dsl import syntax

if TYPE_CHECKING:
    from hesc.data.sources import Source
    from hesc.data.tables import Request

_STEPS_PER_FILE = 100
_CHOICES = {
    "fill": ("linear", "previous"),
    "resample": ("mean", "sum", "repeat"),
    "by": ("label", "position"),
    "decimal": (".", ","),
}
_OPTIONS = (
    "column",
    "rows",
    "sheet",
    "default",
    "missing",
    "zone",
    "distinct",
    "text",
    "delimiter",
    *_CHOICES,
)


@built_in("read")
def read(call: syntax.Call, scope: Scope) -> Array:
    """An array over the axes that the declaration wants, if the table's labels allow; else a flat list."""
    wanted, plain = scope.wanted, scope.inner(wanted=None)
    bound = operands.bind(call, ("file",), _OPTIONS)
    source = plain.evaluate(bound["file"])
    if not isinstance(source, Sheet):
        source = operands.as_constant(operands.as_array(source, bound["file"], plain), bound["file"], plain)
    given = {name: _option(name, node, plain) for name, node in bound.items() if name != "file"}
    options = {name: value for name, value in given.items() if value is not None}
    # Iterations that ask for different things read one by one.
    picks = [
        each.pick for each in (source, *options.values()) if isinstance(each, Array) and each.pick is not None
    ]
    firsts, which = np.zeros(1, np.intp), np.zeros(len(scope.frame), np.intp)
    if picks:
        _, firsts, which = np.unique(np.column_stack(picks), axis=0, return_index=True, return_inverse=True)
    indexed = _indexed(scope, wanted.axes if wanted else ())
    fixed = [axis for axis, places in indexed.items() if picks and (places == places[firsts][which]).all()]
    axes = tuple(axis for axis in wanted.axes if axis not in fixed) if wanted else ()
    is_headed = "column" in options and _names_headings(bound["column"], options["column"], scope)
    results = []
    for iteration in firsts.tolist():
        scope.run.spend(_STEPS_PER_FILE, call)
        chosen = {name: _entry(value, iteration) for name, value in options.items()}
        origin = _source(source if isinstance(source, Sheet) else _entry(source, iteration), call, scope)
        reading = _reading(origin, chosen, is_headed, axes, call, scope)
        is_distinct = "distinct" in chosen and bool(chosen["distinct"].values.all())
        results.append(
            _distinct(reading) if is_distinct else _placed(reading, axes, bool(indexed), len(firsts) > 1)
        )
    if len({result.axes for result in results}) > 1:
        raise Mistake("the members do not all read the same number of values")
    if len(results) > 1:
        results = [Array(results[0].axes, np.concatenate([each.values for each in results]), pick=which)]
    result = results[0] if results else Array((), np.zeros(0), pick=which)
    return _at_each_iteration(result, indexed, len(scope.frame))


def _placed(reading: Reading, axes: Axes, is_indexed: bool, is_one_of_many: bool) -> Array:
    """The read may be only a part of the declaration's value, so axes that do not fit are no error yet."""
    wanted = reading.scope.wanted
    if wanted is None or not (axes or is_indexed or wanted.as_samples):
        return reading.as_list()
    if not size_of(axes) and not wanted.as_samples:
        return Array(axes, np.zeros((1, *shape_of(axes))))
    try:
        found = reading.match(axes, wanted.as_samples)
    except Mistake as mismatch:
        if is_indexed and len(wanted.axes) > 1 and not is_one_of_many and (part := _over_some(reading, axes)):
            return part
        if is_one_of_many and axes:
            raise
        try:
            return reading.as_list()
        except Mistake:
            raise mismatch from None
    if wanted.as_samples:
        return reading.as_list(is_checked=True)
    has_array = reading.default is not None and bool(reading.default.axes)
    return reading.over(axes, found) if found.is_labelled or is_indexed or has_array else reading.as_list()


def _over_some(reading: Reading, axes: Axes) -> Array | None:
    """One column may run over some of the axes, as in `x[g in G, t in time] = peak[g] * read(…)`."""
    table, dimensions = reading.table, dimensions_of(axes, reading.scope)
    if len(table.names) > 1 or (
        not table.request.columns and any(table.names[0] in each for each in dimensions)
    ):
        return None
    parts = [part for at in range(1, len(axes)) for part in (axes[:at], axes[at:])]
    fitting = [part for part in parts if size_of(part) == len(table.values)]
    matches = []
    for part in fitting:
        with suppress(Mistake):
            matches.append((part, reading.match(part)))
    matches = [each for each in matches if each[1].is_labelled] or matches
    return reading.over(*matches[0]) if len(matches) == 1 else None


def _distinct(reading: Reading) -> Array:
    if not reading.table.request.as_labels:
        raise Mistake("`distinct` is for the members of a set", "write `set Kind = read(…, distinct = true)`")
    return Array.listing(members_array(list(dict.fromkeys(reading.as_list().values.ravel().tolist()))))


def _indexed(scope: Scope, axes: Axes) -> dict[Axis, Ints]:
    """For each of the axes that a named index runs over, each iteration's position on it."""
    found: dict[Axis, Ints] = {}
    frame: Frame | None = scope.frame
    while frame is not None and scope.wanted is not None and frame is not scope.wanted.frame:
        if frame.whole is not None and frame.index is not None and axes.count(frame.whole) == 1:
            found[frame.whole] = scope.run.members(frame.whole).find(
                frame.index[1][scope.frame.iterations_in(frame)]
            )
        frame = frame.parent
    return found


def _at_each_iteration(array: Array, indexed: dict[Axis, Ints], count: int) -> Array:
    taken = tuple(axis for axis in array.axes if indexed and axis in indexed)
    if not taken:
        return array
    kept = tuple(axis for axis in array.axes if axis not in taken)
    entries = np.zeros(count, np.intp) if array.pick is None else array.pick
    return Array.each(
        algebra.arrange(array, taken + kept).values[entries, *(indexed[axis] for axis in taken)], kept
    )


def _option(name: str, node: syntax.Expression, scope: Scope) -> Array | None:
    ends = operands.bare(node)
    if name == "rows" and isinstance(ends, syntax.Range):
        return operands.constant_numbers(syntax.ListLiteral(ends.span, (ends.low, ends.high)), scope)
    given = scope.evaluate(node)
    if given is None:
        return None
    value = operands.as_constant(operands.as_array(given, node, scope), node, scope)
    if name in _CHOICES and (
        not value.is_text or value.size != 1 or not set(value.flat) <= set(_CHOICES[name])
    ):
        raise scope.error(f"`{name}` is " + " or ".join(f'"{each}"' for each in _CHOICES[name]), node)
    if name in ("zone", "delimiter") and (not value.is_text or value.size != 1):
        raise scope.error(f"`{name}` is one piece of text, in double quotes", node)
    if name in ("distinct", "text"):
        return operands.truth(node, scope)
    if name != "rows":
        return value
    rows = operands.as_numbers(value, node, scope).values.reshape(len(value.values), value.size)
    if not value.size or (np.diff(rows) != 1).any():
        raise scope.error("`rows` is a range, such as `1..24`", node)
    return Array(Array.listing(np.zeros(2)).axes, rows[:, [0, -1]], pick=value.pick)


def _names_headings(node: syntax.Expression, value: Array, scope: Scope) -> bool:
    """Whether `column` is a set other than a range written in place, or an index that runs over one."""
    node = operands.bare(node)
    if value.axes or value.pick is None:
        return not isinstance(node, syntax.Range) and isinstance(scope.evaluate(node), Sets)
    frame: Frame | None = scope.frame
    members = value.values[value.pick]
    while frame is not None and isinstance(node, syntax.Name):
        is_named = frame.whole is not None and not is_unnamed(frame.whole)
        if (
            is_named
            and frame.index
            and np.array_equal(frame.index[1][scope.frame.iterations_in(frame)], members)
        ):
            return True
        frame = frame.parent
    return False


def _entry(array: Array, iteration: int) -> Array:
    return array if array.pick is None else Array(array.axes, array.values[[array.pick[iteration]]])


def _source(given: Array | Sheet, call: syntax.Call, scope: Scope) -> Source:
    from hesc.data.sources import Source

    if isinstance(given, Sheet):
        return given.source
    first = given.tables[0] if given.tables else None
    if isinstance(first, Reading) and first.source.is_object and first.is_unchanged(given):
        return first.source
    if given.axes:
        return Source("the array that stands for the file", given.values[0])
    if not isinstance(name := given.values[0], str):
        raise Mistake("`read` takes the name of a file, in double quotes")
    model = call.span.source.path
    beside = Path(name) if model is None else model.parent / name
    path = Path(name) if not os.path.exists(beside) and os.path.exists(name) else beside
    files: dict[Path, Source] = scope.run.inputs.setdefault("files", {})
    if path not in files:
        with as_mistakes():
            files[path] = Source.open(path)
    return files[path]


def _request(options: dict[str, list[Any]], is_headed: bool, as_labels: bool, is_for_set: bool) -> Request:
    from hesc.data.tables import Request

    columns, rows, sheets = (
        [_whole_or_text(each, name) for each in options.get(name, ())] for name in _OPTIONS[:3]
    )
    if len(sheets) > 1 or len(rows) not in (0, 2):
        raise Mistake("`read` takes one sheet, and one range of rows")
    if "column" in options and not columns and not is_headed:
        raise Mistake("the list of columns is empty", "name a column, or leave `column` out")
    delimiter, decimal, zone, by = (
        options.get(name, [None])[0] for name in ("delimiter", "decimal", "zone", "by")
    )
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise Mistake("a delimiter is one character", 'write ",", ";", "|", " " or "tab"')
    return Request(
        tuple(columns),
        (rows[0], rows[1]) if rows else None,
        sheets[0] if sheets else None,
        delimiter,
        decimal,
        tuple(options.get("missing", ())),
        zone,
        by_position=by == "position",
        as_set=is_for_set,
        is_filled="fill" in options,
        has_default="default" in options,
        as_labels=as_labels,
        as_text=any(options.get("text", ())),
        numbers_are_headings=is_headed,
    )


def _reading(
    source: Source, options: dict[str, Array], is_headed: bool, axes: Axes, call: syntax.Call, scope: Scope
) -> Reading:
    from hesc.data.resampling import filled, moved, resampled
    from hesc.data.tables import select

    given = {name: value.flat.tolist() for name, value in options.items()}
    as_labels = scope.wanted is not None and scope.wanted.as_labels
    request = _request(given, is_headed, as_labels, as_labels and not (scope.wanted and scope.wanted.axes))
    if as_labels and (for_numbers := {"fill", "resample"} & set(options)):
        raise Mistake(f"`{min(for_numbers)}` is for numbers, and labels are read here")
    if request.as_text and not as_labels:
        raise Mistake("`text` is for labels, and numbers are read here", "declare the parameter `in` a set")
    if not as_labels and "default" in options and options["default"].is_text:
        raise Mistake("`default` is text, and numbers are read here", "declare the parameter `in` a set")
    with as_mistakes():
        table = select(source, request, dimensions_of(axes, scope))
        if "fill" in given:
            table, count = filled(table, given["fill"][0])
            if count:
                scope.warn(
                    f"{table.raw.source}: {count:,} missing values were filled ({given['fill'][0]})", call
                )
        if request.zone is not None:
            table, turned = moved(table, request.zone)
            if turned:
                scope.warn(f"{table.raw.source}: {turned}", call)
        if "resample" in given:
            table = resampled(table, given["resample"][0], names.time_of(scope).durations)
    if table.columns == [-1] and (
        close := difflib.get_close_matches(table.names[0], table.raw.names, 1, 0.87)
    ):
        absent = f'there is no column "{table.names[0]}", so the default is used'
        scope.warn(f'{table.raw.source}: {absent}; did you mean "{close[0]}"?', call)
    return Reading(table, source, options.get("default"), call, scope)


def _whole_or_text(value: Any, name: str) -> Any:
    if not isinstance(value, str) and not float(value).is_integer():
        raise Mistake(f"`{name}` cannot be {value:g}", "rows, columns and sheets count from 1")
    return as_member(value)
