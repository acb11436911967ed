"""Polytopes of few dimensions, kept as their vertices (the double description method)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from hesc.compiler.arrays import Bools, Floats, Ints

_MOST_VERTICES = 1500


@dataclass(frozen=True, eq=False)
class Halfspace:
    """`normal @ s <= limit`."""

    normal: Floats
    limit: float

    def excess(self, points: Floats) -> Floats:
        """How far outside each point is, with rounding errors taken as none."""
        excess = points @ self.normal - self.limit
        return np.where(np.abs(excess) > 1e-12 * (np.abs(points) @ np.abs(self.normal)), excess, 0.0)


@dataclass(frozen=True, eq=False)
class Polytope:
    """Vertex v lies on face f where `touching[v, f]` holds."""

    vertices: Floats
    touching: Bools

    @staticmethod
    def box(lower: Floats, upper: Floats) -> Polytope:
        vertices = np.array(list(itertools.product(*map(np.unique, np.column_stack([lower, upper])))))
        return Polytope(vertices, np.hstack([vertices == lower, vertices == upper]))

    def within(self, halfspace: Halfspace) -> Polytope | None:
        """The part inside the halfspace, or None if that has no vertices or too many."""
        excess = halfspace.excess(self.vertices)
        if not (excess > 0).any():
            return self
        inner, outer = self._edges(excess < 0, excess > 0)
        if not 0 < np.count_nonzero(excess <= 0) + len(inner) <= _MOST_VERTICES:
            return None
        shares = excess[inner] / (excess[inner] - excess[outer])
        added = self.vertices[inner] + shares[:, None] * (self.vertices[outer] - self.vertices[inner])
        touching = np.vstack([self.touching[excess <= 0], self.touching[inner] & self.touching[outer]])
        on_new_face = np.append(excess[excess <= 0] == 0, np.ones(len(added), bool))
        touching = np.column_stack([touching, on_new_face])
        return Polytope(np.vstack([self.vertices[excess <= 0], added]), touching[:, touching.any(axis=0)])

    def touches(self, halfspace: Halfspace) -> bool:
        return bool(
            (self.vertices @ halfspace.normal).max() > halfspace.limit - 1e-6 * (1 + abs(halfspace.limit))
        )

    def _edges(self, starts: Bools, ends: Bools) -> tuple[Ints, Ints]:
        """Two vertices share an edge if no third one lies on all the faces that both do."""
        faces = self.touching.astype(np.float32)
        first, second = np.nonzero(faces[starts] @ faces[ends].T >= self.vertices.shape[1] - 1)
        first, second = np.flatnonzero(starts)[first], np.flatnonzero(ends)[second]
        shared = faces[first] * faces[second]
        alone = (shared @ faces.T == shared.sum(axis=1)[:, None]).sum(axis=1) == 2
        return first[alone], second[alone]
