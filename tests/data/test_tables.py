import re
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from hesc.data.errors import DataError
from hesc.data.tables import read_labels, read_numbers
from hesc.data.text import read_text

CLEAN = "load,wind\n1200.5,0.25\n980,0.5\n1500.75,0.071\n"
NUMBERS = [[1200.5, 0.25], [980, 0.5], [1500.75, 0.071]]
HOURS = [f"h{hour}" for hour in range(1, 25)]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def led_by(*cells):
    return "".join(f"{cell},{line}\n" for cell, line in zip(cells, CLEAN.split(), strict=True))


def stamped(hours, form="%Y-%m-%d %H:%M"):
    return "time,load\n" + "".join(f"{datetime(2024, 1, 1) + timedelta(hours=h):{form}},{h}\n" for h in hours)


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gbk": f"某地区全年负荷数据\n{CLEAN}".encode("gbk"),
    "cp1252": f"Données de l'été\n{CLEAN}".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{f"delimiter {each!r}": CLEAN.replace(",", each) for each in ("\t", ";", "|", "  ", ", ", "，")},
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": 'load,wind\n"1,200.5",0.25\n980,0.5\n"1,500.75",0.071\n',
    "german thousands": "load;wind\n1.200,5;0,25\n980;0,5\n1.500,75;0,071\n",
    "french thousands": "load;wind\n1\u202f200,5;25 %\n980;50 %\n1 500,75;7,1 %\n",
    "percent": "load,wind\n1200.5,25%\n980,50%\n1500.75,7.1%\n",
    "title": f"Site A, 2023 measurements,\n\n{CLEAN}",
    "a year as title": f"2023\n{CLEAN}",
    "comments": f"# exported\n# site: A\n{CLEAN}",
    "units row": CLEAN.replace("wind\n", "wind\nkW,-\n"),
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "other case": CLEAN.replace("load,wind", " LOAD , Wind "),
    "units in names": "Site A\n" + CLEAN.replace("load,wind", "Load (kW),Wind [p.u.]"),
    "labels": led_by("site", "north", "south", "east"),
    "pandas index": led_by("", 0, 1, 2),
    "hours": led_by("Hour", 1, 2, 3),
    "dates": led_by("date", "31/01/2024", "01/02/2024", "02/02/2024"),
    "summer time": led_by("at", *(f"2024-03-31T0{h}:00+0{z}:00" for h, z in ((0, 1), (1, 1), (3, 2)))),
    "zones": led_by(
        "time,tz", *(f"2024-10-27 0{h}:00,{z}" for h, z in ((2, "CEST"), (2, "CET"), (3, "CET")))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_numbers(saved, form):
    path = saved(FORMS[form])
    assert read_numbers(path).values.tolist() == NUMBERS
    assert read_numbers(path, ["wind", "load"], rows=(2, 3)).values.tolist() == [[0.5, 980], [0.071, 1500.75]]


@pytest.mark.parametrize("header", [HOURS, range(1, 25), range(24), [f"{h:02}:00" for h in range(24)], []])
def test_hours_across_the_top_are_a_header(saved, header):
    values = np.random.default_rng(0).random((3, 24)).round(4).tolist()
    path = saved("\n".join(",".join(map(str, row)) for row in [header, *values]))
    assert read_numbers(path).values.tolist() == values


@pytest.mark.parametrize(
    ("name", "encoding"), [("负荷", "gbk"), ("Größe", "cp1252"), ("Нагрузка", "cp1251"), ("負荷", "cp932")]
)
def test_names_survive_code_pages(saved, name, encoding):
    assert read_numbers(saved(f"x;{name}\n1;2,5\n".encode(encoding)), name).values.tolist() == [[2.5]]


def test_a_counter_may_follow_the_data_and_t_may_be_a_temperature(saved):
    rows = "".join(f"{hour * 7 % 5 / 10},{hour}\n" for hour in range(1, 25))
    assert read_numbers(saved("load,hour\n" + rows)).names == ["load"]
    assert read_numbers(saved("T,load\n" + rows)).names == ["T", "load"]


def test_a_heading_may_start_with_a_number(saved):
    assert read_numbers(saved("load,2.5MW,10 m\n1.5,2,3\n4,5,6\n")).names == ["load", "2.5MW", "10 m"]


REFUSALS = [
    ("n/a,NaN\n1,2\n3,4\n", "row 1, column 1: .* not a number"),
    ("a,b\n1,2\n3,\n5,6\n", r"row 3, column 2 \(b\): the cell is empty"),
    ("a,b\n1,2\n3\n", r"row 3, column 2 \(b\): the cell is empty"),
    ("a\n1.5\n\n2.5\n3.5\n", r"row 3, column 1 \(a\): the cell is empty"),
    ("a,b\n1,2\n3,4,5\n6,7\n", "row 3, column 3: this row has 3 cells"),
    *[(f"a,b\n1,2\n3,{bad}\n", "row 3, column 2 .* not a number") for bad in ("NaN", "1e400", "4x")],
    ("1O,2,3\n4,5,6\n7,8,9\n", "row 1, column 1: .* not a number"),
    ("a;b\n1.234;5\n2.345;6\n", "row 2, column 1 .* may be 1.234 or 1234"),
    ("a;b\n1,5;1\n2,5;1\n3.5;1\n", "row 4, column 1 .* decimal mark"),
    ("n,a\nx,1\ny,2\nz,3\nTotal,6\n", 'row 5, column 1 .* "Total"'),
    ("a,b\n1,2\n3,4\nSource: a survey\n", "row 4, column 1 .* is a note"),
    ('a,b\n1,"2\n3,4\n', "row 2: a quotation mark"),
    ("1,2,3\n0.5,0.2,0.1\n", "may be a header or data"),
    (",".join(sorted(HOURS)) + "\n" + ",".join(["0.5"] * 24), 'out of order: "h1", "h10"'),
    (stamped([0, 1, 2, 4, 5]), "row 5, column 1 .* jumps from 2024-01-01 02:00 to 2024-01-01 04:00"),
    (stamped([0, 1, 1, 2, 3]), "row 4, column 1 .* is repeated"),
    (stamped([*range(700), *range(701, 900)], "%m/%d/%Y %I:%M %p"), "row 702, column 1 .* jumps"),
    (stamped([*range(1392), *range(1416, 1500)]), "jumps from 2024-02-27 23:00 to 2024-02-29 00:00"),
    ("hour,a\n1,5\n2,6\n4,7\n5,8\n", "row 4, column 1 .* jumps from 2 to 4"),
    ("", "the table is empty"),
    ("a,b\n", "no rows beneath the header"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\1", "not a text file"),
    (b"\xd0\xcf\x11\xe0rest", "old xls"),
    (b"MATLAB 7.3 MAT-file", "format 7.3"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_a_refusal_names_the_place_and_a_fix(saved, content, message):
    with pytest.raises(DataError) as caught:
        read_numbers(saved(content))
    assert "table.csv" in caught.value.place and caught.value.hint
    assert re.search(message, caught.value.message)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"column": "wnd"}, 'did you mean "wind"'),
        ({"column": 3}, "no column 3"),
        ({"rows": (2, 4)}, "only 3 rows"),
        ({"rows": (0, 2)}, "no range"),
        ({"sheet": "a"}, "no sheets"),
    ],
)
def test_a_choice_outside_the_table_is_refused(saved, choice, message):
    with pytest.raises(DataError, match=message):
        read_numbers(saved(CLEAN), **choice)


