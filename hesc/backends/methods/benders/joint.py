"""One sample's subproblem with the design and the value as columns, and the cuts that need this view."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, stack, widen
from hesc.compiler.parametric import Places
from hesc.compiler.program import Program
from hesc.compiler.templates import Template

_ASCENT_STEPS = 4


@dataclass(frozen=True, eq=False)
class Domain:
    """The range of a subproblem's inputs: the design and then, if it is `valued`, the master's estimate."""

    lower: Floats
    upper: Floats
    integer: Bools
    valued: bool
    sign: float

    @property
    def binary(self) -> bool:
        """Whether each column of the design takes two values at most."""
        spans = (self.upper - self.lower)[: len(self.lower) - self.valued]
        return bool(((spans == 0) | ((spans == 1) & self.integer[: len(spans)])).all())


@dataclass(frozen=True, eq=False)
class Plane:
    """`normal @ inputs >= limit`."""

    normal: Floats
    limit: float

    def depth(self, inputs: Floats) -> float:
        return float(self.limit - self.normal @ inputs)


class Joint:
    """`program` has the inputs and then the template's columns. Its points are those that a sample accepts.

    The estimate is accepted where, times its sign, it is at least the cost of the operation.
    """

    def __init__(self, template: Template, point: Floats, domain: Domain) -> None:
        self.domain, self.inputs = domain, len(domain.lower)
        own, sizes = template.program, self.inputs - domain.valued
        matrix = stack([own.matrix, sparse.csr_array(own.cost[None])], own.width)
        places = np.append(self.inputs + np.arange(own.width), np.arange(sizes))
        body = template.body(matrix).tile(point[None], Places(places, np.zeros_like(places)))
        width, kept = self.inputs + own.width, slice(own.height + domain.valued)
        rows = widen(body.matrix, width)
        if domain.valued:
            rows = rows - sparse.csr_array(([domain.sign], ([own.height], [sizes])), rows.shape)
        self.program = Program(
            np.zeros(width),
            rows[kept],
            (np.append(own.row_lower, -np.inf) - body.constant)[kept],
            (np.append(own.row_upper, 0.0) - body.constant)[kept],
            np.append(domain.lower, own.lower),
            np.append(domain.upper, own.upper),
            np.append(domain.integer, own.integer),
        )

    @cached_property
    def helps(self) -> tuple[Bools, Bools]:
        """For each input, whether its rising, and whether its falling, loosens any row."""
        links = self.program.matrix[:, : self.inputs]
        floors, ceilings = (
            np.isfinite(side) * 1.0 for side in (self.program.row_lower, self.program.row_upper)
        )
        plus, minus = (links > 0).T, (links < 0).T
        return plus @ floors + minus @ ceilings > 0, minus @ floors + plus @ ceilings > 0

    def unified_cut(self, inputs: Floats) -> Plane | None:
        """One cut for feasibility and cost alike, from the least violation of the relaxed rows."""
        program = self.program.fixing(np.arange(self.inputs), inputs)
        identity, count = sparse.eye_array(program.height), 2 * program.height
        elastic = replace(
            program,
            cost=np.append(program.cost, np.ones(count)),
            matrix=sparse.hstack([program.matrix, identity, -identity], format="csr"),
            lower=np.append(program.lower, np.zeros(count)),
            upper=np.append(program.upper, np.full(count, np.inf)),
            integer=np.zeros(program.width + count, bool),
        )
        least = Session(elastic).solve()
        if least.column_duals is None or least.objective <= 1e-6:
            return None
        normal = -least.column_duals[: self.inputs]
        return Plane(normal, least.objective + float(normal @ inputs))

    def lagrangian_cut(
        self, inputs: Floats, slopes: Floats, short: float, settings: Settings
    ) -> Plane | None:
        """The deepest cut found that respects the integers. The estimate is `short` of the true cost.

        The first try has the relaxation's `slopes`: the strengthened Benders cut. Later ones climb the dual.
        """
        design, sign = inputs[:-1], self.domain.sign
        reach = np.abs(slopes) + 2 * short / np.maximum(np.abs(design), 1.0)
        rising, falling = (side[:-1] for side in self.helps)
        box = np.where(rising, slopes - reach, 0.0), np.where(falling, slopes + reach, 0.0)
        planes, steps, costs = [], [np.zeros(len(design))], [short]
        for _ in range(_ASCENT_STEPS):
            normal = np.append(-slopes, sign)
            cost = np.append(normal, np.zeros(self.program.width - self.inputs))
            found = solve_program(replace(self.program, cost=cost), settings)
            if found.values is None or not np.isfinite(found.bound):
                break
            planes.append(Plane(normal, found.bound))
            steps.append(found.values[: len(design)] - design)
            costs.append(sign * (found.values[len(design)] - inputs[-1]))
            slopes, promise = _best_slopes(np.array(steps), np.array(costs), *box)
            if promise - max(0.0, *(plane.depth(inputs) for plane in planes)) < short / 10:
                break
        return max(planes, key=lambda plane: plane.depth(inputs), default=None)

    def l_shaped_cut(self, inputs: Floats, cost: float) -> Plane | None:
        """For a binary design: its `cost`, infinite or not, holds until a column that can help changes."""
        domain, sizes = self.domain, self.inputs - self.domain.valued
        rising, falling = self.helps
        changes = (rising & (inputs < domain.upper)) * 1.0 - (falling & (inputs > domain.lower))
        changes[sizes:] = 0.0
        if np.isinf(cost):
            return Plane(changes, 1.0 + float(changes @ inputs))
        floor = domain.lower[-1] if domain.sign > 0 else -domain.upper[-1]
        if np.isinf(floor):
            return None
        relief = (cost - floor) * changes
        return Plane(np.append(relief[:-1], domain.sign), cost + float(relief @ inputs))


def _best_slopes(steps: Floats, costs: Floats, lower: Floats, upper: Floats) -> tuple[Floats, float]:
    """Of the planes under the known points, the slopes and height of the highest at step zero."""
    count, size = steps.shape
    program = Program(
        np.append(np.zeros(size), -1.0),
        sparse.csr_array(np.column_stack([steps, np.ones(count)])),
        np.full(count, -np.inf),
        costs,
        np.append(np.minimum(lower, upper), -np.inf),
        np.append(upper, np.inf),
        np.zeros(size + 1, bool),
    )
    values = Session(program).solve().values
    return (np.zeros(size), -np.inf) if values is None else (values[:-1], float(values[-1]))
