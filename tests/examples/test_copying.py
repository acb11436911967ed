"""`hesc example`, on every example that is shipped."""

import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from hesc.cli import example
from hesc.cli.app import app
from hesc.errors import HescError

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = sorted(each.name for each in EXAMPLES.iterdir() if each.is_dir() and each.name != "__pycache__")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hesc(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0
    return result.output


@pytest.mark.parametrize("name", NAMES)
def test_is_listed_and_copies_out_and_passes_check(name):
    assert name in hesc("example").split()
    hesc("example", name)
    assert [each.name for each in Path().iterdir()] == [name]
    assert "no errors" in hesc("check", f"{name}/{name}.hes")


def test_never_overwrites():
    hesc("example", "microgrid")
    Path("microgrid/microgrid.hes").write_text("mine")
    with pytest.raises(HescError, match="already exists"):
        hesc("example", "microgrid")
    assert Path("microgrid/microgrid.hes").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "hint"), [("microgird", "did you mean `microgrid`"), ("..", "the examples are")]
)
def test_an_unknown_name_gets_a_hint(name, hint):
    with pytest.raises(HescError, match=hint):
        hesc("example", name)


def test_a_failed_copy_leaves_nothing(monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(shutil, "copyfile", full_disk)
    with pytest.raises(HescError, match="No space left"):
        hesc("example", "microgrid")
    assert not list(Path().iterdir())


def test_finds_the_examples_inside_an_installed_package(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES / "remote_plant", tmp_path / "package" / "examples" / "remote_plant")
    monkeypatch.setattr(example, "_PACKAGE", tmp_path / "package")
    assert "microgrid" not in hesc("example")
    hesc("example", "remote_plant")
    assert Path("remote_plant/data/sun.csv").is_file()