def test_a_leap_year_is_read_whole_and_each_value_knows_its_place(saved):
    table = read_numbers(saved(stamped(range(8784))))
    assert table.values.ravel().tolist() == list(range(8784))
    assert table.place(8760).endswith("row 8762, column 2 (load)")


@given(
    st.lists(st.tuples(*[st.from_regex(r"[0-9]{1,9}(\.[0-9]{0,9})?", fullmatch=True)] * 3), min_size=1),
    st.sampled_from(["", "-"]),
)
def test_the_fast_path_gives_the_very_numbers_that_float_does(tmp_path_factory, rows, sign):
    path = tmp_path_factory.mktemp("plain") / "table.csv"
    path.write_text("a,b,c\n" + "".join(f"{a},{sign}{b},{c}\n" for a, b, c in rows))
    expected = [[float(a), float(sign + b), float(c)] for a, b, c in rows]
    assert read_numbers(path, ["a", "b", "c"]).values.tolist() == expected


def test_labels(saved):
    assert read_labels(saved("bus,zone\n1,W\n2,E\n"), ["bus", "zone"]) == [1, "W", 2, "E"]
    assert read_labels(saved("name\nW\nE\nS\n")) == ["W", "E", "S"]
    with pytest.raises(DataError, match="may be a heading or a label"):
        read_labels(saved("wind\npv\n"))


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    rows = [[datetime(2024, 1, 1, hour), *row] for hour, row in enumerate(NUMBERS)]
    for row in [["Hourly data of site A"], [], ["time", "load", "wind"], *rows]:
        book.active.append(row)
    other = book.create_sheet("Costs")
    for row in [["a", "b"], [1.234, 2], [3, "=1/0"], [5, 6]]:
        other.append(row)
    book.save(path)
    assert read_numbers(path).values.tolist() == NUMBERS
    assert read_numbers(path, "a", sheet="costs").values.tolist() == [[1.234], [3], [5]]
    with pytest.raises(DataError, match='sheet "Costs", row 3, column 2'):
        read_numbers(path, sheet=2)
    other["XFD1000000"] = 1
    book.save(path)
    with pytest.raises(DataError, match="stray cells"):
        read_numbers(path)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab_files(tmp_path, options):
    load, wind = np.transpose(NUMBERS)
    savemat(path := tmp_path / "data.mat", {"load": load, "wind": wind}, **options)
    assert read_numbers(path, ["load", "wind"]).values.tolist() == NUMBERS
    with pytest.raises(DataError, match="several arrays"):
        read_numbers(path)


def test_numpy_files_hold_finite_numbers_and_no_pickle(tmp_path):
    np.save(path := tmp_path / "data.npy", NUMBERS)
    assert read_numbers(path).values.tolist() == NUMBERS
    np.save(path, [[1, 2], [3, np.nan]])
    with pytest.raises(DataError, match="row 2, column 2"):
        read_numbers(path)
    np.save(path, np.array([{}], dtype=object))
    with pytest.raises(DataError, match="holds object"):
        read_numbers(path)


def test_the_size_limit_holds_for_files_and_for_what_they_unpack_to(tmp_path, saved, monkeypatch):
    savemat(packed := tmp_path / "zeros.mat", {"a": np.zeros(10_000)}, do_compression=True)
    monkeypatch.setenv("HESC_MAX_DATA_BYTES", "1000")
    for path in (packed, saved("a\n" + "5\n" * 500)):
        with pytest.raises(DataError, match="HESC_MAX_DATA_BYTES"):
            read_numbers(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gbk"])
def test_text_loses_its_mark_and_its_carriage_returns(saved, encoding):
    assert read_text(saved("# 储能容量\r\nvar x\r\n".encode(encoding))) == "# 储能容量\nvar x\n"


def test_missing_files_and_folders(tmp_path):
    for path, message in ((tmp_path / "none.csv", "no such file"), (tmp_path, "a folder")):
        with pytest.raises(DataError, match=message):
            read_text(path)
