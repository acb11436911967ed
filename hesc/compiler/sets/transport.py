"""The worst mean over a Wasserstein set, where it has a formula: among given points, or for affine pieces.

For pieces it is the least `multiplier * radius + mean(epigraphs)`. A sample's epigraph variable is at least
each piece there, plus what the piece gains up to the bounds from the part of its slopes that exceeds the
multiplier in the dual norm (Mohajerin Esfahani and Kuhn, 2018, corollary 5.1).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Floats, Ints, selection
from hesc.compiler.builder import spread, times
from hesc.compiler.closed_forms import ClosedForm, Counterpart, Distribution, Pieces, PieceValues
from hesc.compiler.line_search import bracket_minimum, convex_minimum
from hesc.compiler.uncertainty import Samples

_DISTANCES = 2.0 ** np.arange(-4.0, 14.0, 0.5)
"""In radii: how far a sample may move in the distribution that is shown."""


def best_moves(values: Floats, distance: Floats, mass: Floats, radius: float) -> tuple[Ints, Ints, Floats]:
    """The moves that raise a mean most: from, to and mass. Each sample has a row of `distance`."""
    everyone, values = np.arange(len(mass)), np.broadcast_to(values, distance.shape)

    def targets(multiplier: float) -> tuple[Ints, float]:
        chosen = (values - multiplier * distance).argmax(axis=1)
        return chosen, float(mass @ distance[everyone, chosen])

    def tangent(multiplier: float) -> tuple[float, float]:
        chosen, travelled = targets(multiplier)
        return float(mass @ values[everyone, chosen]) + multiplier * (radius - travelled), radius - travelled

    dearest = 2 * np.ptp(values) / distance[distance > 0].min(initial=np.inf) + 1e-300
    (far, long), (near, short) = map(targets, bracket_minimum(tangent, 0.0, dearest))
    share = float(np.clip((radius - short) / (long - short), 0, 1)) if long > short else 1.0
    return np.tile(everyone, 2), np.append(far, near), np.append(share * mass, (1 - share) * mass)


class AffineTransport(ClosedForm):
    """In the 2-norm or the infinity-norm, within the bounds."""

    name: str
    samples: Samples | None
    radius: float
    norm: float

    nearest = '`norm = 1` or `support = "samples"`'
    quantile_is_tail = True

    def _centres(self, columns: Ints) -> tuple[Floats, Floats]:
        assert self.samples is not None
        order = np.argsort(self.samples.columns)
        places = order[np.searchsorted(self.samples.columns, columns, sorter=order)]
        return self.samples.values[:, places], self.samples.probability

    def mean_rows(self, form: Counterpart, pieces: Pieces) -> Affine:
        (centres, mass), count, size = (
            self._centres(pieces.columns),
            pieces.constants.size,
            len(pieces.columns),
        )
        ends = {1.0: form.problem.upper[pieces.columns], -1.0: form.problem.lower[pieces.columns]}
        multiplier, epigraphs = form.columns("multiplier", 1, 0.0), form.columns("epigraph", len(mass))
        piece, sample = np.divmod(np.arange(count * len(mass)), len(mass))
        values, slopes = pieces.constants.take(piece, ()) + pieces.mapped(centres), pieces.slopes
        if np.isfinite(list(ends.values())).any():
            row, column = np.divmod(np.arange(len(piece) * size), size)
            slopes = slopes.take(piece[row] * size + column, ())
            sloped = (np.diff(slopes.matrix.indptr) > 0) | (slopes.constant != 0)
            for sign, end in ends.items():
                at = np.flatnonzero(np.isfinite(end)[column] & sloped)
                excess = form.columns("rise" if sign > 0 else "fall", len(at), 0.0)
                room = sign * (end[column[at]] - centres[sample[row[at]], column[at]])
                values += times(selection(row[at], values.size, room).T, excess)
                slopes -= times(selection(at, slopes.size, sign).T, excess)
        form.require("piece", values - epigraphs.take(sample, ()))
        if size:
            lengths = self._dual_norms(form, slopes, slopes.size // size)
            form.require("slope", lengths - spread(multiplier, lengths.size))
        return multiplier * self.radius + times(mass, epigraphs)

    def _dual_norms(self, form: Counterpart, slopes: Affine, count: int) -> Affine:
        if self.norm == 2:
            return form.norms(slopes, count)
        sizes = form.columns("size", slopes.size, 0.0)
        form.require("above", slopes - sizes)
        form.require("below", -slopes - sizes)
        return times(sparse.kron(sparse.eye_array(count), np.ones((1, slopes.size // count))), sizes)

    def quantile_rows(self, form: Counterpart, pieces: Pieces, level: float) -> Affine:
        if level >= 1:
            raise form.refusal("a probability of 1 asks for every point", "use `worst` over `box()`")
        form.concessions[f"`{form.risk.measure}` over `{self.name}` is held by `cvar`"] = None
        return self.tail_rows(form, pieces, level)

    def mean_value(self, pieces: PieceValues) -> float:
        (centres, mass), sizes, room = (
            self._centres(pieces.columns),
            np.abs(pieces.slopes),
            self._room(pieces),
        )
        values, dual = pieces.constants + centres @ pieces.slopes.T, 2 if self.norm == 2 else 1
        if not sizes.any():
            return float(mass @ values.max(axis=1))
        gains = (_gains_in_2_norm if self.norm == 2 else _gains_in_infinity_norm)(
            sizes + 0 * values[..., None], room
        )
        least, most = (np.linalg.norm(each, dual, axis=-1).max() for each in (sizes * np.isinf(room), sizes))
        return convex_minimum(
            lambda m: m * self.radius + float(mass @ (values + gains(m)).max(axis=1)), least, most
        )[1]

    def _room(self, pieces: PieceValues) -> Floats:
        """For each sample, piece and column, the distance to the bound up the slope."""
        centres = self._centres(pieces.columns)[0][:, None]
        down = np.where(pieces.slopes < 0, centres - pieces.lower, 0.0)
        return np.where(pieces.slopes > 0, pieces.upper - centres, down)

    def distribution(self, pieces: PieceValues) -> Distribution | None:
        assert self.samples is not None
        (centres, mass), slopes, room = self._centres(pieces.columns), pieces.slopes, self._room(pieces)
        if not slopes.any():
            return None
        ways = np.abs(slopes) if self.norm == 2 else (slopes != 0) * 1.0
        ways /= np.maximum(np.linalg.norm(ways, self.norm, axis=1, keepdims=True), 1e-300)
        steps, values, distances = np.append(0.0, self.radius * _DISTANCES), [], []
        for step in steps:
            moves = np.minimum(room, step * ways)
            values.append(pieces.constants + centres @ slopes.T + (moves * np.abs(slopes)).sum(axis=2))
            distances.append(np.linalg.norm(moves, self.norm, axis=2))
        sources, choices, masses = best_moves(np.hstack(values), np.hstack(distances), mass, self.radius)
        kept = (masses > 0) & (choices >= len(slopes))
        pairs, move = np.unique(np.column_stack([sources, choices])[kept], axis=0, return_inverse=True)
        sources, (rung, piece) = pairs[:, 0], np.divmod(pairs[:, 1], len(slopes))
        shifts = np.sign(slopes[piece]) * np.minimum(room[sources, piece], steps[rung, None] * ways[piece])
        points = self.samples.values[sources] + shifts @ (pieces.columns[:, None] == self.samples.columns)
        moved = Samples(
            f"{self.name} (worst case)",
            self.samples.columns,
            points,
            np.bincount(move, masses[kept]).astype(float),
        )
        return Distribution(moved, sources) if kept.any() else None


def _gains_in_2_norm(sizes: Floats, room: Floats) -> Callable[[float], Floats]:
    """The multiplier pays for `min(size, t * room)` of each slope, with t such that these have its length."""
    order = np.argsort(sizes / np.maximum(room, 1e-150), axis=-1)
    sizes, room = (np.take_along_axis(each, order, -1) for each in (sizes, room))
    paid = np.cumsum(sizes**2, axis=-1) - sizes**2
    rest, finite = (
        np.maximum(np.cumsum(room[..., ::-1] ** 2, axis=-1)[..., ::-1], 1e-150),
        np.nan_to_num(room, posinf=0.0),
    )

    def gains(multiplier: float) -> Floats:
        t = np.sqrt(((multiplier**2 - paid) / rest).max(axis=-1, keepdims=True, initial=0.0))
        total: Floats = (finite * np.maximum(sizes - t * finite, 0.0)).sum(axis=-1)
        return total

    return gains


def _gains_in_infinity_norm(sizes: Floats, room: Floats) -> Callable[[float], Floats]:
    """The multiplier pays for the slopes with the most room first."""
    order = np.argsort(-room, axis=-1)
    sizes, room = (np.take_along_axis(each, order, -1) for each in (sizes, room))
    needed, finite = np.cumsum(sizes, axis=-1), np.nan_to_num(room, posinf=0.0)
    return lambda multiplier: (finite * np.clip(needed - multiplier, 0.0, sizes)).sum(axis=-1)
