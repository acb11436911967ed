import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer import Typer
from typer.testing import CliRunner

import hesc
from hesc.cli.days import days as command
from hesc.data.days import Year, read_year, typical_days
from hesc.errors import HescError

app = Typer()
app.command()(command)


def weather(days=365, steps=24, start="2023-01-01"):
    """Cloudy days are windy, and the wind is often at its rated output."""
    random = np.random.default_rng(0)
    clock, storm = np.arange(steps) / steps, random.random((days, 1))
    sun = np.maximum(-np.cos(2 * np.pi * clock), 0) * (1 - 0.8 * storm)
    wind = np.clip(1.3 * storm + random.normal(0, 0.2, sun.shape), 0, 1)
    load = 900 + 300 * np.sin(np.pi * clock) + random.normal(0, 40, sun.shape)
    series = {"sun": sun, "wind": wind, "load": load, "price": 20 - 50 * wind}
    times = pd.date_range(start, periods=days * steps, freq=f"{1440 // steps}min", name="time")
    return pd.DataFrame({name: values.ravel().round(4) for name, values in series.items()}, times)


def repeated(typical):
    """The year that the typical days stand for."""
    return pd.DataFrame({n: np.repeat(v, typical.weights, axis=0).ravel() for n, v in typical.series.items()})


@pytest.mark.parametrize("choice", [{}, {"count": 8}, {"by": "season"}, {"by": "month"}])
def test_energy_range_and_correlation_are_kept_and_the_report_is_true(choice):
    year = weather()
    typical = typical_days(year, **choice)
    made, report = repeated(typical), typical.report()
    assert sorted(np.concatenate(typical.members)) == list(range(365))
    assert made.sum().to_dict() == pytest.approx(year.sum().to_dict())
    assert (made.max() <= year.max()).all() and (made.min() >= year.min()).all()
    assert not typical.series["sun"][:, :6].any()
    for name, errors in report["series"].items():
        gaps = (np.sort(made[name]) - np.sort(year[name])) / np.ptp(year[name])
        assert errors["duration_error"] == pytest.approx(np.sqrt(np.mean(gaps**2)))
        assert errors["energy_error"] == pytest.approx(0, abs=1e-12)
    for pair in report["correlations"]:
        a, b = pair["series"]
        assert (pair["given"], pair["typical"]) == pytest.approx(
            (year[a].corr(year[b]), made[a].corr(made[b]))
        )
        # Storms come in every month here, so calendar groups lose what they do to sun and wind.
        if "by" not in choice or (a, b) == ("wind", "price"):
            assert pair["typical"] == pytest.approx(pair["given"], abs=0.05)


def test_duration_curves_are_closer_than_those_of_the_groups_means():
    year = weather()
    typical, wind = typical_days(year, 4), year["wind"].to_numpy().reshape(365, 24)
    means = np.repeat([wind[days].mean(axis=0) for days in typical.members], typical.weights, axis=0)
    errors = [
        np.std(np.sort(np.ravel(each)) - np.sort(wind.ravel())) for each in (repeated(typical).wind, means)
    ]
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize("sizes", [[200, 100, 65], [80, 70, 60, 50, 40, 30, 20, 15]])
@pytest.mark.parametrize("seed", range(3))
def test_isodata_merges_and_splits_its_way_to_planted_groups(sizes, seed):
    random = np.random.default_rng(seed)
    days = np.repeat(np.eye(24)[: len(sizes)], sizes, axis=0) + random.normal(0, 0.01, (365, 24))
    for count in (None, len(sizes)):
        assert typical_days({"x": days}, count, seed=seed).weights.tolist() == sizes


@given(st.integers(0, 999), st.integers(1, 12), st.integers(1, 3), st.integers(0, 12))
def test_short_and_repetitive_series(seed, length, levels, count):
    days = np.random.default_rng(seed).integers(0, levels, (length, 2)) / 10
    count = min(count, length) or None
    typical = typical_days(Year.of({"x": days, "same": 0 * days + 0.1}, step=12), count, seed=seed)
    assert typical.weights.sum() == length
    assert typical.weights @ typical.series["x"].sum(axis=1) == pytest.approx(days.sum())
    assert count is None or len(typical.labels) == min(count, len(np.unique(days, axis=0)))
    json.dumps(typical.report(), allow_nan=False)


