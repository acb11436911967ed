"""Every `hes` block of the manual compiles, and every `python` and `console` block runs."""

import re
from pathlib import Path

import pytest
import typer

import hesc
from benchmarks.transcripts import BLOCK, commands_of_block, commands_of_page
from hesc.cli.app import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = [
    page for page in PAGES if re.search(r"^```(hes|python|console)$", page.read_text("utf-8"), re.MULTILINE)
]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "page"}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# file: (\S+)\n", text):
            Path(named[1]).write_text(text if language == "hes" else text[named.end() :], "utf-8")
        if language == "hes":
            assert (hesc.load(named[1]) if named else hesc.parse(text)).problem.levels
        elif language == "python" and not named:
            exec(compile(text, page.name, "exec"), names)
        elif language == "console":
            for command in commands_of_block(text):
                command.run(tmp_path)


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("examples/*/README.md"))], ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [link for link in links if not (page.parent / link).exists()] == []


def is_run_by_a_test(model):
    if model.is_relative_to(ROOT / "tests" / "cases"):
        return model.read_text("utf-8").startswith("# expect: ")
    commands = commands_of_page(model.with_name("README.md")) if model.parents[1] == ROOT / "examples" else []
    return any(each.line.startswith(f"hesc solve {model.name}") and not each.slow for each in commands)


def test_each_model_of_the_gallery_is_run_by_a_test():
    links = re.findall(r"\]\(\.\./([^)]+\.hes)\)", (ROOT / "docs" / "gallery.md").read_text("utf-8"))
    assert links
    assert [link for link in links if not is_run_by_a_test(ROOT / link)] == []
    assert not is_run_by_a_test(ROOT / "examples" / "offshore_hydrogen" / "site.hes")


def test_the_page_of_commands_names_every_flag():
    page = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    root = typer.main.get_command(app)
    flags = {
        flag for each in (root, *root.commands.values()) for option in each.params for flag in option.opts
    }
    assert {flag for flag in flags if flag.startswith("-")} <= set(re.findall(r"--?[a-z][a-z-]*", page))


def test_the_page_of_python_names_all_that_is_exported():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert set(hesc.__all__) <= set(re.findall(r"hesc\.(\w+)", page))
