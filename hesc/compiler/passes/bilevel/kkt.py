"""The KKT conditions as one MILP: a binary and two big-Ms for each complementary pair."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Floats, Ints, extent, selection, stack
from hesc.compiler.passes.bilevel.kkt_conditions import Multipliers, multipliers_of, require_linear_followers
from hesc.compiler.passes.bilevel.kkt_duals import dual_ranges
from hesc.compiler.passes.bilevel.kkt_names import Names
from hesc.compiler.passes.bilevel.value_function import Part, parts_of
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import BilevelProgram, NamedProgram, Program, Solve
from hesc.compiler.propagation import DECLARED, Box, Inequalities, propagate
from hesc.dsl.diagnostics import error
from hesc.errors import HescError

_MARGIN, _LEAST_M = 1.01, 1e-3
"""These cover the rounding in a proof. A margin as small as a solver's tolerance has misled its presolve."""


@dataclass(frozen=True, eq=False)
class KktProgram:
    """The relaxation's columns and rows come first in `program`."""

    program: NamedProgram
    steps: tuple[Step, ...]
    assumptions: tuple[str, ...]


def kkt_program(bilevel: BilevelProgram, solve: Solve, big_m: float | None = None) -> KktProgram:
    """`big_m`, in the model's own units, stands in for each M that cannot be proven."""
    check_big_m(big_m)
    named = bilevel.relaxation
    parts = parts_of(named.program, bilevel.followers)
    require_linear_followers(parts)
    pairs = multipliers_of(named.program, parts)
    ranges, proofs = _multiplier_ranges(named.program, parts, pairs, solve)
    paired = np.flatnonzero(pairs.paired & (ranges[1] > 0))
    if big_m is None:
        _require_bounds(named, pairs, paired[np.isinf(ranges[1, paired])], "multiplier")
    slack_ms = _slack_limits(named.program, parts, pairs, ranges, paired, solve)
    if big_m is None:
        _require_bounds(named, pairs, paired[np.isinf(slack_ms)], "slack")
    ms = big_ms(np.array([ranges[1, paired], slack_ms]))
    sources = ("; ".join(proofs), "the relaxation's bounds and rows")
    notes, assumptions = [], []
    for kind, limits, source in zip(("multiplier", "slack"), ms, sources, strict=True):
        proven = np.isfinite(limits)
        if proven.any():
            notes.append(f"{proven.sum()} {kind}s: M up to {limits[proven].max():.6g}, from {source}")
        if not proven.all():
            first = Names(named, pairs).limit(paired[~proven][0])[0]
            others = f", and those of {(~proven).sum() - 1} more limits," if (~proven).sum() > 1 else ""
            assumptions.append(f"the {kind} of {first}{others} need not exceed the given big-M, {big_m:g}")
            limits[~proven] = big_m
    detail = f"optimality conditions, with a binary for each complementary pair: {len(paired)}"
    step = Step("kkt", "conservative" if assumptions else "exact", detail, tuple(notes))
    program = _named(named, _milp(named.program, pairs, paired, ms), parts, pairs, paired)
    return KktProgram(program, (step,), tuple(assumptions))


def check_big_m(big_m: float | None) -> None:
    if big_m is not None and not 0 < big_m < 1e15:
        raise HescError(f"error: `--big-m` must be above 0 and below 1e15, not {big_m:g}")


def big_ms(limits: Floats) -> Floats:
    return np.maximum(limits * _MARGIN, _LEAST_M)


def _multiplier_ranges(
    program: Program, parts: Sequence[Part], pairs: Multipliers, solve: Solve
) -> tuple[Floats, list[str]]:
    """The least and the greatest value of each multiplier, and how they were proven."""
    duals, proofs = np.zeros((2, program.width + program.height)), []
    for part in parts:
        found = dual_ranges(part.program, solve)
        duals[:, np.append(part.columns, program.width + part.rows)] = found.least, found.most
        proofs.append(found.proof)
    ranges = np.sort(duals[:, pairs.places] * pairs.signs, axis=0)
    ranges[0, pairs.paired] = 0.0
    return ranges, list(dict.fromkeys(proofs))


