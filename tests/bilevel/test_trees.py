"""The trees of the value-function method, alone and taking turns, against enumeration."""

from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st

from hesc.backends.methods.bilevel import sizes, solve_bilevel, trees
from hesc.backends.settings import Settings
from tests.bilevel.enumeration import INTEGER, cases, random_case
from tests.bilevel.programs import INF, MOORE_BARD, bilevel, solve
from tests.bilevel.test_generated import check_optimum

WHOLE_DESIGNS = cases(random_case, ("ii", "ic"), ("ii", "icc"), ("iii", "ic"), ("ii", "cc"), ("i", "ic", 2))


def steps_of(problem):
    return [step.name for step in solve_bilevel(problem, "auto", Settings(gap=1e-6)).steps]


@given(WHOLE_DESIGNS, st.booleans())
def test_boxes_with_continuous_replies(case, badly_scaled):
    with patch.object(sizes, "_MOST_SIZES", 0):
        check_optimum(case, solve(case.program(badly_scaled), "value-function"), case.optimum())


@given(INTEGER, st.integers(0, 2))
def test_boxes_and_regions_in_turns(case, head_start):
    with patch.multiple(trees, _HEAD_START=head_start, _TURN=1), patch.object(sizes, "_MOST_SIZES", 0):
        check_optimum(case, solve(case.program()), case.optimum())


def test_regions_join_only_after_the_head_start():
    assert "column-and-constraint" not in steps_of(MOORE_BARD)
    with patch.object(trees, "_HEAD_START", 0):
        assert "column-and-constraint" in steps_of(MOORE_BARD)


def test_many_whole_designs_over_a_mixed_follower_are_searched_by_boxes():
    designs = range(1, 10)
    rows = [(-INF, [*designs, 2, 1], 9.5), (-INF, [*(j * j % 7 for j in designs), 1, 2], 8)]
    rows += [(-INF, [*(j == k for j in designs), 1, 0], 4) for k in designs]
    follower = [9, 10], range(len(rows)), [-1, -1]
    problem = bilevel([1] * 9 + [3, 3], [(0, 3)] * 9 + [(0, 9)] * 2, rows, [follower], range(10))
    assert steps_of(problem)[-1] == "branch-and-cut"
