"""Each format against another program's reader or writer, and long files against short ones."""

import gzip
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hesc.compiler.elaboration import elaborate_text
from hesc.data import sources
from hesc.data.errors import DataError
from hesc.data.tables import read_labels, read_numbers
from hesc.dsl.diagnostics import ModelError

EPW = Path(__file__).parents[1] / "cases/tables/epw/data.epw"
CASE = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [ % the buses
  7 1 20.5 0;
% 8 1 99 0;
  4 3, 1.000 ...
  2;
];
mpc.gen = [7 0 0 Inf -Inf 1 100 1 80 0; 4 0 0 9 -9 1 100 1 60 0];
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def x_of(model):
    return elaborate_text(model).parameters["x"].values.tolist()


@pytest.mark.parametrize("name", ["a.parquet", "a.json", "a.jsonl", "a.csv.gz", "a.nc", "long.nc"])
def test_what_pandas_and_xarray_write(name):
    frame = pd.DataFrame(
        {"s": [3.5, 4], "n": [1, 2]}, pd.date_range("2030-01-01", periods=2, freq="h", name="time")
    )
    flat = frame.reset_index()
    {
        "a.parquet": frame.to_parquet,
        "a.json": lambda to: flat.to_json(to, orient="records", date_format="iso"),
        "a.jsonl": lambda to: flat.to_json(to, orient="records", lines=True, date_format="iso"),
        "a.csv.gz": frame.to_csv,
        "a.nc": lambda to: frame.to_xarray().to_netcdf(to, engine="scipy"),
        "long.nc": lambda to: (
            frame.stack()
            .rename_axis(["time", "bus"])
            .to_xarray()
            .rename("v")
            .to_netcdf(to, engine="h5netcdf")
        ),
    }[name](name)
    model = f'set Bus = {{"n", "s"}}\nparam x[Bus, time] = read("{name}")\ntime Hour = 1..2'
    assert x_of(model) == [[1, 2], [3.5, 4]]
    with pytest.raises(ModelError, match="step is 1 h"):
        x_of(model + " step 2")


def test_weather_files_agree_with_pvlib():
    pvlib = pytest.importorskip("pvlib")
    expected = pvlib.iotools.read_epw(EPW)[0]
    names = ["ghi", "dni", "temp_air", "wind_speed", "relative_humidity", "wind_direction"]
    assert read_numbers(EPW, names).values.tolist() == expected[names].values.tolist()
    tmy = Path(pvlib.__file__).parent / "data/723170TYA.CSV"
    table = read_numbers(tmy, names)
    assert table.values.tolist() == pvlib.iotools.read_tmy3(tmy)[0][names].values.tolist()
    assert table.timeline.step == 3600


def test_codes_that_formats_define_are_not_data():
    Path("a.epw").write_text(EPW.read_text().replace(",280,100,", ",280,9999,", 1))
    with pytest.raises(DataError, match=r"row 9.*9999 is the code"):
        read_numbers("a.epw", "Global Horizontal Radiation")
    Path("a.csv").write_text(
        "Source,Location ID\nNSRDB,1\nYear,Month,Day,Hour,Minute,Temperature\n2020,1,1,0,30,-9999\n"
    )
    with pytest.raises(DataError, match="-9999 is the code"):
        read_numbers("a.csv", "temp_air")


def test_an_error_cell_is_not_filled():
    book = openpyxl.Workbook()
    for row in (["load"], [1], ["#N/A"], [3]):
        book.active.append(row)
    book.save("a.xlsx")
    with pytest.raises(ModelError, match="#N/A"):
        x_of('param x = read("a.xlsx", fill = "linear")')


def test_a_matpower_case():
    Path("a.m").write_text(CASE)
    assert x_of(
        'set Bus = {4, 7}\nparam x[Bus] = read("a.m", column = "Pd") / base\n'
        'param base = read("a.m", sheet = "baseMVA")'
    ) == [0.01, 0.205]
    assert read_labels("a.m", "bus", sheet="gen") == [7, 4]
    assert read_numbers("a.m", ["Qmax", "Pmax"]).values.tolist() == [[np.inf, 80], [9, 60]]
    Path("a.m").write_text(CASE + "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;")
    with pytest.raises(DataError, match=r"row 10.*code changes"):
        read_numbers("a.m", "Pd")


def test_json_with_several_lists():
    Path("a.json").write_text(json.dumps({"daily": {"v": [9]}, "hourly": {"v": [1.234, 2]}}))
    assert read_numbers("a.json", "v", sheet="hourly").values.tolist() == [[1.234], [2]]
    with pytest.raises(DataError, match="several lists"):
        read_numbers("a.json", "v")


def test_gzip_is_held_to_the_size_limit(monkeypatch):
    Path("a.gz").write_bytes(gzip.compress(b"a\n" + b"5\n" * 5000))
    monkeypatch.setenv("HESC_MAX_DATA_BYTES", "1000")
    with pytest.raises(DataError, match="unpacks"):
        read_numbers("a.gz")


CHANGES = {
    "clean": lambda text: text,
    "windows": lambda text: "\ufeffMesswerte für 2030\n\n" + text.replace("\n", "\r\n"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "a gap": lambda text: text.replace(",250.5", ","),
    "text": lambda text: text.replace(",250.5", ",x"),
    "a comment": lambda text: text.replace("2030-01-11 10", "#2030-01-11 10"),
    "an empty row": lambda text: text.replace("250.5\n", "250.5\n\n"),
    "a long row": lambda text: text.replace("250.5\n", "250.5,1\n"),
    "totals": lambda text: text + "Total,,45000\n",
    "a note": lambda text: text + "Source: our own\n",
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_compiled_parser_reads_what_the_careful_one_does(change, monkeypatch):
    times = pd.date_range("2030-01-01", periods=300, freq="h")
    text = "time,site,v\n" + "".join(f"{time},a,{k + 0.5}\n" for k, time in enumerate(times))
    Path("a.csv").write_bytes(CHANGES[change](text).encode())

    def outcome():
        try:
            table = read_numbers("a.csv", "v")
        except DataError as error:
            return error.message
        return table.values.tolist(), table.timeline.keys.tolist(), table.place(299)

    careful = outcome()
    monkeypatch.setattr(sources, "_LONG_FILE", 100)
    assert outcome() == careful
    assert isinstance(careful, str) == (change not in ("clean", "windows", "decimal commas", "an empty row"))


def test_a_file_is_parsed_once(monkeypatch):
    calls, split = [], sources.split_text
    monkeypatch.setattr(sources, "split_text", lambda *given: calls.append(1) or split(*given))
    Path("a.csv").write_text("a,b\n1.5,2\n3,4\n")
    assert x_of('param x = read("a.csv", column = "a") + read("a.csv", column = "b")') == [3.5, 7]
    assert len(calls) == 1
