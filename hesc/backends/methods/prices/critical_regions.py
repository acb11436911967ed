"""The critical regions of an LP whose right sides move along a few directions.

Its optimal value is convex and piecewise linear in those parameters, and its duals are the slopes. With one
parameter, that is the residual supply curve. A choice among the faces of this subdivision states optimality
with no big-M, and its relaxation is the convex hull.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix
from hesc.compiler.program import Program

MOST_PARAMETERS = 3
_MOST_PIECES = 400
_EDGE = 1.001
"""A kink on the edge of the range has duals from the piece beyond it."""
_NEW, _TOUCHING = 3e-11, 1e-10
"""Shares of the largest figure in a piece. A face that wrongly touches a piece only relaxes the program."""
_OUTSIDE = 1e-9


@dataclass(frozen=True, eq=False)
class Subdivision:
    """For parameters `t` from -1 to 1, the value is the greatest of `pieces @ (t, 1)`, times `unit`.

    The LP is feasible where `limits @ (t, 1) <= 0`. A row of `vertices` is a point and the value there.
    A row of `faces` marks its vertices, and that of `optimal` the pieces that hold on all of it.
    """

    pieces: Floats
    limits: Floats
    vertices: Floats
    faces: Bools
    optimal: Bools
    unit: float


def subdivision(program: Program, directions: Matrix, clock: Clock) -> Subdivision | None:
    """Outer approximation, with `directions @ t` added to the rows. None if the pieces are too many."""
    from scipy.spatial import QhullError

    size, oracle = directions.shape[1], _Oracle(program, directions)
    if (centre := oracle.centre()) is None:
        return None
    pieces, limits = [centre[1]], list[Floats]()
    unit = max(np.abs(pieces[0][:-1]).sum(), 1e-3 * abs(pieces[0][-1]), 1e-3)
    settled: set[bytes] = set()
    while len(pieces) + len(limits) <= _MOST_PIECES and not clock.expired:
        count = len(pieces) + len(limits)
        try:
            vertices = _vertices(np.array(pieces) / unit, np.reshape(limits, (-1, size + 1)), centre[0])
        except QhullError:
            return None
        for point in np.column_stack([vertices[:, :-1], np.ones(len(vertices))]):
            key = (point.round(11) + 0.0).tobytes()
            if key in settled or any(limit @ point > _OUTSIDE for limit in limits):
                continue
            feasible, cut = oracle.cut(point[:-1])
            if cut is None:
                return None
            if not feasible:
                limits.append(cut)
                continue
            settled.add(key)
            if cut @ point > (np.array(pieces) @ point).max() + _NEW * np.abs([*pieces, cut]).max():
                pieces.append(cut)
        if count == len(pieces) + len(limits):
            slopes = np.abs(np.array(pieces)[:, :-1]).sum(axis=1)
            typical = max(float(np.median(slopes)), 1e-6 * np.abs(pieces).max(), 1e-3)
            vertices[:, -1] *= unit / typical
            unit = typical
            return _with_faces(np.array(pieces) / unit, np.reshape(limits, (-1, size + 1)), vertices, unit)
    return None


class _Oracle:
    """The LP with its parameters as last columns."""

    def __init__(self, program: Program, directions: Matrix) -> None:
        size = directions.shape[1]
        wide = program.with_columns(np.full(size, -2.0), np.full(size, 2.0), np.zeros(size, bool))
        self._program = replace(wide, matrix=sparse.hstack([program.matrix, directions], format="csr"))
        self._columns: Ints = np.arange(program.width, wide.width)
        self._session = Session(self._program, presolve="off")
        self._distance: Session | None = None

    def centre(self) -> tuple[Floats, Floats] | None:
        """A feasible point with room on all sides, and the piece there."""
        size, middle = len(self._columns), np.zeros(len(self._columns))
        if all(self._piece(each) is not None for each in 0.01 * np.vstack([np.eye(size), -np.ones(size)])):
            piece = self._piece(middle)
            return None if piece is None else (middle, piece)
        session, ends = Session(replace(self._program, cost=np.zeros(self._program.width))), []
        session.set_bounds(self._columns, -1.0, 1.0)
        for aim in np.vstack(
            [np.eye(size), -np.eye(size), np.sin(np.outer(np.arange(1, 7), np.arange(size) + 1.5))]
        ):
            session.set_cost(self._columns, aim)
            if (values := session.solve().values) is None:
                return None
            ends.append(values[self._columns])
        middle = np.mean(ends, axis=0)
        flat = np.linalg.matrix_rank(ends - middle, 1e-5) < size
        return None if flat or (piece := self._piece(middle)) is None else (middle, piece)

    def cut(self, point: Floats) -> tuple[bool, Floats | None]:
        """Whether the point is feasible, and the piece there or a limit that it breaks."""
        if (piece := self._piece(point)) is not None:
            return True, piece
        program, size = self._program, len(point)
        if self._distance is None:
            moves = program.matrix[:, self._columns]
            wide = program.with_columns(
                np.zeros(2 * size), np.full(2 * size, np.inf), np.zeros(2 * size, bool)
            )
            cost = np.append(np.zeros(program.width), np.ones(2 * size))
            matrix = sparse.hstack([program.matrix, moves, -moves], format="csr")
            self._distance = Session(replace(wide, cost=cost, matrix=matrix), presolve="off")
        limit = self._tangent(self._distance, point)
        return False, None if limit is None or limit @ np.append(point, 1.0) <= _OUTSIDE else limit

    def _piece(self, point: Floats) -> Floats | None:
        return self._tangent(self._session, point)

    def _tangent(self, session: Session, point: Floats) -> Floats | None:
        session.set_bounds(self._columns, point, point)
        outcome = session.solve()
        if outcome.status != "optimal" or outcome.column_duals is None:
            return None
        slopes = outcome.column_duals[self._columns]
        return np.append(slopes, outcome.objective - slopes @ point)


def _vertices(pieces: Floats, limits: Floats, inside: Floats) -> Floats:
    """Those of the epigraph over the range."""
    from scipy.spatial import HalfspaceIntersection

    size, level = len(inside), (pieces @ np.append(inside, 1.0)).max()
    # Qhull wants a bounded polytope, about as tall as it is wide.
    height = 2 * _EDGE * np.abs(pieces[:, :-1]).sum(axis=1).max() + 1.0
    flat = np.column_stack([pieces[:, :-1], pieces[:, -1] - level]) / height
    box = np.column_stack([np.vstack([np.eye(size), -np.eye(size)]), np.full(2 * size, -_EDGE)])
    sides = np.insert(np.vstack([flat, limits, box]), size, 0.0, axis=1)
    sides[: len(pieces), size] = -1.0
    lid = np.append(np.zeros(size), [1.0, -2.0])
    corners = HalfspaceIntersection(np.vstack([sides, lid]), np.append(inside, 1.0)).intersections
    points = corners[corners[:, -1] < 1.5, :-1]
    points = points[np.unique(points.round(10) + 0.0, axis=0, return_index=True)[1]]
    return np.column_stack([points, (points @ pieces[:, :-1].T + pieces[:, -1]).max(axis=1)])


def _with_faces(pieces: Floats, limits: Floats, vertices: Floats, unit: float) -> Subdivision | None:
    """The faces are the regions and all their intersections."""
    points = np.column_stack([vertices[:, :-1], np.ones(len(vertices))])
    touching = vertices[:, -1] - pieces @ points.T <= _TOUCHING * np.abs(pieces).max()
    faces = fresh = np.unique(touching[touching.any(axis=1)], axis=0)
    known = {face.tobytes() for face in faces}
    while len(fresh) and len(faces) <= 5 * _MOST_PIECES:
        one, other = np.nonzero(fresh.astype(float) @ touching.T)
        met = np.unique(fresh[one] & touching[other], axis=0)
        fresh = met[[face.tobytes() not in known for face in met]]
        known |= {face.tobytes() for face in fresh}
        faces = np.vstack([faces, fresh])
    if len(fresh):
        return None
    reached = np.ones(len(faces), bool)
    for beyond in (vertices[:, :-1] > 1 + 1e-6, vertices[:, :-1] < -1 - 1e-6):
        reached &= (faces.astype(float) @ ~beyond > 0).all(axis=1)
    faces = faces[reached]
    binding = np.abs(limits[:, :-1]).sum(axis=1) + limits[:, -1] >= -1e-6
    return Subdivision(pieces, limits[binding], vertices, faces, faces.astype(float) @ ~touching.T == 0, unit)
