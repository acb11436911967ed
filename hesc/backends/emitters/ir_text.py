"""The IR as text to read: each array's shape and place, with its first element written out."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from hesc.backends.emitters.text import linear_text, one_line
from hesc.compiler import ir
from hesc.compiler.arrays import Affine, Axes, Floats, Member, label
from hesc.compiler.sets.empirical import Empirical
from hesc.dsl.diagnostics import Origin

_TERMS_SHOWN = 8


def ir_text(problem: ir.Problem) -> str:
    """A dump for people. Its layout is no interface, and its numbers have six digits."""
    rows = sum(constraint.body.size for constraint in problem.constraints)
    nonzeros = sum(constraint.body.matrix.nnz for constraint in problem.constraints)
    integers = int(problem.integer.sum())
    sections = [
        [f"{_count(problem.width, 'column')} ({integers:,} integer), {_size(rows, nonzeros)}"],
        _titled("sets", _sets(problem)),
        _titled("random variables", _variables(problem, ir.NATURE)),
        _titled("distributions", map(_uncertainty, problem.uncertainties)),
        *(_level(problem, level) for level in range(len(problem.levels))),
        _titled("expressions", _expressions(problem)),
    ]
    return "\n\n".join("\n".join(section) for section in sections if section) + "\n"


def _titled(title: str, lines: Iterator[str]) -> list[str]:
    body = [f"  {line}" for line in lines]
    return [title, *body] if body else []


def _level(problem: ir.Problem, number: int) -> list[str]:
    level = problem.levels[number]
    title = "upper" if number == ir.UPPER else f"lower {one_line(level.name)}"
    return _titled(f"{title}  {_place(level.origin)}", _level_lines(problem, number))


def _level_lines(problem: ir.Problem, number: int) -> Iterator[str]:
    level = problem.levels[number]
    yield f"{'maximize' if level.maximize else 'minimize'} {_first(problem, level.objective)}"
    yield from _titled("variables", _variables(problem, number))
    yield from _titled("constraints", _constraints(problem, number))
    yield from _titled("definitions", _definitions(problem, number))
    yield from _titled("conditions", _conditions(problem, number))


def _sets(problem: ir.Problem) -> Iterator[str]:
    shapes = [variable.axes for variable in problem.variables] + [c.body.axes for c in problem.constraints]
    for axis in dict.fromkeys(axis for axes in shapes for axis in axes):
        shown = [_member(member) for member in axis.members[:5]]
        if len(axis) > 5:
            shown[3:] = ["...", _member(axis.members[-1])]
        step = f", step {problem.time.step:g} h" if problem.time and axis == problem.time.axis else ""
        yield f"{one_line(axis.name)} = {{{', '.join(shown)}}}  {_count(len(axis), 'member')}{step}"


def _member(member: Member) -> str:
    return repr(member) if isinstance(member, str) else str(member)


def _variables(problem: ir.Problem, owner: int) -> Iterator[str]:
    for variable in problem.variables:
        columns = variable.columns[problem.owner[variable.columns] == owner]
        if len(columns):
            facts = [variable.role, _count(len(columns), "column")]
            facts += ["integer"] * bool(problem.integer[columns].any()) + ["per sample"] * variable.per_sample
            bounds = f"{_spread(problem.lower[columns])} .. {_spread(problem.upper[columns])}"
            array = _array(variable.name, variable.axes)
            yield f"{array} in {bounds}  {', '.join(facts)}  {_place(variable.origin)}"


def _spread(values: Floats) -> str:
    least, most = values.min() + 0.0, values.max() + 0.0
    return f"{least:g}" if least == most else f"({least:g} to {most:g})"


def _constraints(problem: ir.Problem, level: int) -> Iterator[str]:
    for each in problem.constraints:
        if each.level == level:
            body = each.body
            size = _size(body.size, body.matrix.nnz)
            yield f"{_array(each.name, body.axes)}  {size}  {_place(each.origin)}"
            if body.size:
                left = _first(problem, body - body.constant)
                yield f"  {_at(body)}{left} {each.relation} {0.0 - body.constant[0]:g}"


def _definitions(problem: ir.Problem, level: int) -> Iterator[str]:
    for each in problem.definitions:
        targets = np.flatnonzero(problem.owner[each.target] == level)
        if len(targets):
            column = int(each.target[targets[0]])
            yield f"{type(each).__name__.lower()}  {_count(len(targets), 'element')}  {_place(each.origin)}"
            yield f"  {_name(problem, column)} = {_definition(problem, each, int(targets[0]))}"


def _definition(problem: ir.Problem, definition: ir.Definition, row: int) -> str:
    if isinstance(definition, ir.Risk):
        return _risk(problem, definition)
    assert isinstance(definition, ir.Function)
    return definition.text([_first(problem, argument, row) for argument in definition.arguments], row)


def _risk(problem: ir.Problem, risk: ir.Risk) -> str:
    parts = [_first(problem, risk.loss)] if risk.loss.size else []
    if risk.measure == "probability":
        parts = [
            f"{part} <= 0" + (f" and {risk.loss.size - 1} more" * (risk.loss.size > 1)) for part in parts
        ]
        if risk.feasible is not None:
            parts.append(f"feasible({one_line(problem.levels[risk.feasible].name)})")
    parts.append(one_line(risk.over.name))
    if risk.measure in ("cvar", "value_at_risk"):
        parts.append(f"level = {risk.level:g}")
    if risk.measure == "shortfall":
        parts.append(f"allowed = {risk.allowed:g}, pain = {[list(map(float, piece)) for piece in risk.pain]}")
    if risk.lipschitz is not None:
        parts.append(f"lipschitz = {_first(problem, risk.lipschitz)}")
    return f"{risk.measure}({', '.join(parts)})"


def _conditions(problem: ir.Problem, level: int) -> Iterator[str]:
    for each in problem.conditions:
        array = each.arguments[0]
        if each.level == level and array.size:
            text = each.text(*(_first(problem, argument) for argument in each.arguments))
            yield f"{_array(each.name, array.axes)}  {_count(array.size, 'element')}  {_place(each.origin)}"
            yield f"  {_at(array)}{text}"


def _uncertainty(each: ir.Uncertainty) -> str:
    facts: list[str] = [each.kind]
    if each.samples is not None:
        shape = f"{_count(len(each.samples), 'sample')} of {_count(len(each.samples.columns), 'column')}"
        facts.append(
            shape if isinstance(each, Empirical) else f"around {one_line(each.samples.name)} ({shape})"
        )
    facts += each.facts
    return f"{one_line(each.name)}  {', '.join(facts)}  {_place(each.origin)}"


def _expressions(problem: ir.Problem) -> Iterator[str]:
    for each in problem.expressions:
        yield f"{each.kind} {_array(each.name, each.body.axes)}  {_place(each.origin)}"
        if each.body.size:
            yield f"  {_at(each.body)}{_first(problem, each.body)}"


def _first(problem: ir.Problem, array: Affine, row: int = 0) -> str:
    start, end = array.matrix.indptr[row : row + 2]
    shown = slice(start, min(end, start + _TERMS_SHOWN))
    entries = zip(array.matrix.data[shown], array.matrix.indices[shown], strict=True)
    terms = [(float(f"{factor:g}"), _name(problem, column)) for factor, column in entries]
    if end > shown.stop:
        terms.append((1.0, f"({_count(end - shown.stop, 'more term')})"))
    return linear_text(terms, float(f"{array.constant[row]:g}"))


def _name(problem: ir.Problem, column: int) -> str:
    """Source text that names a defined column is quoted, so that it reads as one factor."""
    name = one_line(problem.name_of(column))
    return f"`{name}`" if problem.variable_of(column).role == "defined" else name


def _at(array: Affine) -> str:
    return f"{one_line(label('', array.axes, 0))}: " if array.axes else ""


def _array(name: str, axes: Axes) -> str:
    return one_line(name + (f"[{', '.join(axis.name for axis in axes)}]" if axes else ""))


def _size(rows: int, nonzeros: int) -> str:
    return f"{_count(rows, 'row')}, {_count(nonzeros, 'nonzero')}"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _place(origin: Origin) -> str:
    span = origin.span
    return one_line(f"({PurePath(span.source.name).name}:{span.line}:{span.column})")
