"""The objective against the limit of a labelled constraint."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hesc.backends.interrupts import stopping_on_interrupt
from hesc.compiler.ir import UPPER
from hesc.errors import HescError
from hesc.model import Model
from hesc.options import Options
from hesc.results.result import Result, result_of
from hesc.studies.documents import Document, Tell, silent
from hesc.studies.limit_solver import LimitSolver
from hesc.studies.limits import MovableLimit
from hesc.studies.sandwich import NOISE, Known, corners, openings

_STEPS = 11
_SOLVES_FOR_EXACTNESS = 40
_MOST_SOLVES = 2000
_POINT_KEYS = ("status", "objective", "bound", "variables", "expressions", "risks")


@dataclass(frozen=True, eq=False)
class Front(Document):
    """The fields are the keys of `--json`.

    An LP has `pieces`, the lines between its points, and the true front is within `error` of them.
    `unsolved` has the limits that were tried and have no design.
    """

    against: str
    between: list[float]
    limit_is_added: bool
    maximize: bool
    points: list[dict[str, Any]]
    unsolved: list[dict[str, Any]]
    pieces: list[dict[str, float]]
    closed_form: str | None
    exact: bool
    error: float | None
    complete: bool
    assumptions: list[str]
    solves: int
    seconds: float

    def at(self, limit: float) -> float:
        """The objective at a limit: on a piece, or at a point."""
        for piece in self.pieces:
            if piece["from"] <= limit <= piece["to"]:
                return piece["intercept"] + piece["slope"] * limit
        for point in self.points:
            if point["limit"] == limit:
                return float(point["objective"])
        raise HescError(f"error: the front is not known at {limit:g}\n  help: see `pieces` and `points`")


def pareto(
    model: Model,
    against: str,
    between: Sequence[float],
    *,
    points: int | None = None,
    progress: Tell = silent,
    **options: Any,
) -> Front:
    """Trace an LP's breakpoints, or else solve at evenly spaced limits, as also where `points` is given."""
    started, chosen, (low, high) = time.monotonic(), Options(**options), _ends(between)
    if points is not None and not 2 <= points <= _MOST_SOLVES:
        raise HescError(f"error: --points cannot be {points}\n  help: give from 2 to {_MOST_SOLVES:,}")
    limit = MovableLimit(model.problem, against)
    tracer = _Tracer(limit, low, high, chosen, points is None, progress)
    with stopping_on_interrupt(tracer.solver.settings.clock):
        known = tracer.trace() if tracer.refines else tracer.step(points or _STEPS)
    error, sign = tracer.error(), model.problem.levels[UPPER].sign
    pieces = [_piece(*pair, sign) for pair in pairwise(corners(known))] if tracer.solver.convex else []
    results = tracer.results
    return Front(
        against,
        [low, high],
        limit.is_added,
        sign < 0,
        [{"limit": k.limit} | {key: getattr(results[k.limit], key) for key in _POINT_KEYS} for k in known],
        [{"limit": at, "status": r.status} for at, r in sorted(results.items()) if r.objective is None],
        pieces,
        _closed_form(pieces, sign),
        error is not None and error <= 10 * NOISE * max(abs(each.value) for each in known),
        error,
        not tracer.solver.interrupted,
        list(dict.fromkeys(each for result in results.values() for each in result.assumptions)),
        len(results),
        time.monotonic() - started,
    )


class _Tracer:
    def __init__(
        self, limit: MovableLimit, low: float, high: float, options: Options, refine: bool, progress: Tell
    ) -> None:
        self._problem, self._low, self._high = limit.problem, low, high
        self._gap, self._progress = options.gap, progress
        self.solver = LimitSolver(limit, low, high, options, refine)
        self.refines = refine and self.solver.convex
        self.results: dict[float, Result] = {}
        self._known: list[Known] = []

    def step(self, count: int) -> list[Known]:
        for limit in np.linspace(self._low, self._high, count).tolist():
            self._visit(limit)
        return self._known

    def trace(self) -> list[Known]:
        """Solve where the front is least certain, which is at a breakpoint or on a new piece."""
        for end, side in ((self._low, 1.0), (self._high, -1.0)):
            if not self._visit(end) and not self._visit_edge(end, side):
                break
        while len(self.results) < _MOST_SOLVES and (limit := self._least_certain()) is not None:
            if not self._visit(limit):
                break
        return corners(self._known)

    def error(self) -> float | None:
        """The most by which the chords can miss the front, if that is proven."""
        if not self.solver.convex or not self._known:
            return None
        if any(self.results[each.limit].bound is None for each in self._known):
            return None
        depths = [each.depth for each in openings(self._known)] + [k.value - k.bound for k in self._known]
        return max(depths) if math.isfinite(max(depths)) else None

    def _least_certain(self) -> float | None:
        share = 0.0 if self.solver.precise and len(self.results) < _SOLVES_FOR_EXACTNESS else self._gap
        # No new point can close what the points' own gaps leave open.
        noise = max((max(NOISE * abs(k.value), 4 * (k.value - k.bound)) for k in self._known), default=0.0)
        narrowest = 1e-9 * (self._high - self._low)
        left = [
            each
            for each in openings(self._known)
            if each.depth > max(share * each.size, noise) and each.width > narrowest
        ]
        return max(left, key=lambda each: each.depth).limit if left else None

    def _visit_edge(self, end: float, side: float) -> bool:
        """Go to where designs begin. The edge itself may fail by a rounding error."""
        if self.solver.interrupted or self.results[end].status == "unbounded":
            return False
        edge = self.solver.edge(side)
        if edge is None:
            return False
        size = max(abs(edge), self._high - self._low)
        inward = [
            float(np.clip(edge + side * share * size, self._low, self._high)) for share in (0, 1e-8, 1e-6)
        ]
        return any(self._visit(limit) for limit in inward)

    def _visit(self, limit: float) -> bool:
        if limit in self.results:
            return self.results[limit].objective is not None
        if self.solver.interrupted:
            return False
        answer, tangent = self.solver.solve(limit)
        result = self.results[limit] = replace(result_of(self._problem, answer, {}), _solution=None)
        self._progress(f"solve {len(self.results)}, limit {limit:.7g}: {result.status}")
        if result.objective is None:
            return False
        # With no proven bound, the objective still shows where the front bends.
        bound = answer.objective if result.bound is None else answer.bound
        self._known.append(Known(limit, answer.objective, bound, tangent))
        self._known.sort(key=lambda each: each.limit)
        return True


def _ends(between: Sequence[float]) -> tuple[float, float]:
    ends = sorted(map(float, between))
    if len(ends) != 2 or not all(map(math.isfinite, ends)) or ends[0] == ends[1]:
        raise HescError("error: --between takes two different numbers\n  help: write `--between 0 10`")
    return ends[0], ends[1]


def _piece(left: Known, right: Known, sign: float) -> dict[str, float]:
    slope = sign * (right.value - left.value) / (right.limit - left.limit) + 0.0
    intercept = sign * left.value - slope * left.limit + 0.0
    return {"from": left.limit, "to": right.limit, "intercept": intercept, "slope": slope}


def _closed_form(pieces: list[dict[str, float]], sign: float) -> str | None:
    """An expression of the language, in `limit`."""
    lines = [
        f"{each['intercept']:.12g} {'-' if each['slope'] < 0 else '+'} {abs(each['slope']):.12g} * limit"
        for each in pieces
    ]
    if len(lines) < 2:
        return lines[0] if lines else None
    return f"{'max' if sign > 0 else 'min'}({', '.join(lines)})"
