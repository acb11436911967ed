"""The KKT MILP and the proofs of its big-Ms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.passes.bilevel.kkt import kkt_program
from hesc.compiler.passes.bilevel.kkt_duals import dual_ranges
from hesc.compiler.passes.bilevel.value_function import parts_of
from hesc.errors import HescError
from tests.bilevel.programs import (
    COUPLED,
    INF,
    LARGE_DUAL,
    MOORE_BARD,
    UNBOUNDED_RELAXATION,
    bilevel,
    solve,
    storage,
)

# The follower copies x, which only the objective limits.
ENDLESS = bilevel([2, -1], [(1, INF), (0, INF)], [(0, [-1, 1], INF)], [([1], [0], [1])])


@pytest.mark.parametrize(
    ("problem", "optimum"), [(LARGE_DUAL, -1_000_002), (UNBOUNDED_RELAXATION, -3), (COUPLED, 6)]
)
def test_proven_ms_keep_the_optimum(problem, optimum):
    kkt = kkt_program(problem, solve_program)
    assert (kkt.assumptions, kkt.steps[0].effect) == ((), "exact")
    assert solve_program(kkt.program.program).objective == pytest.approx(optimum)


def test_a_given_m_does_not_replace_a_proven_one():
    kkt = kkt_program(LARGE_DUAL, solve_program, 10)
    assert not kkt.assumptions
    assert solve_program(kkt.program.program).objective == pytest.approx(-1_000_002)


def test_an_m_without_proof_is_refused_or_else_stated():
    with pytest.raises(HescError, match=r"(?s)slack of the lower bound of `v\[1\]`.*--big-m"):
        kkt_program(ENDLESS, solve_program)
    kkt = kkt_program(ENDLESS, solve_program, 50)
    assert "big-M, 50" in kkt.assumptions[0]
    assert kkt.steps[0].effect != "exact"
    assert solve_program(kkt.program.program).objective == pytest.approx(1)


@pytest.mark.parametrize("big_m", [0, -1, np.nan, INF])
def test_a_senseless_m_is_refused(big_m):
    with pytest.raises(HescError, match="--big-m"):
        kkt_program(ENDLESS, solve_program, big_m)


def test_an_integer_follower_has_no_kkt_form():
    with pytest.raises(HescError, match="integer decisions"):
        kkt_program(MOORE_BARD, solve_program, 100)


def test_names_cover_each_row_and_column_once():
    named = kkt_program(COUPLED, solve_program).program
    for blocks, count in ((named.columns, named.program.width), (named.rows, named.program.height)):
        indices = np.concatenate([block.indices for block in blocks])
        assert sorted(indices[indices >= 0]) == list(range(count))


def test_a_storage_model_is_proven_by_its_network():
    kkt = kkt_program(storage(1, hours=5), solve_program)
    assert "network" in kkt.steps[0].notes[0]
    assert solve_program(kkt.program.program).objective == pytest.approx(solve(storage(1, hours=5)).objective)


@given(st.integers(0, 1000), st.sampled_from([2, 12]), st.tuples(*[st.floats(0, 4)] * 2))
def test_the_ranges_hold_the_prices_of_an_optimal_basis(seed, hours, sizes):
    problem = storage(seed, hours)
    (part,) = parts_of(problem.relaxation.program, problem.followers)
    ranges, optimum = dual_ranges(part.program, solve_program), solve_program(part.given(np.array(sizes)))
    coupling = np.flatnonzero(np.diff(part.program.matrix.indptr) > 1)
    prices, places = optimum.row_duals[coupling], part.program.width + coupling
    assert (ranges.least[places] - 1e-6 <= prices).all()
    assert (prices <= ranges.most[places] + 1e-6).all()
