"""Tangents of squares, which hold everywhere and so serve every node."""

from __future__ import annotations

import numpy as np

from hesc.backends.solvers.interface import Rows
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Ints, selection
from hesc.compiler.passes.bilevel.kkt import propagated
from hesc.compiler.program import Program

_FIRST = 9
_CLOSE = 1e-9
_STEEPEST = 1e9


class Tangents:
    def __init__(self, squares: Ints, program: Program) -> None:
        self._results, self._arguments = squares.T
        self._owners, self._points = np.zeros(0, np.int64), np.zeros(0)
        self._reach = 1.0
        self._add_both_ways()
        if len(squares):
            box = propagated(program)
            least, most = box.lower[self._arguments], box.upper[self._arguments]
            ranged = np.flatnonzero(np.maximum(-least, most) < 1e4)
            self._add(np.tile(ranged, _FIRST), np.linspace(least[ranged], most[ranged], _FIRST).ravel())

    @property
    def can_steepen(self) -> bool:
        return self._reach < _STEEPEST

    def cut(self, point: Floats) -> bool:
        """Add a tangent for each square that the point is too far from, and say whether there was one."""
        at = point[self._arguments]
        nearest = at**2
        np.minimum.at(nearest, self._owners, (at[self._owners] - self._points) ** 2)
        short = np.minimum(nearest, at**2 - point[self._results]) > _CLOSE * np.maximum(at**2, 1e-2)
        self._add(np.flatnonzero(short), at[short])
        return bool(short.any())

    def cut_ray(self, ray: Floats) -> bool:
        """A square outgrows any ray along which its argument moves."""
        moves = bool((np.abs(ray[self._arguments]) > 1e-12).any())
        if moves:
            self._reach *= 8
            self._add_both_ways()
        return moves

    def added_to(self, program: Program) -> Program:
        return program.with_rows(*self._rows(0, program.width)) if len(self._points) else program

    def update(self, session: Session, known: int, width: int) -> int:
        """Give a session the tangents after the first `known`, and return how many it now has."""
        if known < len(self._points):
            session.add_rows(*self._rows(known, width))
        return len(self._points)

    def _add(self, owners: Ints, points: Floats) -> None:
        self._owners, self._points = np.append(self._owners, owners), np.append(self._points, points)

    def _add_both_ways(self) -> None:
        count = len(self._results)
        self._add(np.tile(np.arange(count), 2), np.repeat([-self._reach, self._reach], count))

    def _rows(self, first: int, width: int) -> Rows:
        owners, points = self._owners[first:], self._points[first:]
        matrix = selection(self._results[owners], width) - selection(
            self._arguments[owners], width, 2 * points
        )
        return matrix, -(points**2), np.full(len(points), np.inf)