def test_extreme_days_are_kept_as_they_were():
    year = weather()
    typical = typical_days(year, 4, extremes=["load:peak", "wind:least", "price:most"])
    wind = year["wind"].to_numpy().reshape(365, 24)
    at = typical.labels.index("wind_least")
    assert typical.weights[4:].tolist() == [1, 1] and typical.weights.sum() == 365
    assert typical.series["wind"][at].tolist() == wind[wind.sum(axis=1).argmin()].tolist()
    assert typical.series["load"].max() == year["load"].max()


def test_the_seed_fixes_the_days():
    assert typical_days(weather(), seed=3).report() == typical_days(weather(), seed=3).report()


@pytest.mark.parametrize(
    ("days", "start", "weights"),
    [(365, None, [90, 92, 92, 91]), (366, None, [91, 92, 92, 91]), (61, date(2024, 2, 1), [29, 32])],
)
def test_seasons_follow_the_calendar(days, start, weights):
    assert (
        typical_days(Year.of({"x": np.ones(24 * days)}, start=start), by="season").weights.tolist() == weights
    )


def test_a_data_frame_brings_its_own_times():
    frame = weather(31, 48, "2024-02-01")
    typical = typical_days(frame, by="month")
    assert (typical.labels, typical.weights.tolist(), typical.year.step) == (["feb", "mar"], [29, 2], 0.5)
    with pytest.raises(HescError, match="row 6"):
        typical_days(frame.drop(frame.index[5]))


def test_long_wide_and_hour_ending_files_are_joined(tmp_path):
    year = weather(30, start="2024-02-01")
    year[["load"]].shift(freq="h").to_csv(long := tmp_path / "long.csv")
    pd.DataFrame(year["sun"].to_numpy().reshape(30, 24)).to_csv(wide := tmp_path / "sun.csv", index=False)
    found = read_year([wide, long])
    assert found.names == ["sun", "load"]
    assert np.array_equal(found.values, Year.of(year[["sun", "load"]]).values)
    assert typical_days(found, by="month").weights.tolist() == [29, 1]


def test_a_meteorological_year_whose_months_come_from_different_years():
    import pvlib

    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    typical, (frame, _) = typical_days(read_year(path, ["GHI"]), by="month"), pvlib.iotools.read_tmy3(path)
    assert typical.weights.tolist() == [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
    assert repeated(typical)["GHI"].sum() == pytest.approx(frame["ghi"].sum())


@pytest.mark.parametrize("steps", [24, 144])
def test_a_model_reads_what_the_command_writes(tmp_path, monkeypatch, steps):
    monkeypatch.chdir(tmp_path)
    year = weather(40, steps, "2024-02-01")
    year.rename(columns={"load": "Load (kW)", "sun": "光伏"}).to_csv("year.csv")
    arguments = ["year.csv", "-n", "3", "--extreme", "load:peak", "-o", "out/days.csv"]
    lines = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)["model"]
    assert lines in CliRunner().invoke(app, arguments).stdout
    result = hesc.parse(f"{lines}var x[time] >= Load_kW + 光伏\nminimize total(x)").solve()
    assert result.objective == pytest.approx((year["load"] + year["sun"]).sum() * 24 / steps)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda year: year[:-1], "", "9 days of 24 steps, and 23 more"),
        (lambda year: year[5:], "", "--rows 20..235"),
        (lambda year: year.drop(year.index[30]), "", "row 32.* jumps"),
        (lambda year: pd.concat([year.assign(site=s) for s in ("north", "south")]), "", "several sites"),
        (lambda year: year.reset_index(drop=True), "--by month", "--start"),
        (lambda year: weather(400).reset_index(drop=True), "", "--step"),
        (None, "--step 0.5", "1 hours, not 0.5"),
        (None, "--start 2020-01-01", "starts on 2023-01-01"),
        (None, "-n 11", "11 typical days from 10"),
        (None, "-n 2 --by month", "leave the count out"),
        (None, "--by week", "isodata, season or month"),
        (None, "--extreme load", "peak, trough"),
        (None, "--extreme lood:peak", 'did you mean "load"'),
        (None, "--rows 5", "no range"),
        (None, "-o year.csv", "overwrite the input"),
        (None, "-o days.xlsx", "as CSV"),
    ],
)
def test_the_command_refuses_and_writes_nothing(tmp_path, monkeypatch, change, options, message):
    monkeypatch.chdir(tmp_path)
    (change(weather(10)) if change else weather(10)).to_csv("year.csv")
    with pytest.raises(HescError, match=message):
        CliRunner().invoke(app, ["year.csv", *options.split()], catch_exceptions=False)
    assert [path.name for path in tmp_path.iterdir()] == ["year.csv"]
