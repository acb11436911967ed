"""Tables reach the declared axes by their labels and times, from files and from Python."""

import itertools
import os
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hesc.compiler.elaboration import elaborate_text
from hesc.data.days import read_year
from hesc.data.errors import DataError
from hesc.dsl.diagnostics import ModelError

TECH = 'set Tech = {"wind", "pv", "gas"}\n'
BUS = 'set Bus = {"n", "s"}\n'
COSTS = "tech,cost\ngas,3\nwind,1\npv,2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem_of(model, *tables, **given):
    for name, table in zip("ab", tables, strict=False):
        Path(name).write_text(table, encoding="utf-8")
    return elaborate_text(model, given)


def x_of(model, *tables, **given):
    return problem_of(model, *tables, **given).parameters["x"].values.tolist()


def series(times, values=None, head="time,v"):
    return (
        head + "\n" + "".join(f"{t},{v}\n" for t, v in zip(times, values or range(len(times)), strict=True))
    )


def hours(count, start=datetime(2023, 1, 1), form="%Y-%m-%d %H:%M", step=1):
    return [f"{start + timedelta(hours=step * k):{form}}" for k in range(count)]


def over(count, options=""):
    return f'time Hour = 1..{count}\nparam x[time] = read("a"{options})'


NAMES = (
    ["north", "Süd", "east end", "w-2", "Øst"],
    ["coal", "gas turbine", "pv", "hydro", "b7"],
    [11, 3, 20, 7, 5],
)


@given(st.data(), st.randoms(use_true_random=False))
def test_a_labelled_array_reads_back_however_it_is_written(tmp_path_factory, data, chance):
    pools = data.draw(st.permutations(NAMES))
    first, second = (pool[: data.draw(st.integers(2, 5))] for pool in pools[:2])
    values = {pair: chance.randrange(-9999, 9999) / 16 + 1 / 32 for pair in itertools.product(first, second)}
    form, harm = (
        data.draw(st.sampled_from(each)) for each in (["wide", "turned", "long"], ["", "drop", "misspell"])
    )
    victim = data.draw(st.sampled_from(first + second))
    rows, columns = (
        [m for m in chance.sample(each, len(each)) if (m, harm) != (victim, "drop")]
        for each in (first, second)
    )

    def shown(label):
        if (label, harm) == (victim, "misspell"):
            return label + ("x" if isinstance(label, str) else 100)
        return label.upper().replace(" ", "\u00a0") if isinstance(label, str) and len(label) % 2 else label

    if form == "long":
        body = [[shown(a), shown(b), values[a, b]] for a in rows for b in columns]
        table = [["i", "j", "value"], *chance.sample(body, len(body))]
    elif form == "wide":
        table = [["i", *map(shown, columns)], *([shown(a), *(values[a, b] for b in columns)] for a in rows)]
    else:
        table = [["j", *map(shown, rows)], *([shown(b), *(values[a, b] for a in rows)] for b in columns)]
    delimiter = data.draw(st.sampled_from(",;\t|"))
    path = tmp_path_factory.getbasetemp() / "labelled.csv"
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in table), encoding=encoding)
    sets = "".join(f"set {name} = {each}\n" for name, each in (("I", first), ("J", second)))
    model = sets.translate(str.maketrans("[]'", '{}"')) + f'param x[I, J] = read("{path.as_posix()}")'
    if harm:
        with pytest.raises(ModelError, match=f'"{victim}"'):
            x_of(model)
    else:
        assert x_of(model) == [[values[a, b] for b in second] for a in first]


