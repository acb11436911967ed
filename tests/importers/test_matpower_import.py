"""`hesc import matpower` against PYPOWER's DC optimal power flow."""

import numpy as np
import pytest
from typer.testing import CliRunner

import hesc
from hesc.cli.app import app
from hesc.errors import HescError
from hesc.importers.matpower import translate

pypower = pytest.importorskip("pypower.api")
pytestmark = pytest.mark.filterwarnings("ignore")


def written(case, folder, more=""):
    tables = [
        f"mpc.{name} = [\n"
        + "".join("\t".join(map(repr, row)) + ";\n" for row in case[name].tolist())
        + "];\n"
        for name in ("bus", "gen", "branch", "gencost")
    ]
    (folder / "case.m").write_text(
        f"function mpc = case\nmpc.baseMVA = {case['baseMVA']};\n{''.join(tables)}{more}"
    )
    return folder / "case.m"


def awkward():
    """Taps, a phase shift, a shunt, a limit on an angle, an unrated line, and parts out of service."""
    case = pypower.case30()
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    bus[4, 4], bus[25, 1], gen[5, 7], branch[19, 10] = 3, 4, 0, 0
    branch[10, 8], branch[11, 9], branch[2, 5], branch[0, 11:13] = 0.93, 2, 0, (-5, 0.8)
    bus[24, 2] = 1  # Else two like lines are full in series, and the price between them is not unique.
    branch[9, 5], case["gencost"][:, 6] = 22, 40
    return case


def linear():
    case = awkward()
    case["gencost"][:, 4] = 0
    return case


@pytest.mark.parametrize("make", [linear, pypower.case30pwl, pypower.case14, awkward])
def test_the_optimum_is_pypowers(make, tmp_path):
    done = CliRunner().invoke(
        app, ["import", "matpower", str(written(make(), tmp_path)), "-o", str(tmp_path)]
    )
    assert done.exit_code == 0, done.exception
    known = pypower.rundcopf(make(), pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    result = hesc.load(tmp_path / "model.hes").solve(gap=1e-8)
    assert known["success"] and result.objective == pytest.approx(known["f"], rel=1e-6)
    if make is not pypower.case30pwl:
        prices = known["bus"][known["bus"][:, 1] != 4, 13]
        assert np.ravel(result.price("node.balance")) == pytest.approx(prices, rel=2e-3)


@pytest.mark.parametrize(
    ("table", "place", "value", "named"),
    [
        ("gencost", (0, 4), -1, "concave"),
        ("gencost", (1, 3), 9, "lacks the terms"),
        ("gen", (0, 0), 99, "row 15.*not in mpc.bus"),
        ("bus", (1, 0), 1, "used twice"),
    ],
)
def test_a_fault_is_placed(table, place, value, named, tmp_path):
    case = pypower.case9()
    case[table][place] = value
    with pytest.raises(HescError, match=named):
        translate(written(case, tmp_path))


@pytest.mark.parametrize("more", ["mpc.A = sparse(1, 9);", "mpc.dcline = [1 2 1 0 0];"])
def test_an_extension_is_named(more, tmp_path):
    with pytest.raises(HescError, match=more.split()[0]):
        translate(written(pypower.case9(), tmp_path, more))
