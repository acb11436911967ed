"""The followers' replies to a design, near enough to tell which of their limits bind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.prices.tangents import Tangents
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, selection, stack
from hesc.compiler.passes.bilevel.kkt_system import Conditions
from hesc.compiler.passes.bilevel.quadratic import spectra

_ROUNDS = 15


class Replies:
    """All parts as one LP, with tangents for the squares in their costs."""

    def __init__(self, conditions: Conditions) -> None:
        program, own = conditions.relaxation, conditions.own
        inner = conditions.gradients @ sparse.diags_array(
            np.isin(np.arange(program.width), own).astype(float)
        )
        blocks = list(spectra(sparse.csr_array(inner)))
        forms = stack(
            [sparse.csr_array(form) @ selection(at, program.width) for at, _, form in blocks], program.width
        )
        count, rows = forms.shape[0], np.concatenate([own[:0], *(part.rows for part in conditions.parts)])
        cost = np.concatenate([np.zeros(program.width + count), *(weights / 2 for _, weights, _ in blocks)])
        program = replace(
            program,
            matrix=program.matrix[rows],
            row_lower=program.row_lower[rows],
            row_upper=program.row_upper[rows],
        )
        program = program.with_columns(
            np.repeat([-np.inf, 0.0], count), np.full(2 * count, np.inf), np.zeros(2 * count, bool)
        )
        program = program.with_rows(
            sparse.hstack([forms, -sparse.eye_array(count)], format="csr"), np.zeros(count), np.zeros(count)
        )
        arguments = conditions.relaxation.width + np.arange(count)
        self._conditions, self._prices = conditions, (conditions.gradients - inner)[own]
        self._session, self._width = Session(replace(program, cost=cost).relaxed()), program.width
        self._tangents, self._cuts = Tangents(np.column_stack([arguments + count, arguments]), program), 0

    def to(self, point: Floats) -> Floats | None:
        conditions, session = self._conditions, self._session
        program, own = conditions.relaxation, conditions.own
        design = np.where(program.integer, point[: program.width].round(), point[: program.width])
        lower, upper = design.copy(), design.copy()
        lower[own], upper[own] = program.lower[own], program.upper[own]
        session.set_bounds(np.arange(program.width), lower, upper)
        session.set_cost(own, conditions.pairs.program.row_lower + self._prices @ design)
        for _ in range(_ROUNDS):
            self._cuts = self._tangents.update(session, self._cuts, self._width)
            reply = session.solve().values
            if reply is None or not self._tangents.cut(reply):
                break
        return reply
