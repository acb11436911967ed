import csv
import json

import pytest
from typer.testing import CliRunner

from hesc.cli.app import app
from hesc.errors import HescError

SHOP = """
param demands = [1, 3, 4, 6, 9]
param radius = 0.2
random demand in 0..12
uncertainty History = samples(demand = demands)
lower shop {
  var short >= 0
  short >= demand - order
  minimize short
}
upper {
  var order in 0..12
  risk: expectation(value(shop), wasserstein(History, radius)) <= 1
  minimize order
}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "shop.hes").write_text(SHOP)
    (tmp_path / "mine.json").write_text('{"order": 7}')

    def invoke(line):
        command, *flags = line.split()
        return CliRunner().invoke(app, [command, "shop.hes", *flags], catch_exceptions=False)

    return invoke


@pytest.mark.parametrize(
    ("line", "said", "table", "column", "expected"),
    [
        ("pareto --against risk --between -1 1 --set radius=0", "is exact", "points", "objective", [9, 6, 5]),
        ("evaluate --fix order=3 --set demands=[2,5]", "50.0%", "outcomes", "outcome", [0, 2]),
        (
            "compare --test demands=[2,5] --baseline mine.json",
            "Out of sample",
            "in_sample_limits",
            "share",
            [0.2, 0, 0.2, 0.2, 0.2],
        ),
        ("sweep --set radius=0,0.6 --folds 5", "chooses radius=0.6", "points", "objective", [5, 7]),
        ("sweep --set demands=[1,3],[5,7] --set radius=0", "[5, 7]", "points", "objective", [1, 5]),
    ],
)
def test_a_study_prints_a_table_and_writes_its_folder(run, tmp_path, line, said, table, column, expected):
    assert said in run(line).stdout
    done = run(f"{line} --json --out out")
    printed = json.loads(done.stdout)
    assert (done.exit_code, printed["format"]) == (0, 1)
    assert printed == json.loads((tmp_path / "out" / f"{line.split()[0]}.json").read_text())
    assert "</html>" in (tmp_path / "out" / "report.html").read_text()
    rows = csv.DictReader((tmp_path / "out" / f"{table}.csv").read_text("utf-8-sig").splitlines())
    assert [float(row[column]) for row in rows] == pytest.approx(expected)


def test_no_solution_is_exit_status_1(run, tmp_path):
    assert run("pareto --against risk --between -2 -1").exit_code == 1
    (tmp_path / "shop.hes").write_text(SHOP.replace("order in 0..12", "order in 0..1"))
    assert run("sweep --set radius=0,0.1").exit_code == run("compare").exit_code == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate --fix order", "cannot read `--fix order`"),
        ("sweep --set radius=1,,2", "has an empty value"),
    ],
)
def test_mistakes_in_flags_are_explained(run, line, message):
    with pytest.raises(HescError, match=message):
        run(line)
