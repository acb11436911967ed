"""Models with non-linear constructs, from their text to an answer worked out by hand."""

import numpy as np
import pytest

import hesc

SAMPLED = """
random demand in 0..10
uncertainty Seen = samples(demand = [1, 4, 9])
"""
CASES = {
    # 4 of size 2.5 cost 9, as do 5 of size 2.
    "integer times real": (
        "upper {\n var n integer in 0..50\n var x in 0..9\n n * x >= 10\n minimize n + 2 * x\n}",
        9,
    ),
    "integer times integer": (
        "upper {\n var a integer in -9..9\n var b integer in 2..40\n a * b == -35\n minimize b - a\n}",
        12,
    ),
    "three factors": (
        "upper {\n var u binary\n var v binary\n var x in -2..5\n maximize u * v * x - u - 2 * v\n}",
        2,
    ),
    "the far end of an absolute value": ("upper {\n var x in -3..4\n maximize abs(x - 1) - 0.1 * x\n}", 4.3),
    "implied equality": (
        "upper {\n var u binary\n var x in 0..9\n u => x == 7\n 1 - u => x <= 2\n maximize x - 3 * u\n}",
        4,
    ),
    "a curve with two valleys": (
        "upper {\n var x\n x >= 1.5\n minimize piecewise(x, [0, 1, 2, 3, 4], [5, 0, 6, 2, 9])\n}",
        2,
    ),
    "the domain of a curve that is only reported": (
        "upper {\n var x in 0..9\n let c = piecewise(x, [0, 1, 2], [0, 1, 5])\n maximize x\n}",
        2,
    ),
    "the domain of a curve that the leader reads off the follower": (
        "lower f {\n var y in 0..x\n maximize y\n}\n"
        "upper {\n var x in 0..9\n let c = piecewise(f.y, [0, 2], [0, 1])\n maximize x + value(f)\n}",
        4,
    ),
    # The largest sample leaves room for x = 1, where the curve is at 2, 3 and 3.
    "the domain of a curve in each sample": (
        SAMPLED + "upper {\n var x in 0..9\n"
        " maximize x + expectation(piecewise(x + demand, [0, 3, 10], [0, 3, 3]), Seen)\n}",
        1 + 8 / 3,
    ),
    # The median is 4, at distances 3, 0 and 5.
    "a convex loss in each sample": (
        SAMPLED + "upper {\n var x in 0..10\n minimize expectation(abs(x - demand), Seen)\n}",
        8 / 3,
    ),
    # At 4 the capped distances are 2, 0 and 2.
    "a binary in each sample": (
        SAMPLED + "upper {\n var x in 0..10\n "
        "minimize expectation(min(abs(x - demand), 2), Seen) + 0.01 * abs(x - 4)\n}",
        4 / 3,
    ),
    # A capacity of 9 costs 3.6, and the unit runs for 2 except where shedding 1 costs 1.5.
    "a switched capacity in each sample": (
        SAMPLED + "lower run {\n var on binary\n var p >= 0\n var shed >= 0\n p <= on * capacity\n"
        " p + shed >= demand\n minimize 2 * on + 1.5 * shed\n}\n"
        "upper {\n var capacity in 0..20\n minimize 0.4 * capacity + expectation(value(run), Seen)\n}",
        3.6 + 5.5 / 3,
    ),
    # The follower runs to the end further from x, so the leader gets y = 0 only with x >= 2.
    "a follower that maximises a distance": (
        "lower f {\n var y in 0..4\n maximize abs(y - x)\n}\n"
        "upper {\n var x integer in 0..4\n minimize x + f.y\n}",
        2,
    ),
    # Slack in the maximum would let the leader have y = 3 at x = 0.
    "a maximum that a follower takes as given": (
        "lower f {\n var y in 0..9\n y >= top\n minimize y\n}\n"
        "upper {\n var x in 0..3\n let top = max(x, 1)\n maximize f.y - 2 * x\n}",
        1,
    ),
    # The follower takes y = 6 whenever n allows it, so the leader must keep n at 2.
    "a leader's limit on a follower's product": (
        "lower f {\n var y in 0..6\n var z in 0..2\n y == n * z\n maximize y\n}\n"
        "upper {\n var n integer in 0..9\n f.y <= 5\n maximize n\n}",
        2,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_hand_computed_optimum(name):
    text, expected = CASES[name]
    result = hesc.parse(text).solve(gap=1e-9)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))


@pytest.mark.parametrize(
    ("name", "expected"),
    [("storage_must_not_burn_energy", 10), ("product_without_bound", 8), ("leaking_big_m", 1001)],
)
def test_pitfall(pitfalls, name, expected):
    result = hesc.load(pitfalls / f"{name}.hes").solve(gap=1e-9)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected))


def test_a_product_in_an_equality_does_not_leak_through_a_large_m():
    text = "upper {\n var flow in 0..1e9\n var on binary\n flow * on == 1\n minimize 1000 * on + flow\n}"
    assert hesc.parse(text).solve().objective == pytest.approx(1001)


def test_storage_at_negative_prices_never_does_both_at_once():
    result = hesc.parse(
        "time Hour = 1..2\nupper {\n var charge[time] in 0..4\n var discharge[time] in 0..4\n"
        " var stored[time] in 0..1\n stored == prev(stored) + 0.5 * charge - discharge\n"
        " exclusive(charge, discharge)\n minimize -total(charge - discharge)\n}"
    ).solve()
    assert result.objective == pytest.approx(-1)  # 2 bought and 1 sold back
    assert np.minimum(result.variables["charge"], result.variables["discharge"]).max() <= 1e-9


def test_an_approximated_function_is_close_and_says_so():
    result = hesc.parse(
        "func f(z) = z^2\nupper {\n var x in 0..3\n minimize piecewise(f, x, tolerance = 0.001) - 2 * x\n}"
    ).solve()
    assert result.objective == pytest.approx(-1, abs=1e-3)
    assert "approximate" in [step["effect"] for step in result.steps]
