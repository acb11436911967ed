"""The report of a system with many units on a network, and of a long time axis."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import hesc
from hesc.cli.result_text import result_text
from hesc.results.report import network, structure
from hesc.results.report.result_page import result_page

STAMPS = ", ".join(f'"{each}"' for each in pd.date_range("2030-01-01", periods=24, freq="h"))
GRID = f"""
use std.power
time Hour = {{{STAMPS}}}
set Node = {{"north", "middle", "south"}}
set Unit = 1..20
set Cable = 1..2
param kind[u in Unit] = where(u <= 15, "wind", "gas")
param home[u in Unit] in Node = where(u <= 15, "north", "south")
param start[Cable] in Node = ["north", "middle"]
param end[Cable] in Node = ["middle", "south"]
param rating[Cable] = [8, 32]
node[n in Node] = Bus(networked = true)
town = Load(node["south"], 10)
unit[u in Unit] = Thermal(node[home[u]], running_cost = where(u <= 15, 1, 50), capacity = 1)
cable[c in Cable] = Line(node[start[c]], node[end[c]], 0.1, capacity = rating[c])
let cheap = sum(unit[u].output for u in Unit if u <= 15)
upper {{ minimize opex }}
"""


@pytest.fixture(scope="module")
def grid():
    model = hesc.parse(GRID)
    result = model.solve()
    return model.problem, result, result_page("grid", model.problem, result)


def test_sizes_and_costs_are_summed_by_kind_and_shown_apart_from_operation(grid):
    problem, result, _ = grid
    design, operation = result_text(problem, result).split("Design")[1].split("Operation")
    assert re.findall(r"unit.capacity: (\w+), sum of \d+ +(\d+)", design) == [("gas", "5"), ("wind", "15")]
    assert "angle" in operation
    assert "angle" not in design
    expected = {"unit.output: wind": 24 * 8, "unit.output: gas": 24 * 2 * 50}
    assert structure.costs(problem, result._solution) == pytest.approx(expected)


def test_the_network_has_its_loading_and_prices(grid, monkeypatch):
    problem, result, _ = grid
    monkeypatch.setattr(network, "network_chart", lambda drawn: drawn)
    [drawn] = network.networks(problem, result._solution)
    assert drawn.edges.tolist() == [[0, 1], [1, 2]]
    assert drawn.loading == pytest.approx([1, 0.25])
    assert drawn.prices == pytest.approx([1, 50, 50])


def test_a_kind_keeps_its_colour_and_time_stamps_do_not_overlap(grid):
    *_, page = grid
    colours = re.findall(r'background: (#\w+)"></i>gas<', page)
    assert len(colours) > 1
    assert len(set(colours)) == 1
    assert "<figcaption>cheap</figcaption>" in page
    chart = page.split("all members together")[2].split("</svg>")[0]
    places = [float(x) for x in re.findall(r'<text[^>]* x="([\d.]+)"[^>]*>2030-', chart)]
    assert len(places) > 2
    assert min(b - a for a, b in pairwise(places)) > 9 * 0.65 * len("2030-01-01 00:00:00")


def test_a_long_time_axis_is_drawn_by_day_and_hour_and_as_duration_curves():
    text = "time Hour = 1..960\nparam need[time] = 0\nvar x[time]\nsupply: x >= need\nlet twice = 2 * x\n"
    model = hesc.parse(text + "upper { minimize total(x) }", need=np.arange(960) % 24)
    page = result_page("long", model.problem, model.solve())
    assert {"twice: duration curves", "twice, by day and hour"} <= set(re.findall("<figcaption>(.*?)<", page))
    assert "data:image/png" in page
