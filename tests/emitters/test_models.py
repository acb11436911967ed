"""Whole models through each target, solved by tools that know nothing of hesc."""

import subprocess
import sys

import pytest

import hesc
from hesc.backends.emitters.bilevel_mps import bilevel_texts
from hesc.backends.emitters.ir_text import ir_text
from hesc.backends.emitters.lp import lp_text
from hesc.backends.emitters.mps import mps_text
from hesc.backends.emitters.pyomo_module import pyomo_source
from hesc.errors import HescError
from hesc.single_level import flatten
from tests.emitters.programs import built, by_highs, by_pyomo, by_scip

WITHOUT_HESC = """
import sys
sys.modules["hesc"] = None
import pyomo.environ as pyo
from emitted import build
model = build()
pyo.SolverFactory("highs").solve(model)
print(pyo.value(model.objective), pyo.value(model.line), len(model.dispatch.battery.charge))
"""
HOSTILE = r"""
set S = {"'); raise SystemExit #", "a\", "x >= 1 End", "''' 储能"}
upper {
  var import[S] in 0..2
  var End integer in 0..3
  RHS: sum(import) + End <= 7.5  # '''; raise SystemExit
  maximize sum(import) + 2 * End + 1
}
"""


def test_the_module_runs_without_hesc(models, tmp_path):
    model = hesc.load(models / "remote_plant.hes", last_day=10)
    named = model.single_level().program
    (tmp_path / "emitted.py").write_text(pyomo_source(named), encoding="utf-8")
    done = subprocess.run([sys.executable, "-c", WITHOUT_HESC], cwd=tmp_path, capture_output=True, check=True)
    objective, line, charges = map(float, done.stdout.split())
    assert objective == pytest.approx(model.solve(gap=1e-7).objective, rel=1e-5)
    assert 0 < 20 * line < objective and charges == 10 * 24


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("remote_plant.hes", {"last_day": 10}),
        ("microgrid.hes", {"samples_used": 3}),
        ("pitfalls/storage_must_not_burn_energy.hes", {}),
        ("pitfalls/constants.hes", {}),
        ("pitfalls/integer_recourse.hes", {}),
    ],
)
def test_every_target_has_the_models_optimum(models, name, overrides):
    model = hesc.load(models / name, **overrides)
    named = model.single_level().program
    expected = pytest.approx(model.solve(gap=1e-7).objective, rel=1e-5)
    assert by_highs(mps_text(named), ".mps") == expected
    assert by_scip(lp_text(named), ".lp") == expected
    assert by_pyomo(built(pyomo_source(named))) == expected


def test_hostile_names_stay_text():
    named = hesc.parse(HOSTILE).single_level().program
    model = built(pyomo_source(named))
    assert "'); raise SystemExit #" in model.import_
    found = [by_pyomo(model), by_scip(mps_text(named), ".mps"), by_highs(lp_text(named), ".lp")]
    assert found == pytest.approx([11.5] * 3)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("remote_plant.hes", {"last_day": 10}), ("pitfalls/storage_must_not_burn_energy.hes", {})],
)
def test_scip_solves_a_model_as_highs_does(models, name, overrides):
    model = hesc.load(models / name, **overrides)
    result, expected = model.solve(solver="scip", gap=1e-7), model.solve(gap=1e-7).objective
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-5))


@pytest.mark.parametrize("name", ["remote_plant.hes", "pitfalls/constants.hes"])
def test_a_missing_solver_is_never_replaced_in_silence(models, name):
    with pytest.raises(HescError, match="`scpi` is not installed"):
        hesc.load(models / name).solve(solver="scpi")


@pytest.mark.parametrize(
    "name",
    [
        "integer_follower.hes",
        "pitfalls/large_dual.hes",
        "pitfalls/maximizing_follower.hes",
        "pitfalls/integer_recourse.hes",
    ],
)
def test_a_bilevel_instance_reads_back_to_the_same_optimum(models, tmp_path, name):
    model = hesc.load(models / name)
    bilevel = flatten(model.problem, keep_levels=True).bilevel
    for suffix, text in zip(("mps", "aux"), bilevel_texts(bilevel, "instance"), strict=True):
        (tmp_path / f"instance.{suffix}").write_text(text)
    result = hesc.load(tmp_path / "instance.mps", aux=tmp_path / "instance.aux").solve(gap=1e-7)
    sign = -1 if bilevel.relaxation.maximize else 1
    assert (result.status, sign * result.objective) == ("optimal", pytest.approx(model.solve().objective))


def test_the_dump_of_the_ir_shows_each_level_and_construct(models):
    upper, lower = ir_text(hesc.load(models / "microgrid.hes").problem).split("\nlower dispatch")
    assert "pv.capacity" in upper and "shortfall" in upper
    assert "dispatch.battery.dynamics" in lower and "exclusive" in lower
