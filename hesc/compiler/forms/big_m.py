"""Big-M constants: each from proven bounds, with a note of its origin, or an error that names the gap."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hesc.compiler.arrays import Affine, Floats, Ints, Matrix
from hesc.compiler.bounds import Bounds
from hesc.compiler.builder import Site
from hesc.compiler.ir import UPPER
from hesc.compiler.propagation import DECLARED, DEFINITION, LINEAR_PROGRAM, OBJECTIVE, SAMPLES, Box
from hesc.dsl.diagnostics import Diagnostic, ModelError

_REASONS = {
    DECLARED: "declared",
    DEFINITION: "by its definition",
    LINEAR_PROGRAM: "by an LP",
    SAMPLES: "in the samples",
    OBJECTIVE: "by its level's objective",
}
_TERMS_SHOWN = 3

End = tuple[int, bool]
"""A column, and whether its upper bound is meant."""


class BigMs:
    """Derives the constants of one pass, and collects what there is to say about them."""

    def __init__(self, bounds: Bounds, loose: bool = False) -> None:
        self.bounds, self._loose = bounds, loose
        self.notes: list[str] = []
        self._missing: dict[tuple[object, ...], Diagnostic] = {}

    def above(self, site: Site, row: str, *candidates: Affine) -> Floats:
        """For each element, the least upper bound of any candidate. The first is blamed if there is none."""
        if not candidates[0].size:
            return np.zeros(0)
        found = np.array([self.bounds.propagated(each, site.level) for each in candidates])
        for number, candidate in enumerate(candidates):
            missing = np.flatnonzero(np.isinf(found.min(axis=0)))
            found[number, missing] = self.bounds.highest(candidate.take(missing, ()), site.level)
        most: Floats = found.min(axis=0)
        if np.isinf(most).any():
            self.report_missing(site, candidates[0], int(np.argmax(most)))
            return np.ones(len(most))  # Never solved: `raise_missing` follows.
        most[np.abs(most) < 1e-12] = 0.0
        largest = int(np.argmax(np.abs(most)))
        self.note(site, row, most, candidates[int(np.argmin(found[:, largest]))], largest)
        return most + self._loose * (1.0 + np.abs(most))

    def note(self, site: Site, row: str, values: Floats, expression: Affine, element: int) -> None:
        """Record the Ms of an array of rows, and the bounds on `expression` behind one of them."""
        least, most = (f"{value:.6g}" for value in (np.abs(values).min(), np.abs(values).max()))
        size = most if least == most else f"{least} to {most}"
        box = self.bounds.scope(site.level).box
        ends = list(_ends(expression.matrix, element))
        if any(_is_open(box, end) for end in ends):
            source = "an LP over the level's constraints"
        else:
            source = ", ".join(self._describe(box, end) for end in ends[:_TERMS_SHOWN]) or "constants"
            source += f" and {len(ends) - _TERMS_SHOWN} more" if len(ends) > _TERMS_SHOWN else ""
        self.notes.append(f"{site.name}.{row} ({site.origin.span}): M = {size}, from {source}")

    def _describe(self, box: Box, end: End) -> str:
        column, upper = end
        problem = self.bounds.problem
        bound, reason = (box.upper, box.upper_reason) if upper else (box.lower, box.lower_reason)
        why = _REASONS.get(int(reason[column]))
        if why is None:
            constraint = problem.constraints[reason[column]]
            why = f"by {constraint.name}, {constraint.origin.span}"
        return f"{problem.name_of(column)} {'<=' if upper else '>='} {bound[column]:.6g} ({why})"

    def report_missing(self, site: Site, expression: Affine, element: int) -> None:
        """Record an error for each variable that leaves an element with no upper bound."""
        problem, box = self.bounds.problem, self.bounds.scope(site.level).box
        for end in _ends(expression.matrix, element):
            if not _is_open(box, end):
                continue
            column, upper = self._trace(end, site.level, {end[0]})
            variable, side = problem.variable_of(column), "upper" if upper else "lower"
            name = problem.name_of(column)
            if all(_is_open(box, (int(each), upper)) for each in variable.columns):
                name = variable.name
            message = f"`{name}` has no {side} bound, and the linear form of this needs one"
            if column != end[0]:
                message += f" to limit `{problem.variable_of(end[0]).name}`"
            hint = self._hint(column, upper, site.level)
            key = (site.origin, variable.name, upper)
            self._missing.setdefault(key, Diagnostic(message, site.origin, hint))

    def report_too_wide(self, site: Site, column: int, width: float, widest: float) -> None:
        """Record an error for an integer factor that has too many digits."""
        name = self.bounds.problem.name_of(column)
        message = f"`{name}` ranges over {width:g} values, too many to multiply by without rounding errors"
        hint = f"give it bounds less than {widest:g} apart, as tight as you can justify"
        self._missing.setdefault((site.origin, name), Diagnostic(message, site.origin, hint))

    def _hint(self, column: int, upper: bool, level: int) -> str:
        problem = self.bounds.problem
        variable = problem.variable_of(column)
        if variable.role not in ("decision", "random"):
            return f"add a constraint `{variable.name} {'<=' if upper else '>='} LIMIT`"
        low, high = (
            f"{bound:g}" if np.isfinite(bound) else word
            for bound, word in ((problem.lower[column], "LEAST"), (problem.upper[column], "MOST"))
        )
        example = f"`{variable.name.rpartition('.')[2]} in {low}..{high}`"
        where = "declaration"
        if variable.origin.instances and variable.role == "decision":
            where += " or, for a size, in the device's arguments"
        hint = f"write {example} in its {where} ({variable.origin.span}), as tight as you can justify"
        if level != UPPER and problem.owner[column] == level:
            hint += "; a constraint in `upper` does not bind a lower level"
        return hint

    def _trace(self, end: End, level: int, seen: set[int]) -> End:
        """Follow a missing bound through definitions, values and limits to where it should be written."""
        for cause, inner in self._causes(end, level):
            if cause[0] not in seen and _is_open(self.bounds.scope(inner).box, cause):
                return self._trace(cause, inner, seen | {cause[0]})
        return end

    def _causes(self, end: End, level: int) -> Iterator[tuple[End, int]]:
        problem, (column, upper) = self.bounds.problem, end
        level = max(level, int(problem.owner[column]))
        for inner in problem.lower_levels:
            if problem.levels[inner].value == column:
                yield from ((e, inner) for e in _ends(problem.levels[inner].objective.matrix, 0, upper))
        for definition in problem.definitions:
            for element in np.flatnonzero(definition.target == column):
                for side in (upper,) if definition.rising else (upper, not upper):
                    for argument in definition.arguments:
                        yield from ((e, level) for e in _ends(argument.matrix, int(element), side))
        scope = self.bounds.scope(level)
        entries = scope.rows.matrix[:, [column]].tocoo()
        rows: Ints = entries.row[(entries.data > 0) == upper]
        for row in rows[np.argsort(np.diff(scope.rows.matrix.indptr)[rows], kind="stable")]:
            ends = [e for e in _ends(scope.rows.matrix, int(row), False) if e[0] != column]
            culprits = [e for e in ends if _is_open(scope.box, e)]
            if len(culprits) == 1 and self._limits(culprits[0][0], column):
                yield culprits[0], level

    def _limits(self, other: int, column: int) -> bool:
        """Whether `other` is the natural place for a bound on `column`: a size, or something derived."""
        problem = self.bounds.problem
        theirs, ours = problem.variable_of(other), problem.variable_of(column)
        outer = problem.owner[other] < problem.owner[column]
        return bool(outer or theirs.role == "defined" or len(theirs.axes) < len(ours.axes))

    def raise_missing(self) -> None:
        if self._missing:
            raise ModelError(*self._missing.values())


def _ends(matrix: Matrix, row: int, upper: bool = True) -> Iterator[End]:
    """The bounds that the upper (or lower) bound of a row rests on."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    for column, weight in zip(matrix.indices[entries], matrix.data[entries], strict=True):
        yield int(column), bool(weight > 0) == upper


def _is_open(box: Box, end: End) -> bool:
    return bool(np.isinf((box.upper if end[1] else box.lower)[end[0]]))
