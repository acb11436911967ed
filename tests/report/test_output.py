"""The folder that `--out` writes, read back as a spreadsheet and a browser would."""

import csv
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

import hesc
from hesc.errors import HescError
from hesc.outputs import RECORD
from hesc.results.report import structure
from hesc.studies.output import Curve, write_result, write_study

ISLAND = """
param radius = 0
param limit = 3
time 小时 = 1..4
set Site = {"北区", "=1+1", "<script>alert(1)</script> $x$, \\\\y"}
random load[time] in 0..9
uncertainty History = samples(load = [1, 2, 5, 2,  2, 1, 7, 3,  1, 1, 3, 1])
uncertainty Plausible = wasserstein(History, radius)
account capex
account net[time]
device Tank() {
  size room >= 0
  var fill[time] in -room..room
  var q[time] in 0..room
  q == prev(q) + fill
  net -= fill
  capex += 0.4 * room
}
device Plant() {
  size capacity in 0..1
  net += capacity
  capex += capacity
}
水箱 = Tank()
plant[s in Site] = Plant()
lower run {
  var stored[time] >= 0
  net += stored - load
  balance: net >= 0
  minimize total(stored)
}
upper {
  let twice = 2 * value(run)
  risk: cvar(twice, Plausible, level = 0.5) <= limit
  minimize 5 + capex + 0.1 * expectation(value(run), History)
}
"""


def written(folder, text, **params):
    model = hesc.parse(text, **params)
    result = model.solve()
    write_result(folder, model, result)
    return model, result


def rows(path, **wanted):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def column(path, heading="value", **wanted):
    return np.array([float(row[heading]) for row in rows(path, **wanted)])


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def island(tmp_path_factory):
    folder = tmp_path_factory.mktemp("island")
    return folder, *written(folder, ISLAND, radius=0.1)


def test_the_tables_hold_each_samples_operation(island):
    folder, _, result = island
    operation = folder / "operation.csv"
    assert json.loads((folder / "result.json").read_text("utf-8")) == json.loads(result.to_json())
    second = {"distribution": "History", "sample": "2"}
    assert column(operation, name="load", **second).tolist() == [2, 1, 7, 3]
    assert [row["小时"] for row in rows(operation, name="load", **second)] == ["1", "2", "3", "4"]
    shed = column(operation, name="run.stored", **second).sum()
    assert shed > 0
    assert column(operation, name="twice", **second) == pytest.approx([2 * shed])
    assert column(folder / "losses.csv", "loss", **second) == pytest.approx([2 * shed, shed])
    shares = column(folder / "contributions.csv", account="run.net", **second).reshape(-1, 4)
    assert shares.sum(axis=0) == pytest.approx(column(operation, name="run.net", **second))
    assert column(folder / "variables.csv", name="plant.capacity") == pytest.approx(result["plant.capacity"])


def test_the_worst_case_spends_the_radius(island):
    moves = rows(island[0] / "worst_case.csv")
    assert sum(float(row["mass"]) * abs(float(row["change"])) for row in moves) == pytest.approx(
        0.1, rel=1e-4
    )
    samples = {"1": [1, 2, 5, 2], "2": [2, 1, 7, 3], "3": [1, 1, 3, 1]}
    assert all(float(row["observed"]) == samples[row["sample"]][int(row["小时"]) - 1] for row in moves)


def test_names_stay_text(island):
    folder = island[0]
    members = [row["Site"] for row in rows(folder / "variables.csv", name="plant.capacity")]
    assert members == ["北区", "'=1+1", "<script>alert(1)</script> $x$, \\\\y"]
    page = Page((folder / "report.html").read_text("utf-8"))
    assert "script" not in page.tags
    assert f"plant.capacity[{members[2]}]" in page.texts
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_costs_sum_to_the_objective_and_stores_are_found_by_structure(island):
    _, model, result = island
    costs = structure.costs(model.problem, result._solution)
    assert set(costs) == {"constant", "plant.capacity", "水箱.room", "run.stored"}
    assert sum(costs.values()) == pytest.approx(result.objective)
    assert costs["水箱.room"] == pytest.approx(0.4 * result["水箱.room"])
    assert [each.name for each in structure.stores(model.problem)] == ["run.水箱.q"]


