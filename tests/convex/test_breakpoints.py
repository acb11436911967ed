import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc

FUNCTIONS = {
    "sqrt(z)": np.sqrt,
    "z^3 - 4 * z * z": lambda z: z**3 - 4 * z * z,
    "sin(3 * z) / (1 + z)": lambda z: np.sin(3 * z) / (1 + z),
    "max(cos(z), log1p(z) - 0.5) + abs(z - 1)": lambda z: (
        np.maximum(np.cos(z), np.log1p(z) - 0.5) + abs(z - 1)
    ),
    "where(z < 1, z^2, 2 - z)": lambda z: np.where(z < 1, z**2, 2 - z),
    "2^z * atan(z) + acos(z / 3) - tan(z / 2.5)": lambda z: (
        2**z * np.arctan(z) + np.arccos(z / 3) - np.tan(z / 2.5)
    ),
}


def curve_of(body, tolerance):
    text = f"func f(z) = {body}\nvar x in 0..3\nminimize piecewise(f, x, tolerance = {tolerance})"
    return hesc.parse(text).problem.definitions[-1]


def error_of(curve, function, points):
    return np.abs(np.interp(points, curve.xs[0], curve.ys[0]) - function(points)).max()


@pytest.mark.parametrize("body", FUNCTIONS)
def test_the_tolerance_is_proven_and_holds(body):
    curve = curve_of(body, 0.01)
    assert curve.is_proven
    assert error_of(curve, FUNCTIONS[body], np.linspace(0, 3, 300_001)) <= 0.01


@settings(max_examples=settings().max_examples // 10)
@given(st.floats(0.1, 2.9), st.sampled_from([1e-4, 1e-6]), st.sampled_from([-1.0, 0.2]))
def test_a_spike_between_the_probes_is_found(place, width, height):
    curve = curve_of(f"z + {height} * exp(-((z - {place}) / {width})^2)", 0.1)
    near = place + width * np.linspace(-5, 5, 2001)
    assert curve.is_proven
    assert error_of(curve, lambda z: z + height * np.exp(-(((z - place) / width) ** 2)), near) <= 0.1


def test_a_function_with_no_interval_rule_says_that_it_is_only_probed():
    text = "func f(z) = mod(z, 7)^2\nupper {\n var x in 1..3\n minimize piecewise(f, x, tolerance = 0.1)\n}"
    (assumption,) = hesc.parse(text).solve().assumptions
    assert "with no proof" in assumption
