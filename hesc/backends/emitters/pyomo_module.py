"""A program as a Python module that needs Pyomo and nothing else."""

from __future__ import annotations

import inspect
import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hesc.backends.emitters import pyomo_runtime
from hesc.backends.emitters.pyomo_layout import Component, Path, PyomoNames
from hesc.backends.emitters.pyomo_model import build_model
from hesc.backends.emitters.pyomo_runtime import Term
from hesc.backends.emitters.text import linear_text, number, one_line
from hesc.compiler.arrays import Floats, Ints, Member, members_at
from hesc.compiler.program import NamedProgram

_HEADER = '''"""A model compiled by hesc. `build()` returns it as a Pyomo ConcreteModel.

A dotted name is a path through Blocks: `battery.power` is `model.battery.power`. A name that Python or Pyomo
keeps for itself gains `_`, a repeated one gains `_2`, and the component's `doc` holds the original.
"""
'''
_WIDTH = 110
_INLINE_NUMBERS = 12
_ALGEBRA_TERMS = 100


def to_pyomo(named: NamedProgram) -> Any:
    """The ConcreteModel that the module's `build()` returns."""
    return build_model(PyomoNames(named))


def pyomo_source(named: NamedProgram, remarks: Sequence[str] = ()) -> str:
    """The module's text. `remarks` become comments in its header."""
    writer = _Writer(PyomoNames(named))
    body = textwrap.indent("\n".join(writer.statements()), "    ")
    notes = [
        f"# {line}\n" for remark in remarks for line in textwrap.wrap(one_line(remark, 2000), _WIDTH - 2)
    ]
    helpers = inspect.getsource(pyomo_runtime).partition("\n\n")[2]
    return "".join(
        [
            _HEADER,
            *notes,
            f"\nimport json\n{helpers}\n\ndef build():\n{body}\n\n\n",
            "# The long lists of numbers. Python reads them far faster as JSON than as its own syntax.\n",
            'DATA = """{\n',
            ",\n".join(f'"{key}": {text}' for text, key in writer.data.items()),
            '\n}"""\n',
        ]
    )