def test_a_browser_shows_the_charts_without_an_error(island, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")

    def opened(path):
        flags = (
            "--headless --no-sandbox --disable-gpu --disable-background-networking --enable-logging=stderr"
        )
        command = [
            browser,
            *flags.split(),
            f"--user-data-dir={tmp_path / 'profile'}",
            "--dump-dom",
            path.as_uri(),
        ]
        run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
        return run.stdout, [line for line in run.stderr.splitlines() if ":CONSOLE" in line]

    report = island[0] / "report.html"
    document, errors = opened(report)
    assert errors == []
    captions = " | ".join(re.findall(r"<figcaption>(.*?)</figcaption>", document))
    for caption in ("run.net in sample 2", "run.水箱.q", "cvar(twice", "load in the largest move", "rounds"):
        assert caption in captions
    assert Page(document).tags.count("svg") == Page(document).tags.count("figure")
    assert ">小时</text>" in document
    broken = tmp_path / "broken.html"
    broken.write_text(report.read_text("utf-8").replace("<main>", "<main><script>0</script>"), "utf-8")
    assert opened(broken)[1]


def test_a_later_result_leaves_no_table_of_an_earlier_one(tmp_path):
    text = "param top = 2\nupper {\n var x in 0..top\n need: x >= 1\n minimize x }"
    (tmp_path / "mine.csv").write_text("1")
    written(tmp_path, text)
    assert (tmp_path / "variables.csv").exists()
    written(tmp_path, text, top=0.5)
    assert {path.name for path in tmp_path.iterdir()} == {"mine.csv", "report.html", "result.json", RECORD}
    assert "raise the upper bound of x from 0.5 to 1" in (tmp_path / "report.html").read_text("utf-8")


def test_a_long_year_with_periods_and_no_accounts(tmp_path):
    text = """
    set Season = {"wet", "dry"}
    time Hour = 1..480 per Season
    set value = 1..2
    upper {
      var a[value, time] in 0..1
      var b[value, time] >= 0
      supply: a + b == 2 + sin(Hour)
      minimize total(b)
    }"""
    written(tmp_path, text)
    assert len(rows(tmp_path / "variables.csv", name="a", Season="dry", value_="2")) == 480
    texts = Page((tmp_path / "report.html").read_text("utf-8")).texts
    assert {"supply, all members together", "supply[2]", "Season, Hour (means of 24 steps)", "dry"} <= set(
        texts
    )


def test_a_study(tmp_path):
    points = [{"case": "@x", "cost": -1.5}, {"case": "b", "cost": None, "note": 'say "no"'}]
    chart = Curve("Front", "case", "cost", {"_cost $": (["@x", "b"], [-1.5, None])})
    write_study(
        tmp_path,
        "sweep",
        {"format": 1, "best": np.float64("inf"), "points": points},
        {"points": points},
        [chart],
    )
    assert json.loads((tmp_path / "sweep.json").read_text()) == {"format": 1, "best": None, "points": points}
    assert [list(row.values()) for row in rows(tmp_path / "points.csv")] == [
        ["'@x", "-1.5", ""],
        ["b", "", 'say "no"'],
    ]
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert page.tags.count("svg") == 1 and "_cost $" in page.texts


def test_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "taken").write_text("kept")
    with pytest.raises(HescError, match="cannot write here"):
        written(tmp_path / "taken", "upper { var x in 0..1 }")
    assert (tmp_path / "taken").read_text() == "kept"


def test_a_result_of_another_model_is_refused(island, tmp_path):
    with pytest.raises(HescError, match="another model"):
        write_result(tmp_path, hesc.parse(ISLAND), island[2])
