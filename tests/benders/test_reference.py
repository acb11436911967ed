import os
import signal

import pytest

import hesc
from hesc.errors import HescError

SIX_DAYS = {"normal_days": 4, "extreme_days": 2}
OPTIMUM = 3.272008
DECOMPOSABLE = {
    "constants": 8,
    "integer_recourse": 4.75,
    "leaking_big_m": 1001,
    "period_weights": 1150,
    "storage_must_not_burn_energy": 10,
    "support_limits_the_worst_case": 9.6,
}


def test_the_grid_stays_decomposed(reference):
    result = hesc.load(reference / "grid.hes", **SIX_DAYS).solve(gap=1e-6, workers=2)
    assert (result.status, result.method) == ("optimal", "benders")
    assert result.objective == pytest.approx(OPTIMUM, rel=1e-5)


@pytest.mark.parametrize(("name", "params"), [("grid", SIX_DAYS), ("microgrid", {})])
def test_an_early_interrupt_still_gives_a_checked_design(models, name, params):
    def interrupt(method, number, bound, best):
        if number == 2 and not sent:
            sent.append(best)
            os.kill(os.getpid(), signal.SIGINT)

    sent, model = [], hesc.load(models / f"{name}.hes", **params)
    result, optimum = model.solve(progress=interrupt), model.solve().objective
    assert (sent, result.status) == ([float("inf")], "feasible")
    assert result.bound <= optimum <= result.objective


@pytest.mark.parametrize(("name", "optimum"), DECOMPOSABLE.items())
def test_pitfalls(pitfalls, name, optimum):
    result = hesc.load(pitfalls / f"{name}.hes").solve(method="benders", gap=1e-7)
    assert (result.method, result.objective) == ("benders", pytest.approx(optimum))


def test_a_follower_with_its_own_aims_is_refused(pitfalls):
    with pytest.raises(HescError, match="does not fit"):
        hesc.load(pitfalls / "same_objective_but_coupled.hes").solve(method="benders")
