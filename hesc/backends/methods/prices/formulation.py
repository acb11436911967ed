"""The strongest MILP that can be proven for a KKT system, and the pairs that it leaves to branching."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.methods.prices.faces import Faces, add_faces
from hesc.backends.methods.prices.projection import projected
from hesc.backends.methods.prices.ranges import Ranges
from hesc.backends.methods.prices.remainder import Lifted, lifted
from hesc.backends.settings import Clock
from hesc.compiler.arrays import Affine, Floats, Ints
from hesc.compiler.builder import counting
from hesc.compiler.passes.bilevel.kkt import big_ms
from hesc.compiler.passes.bilevel.kkt_system import KktSystem
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Block, NamedProgram, Program
from hesc.compiler.program_builder import ProgramBuilder


@dataclass(frozen=True, eq=False)
class Formulation:
    """A row of `pairs` is the column of a slack and that of its multiplier, of which one must be zero.

    `plain` has all the rows but those that enforce pairs. `named` adds these, for all but the `open` pairs.
    `projected`, if there is one, has the same optimum and the same columns, and leaves out some parts.
    """

    system: KktSystem
    lifted: Lifted
    plain: Program
    named: NamedProgram
    pairs: Ints
    open: Ints
    step: Step
    projected: Program | None


def formulate(system: KktSystem, clock: Clock, closed: bool = False) -> Formulation:
    """With `closed`, critical regions are used only where they leave no pair open."""
    conditions, whole = system.conditions, lifted(system)
    builder, paired = ProgramBuilder(_named(system, whole.program)), np.flatnonzero(conditions.pairs.paired)
    count, zeros = len(paired), np.zeros(len(paired))
    blocks = system.names.sided(paired, 0, "slack")
    slacks = builder.add_columns(blocks, zeros, zeros + np.inf, zeros > 0) + np.arange(count)
    ties = conditions.slacks.take(paired, ()) - Affine.of_columns((), slacks)
    builder.add_rows(system.names.sided(paired, 0, "distance"), ties.matrix, -ties.constant, -ties.constant)
    plain, pairs = builder.build().program, np.column_stack([slacks, conditions.relaxation.width + paired])
    ranges, still_open = Ranges(system, plain), [np.zeros((0, 2), np.int64)]
    faces, proofs, ms = dict[int, Faces](), dict[str, None](), np.full((count, 2), np.inf)
    for number in range(len(conditions.parts)):
        own = np.flatnonzero(conditions.pairs.owners[paired] == number)
        if not len(own):
            continue
        if not clock.expired and (chosen := add_faces(builder, conditions, number, ranges, clock, closed)):
            faces[number] = chosen
            still_open.append(chosen.open)
            continue
        if not clock.expired and (proven := _limits(system, ranges, number, slacks[own])):
            ms[own] = proven[0]
            proofs[proven[1]] = None
        still_open.append(pairs[own[np.isinf(ms[own]).any(axis=1)]])
    bounded = np.isfinite(ms).all(axis=1)
    add_binaries(builder, system, pairs[bounded], ms[bounded])
    left = np.vstack(still_open)
    choices, most = sum(each.count for each in faces.values()), ms[bounded].max(initial=0)
    counts = {
        f"parts by their critical regions, with {choices:,} faces and no big-M": len(faces),
        f"pairs by a binary, with M up to {most:.6g} from {'; '.join(proofs)}": bounded.sum(),
        "pairs by branching, with no big-M": len(left),
        "convex squares, by tangent cuts": len(whole.squares),
        "products, by the solver's spatial branching": len(whole.products),
    }
    detail = f"optimality conditions; parts: {len(conditions.parts):,}; complementary pairs: {count:,}"
    step = Step("kkt", "exact", detail, tuple(f"{words}: {n:,}" for words, n in counts.items() if n))
    named = builder.build()
    smaller = projected(named.program, system, faces, pairs, whole.program.height) if faces else None
    return Formulation(system, whole, plain, named, pairs, left, step, smaller)


def add_binaries(builder: ProgramBuilder, system: KktSystem, pairs: Ints, ms: Floats) -> None:
    """Where a pair's binary is 0 its multiplier is zero, and where it is 1 its slack is."""
    multipliers, zeros = pairs[:, 1] - system.conditions.relaxation.width, np.zeros(len(pairs))
    first = builder.add_columns(system.names.sided(multipliers, 0, "active"), zeros, zeros + 1, zeros == 0)
    active = Affine.of_columns((), first + np.arange(len(pairs)))
    for side, suffix, allowed in ((1, "priced", active), (0, "tight", -active + 1.0)):
        body = Affine.of_columns((), pairs[:, side]) - allowed * np.where(
            ms[:, side] > 0, big_ms(ms[:, side]), 0.0
        )
        builder.add_rows(
            system.names.sided(multipliers, 0, suffix), body.matrix, zeros - np.inf, -body.constant
        )


def _limits(system: KktSystem, ranges: Ranges, number: int, slacks: Ints) -> tuple[Floats, str] | None:
    """The most that each slack and each multiplier of a part's pairs needs to be."""
    pairs = system.conditions.pairs
    paired = pairs.paired[pairs.owners == number]
    most = np.zeros(len(paired))
    most[paired] = ranges.of(Affine.of_columns((), slacks))[1]
    found = ranges.of_multipliers(number, most)
    return found and (np.column_stack([most, found[0]])[paired], found[1])


def _named(system: KktSystem, program: Program) -> NamedProgram:
    conditions, named, names = system.conditions, system.names.named, system.names
    start, height = system.remainder.linear.size - 1, system.program.height

    def counted(name: str, first: int, end: int) -> list[Block]:
        return [Block(name, (counting("term", end - first),), np.arange(first, end))] * (end > first)

    multipliers = names.sided(np.arange(len(conditions.pairs.places)), named.program.width, "dual")
    columns = (*named.columns, *multipliers, *counted("quadratic", conditions.width, program.width))
    rows = (
        *named.rows,
        *counted("product", named.program.height, start),
        *names.after(conditions.own, start, "stationary"),
        *counted("square", height, program.height),
    )
    return replace(named, program=program, columns=columns, rows=rows)
