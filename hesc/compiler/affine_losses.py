"""The risks over a region whose loss is the greatest of some pieces, each affine in the random variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.compiler.analysis import Monotonicity, mentions, random_columns
from hesc.compiler.arrays import Affine, Ints
from hesc.compiler.builder import joined, times
from hesc.compiler.constructs.maximum import Maximum
from hesc.compiler.ir import NATURE, UPPER, Problem, Risk

_MOST_PIECES = 64
"""A sum of maxima has a piece for each choice of their arguments."""


@dataclass(frozen=True, eq=False)
class AffineLosses:
    """Risks over one set, none of which reads another. A loss times its side is its greatest piece."""

    risks: tuple[Risk, ...]
    sides: tuple[float, ...]
    pieces: Affine
    owners: Ints


def tolerated(risk: Risk) -> float:
    """By how much the measure of a certain loss lies below that loss."""
    if risk.measure != "shortfall":
        return 0.0
    if any(not slope and intercept > risk.allowed for slope, intercept in risk.pain):
        return -np.inf
    return min((risk.allowed - intercept) / slope for slope, intercept in risk.pain if slope)


def affine_losses(problem: Problem, monotonicity: Monotonicity) -> list[AffineLosses]:
    """In the order of the definitions."""
    candidates = [r for r in problem.risks if r.over.region is not None and r.measure != "probability"]
    if not candidates:
        return []
    expander, groups = Expander(problem), list[list[tuple[Risk, float, Affine]]]()
    for risk in candidates:
        side = monotonicity.side(risk)
        pieces = expander.pieces(risk.loss if side > 0 else -risk.loss)
        if pieces is None or risk.feasible is not None or np.isinf(tolerated(risk)):
            continue
        last = groups[-1][-1][0] if groups else None
        if last is None or (last.over, last.origin) != (risk.over, risk.origin) or expander.nests(risk):
            groups.append([])
        groups[-1].append((risk, side, pieces))
    return [
        AffineLosses(
            risks, sides, joined(parts, ()), np.repeat(np.arange(len(parts)), [p.size for p in parts])
        )
        for risks, sides, parts in (zip(*group, strict=True) for group in groups)
    ]


def affine_event(problem: Problem, risk: Risk) -> Affine | None:
    """For a probability over a 1-norm Wasserstein set on the bounds: affine rows that are at most zero just
    where its event holds, if there are such.
    """
    over = risk.over
    if risk.measure != "probability" or risk.feasible is not None or not risk.loss.size:
        return None
    if over.samples is None or over.moves_to != "box" or over.norm != 1 or over.region is not None:
        return None
    if problem.integer[over.samples.columns].any():
        return None
    expander, rows = Expander(problem), []
    for element in range(risk.loss.size):
        if (pieces := expander.pieces(risk.loss.take(np.array([element]), ()))) is None:
            return None
        rows.append(pieces)
    return joined(rows, ())


class Expander:
    """Multiplies out the maxima in a loss."""

    def __init__(self, problem: Problem) -> None:
        random = random_columns(problem)
        self._curved, self._after_risk = random & (problem.owner != NATURE), np.zeros(problem.width, bool)
        self._maxima: dict[int, tuple[Maximum, int]] = {}
        for each in problem.definitions:
            if isinstance(each, Risk):
                self._after_risk[each.target] = True
                continue
            for argument in each.arguments:
                self._after_risk[each.target] |= mentions(argument, self._after_risk)
            upper = problem.owner[each.target] == UPPER
            if each.scales_design:
                self._curved[each.target] = mentions(each.arguments[1], random) | ~upper
            elif isinstance(each, Maximum):
                self._maxima |= {int(each.target[i]): (each, i) for i in np.flatnonzero(upper).tolist()}

    def nests(self, risk: Risk) -> bool:
        return bool(self._after_risk[risk.loss.matrix.indices].any())

    def summands(self, loss: Affine) -> list[Affine]:
        """What is affine in a loss, and then each of its other terms."""
        curved = np.flatnonzero(self._curved[loss.matrix.indices])
        terms = Affine.of_columns((), loss.matrix.indices[curved]) * loss.matrix.data[curved]
        rest = loss - times(np.ones(terms.size), terms)
        return [rest, *(terms.take(np.array([n]), ()) for n in range(terms.size))]

    def pieces(self, loss: Affine) -> Affine | None:
        waiting, done, most = [loss], [], _MOST_PIECES
        while waiting:
            piece = waiting.pop()
            curved = np.flatnonzero(self._curved[piece.matrix.indices])
            if not len(curved):
                done.append(piece)
                continue
            columns, weights = piece.matrix.indices[curved], piece.matrix.data[curved]
            if (weights < 0).any() or any(column not in self._maxima for column in columns.tolist()):
                return None
            (maximum, element), rest = (
                self._maxima[int(columns[0])],
                piece - Affine.of_columns((), columns[:1]) * weights[0],
            )
            waiting += [rest + case.take(np.array([element]), ()) * weights[0] for case in maximum.cases]
            most = max(most, len(maximum.cases))
            if len(waiting) + len(done) > most or 2 ** min(len(curved), 60) > most:
                return None
        return done[0] if len(done) == 1 else joined(done, ())