WIDE = "hour,s,n\n2,4,2\n1,3,1\n"
GRID = BUS + "time Hour = 1..2\n"
READS = {
    "scaled": (TECH + 'param x[Tech] = 10 * read("a") + 1', [COSTS], [11, 21, 31]),
    "in a built-in": (TECH + 'param x[Tech] = max(read("a"), 1.5)', [COSTS], [1.5, 2, 3]),
    "through a name": (TECH + 'param y = -read("a")\nparam x[Tech] = y', [COSTS], [-1, -2, -3]),
    "through a func": (TECH + 'func f(v) = 2 * v\nparam x[Tech] = f(read("a"))', [COSTS], [2, 4, 6]),
    "met by an array": (TECH + 'param w[Tech] = [1, 0, 0]\nparam x = sum(w * read("a"))', [COSTS], 1),
    "two orders": (
        TECH + 'param x[Tech] = read("a") * read("b")',
        [COSTS, "t,v\npv,2\ngas,3\nwind,1"],
        [1, 4, 9],
    ),
    "a subset": ('set T = {"pv", "gas"}\nparam x[T] = read("a") / sum(read("a"))', [COSTS], [1 / 3, 0.5]),
    "a gap outside the subset": ('set T = {"a"}\nparam x[T] = read("a")', ["k,v\nb,\na,2\nc,4"], [2]),
    "by position": (TECH + 'param x[Tech] = read("a", by = "position")', [COSTS], [3, 1, 2]),
    "other labels": (TECH + 'param x[Tech] = read("a")', ["plant,v\nA,1\nB,2\nC,3"], [1, 2, 3]),
    "a scaled default": (TECH + 'param x[Tech] = 2 * read("a", default = 4)', ["t,v\npv,1\ngas,"], [8, 2, 8]),
    "numbered members": (
        'set Bus = 1..3\nparam x[Bus] = read("a")',
        ["bus,v\n3,30\n1,10\n2,20"],
        [10, 20, 30],
    ),
    "ends are no labels": (
        'set L = 1..3\nparam x[L] = read("a", column = "v")',
        ["from,v\n3,1\n1,2\n2,3"],
        [1, 2, 3],
    ),
    "another set's members": (
        'set Bus = 1..3\nset G = 1..3\nparam x[G] = read("a", column = "v")',
        ["bus,v\n3,1\n1,2\n2,3"],
        [1, 2, 3],
    ),
    "an index from 0": ('set K = 1..3\nparam x[K] = read("a")', ["id,v\n0,5\n1,6\n2,7"], [5, 6, 7]),
    "a counter of cells": (
        'set A = 1..2\nset B = 1..2\nparam x[A, B] = read("a")',
        ["id,v\n1,5\n2,6\n3,7\n4,8"],
        [[5, 6], [7, 8]],
    ),
    "hours across": (
        'set D = 1..2\ntime H = 1..2\nparam x[D, time] = read("a")',
        [",1,2\n0,5.5,6\n1,7,8"],
        [[5.5, 6], [7, 8]],
    ),
    "hours that end": (over(4), [series([f"03/12/2023 0{h}:00" for h in (1, 2, 4, 5)])], [0, 1, 2, 3]),
    "an absent step": (over(4, ', fill = "linear"'), [series([1, 2, 4], head="hour,v")], [0, 1, 1.5, 2]),
    "stamps in a later column": (
        over(3, ', column = "v"'),
        [series([f"44,202301010{h}" for h in (2, 1, 0)], head="station,when,v")],
        [2, 1, 0],
    ),
    "numbered members in a long table": (
        'set Bus = 1..2\ntime Hour = 1..2\nparam x[Bus, time] = read("a", column = "v")',
        [series([f"{time},{bus}" for time in hours(2) for bus in (2, 1)], head="time,node,v")],
        [[1, 3], [0, 2]],
    ),
    "a profile for every member": (
        GRID + 'param x[b in Bus, t in time] = t * read("a")',
        ["hour,v\n2,4\n1,3"],
        [[3, 8], [3, 8]],
    ),
    "times as members": (
        'time T = read("a", column = "time")\nparam y[T] = read("a")\nparam x = y["2023-01-01 00:00"]',
        [series(hours(3)[::-1])],
        2,
    ),
    "one label throughout": (
        'param x = read("a")',
        ["k,v\nTotal load,1\nTotal load,2\nTotal load,3"],
        [1, 2, 3],
    ),
    "notes set apart": (over(2), [series(hours(2)) + "\nv: power (W)\n"], [0, 1]),
    "labels": (
        TECH + BUS + 'param x[Tech] in Bus = read("a", column = "at", default = "n")',
        ["name,at\ngas,s\nwind,\n"],
        ["n", "n", "s"],
    ),
    "a square": (
        BUS + 'set To = Bus\nparam x[Bus, To] = read("a")',
        [",s,n\nn,2,1\ns,4,3"],
        [[1, 2], [3, 4]],
    ),
    "named indices": (GRID + 'param x[b in Bus, t in time] = t * read("a")', [WIDE], [[1, 4], [3, 8]]),
    "a column for each": (
        GRID + 'param x[b in Bus, t in time] = read("a", column = b)',
        [WIDE],
        [[1, 2], [3, 4]],
    ),
    "a numbered column for each": (
        'set L = {2, 1}\ntime Hour = 1..2\nparam x[l in L, time] = read("a", column = l)',
        [",1,2\n0,1.5,2.5\n1,3.5,4.5"],
        [[2.5, 4.5], [1.5, 3.5]],
    ),
    "days by label": (
        'set D = {"a", "b"}\ntime Hour = 1..2 per D\nparam x[time] = read("a")',
        ["day,hour,v\nb,2,4\na,1,1\nb,1,3\na,2,2"],
        [[1, 2], [3, 4]],
    ),
    "days far apart": (
        'set D = 1..2\ntime Hour = 1..3 per D\nparam x[time] = read("a")',
        [series(hours(3) + hours(3, datetime(2023, 7, 1)))],
        [[0, 1, 2], [3, 4, 5]],
    ),
    "uneven steps": (
        'time T = 1..3 step [1, 4, 2]\nparam x[time] = read("a")',
        [series([hours(6)[k] for k in (0, 1, 5)])],
        [0, 1, 2],
    ),
    "resampled to uneven steps": (
        'time T = 1..3 step [1, 4, 2]\nparam x[time] = read("a", resample = "mean")',
        [series(hours(7))],
        [0, 2.5, 5.5],
    ),
    "steps read for the time axis": (
        'time T = 1..2 step x\nparam x[T] = read("a")',
        ["step,v\n2,3\n1,4"],
        [4, 3],
    ),
    "summed": (over(2, ', resample = "sum"'), [series(hours(4, step=0.5))], [1, 5]),
    "repeated": (over(4, ', resample = "repeat"'), [series(hours(2, step=2))], [0, 0, 1, 1]),
    "shared out": (over(4, ', resample = "sum"'), [series(hours(2, step=2))], [0, 0, 0.5, 0.5]),
    "an absent time": (
        over(5, ', fill = "linear"'),
        [series(hours(3) + hours(5)[4:], [1, 2, 3, 7])],
        [1, 2, 3, 5, 7],
    ),
    "the previous value": (over(3, ', fill = "previous", missing = "-"'), ["v\n1\n-\n3"], [1, 1, 3]),
    "a long table filled": (
        BUS + 'time Hour = 1..3\nparam x[Bus, time] = read("a", fill = "linear")',
        ["hour,bus,v\n1,s,4\n1,n,1\n2,n,2\n3,s,6\n3,n,3"],
        [[1, 2, 3], [4, 5, 6]],
    ),
    "Unix times": (over(3), [series([1700007200, 1700000000, 1700003600], head="when,v")], [1, 2, 0]),
    "YYYYMMDDHH": (over(3), [series([2023010200, 2023010123, 2023010122], head="MESS_DATUM,v")], [2, 1, 0]),
    "a decimal mark": (over(2, ', decimal = "."'), ["hour;v\n1;42,500\n2;1,000"], [42500, 1000]),
    "a comment": ('param x = read("a")', ["k,v\n#1,1\n# old,5\n#2,2"], [1, 2]),
    "a member called Total": (
        'set F = {"a", "b", "Total"}\nparam x[F] = read("a")',
        ["f,v\na,1\nb,2\nTotal,3"],
        [1, 2, 3],
    ),
    "totals beside the members": (TECH + 'param x[Tech] = read("a")', [COSTS + "Total,6"], [1, 2, 3]),
}


