"""Ctrl-C and `--time-limit` hold in every phase. The clock stops at a chosen solve: nothing is timed."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import hesc
from hesc.backends.methods.robust import bracket
from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.highs import Highs
from hesc.pipeline import Pipeline
from tests.solving.test_solver_choice import SHOP

SEQUENCES = Path(__file__).parent.parent / "cases" / "sequences"
PRESSING_CTRL_C = """
import os, signal, threading
from hesc.backends.solvers.highs import Highs
from hesc.cli.main import main
branch = Highs._branch
def pressed(self, search):
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    branch(self, search)
Highs._branch = pressed
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""


class Stopped:
    """A solve whose clock is stopped as its solver's run number `after` ends."""

    def __init__(self, model, after, **options):
        self.runs, self.best, clock, run = 0, np.inf, Clock(), Highs.run

        def counted(*arguments):
            ending, self.runs = run(*arguments), self.runs + 1
            if self.runs == after:
                clock.stop()
            return ending

        def note(method, number, bound, best):
            self.best = min(self.best, best)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Highs, "run", counted)
            self.answer = Pipeline(model.problem, Settings(clock=clock, progress=note, **options)).solve()


def test_a_share_of_the_time_and_overtime_follow_the_one_clock():
    clock = Clock()
    share, overtime = clock.within(100.0), clock.overtime(50.0)
    assert 90 < share.remaining <= 100 and overtime.remaining == np.inf
    clock.stop()
    assert share.expired and 40 < overtime.remaining < 60


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("shop", {"worst_case": "exact"}),
        ("shop", {"worst_case": "pieces", "method": "extensive"}),
        ("integer_recourse", {"method": "benders"}),
        ("storage_must_not_burn_energy", {}),
        ("large_dual", {"method": "kkt"}),
        ("maximizing_follower", {"method": "value-function"}),
    ],
)
def test_a_stop_at_any_moment_claims_nothing_false_and_loses_no_design(pitfalls, name, options):
    model = hesc.parse(SHOP, radius=0.1) if name == "shop" else hesc.load(pitfalls / f"{name}.hes")
    whole, had_design = Stopped(model, None, **options), False
    optimum = whole.answer.objective
    for after in np.unique(np.linspace(1, whole.runs, 7).astype(int)):
        answer = Stopped(model, after, **options).answer
        assert answer.status in ("optimal", "feasible", "no_solution")
        assert answer.bound - 1e-6 <= optimum <= answer.objective + 1e-4 * abs(optimum)
        assert answer.solution is not None or not had_design
        had_design = answer.solution is not None
    assert had_design


def test_the_lipschitz_proof_makes_no_solve_after_the_stop():
    stopped = Stopped(hesc.load(SEQUENCES / "time_limit_in_proof.hes", hours=96), 20)
    assert (stopped.runs, stopped.answer.status) == (20, "no_solution")


def test_the_lps_of_the_passes_stop_too():
    model = hesc.parse("""
        set I = 1..6
        upper {
          var x[I] >= 0
          var y[I] >= 0
          var on[I] binary
          x - y <= 1
          2 * y - x <= I
          maximize sum(on * x)
        }""")
    compiling = Stopped(model, 1)
    assert (compiling.runs, compiling.answer.steps[-1].name) == (1, "time-limit")
    assert Stopped(model, None).answer.objective == pytest.approx(-33)


def test_exact_separation_heeds_a_stop(monkeypatch, pitfalls):
    clocks, separation = [], bracket.Separation
    monkeypatch.setattr(bracket, "Separation", lambda *given: clocks.append(given[1]) or separation(*given))
    settings = Settings()
    model = hesc.load(pitfalls / "support_limits_the_worst_case.hes")
    Pipeline(model.problem, settings).solve()
    assert not clocks[0].expired
    settings.clock.stop()
    assert clocks[0].expired


def test_ctrl_c_in_the_root_lp_ends_the_command_with_a_result():
    command = [sys.executable, "-c", PRESSING_CTRL_C, "solve", SEQUENCES / "ctrl_c_in_root_lp.hes", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert run.returncode in (0, 1), run.stderr
    assert json.loads(run.stdout)["status"] in ("feasible", "no_solution")


def test_the_reported_seconds_are_all_of_them(monkeypatch):
    now, run = [0.0], Highs.run

    def taking_a_second(*arguments):
        now[0] += 1
        return run(*arguments)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(Highs, "run", taking_a_second)
    result = hesc.parse(SHOP, radius=0.1).solve()
    assert sum(result.seconds.values()) == now[0] > 0
