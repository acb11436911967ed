"""The loss as a maximum of pieces, and the LP that is exact for that maximum.

This follows Xie Rui, *Sizing Energy Storage for Power Systems with a High Share of Renewable Energy*:
Algorithms 4.1 and 4.2, and (2.39). The pieces never exceed the loss, so the LP is a relaxation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.search import Pieces, Search
from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import counting
from hesc.compiler.parametric import Places
from hesc.compiler.program import Program
from hesc.compiler.program_builder import ProgramBuilder

_MOST_PIECES = 200
_MOST_CLIMBS = 10
_ERROR = 1e-4


def find_pieces(search: Search, design: Floats, lower: Floats, upper: Floats, clock: Clock) -> None:
    """Add pieces until climbing from the middle of each one's region finds no error, or there are enough.

    The design varies by half of its value, except for the sizes that multiply a random variable.
    """
    space = _Space(search, design, lower, upper)
    search.at_centres(design)
    search.probe(design, search.support.scatter(search.rng))
    known, growing = search.pieces[np.arange(min(len(search.pieces), _MOST_PIECES // 2))], True
    while growing:
        planes, count = space.planes(known), len(known)
        for plane in planes:
            if len(known) < _MOST_PIECES and not clock.expired:
                known |= space.greatest_error(planes, plane)
        growing = len(known) > count
    search.pieces = known
    search.used |= known


class _Space:
    """The random variables and the free sizes together, as points that end in 1."""

    def __init__(self, search: Search, design: Floats, lower: Floats, upper: Floats) -> None:
        ball, links = search.ball, search.ball.loss.links
        self._search, self._design = search, design
        scaled = links.entries(np.diff(links.coefficients[:, :-1].indptr) > 0).columns
        self._free = free = np.setdiff1d(np.arange(len(design)), scaled)
        start, half = ball.centres[0], np.abs(design[free]) / 2
        self._lower = np.append(np.maximum(lower[free], design[free] - half), start - search.support.down[0])
        self._upper = np.append(np.minimum(upper[free], design[free] + half), start + search.support.up[0])

    def planes(self, pieces: Pieces) -> Floats:
        ball, fixed = self._search.ball, self._design.copy()
        fixed[self._free] = 0.0
        slopes = ball.loss.links.slopes(pieces.weights, ball.centres[[0] * len(pieces)], len(fixed))
        return np.hstack([slopes[:, self._free], self._search.planes(pieces, fixed)])

    def greatest_error(self, planes: Floats, plane: Floats) -> Pieces:
        """The piece at the point of a plane's region where it errs most, found by mountain climbing."""
        search, size = self._search, len(plane)
        above, spans = planes - plane, self._upper - self._lower
        # The last column is the radius of a ball inside the region, in units of each coordinate's span.
        inside = np.block([[np.eye(size), spans[:, None]], [-np.eye(size), spans[:, None]]])
        matrix = np.vstack([np.column_stack([above, np.linalg.norm(above * spans, axis=1)]), inside])
        limits = np.concatenate([np.zeros(len(above)), self._upper, -self._lower])
        bounds = np.append(self._lower, 0.0), np.append(self._upper, 1.0), np.zeros(size + 1, bool)
        radius = -np.eye(size + 1)[-1]
        region = Session(Program(radius, sparse.csr_array(matrix), limits - np.inf, limits, *bounds))
        best, error = search.pieces[np.zeros(0, np.int64)], _ERROR * float(np.abs(plane) @ spans)
        for _ in range(_MOST_CLIMBS):
            values = region.solve().values
            if values is None:
                break
            design = self._design.copy()
            design[self._free], point = values[: len(self._free)], values[len(self._free) : size]
            probe = search.probe(design, point[None])
            if not error < probe.losses[0] - plane @ values[:size] < np.inf:
                break
            best, error = probe.pieces, 1.001 * (probe.losses[0] - plane @ values[:size])
            region.set_cost(np.arange(size + 1), np.append(plane - self.planes(best)[0], 0.0))
        return best


def add_piece_rows(builder: ProgramBuilder, search: Search) -> int:
    """Write (2.39) for a box, where all centres can share each piece's multipliers. Returns their number."""
    ball, pieces = search.ball, search.used
    for slope, epigraphs in zip(ball.slopes, ball.epigraphs, strict=True):
        columns = Affine.of_columns((), np.tile(epigraphs, len(pieces)))
        _add_planes(
            builder,
            search,
            replace(pieces, weights=slope * pieces.weights, offsets=slope * pieces.offsets),
            columns,
        )
    if len(search.walls):
        _add_planes(builder, search, search.walls, None)
    return len(pieces) + len(search.walls)


def _add_planes(builder: ProgramBuilder, search: Search, pieces: Pieces, epigraphs: Affine | None) -> None:
    """Hold each piece below the epigraphs on all of the box; with no epigraphs, below zero."""
    ball, name, origin = search.ball, f"{search.ball.risk.measure}.piece", search.ball.risk.origin
    count, size = len(ball.centres) if epigraphs is not None else 1, ball.centres.shape[1]
    each = counting("piece", len(pieces))
    places = Places(ball.design, np.zeros_like(ball.design))

    def at(points: Floats) -> Affine:
        links = ball.loss.links.tile(points, places)
        mix = sparse.kron(sparse.eye_array(len(points)), sparse.csr_array(pieces.weights), format="csr")
        mix = mix[np.arange(len(points) * len(pieces)).reshape(len(points), len(pieces)).T.ravel()]
        offsets = np.outer(pieces.offsets, points[:, -1]).ravel()
        return Affine(
            (each, counting("point", len(points))), mix @ links.matrix, mix @ links.constant + offsets
        )

    slopes, height = at(np.eye(size)[:-1]), at(ball.centres[:count])
    multiplier = Affine.of_columns((), np.full(slopes.size, ball.multiplier)) * float(epigraphs is not None)
    for sign, room in ((1.0, search.support.up), (-1.0, search.support.down)):
        gains = builder.columns(f"{name}_gain", slopes.axes, origin, lower=0.0)
        builder.require(f"{name}_slope", gains + multiplier - slopes * sign, ">=", origin)
        rooms = sparse.kron(sparse.eye_array(len(pieces)), sparse.csr_array(room[:count, :-1]), format="csr")
        height += Affine((), rooms @ gains.matrix, np.zeros(height.size))
    builder.require(name, height if epigraphs is None else height - epigraphs, "<=", origin)