@pytest.mark.parametrize("name", READS)
def test_reads(name):
    model, tables, expected = READS[name]
    assert x_of(model, *tables) == expected


REFUSALS = {
    '"pv" of `Tech` cannot be found .* "solar"': (
        TECH + 'param x[Tech] = read("a")',
        [COSTS.replace("pv", "solar")],
    ),
    'row 5.* second row is labelled "pv"': (TECH + 'param x[Tech] = read("a")', [COSTS + "pv,4"]),
    'no row is labelled "s", "2"': (
        GRID + 'param x[Bus, time] = read("a")',
        ["bus,hour,v\nn,1,1\nn,2,2\ns,1,3"],
    ),
    "3 rows of 2": ('set A = 1..2\nset B = 1..3\nparam x[A, B] = read("a")', ["u,v\n1.5,2\n3,4\n5,6"]),
    "same order": (TECH + 'param x[Tech] = max(read("a"), read("b"))', [COSTS, "t,v\npv,2\ngas,3\nwind,1"]),
    "step is 2 h": (over(3), [series(hours(3, step=2))]),
    "step is 0.25 h": (
        'time H = 1..2\nrandom w[time]\nuncertainty S = samples(w = read("a"))',
        [series(hours(4, step=0.25))],
    ),
    "there are 3 values": (over(2), ["hour,v\n1,5\n2,6\n3,7"]),
    "jumps from 2023-03-19 01:00": (
        over(4),
        [series(hours(2, datetime(2023, 3, 19)) + hours(2, datetime(2023, 3, 19, 3)))],
    ),
    "row 2.* the cell is empty": (over(3, ', fill = "linear"'), ["hour,v\n1,\n2,1\n3,2"]),
    '"#DIV/0!" is not a number': (over(2, ", default = 0"), ["hour,v\n1,#DIV/0!\n2,1"]),
    "may be 1 or 1000": ('param x = read("a")', ["v\n950\n1.000\n1.200"]),
    "sums up those above": ('param x = read("a")', ["k,v\na,1\nb,2\nc,4\n,7"]),
    '"Subtotal"': ('param x = read("a")', ["k,v\na,1\nb,2\nSubtotal,3\nc,4\nd,1\ne,9\nf,2"]),
    "would add an axis": (GRID + 'param x[b in Bus, t in time] = max(read("a"), t)', [WIDE]),
    "there are 4 values": (
        over(4),
        [series([f"{t},{b}" for t in hours(2) for b in "ab"], head="time,site,v")],
    ),
    "Alle gesamt": ('param x = read("a")', ["k;v\na;1,5\nb;2\nAlle gesamt;3,5"]),
    "no time zone": (over(2, ', zone = "Mars"'), [series(hours(2))]),
    "whole steps": (over(1, ', resample = "mean"'), [series(hours(5, step=0.25))]),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals(words):
    model, tables = REFUSALS[words]
    with pytest.raises(ModelError, match=words):
        x_of(model, *tables)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/Denver", "Australia/Sydney"])
def test_a_year_by_the_local_clock(zone):
    start = datetime(2023, 1, 1, tzinfo=ZoneInfo(zone)).astimezone(UTC)
    times = [f"{(start + timedelta(hours=k)).astimezone(ZoneInfo(zone)):%d.%m.%Y %H:%M}" for k in range(8760)]
    assert x_of(over(8760), series(times)) == list(range(8760))
    assert x_of(over(8760), series(times[::-1])) == list(range(8760))[::-1]


def test_zones_are_compared_and_moved():
    east, utc = (series(hours(24, form=f"%Y-%m-%dT%H:%M{zone}")) for zone in ("+08:00", "Z"))
    model = 'time H = 1..24\nparam y[time] = read("a")\nparam x[time] = read("b"{})'
    with pytest.raises(ModelError, match=r"zone UTC, .* UTC\+08:00"):
        x_of(model.format(""), east, utc)
    with pytest.raises(DataError, match="zone"):
        read_year(["a", "b"])
    problem = problem_of(model.format(', zone = "Asia/Shanghai"'), east, utc)
    assert problem.parameters["x"].values.tolist() == [*range(16, 24), *range(16)]
    assert "last 8 steps" in problem.warnings[0]
    assert x_of(model.format(""), east, east.replace("2023", "2019")) == list(range(24))


def test_filling_and_a_doubtful_default_warn():
    assert (
        "2 missing values" in problem_of(over(4, ', fill = "linear"'), "hour,v\n1,1\n2,\n3,\n4,4").warnings[0]
    )
    (warning,) = problem_of(
        TECH + 'param x[Tech] = read("a", default = 0)', COSTS.replace("wind", "wnd")
    ).warnings
    assert '"wnd"' in warning


def test_samples_in_a_shuffled_long_table():
    rows = [f"{name},{hour},{10 * k + hour}" for k, name in enumerate("pq") for hour in (1, 2, 3)]
    table = "\n".join(["scenario,hour,v", rows[0], *random.Random(1).sample(rows[1:], 5)])
    problem = problem_of('time H = 1..3\nrandom w[time]\nuncertainty S = samples(w = read("a"))', table)
    assert problem.uncertainties[0].samples.values.tolist() == [[1, 2, 3], [11, 12, 13]]


def test_objects_from_python():
    frame = pd.DataFrame({"s": [4, 3], "n": [2, 1]}, pd.to_datetime(hours(2)[::-1]))
    array = frame.stack().rename_axis(["time", "bus"]).to_xarray()
    for each in (frame, frame.T, frame.stack(), array, array.T, array.to_dataset(name="v")):
        assert x_of(GRID + "param x[Bus, time] = 0", x=each) == [[1, 2], [3, 4]]
        assert x_of(GRID + 'param f = "none"\nparam x[Bus, time] = read(f)', f=each) == [[1, 2], [3, 4]]
    with pytest.raises(ModelError, match="resample"):
        x_of(GRID + "param x[time] = 0", x=pd.Series([1, 2], pd.to_datetime(hours(2, step=0.25))))
    masked = np.ma.masked_equal([1, -9, 3], -9)
    with pytest.raises(ModelError, match=r"row 2.*empty"):
        x_of(TECH + "param x[Tech] = 0", x=masked)
    assert x_of(TECH + 'param f = "none"\nparam x[Tech] = read(f, default = 7)', f=masked) == [1, 7, 3]


def test_a_network_of_pypsa_is_read_as_it_is():
    folder = (
        Path(os.environ.get("HESC_REFERENCE", Path(__file__).parents[3] / "shared/reference"))
        / "pypsa/scigrid-de"
    )
    if not folder.is_dir() and not os.environ.get("CI"):
        pytest.skip("the reference networks are absent; set HESC_REFERENCE")
    text = (
        (Path(__file__).parent / "network.hes").read_text().replace('read("', f'read("{folder.as_posix()}/')
    )
    found = elaborate_text(text).parameters
    plants, loads, lines = (
        pd.read_csv(folder / f"{name}.csv", dtype=str) for name in ("generators", "loads", "lines")
    )
    available, demand = (
        pd.read_csv(folder / name) for name in ("generators-p_max_pu.csv", "loads-p_set.csv")
    )
    assert found["available"].values == pytest.approx(
        available.reindex(columns=plants.name, fill_value=1).to_numpy().T
    )
    assert found["demand"].values == pytest.approx(
        demand.reindex(columns=loads.name, fill_value=0).to_numpy().T
    )
    assert list(map(str, found["end"].values)) == list(lines.bus1)
    assert list(map(str, found["plant_bus"].values)) == list(plants.bus)
