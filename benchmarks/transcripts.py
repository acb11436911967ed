"""Run the `console` blocks of a page, and check each command's exit status and the output quoted beneath it.

    $ hesc solve model.hes --gap 1e-3  # slow, exit 1, within 2%
    Objective  17.6
    Bound      ... (gap

A quoted line must occur in the output, with any spacing, and `...` stands for any part of a line. A number
may differ by its rounding, and by the command's relative gap or the share given by `within`.
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

DEFAULT_GAP = 1e-4
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:e[-+]?\d+)?")
TOKEN = re.compile(rf"{NUMBER.pattern}|\w+|\.\.\.|\n|\S")
MARKS = re.compile(r"(?:(?:slow|exit (?P<status>\d+)|within (?P<percent>[\d.]+)%)(?:, |$))*")


class Mismatch(AssertionError):
    """A command did not do what its page says."""


@dataclass(frozen=True)
class Command:
    line: str
    quoted: Sequence[str]
    status: int
    slow: bool
    tolerance: float

    def run(self, folder: Path) -> None:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        settings = os.environ | {"PATH": path, "COLUMNS": "160"}
        done = subprocess.run(self.line, shell=True, capture_output=True, text=True, cwd=folder, env=settings)
        output = done.stdout + done.stderr
        if done.returncode != self.status:
            raise Mismatch(f"`{self.line}` exits with {done.returncode}, not {self.status}:\n{output}")
        if missing := [line for line in self.quoted if not occurs(line, output, self.tolerance)]:
            raise Mismatch(f"`{self.line}` does not print {missing}:\n{output}")


def commands_of_block(block: str) -> list[Command]:
    return [_command(text) for text in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]]


def commands_of_page(page: Path) -> list[Command]:
    blocks = [text for language, text in BLOCK.findall(page.read_text("utf-8")) if language == "console"]
    return [command for block in blocks for command in commands_of_block(block)]


def copy_of(example: Path, folder: Path) -> Path:
    return Path(shutil.copytree(example, folder / example.name))


def _command(text: str) -> Command:
    first, *quoted = text.splitlines()
    line, _, comment = (part.strip() for part in first.partition(" # "))
    marks = MARKS.fullmatch(comment)
    if marks is None:
        raise ValueError(
            f"`{first}`: a comment may hold `slow`, `exit N` and `within N%`, with commas between"
        )
    gap = re.search(r"--gap[ =](\S+)", line)
    tolerance = float(marks["percent"]) / 100 if marks["percent"] else float(gap[1]) if gap else DEFAULT_GAP
    return Command(line, quoted, int(marks["status"] or 0), "slow" in comment, tolerance)


def occurs(line: str, output: str, tolerance: float) -> bool:
    wanted, printed = TOKEN.findall(line), TOKEN.findall(output)

    def continues(matched: int, place: int) -> bool:
        if matched == len(wanted):
            return True
        if wanted[matched] == "...":
            on_the_line = place < len(printed) and printed[place] != "\n"
            return continues(matched + 1, place) or (on_the_line and continues(matched, place + 1))
        if place == len(printed):
            return False
        if printed[place] == "\n":  # long lines are wrapped
            return continues(matched, place + 1)
        return _agree(wanted[matched], printed[place], tolerance) and continues(matched + 1, place + 1)

    return any(continues(0, start) for start in range(len(printed) + 1))


def _agree(quoted: str, printed: str, tolerance: float) -> bool:
    if not (NUMBER.fullmatch(quoted) and NUMBER.fullmatch(printed)):
        return quoted == printed
    shown, found = (Decimal(each.replace(",", "")) for each in (quoted, printed))
    rounding = Decimal(5).scaleb(int(shown.as_tuple().exponent) - 1)
    return abs(shown - found) <= rounding + abs(shown) * Decimal(tolerance)
