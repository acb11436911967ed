"""Generated texts with samples or a follower, against brute force over the same text read as Python."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hesc

seeds = st.integers(0, 2**32)
DESIGNS = list(product(range(-1, 3), range(2)))
REPLIES = list(product(range(4), range(2)))


def expression(rng, names, switches, depth=2):
    """Text that means the same in .hes and in Python."""
    if depth == 0:
        return f"({rng.choice([-2, -1, 1, 2])} * {rng.choice(names)} + {rng.integers(-2, 3)})"
    first, second = (expression(rng, names, switches, rng.integers(depth)) for _ in range(2))
    forms = [f"max({first}, {second})", f"min({first}, {second})", f"abs({first} - {second})"]
    return rng.choice([*forms, f"{rng.choice(switches)} * {first}", f"({first} - {second})"])


def value(text, **values):
    return eval(text, values)


def assert_optimum(text, costs):
    result = hesc.parse(text).solve(gap=1e-9)
    if costs:
        assert [result.objective, result.bound] == pytest.approx([min(costs)] * 2, abs=1e-5), text
    else:
        assert result.status == "infeasible", text


@given(seeds, st.sampled_from(["expectation", "worst"]))
def test_a_loss_with_its_own_columns_in_each_sample(seed, measure):
    rng = np.random.default_rng(seed)
    loss, samples = expression(rng, ["x", "u", "d"], ["x", "u"]), rng.integers(-3, 4, 3).tolist()
    reduce = np.mean if measure == "expectation" else max
    assert_optimum(
        f"random d in -3..3\nuncertainty S = samples(d = {samples})\nupper {{\nvar x integer in -1..2\n"
        f"var u binary\nminimize {measure}({loss} + d, S)\n}}",
        [reduce([value(loss, x=x, u=u, d=d) + d for d in samples]) for x, u in DESIGNS],
    )


@given(seeds)
def test_a_follower_with_non_linear_terms(seed):
    rng = np.random.default_rng(seed)
    wish, limit, cost = (expression(rng, ["x", "u", "y", "v"], ["x", "u", "v"]) for _ in range(3))
    costs = []
    for x, u in DESIGNS:
        points = [{"x": x, "u": u, "y": y, "v": v} for y, v in REPLIES]
        allowed = [each for each in points if value(f"{limit} + y <= 3", **each)]
        best = min((value(wish, **each) for each in allowed), default=None)
        costs += [value(cost, **each) for each in allowed if value(wish, **each) == best]
    assert_optimum(
        f"lower f {{\nvar y integer in 0..3\nvar v binary\n{limit} + y <= 3\nminimize {wish}\n}}\n"
        f"upper {{\nvar x integer in -1..2\nvar u binary\n"
        f"minimize {cost.replace('y', 'f.y').replace('v', 'f.v')}\n}}",
        costs,
    )


@given(seeds)
def test_recourse_with_non_linear_terms(seed):
    rng = np.random.default_rng(seed)
    cost, samples = expression(rng, ["x", "d", "y", "v"], ["x", "u", "v"]), rng.integers(-3, 4, 2).tolist()

    def recourse(x, u, d):
        return min(value(cost, x=x, u=u, d=d, y=y, v=v) for y, v in REPLIES if y >= d * v)

    assert_optimum(
        f"random d in -3..3\nuncertainty S = samples(d = {samples})\n"
        f"lower f {{\nvar y integer in 0..3\nvar v binary\nv => y >= d\nminimize {cost}\n}}\n"
        "upper {\nvar x integer in -1..2\nvar u binary\nminimize expectation(value(f), S)\n}",
        [np.mean([recourse(x, u, d) for d in samples]) for x, u in DESIGNS],
    )
