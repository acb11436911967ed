"""Generated programs with awkward names, and solvers that read the emitted texts."""

import contextlib
import tempfile
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from hypothesis import strategies as st
from scipy import sparse

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Axis, size_of
from hesc.compiler.program import Block, NamedProgram, Program
from hesc.dsl.diagnostics import Origin, Source, Span

AWKWARD = [
    *["x", "x_2", "ｘ", "battery", "battery.power", "site[2].x", "max(a.b, c)", "e1", "e", "2 * y", "_", ""],
    *["class", "name", "index", "dual", "objective", "objective_constant", "a.items", "model", "None"],
    *["inflow", "nancy", "free", "End", "st", "RHS", "BND", "MARKER", "bounds", "储能.功率", "long" * 70],
    *['"""\nraise SystemExit\n"""', "'); raise SystemExit #", "a\\", "\\input{x}", "50% $", "\r\x00\u2028*"],
]
WORDS = st.sampled_from(AWKWARD)
NUMBERS = st.sampled_from([0.0, 0.0, 1.0, -1.0, 2.0, -3.0, 0.5, 1 / 3, 7.25])


def origin_of(text):
    return Origin(Span(Source(text, text), 0, len(text)))


def program_of(cost, rows, row_lower, row_upper, lower, upper, integer=False, offset=0.0):
    width, height = len(cost), len(rows)

    def spread(values, count, kind=float):
        return np.array(np.broadcast_to(values, count), dtype=kind)

    return Program(
        spread(cost, width),
        sparse.csr_array(np.array(rows, float).reshape(height, width)),
        spread(row_lower, height),
        spread(row_upper, height),
        spread(lower, width),
        spread(upper, width),
        spread(integer, width, bool),
        offset,
    )


def plainly_named(program, maximize=False):
    def block(name, axis, count):
        return (Block(name, (Axis(axis, tuple(range(1, count + 1))),), np.arange(count)),)

    return NamedProgram(program, block("x", "J", program.width), block("row", "I", program.height), maximize)


@st.composite
def blocks(draw, least):
    members = st.lists(st.integers(-2, 2) | st.just("1") | WORDS, min_size=1, max_size=2, unique=True)
    axes = st.lists(st.builds(Axis, WORDS, members.map(tuple)), max_size=2).map(tuple)
    shapes = draw(st.lists(axes, min_size=least, max_size=4))
    there = [np.array([draw(st.integers(0, 5)) < 5 for _ in range(size_of(each))]) for each in shapes]
    for mask in there[:least]:
        mask[0] = True
    count = int(sum(mask.sum() for mask in there))
    order, found = iter(draw(st.permutations(range(count)))), []
    for each, mask in zip(shapes, there, strict=True):
        indices = np.array([next(order) if present else -1 for present in mask])
        found.append(Block(draw(WORDS), each, indices, origin_of(draw(WORDS))))
    return tuple(found), count


@st.composite
def solvable_programs(draw):
    """Feasible at a drawn point, with every kind of bound and limit; a cost that is unbounded is dropped."""
    (columns, width), (rows, height) = draw(blocks(1)), draw(blocks(0))

    def array(elements, count):
        return np.array(draw(st.lists(elements, min_size=count, max_size=count)))

    room = st.sampled_from([0.0, 1.0, 2.5, np.inf])
    point, matrix = array(st.integers(-4, 4), width), array(NUMBERS, width * height).reshape(height, width)
    activity = matrix @ point
    program = program_of(
        array(NUMBERS, width),
        matrix,
        activity - array(room, height),
        activity + array(room, height),
        point - array(room, width),
        point + array(room, width),
        array(st.booleans(), width),
        draw(NUMBERS),
    )
    if solve_program(program.relaxed()).status != "optimal":
        towards = np.where(program.cost > 0, program.lower, program.upper)
        program = replace(program, cost=np.where(np.isfinite(towards), program.cost, 0.0))
    # Branching on several unbounded integers need not end.
    endless = program.integer & ~np.isfinite(program.upper - program.lower)
    program = replace(program, integer=program.integer & ~(endless & (np.cumsum(endless) > 1)))
    return NamedProgram(program, columns, rows, draw(st.booleans()))


def optimum(named):
    outcome = solve_program(named.program)
    assert outcome.status == "optimal"
    return pytest.approx(-outcome.objective if named.maximize else outcome.objective, abs=1e-4)


@contextlib.contextmanager
def saved(text, suffix):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"model{suffix}"
        path.write_text(text, encoding="ascii")
        yield str(path)


def highs_reading(text, suffix):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", 1e-9)
    with saved(text, suffix) as path:
        assert highs.readModel(path) != highspy.HighsStatus.kError
    return highs


def by_highs(text, suffix):
    highs = highs_reading(text, suffix)
    highs.run()
    return highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def by_scip(text, suffix):
    model = pyscipopt.Model()
    model.hideOutput()
    with saved(text, suffix) as path:
        model.readProblem(path)
    model.optimize()
    return model.getObjVal() if model.getStatus() == "optimal" else None


def built(source):
    module = {}
    exec(compile(source.encode(), "emitted.py", "exec"), module)
    return module["build"]()


def by_pyomo(model):
    results = pyo.SolverFactory("scip_direct").solve(model, load_solutions=False)
    return results.problem.upper_bound if pyo.check_optimal_termination(results) else None
