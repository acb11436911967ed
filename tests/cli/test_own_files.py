"""No command replaces or removes a file that is not hesc's own."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import hesc
from hesc.cli.main import main
from hesc.outputs import RECORD, REPLACED, Output
from hesc.studies.output import write_result

TESTS = Path(__file__).parent.parent
MINE = b"a,b\n1,2\n"
WRITERS = [
    ("solve shop.hes --out o", "o/losses.csv"),
    ("solve shop.hes --out o", "o/result.json"),
    ("evaluate shop.hes --fix order=3 --out o", "o/design.csv"),
    ("compare shop.hes --out o", "o/plans.csv"),
    ("sweep shop.hes --set price=1,2 --out o", "o/report.html"),
    ("pareto shop.hes --against budget --between 1 3 --out o", "o/values.csv"),
    ("compile shop.hes -o o/shop.py", "o/shop.py"),
    ("compile shop.hes --target bilevel-mps -o o/shop.mps", "o/shop.aux"),
    ("days year.csv -n 2 --step 1 -o o/days.csv", "o/days_weights.csv"),
]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    shutil.copytree(TESTS / "fixtures" / "out-format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HESC_TRACEBACK", "1")
    Path("o").mkdir()
    Path("year.csv").write_text("load\n" + "".join(f"{n * n % 17}\n" for n in range(96)))

    def run(command):
        monkeypatch.setattr(sys, "argv", ["hesc", *command.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(("command", "name"), WRITERS)
def test_a_name_that_is_taken_stops_the_command_before_it_works(run, command, name):
    if "bilevel" in command:
        shutil.copy(TESTS / "cases" / "sequences" / "evaluate_tie_limit.hes", "shop.hes")
    path = Path(name)
    path.write_bytes(MINE)
    code, out, err = run(command)
    assert (code, out) == (2, "") and err.startswith(f"{path}: error") and "not one that hesc wrote" in err
    assert list(Path("o").iterdir()) == [path] and path.read_bytes() == MINE
    assert run(f"{command} --overwrite")[0] == 0
    assert run(command)[0] == 0
    edited = path.read_bytes() + b"my note\n"
    path.write_bytes(edited)
    code, _, err = run(command)
    assert code == 2 and "has changed since" in err and path.read_bytes() == edited


def test_an_input_with_the_name_of_a_table_is_kept(run):
    for name in ("out_keeps_inputs.hes", "losses.csv"):
        shutil.copy(TESTS / "cases" / "sequences" / name, name)
    before = Path("losses.csv").read_bytes()
    assert [run("solve out_keeps_inputs.hes --out .")[0] for _ in range(2)] == [0, 0]
    assert Path("losses.csv").read_bytes() == before


def test_a_file_of_ours_that_the_model_reads_is_neither_replaced_nor_removed(run):
    run("solve shop.hes --out o")
    before = {path: path.read_bytes() for path in Path("o").glob("*.csv")}
    text = 'param p = sum(read("o/{}.csv", column = "{}"))\nvar x in 0..p\nmaximize x'
    Path("next.hes").write_text(text.format("variables", "value"))
    code, _, err = run("solve next.hes --out o --overwrite")
    assert code == 2 and "would overwrite the input" in err
    assert all(path.read_bytes() == data for path, data in before.items())
    Path("next.hes").write_text(text.format("losses", "loss"))
    model = hesc.load("next.hes")
    write_result("o", model, model.solve())
    assert Path("o/losses.csv").read_bytes() == before[Path("o/losses.csv")]
    assert not Path("o/operation.csv").exists()


def test_an_edited_table_that_is_not_needed_stays(run):
    run("solve shop.hes --out o")
    Path("o/losses.csv").write_bytes(MINE)
    Path("plain.hes").write_text("var x in 0..1\nmaximize x")
    assert run("solve plain.hes --out o")[0] == 0
    assert Path("o/losses.csv").read_bytes() == MINE and not Path("o/operation.csv").exists()


def test_folders_written_with_no_record_can_be_written_again(run):
    before = Path("solved/variables.csv").read_bytes()
    Path("solved/worst_case.csv").write_bytes(MINE)
    assert run("solve shop.hes --set price=2.5 --out solved")[0] == 0
    assert run("evaluate shop.hes --design solved --out solved")[0] == 0
    assert run("sweep shop.hes --set price=1,2,3 --out swept")[0] == 0
    assert len(hesc.read_sweep("swept").points) == 3
    assert Path("solved/worst_case.csv").read_bytes() == MINE
    assert Path("solved", REPLACED, "1-variables.csv").read_bytes() == before


@pytest.mark.parametrize(
    "flags", ["-o a.py", "-o a.lp", "-o a.mps", "--target latex -o a", "--target ir -o a"]
)
def test_a_compiled_file_with_no_record_is_replaced_and_a_copy_kept(run, flags):
    run(f"compile shop.hes {flags}")
    Path(RECORD).unlink()
    path = Path(flags.split()[-1])
    before = path.read_bytes()
    assert run(f"compile shop.hes --set price=2 {flags}")[0] == 0
    assert path.read_bytes() != before == Path(REPLACED, f"1-{path}").read_bytes()


def test_a_write_that_fails_replaces_nothing(tmp_path):
    def failing():
        yield "half"
        raise KeyboardInterrupt

    output = Output(tmp_path, "test")
    output.write({"a": "1", "b": "1"})
    with pytest.raises(KeyboardInterrupt):
        output.write({"a": "2", "b": failing()})
    assert {path.name: path.read_text() for path in tmp_path.glob("*[ab]")} == {"a": "1", "b": "1"}
    output.write({"a": "3"}, obsolete=output.recorded())
    assert {path.name for path in tmp_path.iterdir()} == {"a", RECORD}


@pytest.mark.parametrize(
    "damage", ["", "[]", '{"format": 1, "files": {"a": 3}}', '{"format": 9, "files": {}}']
)
def test_a_damaged_record_claims_no_file(tmp_path, damage):
    Output(tmp_path, "test").write({"a": "1"})
    (tmp_path / RECORD).write_text(damage)
    with pytest.raises(hesc.HescError, match="in the way"):
        Output(tmp_path, "test").write({"a": "2"})


def test_a_record_claims_nothing_outside_its_folder(tmp_path):
    Output(tmp_path, "test").write({"a": "1"})
    record = json.loads((tmp_path / RECORD).read_text())
    (tmp_path / "o").mkdir()
    (tmp_path / "o" / RECORD).write_text(json.dumps(record | {"files": {"../a": record["files"]["a"]}}))
    assert Output(tmp_path / "o", "test").recorded() == []
