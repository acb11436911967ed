"""One text, elaborated but never solved: its errors and warnings, and the axes of its names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from hesc.compiler.arrays import Axes
from hesc.compiler.elaboration.driver import problem_of, run_stages
from hesc.compiler.elaboration.scopes import Handle, Run
from hesc.compiler.elaboration.values import Array, Sets
from hesc.dsl import syntax
from hesc.editor.findings import Finding, errors_of, of_text
from hesc.errors import HescError


@dataclass(frozen=True)
class Analysis:
    """`axes` has an entry for each path under which a declaration is known, such as `farm.output`."""

    findings: list[Finding]
    axes: dict[syntax.Node, dict[str, Axes]]


def analyse(modules: Sequence[syntax.Module]) -> Analysis:
    axes: dict[syntax.Node, dict[str, Axes]] = {}
    try:
        run = run_stages(modules, {})
        axes = _axes(run)
        warnings = problem_of(run, modules).warnings
        return Analysis([of_text(each, "warning") for each in warnings], axes)
    except HescError as failure:
        return Analysis(errors_of(failure), axes)


def _axes(run: Run) -> dict[syntax.Node, dict[str, Axes]]:
    found: dict[syntax.Node, dict[str, Axes]] = {}
    for symbol in (each for each in run.symbols if each.is_known):
        value = symbol.value()
        value = value.places if isinstance(value, Handle) else value
        if isinstance(value, Array | Sets):
            axes = symbol.scope.frame.axes + value.axes
            found.setdefault(symbol.node, {}).setdefault(symbol.scope.path + symbol.name, axes)
    return found
