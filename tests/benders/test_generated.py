"""Decomposition against the extensive form."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from tests.benders.models import assert_same_as_extensive, two_stage, typical_days

seeds = st.integers(0, 2**32)
fewer = settings(max_examples=settings().max_examples // 2)


def detail(result, name):
    return next(step["detail"] for step in result.steps if step["pass"] == name)


@given(seeds)
def test_linear_subproblems(seed):
    assert_same_as_extensive(two_stage(seed))


@fewer
@given(seeds)
def test_integer_subproblems(seed):
    assert_same_as_extensive(two_stage(seed, whole=True))


@fewer
@given(seeds)
def test_integer_subproblems_of_a_binary_design(seed):
    assert_same_as_extensive(two_stage(seed, whole=True, sizes="binary"))


@settings(max_examples=settings().max_examples // 3)
@given(seeds, st.integers(2, 5), st.sampled_from(["single", "value", "read"]), st.booleans())
def test_typical_days_are_found_in_the_matrices(seed, days, form, whole):
    result = assert_same_as_extensive(typical_days(seed, days, 3, form, whole and days == 2))
    assert f"into {days} parts" in detail(result, "independent-blocks")


def test_days_that_share_a_limit_stay_whole():
    text = typical_days(0, 4, 3, "value").replace("maximize -fuel", "total(diesel) <= 5\nmaximize -fuel")
    assert detail(assert_same_as_extensive(text), "benders").startswith("1 subproblems")


def test_an_operation_that_the_upper_level_reads_is_split():
    text = typical_days(0, 4, 3, "read").replace("minimize fuel", "").replace("run.fuel", "0.5 * run.fuel")
    assert "into 4 parts" in detail(assert_same_as_extensive(text), "independent-blocks")


@pytest.mark.parametrize(("days", "method"), [(4, "extensive"), (300, "barrier")])
def test_auto_uses_the_structure_only_of_what_is_large(days, method):
    result = hesc.parse(typical_days(1, days, 24, "single")).solve(gap=0.01)
    assert (result.status, result.method) == ("optimal", method)
