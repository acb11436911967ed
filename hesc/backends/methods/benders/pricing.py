"""What a subproblem with integer decisions answers to prices on its inputs. This runs on the workers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.benders.joint import Domain, Joint
from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.backends.solvers.guarded import descent_ray, solve_program
from hesc.backends.solvers.interface import Hints
from hesc.compiler.arrays import Floats, selection
from hesc.compiler.program import Outcome, Program
from hesc.compiler.templates import Template

_FEW_INTEGERS = 200


@dataclass(frozen=True, eq=False)
class Column:
    """Inputs that a subproblem accepts, or else a `ray` of them.

    `pattern` stands for the integer decisions. Columns that share one mix into accepted inputs.
    """

    inputs: Floats
    pattern: bytes
    ray: bool = False


@dataclass(frozen=True, eq=False)
class Request:
    """Minimise `prices @ inputs + penalties @ |inputs - target|`, with the integers at `pattern` if given."""

    prices: Floats
    pattern: bytes | None = None
    target: Floats | None = None
    penalties: Floats | None = None


@dataclass(frozen=True, eq=False)
class Offer:
    """The columns found, and a proven bound on the minimum."""

    columns: list[Column]
    bound: float


class Pricer:
    """Some samples of one template, each with the domain of its inputs."""

    def __init__(self, template: Template, points: Floats, domains: list[Domain]) -> None:
        self._template, self._points, self._domains = template, points, domains
        self._joints: dict[int, Joint] = {}

    def offers(self, clock: Clock, requests: dict[int, Request], gap: float) -> list[Offer]:
        offers = []
        for sample, request in requests.items():
            if sample not in self._joints:
                self._joints[sample] = Joint(self._template, self._points[sample], self._domains[sample])
            offers.append(_offer(self._joints[sample], request, Settings(gap, clock)))
            if clock.expired:
                raise OutOfTime
        return offers


def solve_subproblem(program: Program, settings: Settings) -> Outcome:
    """On a small MILP, heuristics and restarts take half the time."""
    hints = Hints(heuristics=False, restarts=False) if program.integer.sum() <= _FEW_INTEGERS else Hints()
    return solve_program(program, settings, None, **hints)


def pattern_of(integers: Floats) -> bytes:
    return np.round(integers).astype(np.int64).tobytes()


def _offer(joint: Joint, request: Request, settings: Settings) -> Offer:
    program, count = joint.program, joint.inputs
    integers = count + np.flatnonzero(program.integer[count:])
    if request.pattern is not None:
        program = program.fixing(integers, np.frombuffer(request.pattern, np.int64).astype(float)).relaxed()
    scale = float(np.abs(request.prices).max(initial=0.0)) or 1.0
    program = replace(program, cost=np.append(request.prices / scale, np.zeros(program.width - count)))
    if request.target is not None and request.penalties is not None:
        program = _with_distance(program, request.target, request.penalties / scale)
    found, rays = solve_subproblem(program, settings), []
    bound = found.bound * scale
    if found.status == "unbounded":
        if (ray := descent_ray(program)) is not None:
            rays.append(Column(ray[:count], request.pattern or b"", ray=True))
        found = solve_subproblem(replace(program, cost=np.zeros(program.width)), settings)
    if found.values is None:
        return Offer([], bound)
    return Offer([Column(found.values[:count], pattern_of(found.values[integers])), *rays], bound)


def _with_distance(program: Program, target: Floats, penalties: Floats) -> Program:
    count, identity = len(target), sparse.eye_array(len(target))
    wider = program.with_columns(np.zeros(2 * count), np.full(2 * count, np.inf), np.zeros(2 * count, bool))
    moves = sparse.hstack([selection(np.arange(count), program.width), identity, -identity], format="csr")
    cost = np.concatenate([program.cost, penalties, penalties])
    return replace(wider.with_rows(moves, target, target), cost=cost)
