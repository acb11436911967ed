import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import hesc
from hesc.studies.output import write_result

FIXTURES = Path(__file__).parents[1] / "fixtures"
DAYS = """
use std.power
set Day = {"a", "b"}
set Plant = {"coal", "gas"}
param days[Day] = [10, 30]
param cost[Plant] = [20, 50]
param most[Plant] = [10, 100]
time Slot = 1..2 step 3 per Day weight days
param need[Slot] = [5, 21]
b = Bus()
town = Load(b, need)
plant[p in Plant] = Thermal(b, running_cost = cost[p], capacity = most[p])
upper { minimize opex }
"""
RANDOM = """
time Hour = 1..2
param seen = [[1, 4], [3, 0.5]]
random need[time] in 0..9
uncertainty Days = samples(need = seen)
lower day {
  var cheap[time] in 0..2
  var dear[time] >= 0
  supply: cheap + dear >= need
  minimize total(cheap + 7 * dear)
}
upper { minimize expectation(value(day), Days) }
"""


@pytest.fixture(params=["fresh", "json", "folder"])
def solve(request, tmp_path):
    def solved(text, **options):
        model = hesc.parse(text)
        result = model.solve(**options)
        if request.param == "json":
            (tmp_path / "result.json").write_text(result.to_json(), "utf-8")
        elif request.param == "folder":
            write_result(tmp_path, model, result)
        return result if request.param == "fresh" else hesc.read_result(tmp_path)

    return solved


def test_arrays_and_prices_carry_their_members(solve):
    result = solve(DAYS)
    output = result.to_pandas("plant.output")
    assert (output.index.names, list(output.columns)) == (["Day", "Slot"], ["coal", "gas"])
    assert output.loc[("b", 2)].to_dict() == pytest.approx({"coal": 10, "gas": 11})
    assert result.to_pandas("opex") == pytest.approx(102_000)
    assert result.to_xarray()["plant.output"].sel(Plant="gas", Day="a", Slot=2) == pytest.approx(11)
    assert result.price("b.balance").tolist() == pytest.approx([20, 50, 20, 50])
    assert result.dual("b.balance")["b", 2] == pytest.approx(50 * 30 * 3)
    assert "plant.output" in result._repr_html_()
    with pytest.raises(hesc.HescError, match=r"did you mean `b\.balance`"):
        result.price("b.balanse")


@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_what_is_random_has_a_level_of_samples(solve, method):
    result = solve(RANDOM, method=method)
    assert result.to_pandas("day.dear").to_dict() == pytest.approx(
        {(1, 1): 0, (1, 2): 2, (2, 1): 1, (2, 2): 0}
    )
    assert result.price("day.supply").unstack("Hour").to_numpy() == pytest.approx(np.array([[1, 7], [7, 1]]))
    assert result.to_xarray()["value(day)"].to_numpy() == pytest.approx([17, 9.5])


def test_the_table_of_prices_has_the_price_of_energy(tmp_path):
    model = hesc.parse(DAYS)
    write_result(tmp_path, model, model.solve())
    with (tmp_path / "shadow_prices.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["constraint"] == "b.balance"]
    assert [(float(row["price"]), float(row["energy_price"])) for row in rows[:2]] == [(600, 20), (1500, 50)]


def test_time_stamps_become_a_datetime_index():
    text = 'time T = {"2030-01-01 00:00", "2030-01-01 01:00"}\nvar x[time] >= 1\nupper { minimize total(x) }'
    assert hesc.parse(text).solve().to_pandas("x").index[1] == pd.Timestamp("2030-01-01 01:00")


def test_a_plot_draws_the_values():
    [axes] = hesc.parse(DAYS).solve().plot("b.balance").axes
    assert axes.lines[0].get_ydata() == pytest.approx([20, 50, 20, 50])
    [axes] = hesc.parse(RANDOM).solve().plot("day.dear").axes
    assert axes.lines[0].get_ydata() == pytest.approx([0.5, 1])
    pyplot.close("all")


def test_a_result_without_duals_says_why(tmp_path):
    large = hesc.parse("time T = 1..21000\nvar x[time]\nleast: x >= 1\nupper { minimize total(x) }").solve()
    (tmp_path / "result.json").write_text(large.to_json(), "utf-8")
    infeasible = hesc.parse("var x in 0..1\nleast: x >= 2\nupper { minimize x }").solve()
    [old] = FIXTURES.glob("result*.json")
    reasons = {"--out": hesc.read_result(tmp_path), "no solution": infeasible, "again": hesc.read_result(old)}
    for reason, result in reasons.items():
        with pytest.raises(hesc.HescError, match=reason):
            result.dual("least")
    assert len(reasons["--out"].to_pandas("x")) == 21_000
    assert set(reasons["again"].variables) <= set(reasons["again"].to_xarray())
