"""Lower levels that are LPs, replaced by their optimality conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Bools, Floats, Ints, Matrix, stack
from hesc.compiler.passes.bilevel.value_function import Part
from hesc.compiler.program import Program
from hesc.errors import HescError


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A multiplier for each finite limit of the parts' columns and rows. `program` is their stationarity.

    `places` counts the relaxation's columns and then its rows. The slack of a limit is
    `sign * (level - limit)`. An equality has one free multiplier; the others are `paired` with a slack.
    """

    program: Program
    places: Ints
    signs: Floats
    limits: Floats
    paired: Bools
    owners: Ints
    """The number of each multiplier's part."""

    def slacks(self, relaxation: Program) -> tuple[Matrix, Floats]:
        """The slacks as `matrix @ v - constants`."""
        levels = stack(
            [sparse.eye_array(relaxation.width, format="csr"), relaxation.matrix], relaxation.width
        )
        return sparse.csr_array(
            sparse.diags_array(self.signs) @ levels[self.places]
        ), self.signs * self.limits


def multipliers_of(relaxation: Program, parts: Sequence[Part]) -> Multipliers:
    none = np.zeros(0, np.int64)
    own = np.concatenate([none, *(np.append(p.columns, relaxation.width + p.rows) for p in parts)])
    lower = np.concatenate([relaxation.lower, relaxation.row_lower])[own]
    upper = np.concatenate([relaxation.upper, relaxation.row_upper])[own]
    floors, ceilings = (
        np.flatnonzero(np.isfinite(lower)),
        np.flatnonzero(np.isfinite(upper) & (lower < upper)),
    )
    sides = np.concatenate([floors, ceilings])
    signs = np.repeat([1.0, -1.0], [len(floors), len(ceilings)])
    paired = (lower < upper)[sides]
    blocks = [sparse.hstack([sparse.eye_array(len(p.columns)), p.program.matrix.T]) for p in parts]
    gradients = sparse.block_diag(blocks, format="csc") if parts else sparse.csc_array((0, 0))
    cost = np.concatenate([np.zeros(0), *(part.program.cost for part in parts)])
    program = Program(
        np.zeros(len(sides)),
        sparse.csr_array(gradients[:, sides] * signs),
        cost,
        cost,
        np.where(paired, 0.0, -np.inf),
        np.full(len(sides), np.inf),
        np.zeros(len(sides), bool),
    )
    limits = np.concatenate([lower[floors], upper[ceilings]])
    owners = np.repeat(np.arange(len(parts)), [len(p.columns) + len(p.rows) for p in parts])
    return Multipliers(program, own[sides], signs, limits, paired, owners[sides])


def require_linear_followers(parts: Sequence[Part]) -> None:
    for part in parts:
        if part.program.integer.any():
            raise HescError(
                f"error: the lower level `{part.name}` has integer decisions, so it has no KKT conditions\n"
                "  help: solve the model with `--method value-function`, or `auto`"
            )
