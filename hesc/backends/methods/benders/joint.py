"""One sample's subproblem with the design and the value as columns, and the cuts that need this view."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, stack, widen
from hesc.compiler.parametric import Places
from hesc.compiler.program import Program
from hesc.compiler.templates import Template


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
