"""The commands of each example's README do what it says. `benchmarks/examples.py` runs the slow ones."""

from pathlib import Path

import pytest

from benchmarks.transcripts import Mismatch, commands_of_block, commands_of_page, copy_of, occurs

PAGES = sorted((Path(__file__).parents[2] / "examples").glob("*/README.md"))
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.parent.name)


@each_page
def test_the_quick_commands_print_what_is_quoted(page, tmp_path):
    folder = copy_of(page.parent, tmp_path)
    for command in commands_of_page(page):
        if not command.slow:
            command.run(folder)


@pytest.mark.parametrize(
    ("line", "tolerance", "found"),
    [
        ("Objective 20,122,106", 0, True),
        ("Objective 20,130,000", 1e-3, True),
        ("Objective 20,150,000", 1e-3, False),
        ("risk no -0.8", 0, True),
        ("risk no -0.80", 0, False),
        ("risk no 0.8", 0, False),
        ("risk yes", 0, False),
        ("risk ... 15.6%", 0, True),
        ("Objective ... 15.6%", 0, False),
        ("15.6% of the samples", 0, True),
        ("h01 0.000", 0, True),
        ("h02 0.000", 0, False),
    ],
)
def test_a_quoted_line_is_found_to_its_precision(line, tolerance, found):
    output = "Objective  20122106.2\nrisk  no  -0.819  3  15.6% of\nthe samples\nh01  -1.2e-09"
    assert occurs(line, output, tolerance) == found


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        ("$ echo 1.5; exit 1  # slow, exit 1\n1.5", None),
        ("$ echo 1.5; exit 1\n1.5", "exits with 1, not 0"),
        ("$ echo 1.5  # exit 2", "exits with 0, not 2"),
        ("$ echo 1.5\n1.51", "does not print"),
        ("$ echo 1.5 --gap 1e-2\n1.51", None),
        ("$ echo 1.5  # within 1%\n1.51", None),
    ],
)
def test_a_command_is_held_to_its_status_and_figures(block, complaint, tmp_path):
    (command,) = commands_of_block(block)
    assert command.slow == ("slow" in block)
    if complaint is None:
        command.run(tmp_path)
    else:
        with pytest.raises(Mismatch, match=complaint):
            command.run(tmp_path)


def test_a_misspelt_mark_is_refused():
    with pytest.raises(ValueError, match="a comment may hold"):
        commands_of_block("$ true  # exits 1")
