"""Cells of sizes and their cell_tightening, which large followers depend on."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from hesc.backends.methods.bilevel import cell_tightening, solve_bilevel
from hesc.backends.methods.bilevel.polytope import Halfspace, Polytope
from hesc.backends.methods.bilevel.sizes import Sizes
from hesc.backends.settings import Settings
from hesc.compiler.passes.bilevel.value_function import value_function_form
from tests.bilevel.enumeration import CONTINUOUS_LINKING, LINEAR
from tests.bilevel.programs import INF, bilevel, solve, storage


@given(st.integers(0, 2**32), st.integers(1, 5))
def test_the_vertices_reach_as_far_as_an_lp_in_any_direction(seed, count):
    random = np.random.default_rng(seed)
    lower, upper = -random.integers(0, 3, count), random.integers(0, 3, count)
    normals, limits = random.integers(-2, 3, (6, count)), random.integers(0, 3, 6)
    polytope = Polytope.box(lower * 1.0, upper * 1.0)
    for normal, limit in zip(normals, limits, strict=True):
        polytope = polytope.within(Halfspace(normal, limit))
    for cost in random.normal(size=(5, count)):
        least = linprog(cost, normals, limits, bounds=np.column_stack([lower, upper])).fun
        assert (polytope.vertices @ cost).min() == pytest.approx(least, abs=1e-9)


def test_columns_that_act_only_as_a_sum_are_one_size():
    rows = [(-INF, [-1, -2, 0, 1], 0), (1, [3, 6, 1, 1], INF)]
    problem = bilevel(np.ones(4), [(0, 1)] * 4, rows, [([3], [0, 1], [-1])])
    assert Sizes.of(value_function_form(problem)).matrix.toarray().tolist() == [[1, 2, 0, 0], [0, 0, 1, 0]]


@given(LINEAR.map(lambda c: (c, c.optimum())) | CONTINUOUS_LINKING.map(lambda c: (c, c.infimum())))
def test_halving_alone_keeps_the_optimum(solved):
    case, optimum = solved
    with patch.multiple(cell_tightening, _POLICY_FACETS=-1, _HALVINGS=4):
        outcome = solve(case.program(), "value-function", gap=1e-4)
    assert outcome.bound <= optimum + 1e-6
    assert outcome.objective == pytest.approx(optimum, rel=1e-4, abs=1e-3)


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_envelopes_and_kkt_agree_on_a_storage_model(seed):
    first, second = (solve(storage(seed, hours=6), method) for method in ("kkt", "value-function"))
    assert (first.status, second.status) == ("optimal", "optimal")
    assert first.objective == pytest.approx(second.objective, rel=1e-5)


def test_a_follower_with_many_pairs_takes_few_branches():
    rounds = []
    found = solve_bilevel(storage(1, 24), "auto", Settings(progress=lambda _, n, *__: rounds.append(n)))
    assert (found.outcome.status, found.method) == ("optimal", "value-function")
    assert rounds[-1] < 200


def test_no_sizes_on_a_grid_beat_the_bound_of_an_integer_storage_model():
    problem = storage(3, hours=4, least_purchase=0.7)
    outcome, program = solve(problem, gap=1e-4), problem.relaxation.program
    assert outcome.status == "optimal"
    for sizes in np.mgrid[0:4:4j, 0:4:4j].reshape(2, -1).T:
        fixed = replace(problem.relaxation, program=program.fixing(np.arange(2), sizes))
        assert solve(replace(problem, relaxation=fixed)).objective >= outcome.bound