def _slack_limits(
    program: Program, parts: Sequence[Part], pairs: Multipliers, ranges: Floats, paired: Ints, solve: Solve
) -> Floats:
    """The most that each slack can be at a bilevel-feasible point, by propagation or else by an LP."""
    matrix, constants = pairs.slacks(program)
    program = propagated(program)
    for k, part in enumerate(parts):
        # By strong duality the part's cost is the sum of each multiplier times its limit.
        own = np.flatnonzero(pairs.owners == k)
        others = np.isin(np.arange(program.width), part.columns, invert=True)
        moved = extent(matrix[own], np.where(others, program.lower, 0), np.where(others, program.upper, 0))
        with np.errstate(invalid="ignore"):
            terms = np.array([end * (constants[own] - shift) for end in ranges[:, own] for shift in moved])
        value = np.where(np.isnan(terms), 0.0, terms).max(axis=0).sum(keepdims=True)
        cost = part.program.cost[None] @ selection(part.columns, program.width)
        program = program.with_rows(sparse.csr_array(cost), np.array([-np.inf]), value)
    program = propagated(program)
    most = extent(matrix[paired], program.lower, program.upper)[1]
    for i in np.flatnonzero(np.isinf(most)):
        gain = matrix[[paired[i]]].toarray()[0]
        outcome = solve(replace(program.relaxed(), cost=-gain / np.abs(gain).max(), offset=0.0))
        if outcome.status in ("optimal", "infeasible"):
            most[i] = -outcome.bound * np.abs(gain).max()
    limits: Floats = np.maximum(most - constants[paired], 0.0)
    return limits


def propagated(program: Program) -> Program:
    limits = np.concatenate([program.row_upper, -program.row_lower])
    matrix = stack([program.matrix, -program.matrix], program.width)[np.isfinite(limits)]
    matrix.eliminate_zeros()
    reasons = np.full(program.width, DECLARED)
    box = Box(program.lower.copy(), program.upper.copy(), reasons, reasons.copy(), program.integer)
    propagate(box, Inequalities(matrix, limits[np.isfinite(limits)], np.arange(matrix.shape[0])), ())
    return replace(program, lower=box.lower, upper=box.upper)


def _milp(program: Program, pairs: Multipliers, paired: Ints, ms: Floats) -> Program:
    """Where a pair's binary is 0 its multiplier is zero, and where it is 1 its slack is."""
    dual, count = pairs.program, len(paired)
    slacks, constants = pairs.slacks(program)
    most = np.zeros(dual.width)
    most[paired], most[~pairs.paired] = ms[0], np.inf
    blocks = [
        [program.matrix, None, None],
        [None, dual.matrix, None],
        [None, selection(paired, dual.width), selection(np.arange(count), count, -ms[0])],
        [slacks[paired], None, selection(np.arange(count), count, ms[1])],
    ]
    matrix = sparse.block_array(blocks, format="csr")
    matrix.eliminate_zeros()
    return Program(
        np.concatenate([program.cost, np.zeros(dual.width + count)]),
        matrix,
        np.concatenate([program.row_lower, dual.row_lower, np.full(2 * count, -np.inf)]),
        np.concatenate([program.row_upper, dual.row_upper, np.zeros(count), ms[1] + constants[paired]]),
        np.concatenate([program.lower, dual.lower, np.zeros(count)]),
        np.concatenate([program.upper, most, np.ones(count)]),
        np.concatenate([program.integer, dual.integer, np.ones(count, bool)]),
        program.offset,
    )


def _named(
    named: NamedProgram, milp: Program, parts: Sequence[Part], pairs: Multipliers, paired: Ints
) -> NamedProgram:
    """Each new column and row is named after the variable or the constraint that it belongs to."""

    names = Names(named, pairs)
    width, height, count = named.program.width, named.program.height, len(pairs.places)
    own = np.concatenate([np.zeros(0, np.int64), *(part.columns for part in parts)])
    columns = [*names.sided(np.arange(count), width, "dual"), *names.sided(paired, width + count, "active")]
    rows = [
        *names.after(own, height, "stationary"),
        *names.sided(paired, height + len(own), "priced"),
        *names.sided(paired, height + len(own) + len(paired), "tight"),
    ]
    return NamedProgram(milp, (*named.columns, *columns), (*named.rows, *rows), named.maximize)


def _require_bounds(named: NamedProgram, pairs: Multipliers, unbounded: Ints, kind: str) -> None:
    if len(unbounded):
        words, block = Names(named, pairs).limit(unbounded[0])
        cause = (
            "the lower level's dual is unbounded, and it has too many bases to list"
            if kind == "multiplier"
            else "no bound or constraint limits it"
        )
        raise error(
            f"the KKT form needs a big-M for the {kind} of {words}, and none can be proven: {cause}",
            block.origin,
            "`hesc solve` needs no big-M; to write the MILP all the same, state one with `--big-m NUMBER`, "
            "which cuts off the optimum if it is too small",
        )
