"""`hesc library`, and the page that it writes."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

from hesc.cli.app import app
from hesc.dsl.diagnostics import Source
from hesc.dsl.loader import LIBRARY
from hesc.dsl.reference import describe
from hesc.errors import HescError

OWN = """\
# Boilers.

# Burns gas.
# Gives heat.
#
# A second paragraph.
device Boiler(bus, note = "#1",  # Not about the bus
  efficiency = 0.9  # Of burning
) {
  size capacity >= 0  # The rating
  var _spare
}
func _private(x) = x
"""


def library(*arguments):
    return CliRunner().invoke(app, ["library", *arguments], catch_exceptions=False).output


def test_the_page_is_current():
    page = (Path(__file__).parents[2] / "docs" / "library.md").read_text(encoding="utf-8")
    assert page == library("--markdown"), "run: hesc library --markdown > docs/library.md"


@pytest.mark.parametrize("path", sorted(LIBRARY.glob("*.hes")), ids=lambda path: path.stem)
def test_every_entry_and_each_parameter_and_member_of_a_device_is_documented(path):
    described = describe(path.stem, Source(path.name, path.read_text(encoding="utf-8")))
    assert described.paragraphs and described.entries
    for entry in described.entries:
        assert entry.paragraphs, entry.name
        if entry.kind == "device":
            assert [each.name for each in entry.parameters + entry.members if not each.meaning] == []


def test_comments_go_to_what_they_follow_or_precede():
    (boiler,) = describe("own", Source("own.hes", OWN)).entries
    assert boiler.paragraphs == ("Burns gas. Gives heat.", "A second paragraph.")
    assert [(each.name, each.detail, each.meaning) for each in boiler.parameters + boiler.members] == [
        ("bus", "", ""),
        ("note", '"#1"', "Not about the bus"),
        ("efficiency", "0.9", "Of burning"),
        ("capacity", "size", "The rating"),
    ]


def test_lists_all_and_shows_one_by_any_case():
    assert {"Battery", "Tank", "annuity"} <= set(library().split())
    assert "c_rate = none" in library("battery")
    assert "Tank" not in library("battery")
    assert "device FuelCell" in library("std.hydrogen")


def test_shows_a_file_of_the_user(tmp_path):
    (tmp_path / "own.hes").write_text(OWN, encoding="utf-16")
    assert "Of burning" in library(str(tmp_path / "own.hes"))


def test_an_unknown_name_gets_a_hint():
    with pytest.raises(HescError, match="did you mean `Electrolyser`"):
        library("Electrolyzer")
