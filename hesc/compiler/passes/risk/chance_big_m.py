"""How far the loss of a chance constraint can rise in each sample, which is the M of that sample's binary."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hesc.compiler.analysis import levels_read
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.bounds import Bounds
from hesc.compiler.ir import UPPER, Risk
from hesc.compiler.passes.risk.worst_case_forms import Adversary
from hesc.compiler.program import Solve
from hesc.compiler.propagation import DEFINITION, SAMPLES, Box
from hesc.compiler.usage import without_reports
from hesc.compiler.value_range import value_ceilings, value_floor
from hesc.dsl.diagnostics import error


class Ranges:
    """Bounds that hold wherever each lower level is at its optimum, and each definition at its value.

    A linear form may let a maximum rise for ever, so where the master gives no bound the written model may.
    """

    def __init__(self, adversary: Adversary, solve: Solve) -> None:
        self._adversary, self._solve = adversary, solve
        self.written_loss = adversary.frames.as_written(adversary.risk).loss

    def highest(self, expression: Affine) -> Floats:
        """Of an expression in the master's columns."""
        return expression.extent(*self._master_box)[1]

    def highest_as_written(self, expression: Affine) -> Floats:
        """Of an expression in the columns of the written model, over all of the samples."""
        return self._written_box.range_of(expression)[1]

    def required(self, most: Floats, *expressions: Affine) -> Floats:
        """`most`, if it is finite. If not, blame a column that leaves one of the expressions unbounded."""
        if np.isinf(most).any():
            risk = self._adversary.risk
            culprit = next(name for each in expressions if (name := self._culprit(each)))
            raise error(
                f"this `{risk.measure}` needs a limit on its loss, and none follows for `{culprit}`",
                risk.origin,
                "give bounds to it and to the sizes that it depends on, or use `cvar`",
            )
        return most

    def _culprit(self, expression: Affine) -> str | None:
        lower, upper = self._master_box
        columns, rising = expression.matrix.indices, expression.matrix.data > 0
        endless = columns[np.isinf(np.where(rising, upper[columns], lower[columns]))][:1]
        blocks = self._adversary.frames.builder.build().columns
        return next((block.name for block in blocks if np.isin(endless, block.indices).any()), None)

    @cached_property
    def _master_box(self) -> tuple[Floats, Floats]:
        frames, frame = self._adversary.frames, self._adversary.frame
        program, box = frames.builder.build().program, Bounds(frames.problem, self._solve).scope(UPPER).box
        lower, upper = program.lower, program.upper
        placed = np.flatnonzero(frame.places.first >= 0)
        lower[frame.of(placed)], upper[frame.of(placed)] = box.lower[placed], box.upper[placed]
        read = levels_read(frames.written, self.written_loss)
        for recourse in frames.recourses:
            here = recourse.points is frame.points
            wanted = here if recourse.level is None else recourse.level in read
            if recourse.values is not None and wanted and (here or recourse.samples is None):
                given = recourse.template, recourse.points, lower[recourse.design], upper[recourse.design]
                ends = value_floor(*given, self._solve), value_ceilings(*given, self._solve)
                least, most = ends if recourse.sign > 0 else (-ends[1], -ends[0])
                lower[recourse.values] = np.maximum(lower[recourse.values], least)
                upper[recourse.values] = np.minimum(upper[recourse.values], most)
        return lower, upper

    @cached_property
    def _written_box(self) -> Box:
        frames, frame, samples = self._adversary.frames, self._adversary.frame, self._adversary.samples
        scope = Bounds(without_reports(frames.written), self._solve).scope(UPPER)
        box, (lower, upper) = scope.box, self._master_box
        box.narrow(samples.columns, (samples.values.min(axis=0), samples.values.max(axis=0)), SAMPLES)
        values = np.flatnonzero(frames.written.has_role("value"))
        values = values[frame.places.first[values] >= 0]
        box.narrow(
            values, (lower[frame.of(values)].min(axis=0), upper[frame.of(values)].max(axis=0)), SAMPLES
        )
        # These bounds hold on this set alone, so they must not reach another risk.
        for definition in scope.definitions:
            if not isinstance(definition, Risk):
                box.narrow(definition.target, definition.bounds(box.range_of), DEFINITION)
        return box
