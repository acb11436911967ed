"""Losses of independent blocks, and constants proven at the design, against the LP that lists every point."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import hesc
from hesc.backends.methods.robust import enumeration, lipschitz
from tests.robust.test_generated import assert_proven, radii, solved
from tests.robust.two_stage import two_stages


def side_by_side(first, second):
    """One model whose loss is the sum of two, each of one or two random variables."""
    parts = [replace(m, needs=m.needs[:, :k], direct=m.direct[:k]) for m, k in ((first, 2), (second, 1))]
    parts[1].scaled = 0 * second.scaled
    joined = {
        f: np.concatenate([getattr(m, f) for m in parts])
        for f in ("cost", "caps", "sized", "scaled", "direct")
    }
    joined |= {f: block_diag(*(getattr(m, f) for m in parts)) for f in ("own", "needs")}
    samples = np.column_stack([first.samples[:2, :2], np.resize(second.samples, len(first.samples[:2]))])
    return replace(first, samples=samples, **joined)


@pytest.mark.parametrize(
    ("worst_case", "most", "workers"), [("auto", 3, 1), ("pieces", 3, 1), ("exact", 0, 2)]
)
@settings(max_examples=6)
@given(two_stages(), two_stages(), radii)
def test_blocks_equal_the_program_that_lists_every_point(worst_case, most, workers, first, second, radius):
    model = side_by_side(first, second)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(enumeration, "MOST_COORDINATES", most)
        expected = model.optimum(model.box_points, radius)
        assert_proven(model, f"wasserstein(S, {radius})", expected, worst_case=worst_case, workers=workers)


@settings(max_examples=12)
@given(two_stages(), radii, st.sampled_from(["box", "hull"]))
def test_a_constant_proven_at_the_design_is_safe(model, radius, support):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lipschitz, "prove_slopes", lambda *given: None)
        result, value = solved(
            model, f'wasserstein(S, {radius}, support = "{support}")', worst_case="lipschitz"
        )
    pairs = [(a + b) / 2 for a, b in product(model.samples, repeat=2)]
    reached = model.optimum(model.box_points if support == "box" else lambda sample: pairs, radius)
    assert result.assumptions or value >= reached - 2e-5
    estimated = [each for each in result.assumptions if "Lipschitz" in each]
    assert not estimated or np.isfinite(model.caps).all(), "complete recourse always has a rule"


TRIANGLE = """
use std.power
time Hour = 1..2
set N = 1..3
random wind[time] in 0..1
random need[time] in 0..1
uncertainty S = samples(wind = [[0.5, 0.2], [0.3, 0.6]], need = [[0.9, 0.8], [1, 0.7]])
node[N] = Bus(spill = true, shed_cost = 1, networked = true)
town = Load(node[3], 100 * need)
plant = Thermal(node[1], capacity = 200)
farm = Renewable(node[2], wind, unit_cost = 0.5, capacity in 0..100)
store = Battery(node[3], leakage = 0.2, min_level = 0.1, power = 5, energy = 10)
line12 = Line(node[1], node[2], 1, capacity = 10)
line23 = Line(node[2], node[3], 1, capacity = 100)
line13 = Line(node[1], node[3], 1, capacity = 100)
lower run { minimize total(node.shed) }
upper { minimize capex + expectation(value(run), wasserstein(S, 0.01)) }
"""


def test_a_meshed_network_with_a_leaking_store_needs_no_assumption():
    """Wind relieves the weak line, so losing a unit of it sheds two."""
    safe, exact = (hesc.parse(TRIANGLE).solve(worst_case=each) for each in ("lipschitz", "exact"))
    assert safe.assumptions == exact.assumptions == []
    assert exact.status == "optimal"
    assert exact.objective <= safe.objective + 1e-6
    (step,) = (each for each in safe.steps if each["pass"] == "lipschitz")
    assert f"is {2 * safe['farm.capacity']:g} for moves from the samples" in step["detail"]
