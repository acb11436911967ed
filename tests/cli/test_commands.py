import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import highspy
import pytest

import hesc
from hesc.cli.main import main

FIXTURES = Path(__file__).parent.parent / "fixtures"
MODEL = """
param price = 1.2
random demand in 0..8
uncertainty History = samples(demand = [2, 4, 6])
lower shop {
  var short >= 0
  short >= demand - order
  minimize 3 * short
}
upper {
  var order in 0..8
  var open binary
  let spent = price * order
  gate: order * open >= 1
  minimize spent + expectation(value(shop), History)
}
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("shop.hes").write_text(MODEL)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hesc", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def test_json_goes_to_standard_output_and_progress_to_standard_error(run):
    code, out, err = run("solve", "shop.hes", "--json", "--set", "price=0.5")
    result = json.loads(out)
    assert (code, result["format"], result["status"], result["method"]) == (0, 1, "optimal", "benders")
    assert (result["objective"], result["bound"]) == (pytest.approx(3), pytest.approx(3))
    assert result["variables"] == {"order": pytest.approx(6), "open": 1}
    assert result["expressions"] == {"spent": pytest.approx(3)}
    assert "round 1" in err


def test_the_table_shows_the_design_and_what_was_done(run):
    code, out, _ = run("solve", "shop.hes")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0
    assert {"Objective 6.8", "order 4", "spent 4.8"} <= set(lines)
    assert any(line.startswith("check exact") for line in lines)


def test_no_solution_exits_with_one(run):
    Path("shop.hes").write_text(MODEL.replace(">= 1", ">= 9"))
    code, out, _ = run("solve", "shop.hes", "--json")
    assert (code, json.loads(out)["status"], json.loads(out)["objective"]) == (1, "infeasible", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve missing.hes", "missing.hes"),
        ("solve shop.hes --set prize=1", "did you mean `price`"),
        ("solve shop.hes --set price", "NAME=VALUE"),
        ("solve shop.hes --method bender", "did you mean `benders`"),
        ("solve shop.hes --gap -1", "--gap cannot be"),
        ("solve shop.hes --gap nan", "--gap cannot be"),
        ("solve shop.hes --workers 0", "--workers cannot be"),
        ("solve shop.hes --aux x.aux", "goes with an .mps file"),
        ("solve shop.hes --solver nonesuch", "nonesuch"),
        ("solve shop.hes --out shop.hes/results", "`shop.hes` is a file"),
        ("solve shop.hes --method search --population 99999999999999999999", "--population cannot be"),
        ("sweep shop.hes --set price=1,2 --folds 0", "--folds cannot be"),
        ("compile shop.hes --big-m nan", "--big-m cannot be"),
        ("compile shop.hes --target bilevel-mps -o .", "it is a folder"),
        pytest.param(f"compile shop.hes -o {'x' * 300}.lp", "cannot write here", id="long name"),
        ("days year.csv -o .", "it is a folder"),
        ("compile shop.hes -o model.txt", ".py, .mps or .lp"),
        ("compile shop.hes --target ir -o shop.hes", "would overwrite the model"),
        ("compile shop.hes --target ir --after nothing", "use one of elaborate"),
    ],
)
def test_a_mistaken_call_exits_with_two_and_the_fix(run, arguments, message):
    code, out, err = run(*arguments.split())
    assert (code, out) == (2, "")
    assert message in err
    assert Path("shop.hes").read_text() == MODEL


def test_a_model_with_no_decisions_reports_its_expressions():
    assert hesc.parse("param a = 2\nlet b = 3 * a").solve().expressions == {"b": 6}


def test_rounding_noise_is_reported_as_zero():
    result = hesc.parse(
        "upper {\n var x\n var y\n x == 0.1\n y == 0.3 - 3 * x\n let z = 3 * x - 0.3\n}"
    ).solve()
    assert (result["x"], result["y"], result["z"]) == (0.1, 0, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("set I = 1..1e12", "HESC_MAX_SET_SIZE"),
        ("param p = 9^9^9", "not a finite number"),
        ("param p = " + "(" * 10_000 + "1" + ")" * 10_000, "HESC_MAX_NESTING"),
        ("device D() { d = D() }\nd = D()", "HESC_MAX_RECURSION"),
        ('use "huge.hes"', "uses itself"),
    ],
    ids=["set", "power", "brackets", "device", "file"],
)
def test_what_is_too_large_is_refused_within_a_gigabyte(tmp_path, text, message):
    (tmp_path / "huge.hes").write_text(text)
    command = ["sh", "-c", 'ulimit -v 1000000 && exec "$0" -m hesc solve huge.hes', sys.executable]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=60)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize("command", ["solve", "sweep --set price=1,2"])
def test_json_stays_json_on_a_terminal_that_is_not_utf8(run, monkeypatch, command):
    Path("shop.hes").write_text(MODEL.replace("spent", "dépensé"), encoding="utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
        run(*command.split(), "shop.hes", "--json", "--out", "kept")
    terminal.seek(0)
    assert "dépensé" in str(json.load(terminal))


def test_a_closed_pipe_ends_quietly_and_costs_no_file(tmp_path):
    (tmp_path / "shop.hes").write_text(MODEL)
    reading, writing = os.pipe()
    os.close(reading)
    command = [
        sys.executable,
        "-m",
        "hesc",
        "evaluate",
        "shop.hes",
        "--fix=order=4",
        "--fix=open=1",
        "--out=kept",
    ]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, cwd=tmp_path)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, "")
    assert (tmp_path / "kept" / "evaluate.json").exists()


def test_check_reports_every_error_with_its_place(run):
    assert run("check", "shop.hes")[0] == 0
    Path("shop.hes").write_text(MODEL.replace("3 * short", "3 * shorts").replace("price * order", "prices"))
    code, _, err = run("check", "shop.hes")
    assert code == 2
    assert "shop.hes:8:16: error" in err
    assert "shop.hes:13:15: error" in err


@pytest.mark.parametrize("name", ["shop.mps", "shop.lp"])
def test_a_compiled_file_solves_to_the_same_value(run, name):
    assert run("compile", "shop.hes", "-o", name)[0] == 0
    highs = highspy.Highs()
    highs.readModel(name)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(6.8)


def test_a_bilevel_instance_survives_writing_and_reading(run, models):
    assert (
        run("compile", str(models / "integer_follower.hes"), "--target", "bilevel-mps", "-o", "a.mps")[0] == 0
    )
    assert json.loads(run("solve", "a.mps", "--aux", "a.aux", "--json")[1])["objective"] == pytest.approx(-22)


def test_the_ir_changes_with_the_pass(run):
    before, after = (
        run("compile", "shop.hes", "--target", "ir", "--after", p)[1] for p in ("elaborate", "linearise")
    )
    assert "order" in before
    assert before != after


def test_explain_gives_the_structure_each_big_m_and_the_method(run):
    Path("shop.hes").write_text(MODEL.replace("order * open >= 1", "open => order <= 5"))
    code, out, _ = run("explain", "shop.hes")
    assert code == 0
    assert "for each sample of History; merged" in out
    assert "M = 3, from order <= 8" in out
    assert "benders: " in out


def test_ctrl_c_ends_the_solve_with_a_result():
    rounds = []

    def interrupt(*state):
        rounds.append(state)
        if len(rounds) == 1:
            signal.raise_signal(signal.SIGINT)

    result = hesc.parse(MODEL).solve(progress=interrupt)
    assert result.status == "feasible"
    assert result.bound <= 6.8 <= result.objective + 1e-9
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_check_imports_nothing_heavy(tmp_path):
    (tmp_path / "shop.hes").write_text(MODEL)
    command = [sys.executable, "-X", "importtime", "-m", "hesc", "check", tmp_path / "shop.hes"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"pyomo", "pandas", "torch", "matplotlib", "dask", "scipy.optimize"}


def test_a_result_of_format_one_opens_whole():
    stored = json.loads((FIXTURES / "result-format-1.json").read_text())
    opened = hesc.read_result(FIXTURES / "result-format-1.json").to_dict()
    assert {key: opened[key] for key in stored if key != "format"} == {
        k: v for k, v in stored.items() if k != "format"
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not JSON"),
        ("[]", "no object"),
        ('{"objective": NaN}', "NaN is no number"),
        ("{}", "not a result"),
        ('{"format": 1, "status": "optimal", "variables": 3}', "not a result"),
        ('{"format": 99, "status": ""}', "newer"),
    ],
)
def test_a_file_that_is_no_result_is_refused(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(hesc.HescError, match=message):
        hesc.read_result(tmp_path)
