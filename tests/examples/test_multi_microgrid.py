"""The multi-microgrid example, decomposed and whole."""

from pathlib import Path

import pytest

import hesc
from hesc.backends.solvers.guarded import solve_program

MODEL = Path(__file__).parents[2] / "examples" / "multi_microgrid" / "multi_microgrid.hes"


def test_benders_passes_the_bound_at_which_ordinary_cuts_stall():
    model = hesc.load(MODEL)
    stalled = solve_program(model.single_level().program.program.relaxed()).objective
    whole, decomposed = model.solve(method="extensive"), model.solve(method="benders")
    assert stalled < 0.98 * whole.objective
    assert (decomposed.status, decomposed.method) == ("optimal", "benders")
    assert decomposed.objective == pytest.approx(whole.objective, rel=2e-4)


def test_without_least_loads_ordinary_cuts_are_enough():
    model = hesc.load(MODEL, min_load=0)
    decomposed = model.solve(method="benders")
    assert (decomposed.status, decomposed.method) == ("optimal", "benders")
    assert decomposed.objective == pytest.approx(model.solve(method="extensive").objective, rel=2e-4)


def test_a_gap_above_the_duality_gap_keeps_every_microgrid_out_of_the_master():
    model = hesc.load(MODEL, microgrids=6, hours=8)
    whole, decomposed = model.solve(method="extensive"), model.solve(method="benders", gap=0.01)
    assert (decomposed.status, decomposed.method) == ("optimal", "benders")
    assert decomposed.bound <= whole.objective + 1e-6 <= 1.001 * decomposed.objective
    (note,) = next(step["notes"] for step in decomposed.steps if step["pass"] == "benders")
    assert "0 of 6 subproblems moved" in note
