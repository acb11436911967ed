"""A sum that gets a column of its own changes no optimum, and keeps the model sparse."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from hesc.compiler.elaboration import definitions, elaborate_text

FORMS = [
    "x <= 2 * mean(x)",
    "x - mean(x) <= 1",
    "x <= (1 + T / 9) * mean(x)",
    "for t in T { x[t] <= 1.5 * mean(x) }",
    "var y[T] in 0..mean(x) + 1\nx <= y",
    "x >= max(mean(x), 2) - 3",
    "abs(x - mean(x)) <= 2",
]
LEVELS = [
    "upper {{\n{}\nminimize cost + 3 * most\n}}",
    "upper {{ minimize 3 * most + value(run) }}\nlower run {{\n{}\nminimize cost\n}}",
    "upper {{ minimize 3 * most + run.x[1] + 2 * value(run) }}\nlower run {{\n{}\nminimize cost\n}}",
]


def model(form, level, steps, seed=1):
    body = f"var x[T] in 0..most\nlet cost = sum(sin({seed} * T) * x)\nlet share = x / mean(x + 1)\n{form}"
    return f"set T = 1..{steps}\nsize most in 1..9\n" + level.format(body)


@pytest.mark.parametrize("form", FORMS)
def test_coefficients_grow_linearly(form):
    problem = elaborate_text(model(form, LEVELS[0], 1000))
    arrays = [each.body for each in (*problem.constraints, *problem.expressions, *problem.formulas)]
    arrays += [
        argument for each in (*problem.definitions, *problem.operations) for argument in each.arguments
    ]
    assert sum(each.matrix.nnz for each in arrays) < 20 * 1000


@settings(max_examples=12)
@given(st.sampled_from(FORMS[:6]), st.sampled_from(LEVELS), st.integers(1, 50))
def test_the_optimum_is_that_of_the_sum_written_out(form, level, seed):
    text = model(form, level, 8, seed)
    written = hesc.parse(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(definitions, "_LEAST_COEFFICIENTS", 0)
        shared = hesc.parse(text)
    assert shared.problem.width > written.problem.width
    assert shared.solve(gap=1e-8).objective == pytest.approx(written.solve(gap=1e-8).objective, abs=1e-6)
