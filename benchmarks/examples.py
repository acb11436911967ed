"""The commands of the examples' READMEs that are too slow for the tests, checked in the same way."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.harness import ROOT, table
from benchmarks.transcripts import Mismatch, commands_of_page, copy_of


def children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def rows(example: Path) -> Iterator[list[str]]:
    commands = commands_of_page(example / "README.md")
    while commands and not commands[-1].slow:
        commands.pop()
    with tempfile.TemporaryDirectory() as scratch:
        folder = copy_of(example, Path(scratch))
        for command in commands:  # the quick ones too, since a slow one may read what they write
            before = children_seconds()
            command.run(folder)
            seconds = children_seconds() - before
            if command.slow:
                yield [f"`{' '.join(command.line.split())}`", f"{seconds:.0f}"]


def run(names: Sequence[str] = ()) -> str:
    found, failures = [], []
    for name in names or sorted(page.parent.name for page in ROOT.glob("examples/*/README.md")):
        try:
            for row in rows(ROOT / "examples" / name):
                print(*row, file=sys.stderr)
                found.append(row)
        except Mismatch as failure:  # go on, so that one long run shows every example that fails
            failures.append(str(failure))
    if failures:
        raise Mismatch("\n".join(failures))
    return (
        "## The examples' slow commands\n\n"
        "Each command that an example's README marks `# slow` ran once, as a whole process, and gave the "
        "exit status and the figures quoted there.\n\n" + table(["Command", "CPU seconds"], found)
    )


if __name__ == "__main__":
    print(run(sys.argv[1:]))
