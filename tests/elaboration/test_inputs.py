"""What reaches a model from outside: files and overrides."""

import numpy as np
import pandas as pd
import pytest

from hesc.compiler.elaboration import Written, elaborate_file, elaborate_text
from hesc.dsl.diagnostics import ModelError
from tests.elaboration.reading import errors_of, optimum

MODEL = """
set Tech = {"wind", "pv"}
time Hour = 1..3
param base = 2
param rate = 1 / base
param flag = false
param optional = none
param best in Tech = "wind"
param cost[Tech] = 1
param yield[Tech, time] = 1
param file = "load.csv"
param load[time] = read(file, column = "load", rows = 2..4)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "load.csv").write_text("name,load\na,1\nb,2\nc,3\nd,4\n")
    (tmp_path / "other file.csv").write_text("load\n5\n6\n7\n8\n")


@pytest.mark.parametrize(
    ("name", "given", "read_back", "expected"),
    [
        ("base", Written("4"), "rate", 0.25),
        ("rate", Written("3 * base"), "rate", 6),
        ("flag", Written("True"), "flag", True),
        ("best", Written("pv"), "best", "pv"),
        ("optional", Written("data/x.csv"), "optional", "data/x.csv"),
        ("optional", Written("-1.5"), "optional", -1.5),
        ("cost", Written("[3, 4]"), "cost", [3, 4]),
        ("file", Written("other file.csv"), "load", [6, 7, 8]),
        ("load", Written("other file.csv"), "load", [6, 7, 8]),
        ("load", Written("2.5"), "load", [2.5, 2.5, 2.5]),
        ("base", np.int32(8), "rate", 0.125),
        ("flag", True, "flag", True),
        ("cost", {"pv": 1, "wind": 2}, "cost", [2, 1]),
        ("cost", pd.Series({"pv": 1, "wind": 2}), "cost", [2, 1]),
        ("load", pd.Series([7, 8, 9]), "load", [7, 8, 9]),
        ("load", range(3), "load", [0, 1, 2]),
        ("yield", np.arange(6), "yield", [[0, 1, 2], [3, 4, 5]]),
        ("yield", pd.DataFrame({"pv": [1, 2, 3], "wind": [4, 5, 6]}), "yield", [[4, 5, 6], [1, 2, 3]]),
        ("file", np.array([9, 8, 7, 6]), "load", [8, 7, 6]),
        ("file", pd.DataFrame({"sun": 0.0, "Load": [9, 8, 7, 6], "note": "x"}), "load", [8, 7, 6]),
    ],
)
def test_overrides(name, given, read_back, expected):
    assert elaborate_text(MODEL, {name: given}).parameters[read_back].values.tolist() == expected


@pytest.mark.parametrize(
    ("name", "given", "words"),
    [
        ("rat", 1, "did you mean `rate`"),
        ("rate", Written("5%"), "cannot be set to `5%`"),
        ("rate", Written("bse"), "did you mean `base`"),
        ("rate", Written("1\nminimize 2"), "cannot be set"),
        ("rate", object(), "cannot be set to this object"),
        ("rate", float("nan"), "not a number"),
        ("best", "sun", "not a member of `Tech`"),
        ("cost", {"wind": 1}, "'pv'"),
        ("cost", pd.Series({"wind": 1, "solar": 2}), '"pv" of `Tech` cannot be found'),
        ("yield", np.ones((3, 2)), "3 × 2 values"),
        ("file", np.ones(3), "only 3 rows"),
        ("file", Written("absent.csv"), "no such file"),
    ],
)
def test_bad_overrides(name, given, words):
    (found,) = errors_of(MODEL, {name: given})
    assert words in str(found)


def test_labels_and_members_come_from_files():
    problem = elaborate_text("""
        set Name = read("load.csv", column = "name")
        param twin[Name] in Name = read("load.csv", column = "name")
        param one[k in 1..2] = sum(read("load.csv", rows = k..k + 2))""")
    assert problem.parameters["twin"].axes[0].members == ("a", "b", "c", "d")
    assert problem.parameters["one"].values.tolist() == [6, 9]


def test_a_path_starts_at_the_file_that_reads_it_and_then_at_the_working_directory(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "load.csv").write_text("load\n10\n")
    (tmp_path / "model" / "m.hes").write_text(
        'param a = read("load.csv")\nparam b = sum(read("other file.csv"))'
    )
    found = elaborate_file("model/m.hes").parameters
    assert (found["a"].values.tolist(), found["b"].values.tolist()) == (10, 26)


def test_errors_in_data_name_the_file_and_the_row():
    (count,) = errors_of('time Hour = 1..3\nparam load[time] = read("load.csv")')
    assert "4 values" in count.message and "load.csv" in count.message
    (support,) = errors_of('random r in 0..2\nuncertainty S = samples(r = read("load.csv"))')
    assert "load.csv" in support.message and "row 4" in support.message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gbk"])
def test_a_model_as_people_save_it(tmp_path, encoding):
    text = "# 电池的容量\r\nvar 容量 ≥ 1\r\n限制：2 × （容量 － 1） ≤ 6\r\nmaximize 容量\r\n"
    (tmp_path / "m.hes").write_bytes(text.encode(encoding))
    assert optimum(elaborate_file("m.hes")) == 4


def test_libraries_are_found_on_the_path_and_read_once(tmp_path, monkeypatch):
    (tmp_path / "libraries" / "lab").mkdir(parents=True)
    (tmp_path / "libraries" / "lab" / "base.hes").write_text("param p = 3")
    (tmp_path / "part.hes").write_text("use lab.base")
    monkeypatch.setenv("HESC_PATH", str(tmp_path / "libraries"))
    assert elaborate_text('use lab.base\nuse "part.hes"').parameters["p"].values == 3


def test_a_file_that_uses_itself_is_refused(tmp_path):
    (tmp_path / "a.hes").write_text('use "b.hes"')
    (tmp_path / "b.hes").write_text('use "a.hes"')
    with pytest.raises(ModelError, match=r"a\.hes → b\.hes → a\.hes"):
        elaborate_file("a.hes")