class _Writer:
    """Writes the body of `build`. The modeller's text enters only as identifiers, `repr`s and comments."""

    def __init__(self, layout: PyomoNames) -> None:
        self.layout = layout
        self.data: dict[str, str] = {}

    def statements(self) -> Iterator[str]:
        layout = self.layout
        yield "data = json.loads(DATA)\nmodel = pyo.ConcreteModel()\n"
        for axis, path in layout.sets.items():
            yield _call(path, "pyo.Set", [f"initialize={_members(axis.members)}"])
        for path in layout.blocks.values():
            yield _call(path, "pyo.Block", [])
        yield ""
        for variable in layout.variables:
            yield _call(variable.path, "variables", self._arguments(variable, layout.bounds(variable)))
        yield "\n" + self._objective()
        for constraint in layout.constraints:
            yield ""
            if origin := constraint.block.origin:
                yield "# " + one_line(f"{origin.span}: {origin.span.text}", _WIDTH - 6)
            yield self._constraint(constraint)
        for path, variable in layout.cones.items():
            yield _call(path, "cones", [_reference(variable.path), str(len(variable.block.axes[-1]))])
        yield "\nreturn model"

    def _objective(self) -> str:
        layout = self.layout
        columns, constant = np.flatnonzero(layout.program.cost), layout.sign * layout.program.offset
        if len(columns) <= _ALGEBRA_TERMS:
            expression = self._algebra(columns, layout.sign * layout.program.cost[columns], constant)
        else:
            expression = f"sums({self._terms(layout.objective())}, 1)[0] + {number(constant)}"
        sense = "pyo.maximize" if layout.sign < 0 else "pyo.minimize"
        return _call(("objective",), "pyo.Objective", [f"expr={expression}", f"sense={sense}"])

    def _constraint(self, constraint: Component) -> str:
        """A short single row is written as algebra, and anything else as terms."""
        limits = self.layout.limits(constraint)
        lower, upper = limits.get("lower"), limits.get("upper")
        if not constraint.sets and (lower is None) + (upper is None) + (lower == upper) == 1:
            row = self.layout.program.matrix[constraint.indices]
            if 0 < np.count_nonzero(row.data) <= _ALGEBRA_TERMS:
                relation, side = ("<=", upper) if lower is None else (">=" if upper is None else "==", lower)
                expression = f"expr={self._algebra(row.indices, row.data)} {relation} {_literal(side)}"
                doc = [f"doc={constraint.doc!r}"] if constraint.doc else []
                return _call(constraint.path, "pyo.Constraint", [expression, *doc])
        terms = f"terms={self._terms(self.layout.terms(constraint))}"
        return _call(constraint.path, "constraints", [*self._arguments(constraint, limits), terms])

    def _algebra(self, columns: Ints, coefficients: Floats, constant: float = 0.0) -> str:
        terms = [(c, self._element(column)) for c, column in zip(coefficients, columns, strict=True)]
        line = linear_text(terms, constant, " * ")
        if len(line) <= _WIDTH - 30:
            return line
        parts = [linear_text([term], times=" * ") for term in terms] + [number(constant)] * bool(constant)
        return parts[0] + "".join(
            f"\n- {part[1:]}" if part[0] == "-" else f"\n+ {part}" for part in parts[1:]
        )

    def _element(self, column: int) -> str:
        variable, position = self.layout.element(column)
        subscripts = ", ".join(map(_literal, members_at(variable.block.axes, position)))
        return _reference(variable.path) + (f"[{subscripts}]" if subscripts else "")

    def _terms(self, terms: Sequence[Term]) -> str:
        lines = []
        for term in terms:
            places = {"at": term.at, "rows": term.rows}
            given = [
                f"{name}={self._value(value, name)}" for name, value in places.items() if value is not None
            ]
            parts = [self._value(term.coefficient, "coefficients"), _reference(term.variable.path), *given]
            lines.append(f"    Term({', '.join(parts)}),\n")
        return f"[\n{''.join(lines)}]"

    def _arguments(self, component: Component, keywords: dict[str, Any]) -> list[str]:
        sets = [_reference(path) for path in component.sets]
        if component.is_sparse:
            sets = [f"subset([{', '.join(sets)}], {self._value(component.positions.tolist(), 'positions')})"]
        return sets + [f"{name}={self._value(value, name)}" for name, value in keywords.items()]

    def _value(self, value: Any, kind: str) -> str:
        if not isinstance(value, list):
            return _literal(value)
        if len(value) <= _INLINE_NUMBERS:
            return f"[{', '.join(map(_literal, value))}]"
        text = re.sub(r"(.{100}[^,]*,)", "\\1\n", json.dumps(value, separators=(",", ":")))
        key = self.data.setdefault(text, f"{kind} {len(self.data) + 1}")
        return f'data["{key}"]'


def _literal(value: Any) -> str:
    return (
        number(value)
        if isinstance(value, float)
        else repr(value.item() if isinstance(value, np.generic) else value)
    )


def _members(members: Sequence[Member]) -> str:
    first = members[0]
    if isinstance(first, int) and list(members) == list(range(first, first + len(members))):
        return f"range({first}, {first + len(members)})"
    rows = (", ".join(map(_literal, members[start : start + 8])) for start in range(0, len(members), 8))
    return "[" + ",\n    ".join(rows) + "]"


def _reference(path: Path) -> str:
    return ".".join(("model", *path))


def _call(path: Path, function: str, arguments: Sequence[str]) -> str:
    start, rest = f"{_reference(path)} = {function}(", ", ".join(arguments)
    if len(start) + len(rest) < _WIDTH - 4 and "\n" not in rest:
        return f"{start}{rest})"
    return start + "\n" + textwrap.indent("".join(f"{argument},\n" for argument in arguments), "    ") + ")"
