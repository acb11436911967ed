"""The tables of a MATPOWER case, read as text and never run."""

import re
from collections.abc import Sequence

from hesc.data.columns import listing, suggest
from hesc.data.errors import DataError
from hesc.data.grid import fold
from hesc.data.raw import Column, RawTable

_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
}
_FIELD = re.compile(
    r"^[ \t]*mpc\.(\w+)[ \t]*=[ \t]*(?:\[([^\]=]*)\]|([-+.\deE]+))[ \t]*(?=;|$)", re.MULTILINE
)


def is_case(text: str) -> bool:
    return re.search(r"^[ \t]*mpc\.(bus|baseMVA)[ \t]*=", text, re.MULTILINE) is not None


def read_case(text: str, source: str) -> dict[str, RawTable]:
    """Each matrix or number of the case by its field's name, with the headings of MATPOWER's manual."""
    text = _without_comments(text)
    tables: dict[str, RawTable] = {}
    for match in _FIELD.finditer(text):
        first = text.count("\n", 0, match.start()) + 1
        rows = [
            (line, cells)
            for line, row in enumerate((match[2] or match[3] or "").split("\n"), first)
            for part in row.split(";")
            if (cells := part.replace(",", " ").replace("\v", " ").split())
        ]
        if rows:
            tables[match[1]] = _table(match[1], rows, source)
    for name in tables:
        assignments = list(re.finditer(rf"\bmpc\.{name}[ \t]*(\([^=\n]*\))?[ \t]*=(?!=)", text))
        if len(assignments) > 1:
            line = text.count("\n", 0, assignments[1].start()) + 1
            hint = "hesc runs no MATLAB code; load the case in MATPOWER and write it with savecase"
            raise DataError(f"{source}, row {line}", f"code changes mpc.{name} after its table", hint)
    return tables


def _without_comments(text: str) -> str:
    """The code, line for line. What follows `...` joins the line that it continues."""
    lines: list[str] = []
    depth, open_line = 0, None
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        code, dots, _ = ("" if depth else line.partition("%")[0]).partition("...")
        depth -= depth > 0 and line.strip() == "%}"
        lines.append(code if open_line is None else "")
        if open_line is not None:
            lines[open_line] += f" {code}"
        open_line = (len(lines) - 1 if open_line is None else open_line) if dots else None
    return "\n".join(lines)


def _table(name: str, rows: list[tuple[int, list[str]]], source: str) -> RawTable:
    width = len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            problem = f"this row of mpc.{name} has {len(cells)} cells; the first has {width}"
            raise DataError(f"{source}, row {line}", problem, "give each row the same number of cells")
    names = (_HEADINGS.get(name, name if width == 1 else "").split() + [""] * width)[:width]
    columns = [Column([cells[index] for _, cells in rows]) for index in range(width)]
    return RawTable(
        source, names, columns, [line for line, _ in rows], index=0, label_columns=int(name == "bus")
    )


def choose_table(
    tables: dict[str, RawTable], source: str, sheet: str | int | None, wanted: Sequence[str]
) -> RawTable:
    if sheet is not None:
        name = str(sheet).removeprefix("mpc.")
        if name not in tables:
            raise DataError(source, f'there is no table "{name}"', suggest(name, list(tables), "table"))
        return tables[name]
    found = [name for name, table in tables.items() if set(map(fold, wanted)) <= set(map(fold, table.names))]
    if len(found) != 1:
        problem = "several tables fit" if found else f"no table has the columns {listing(wanted)}"
        raise DataError(source, problem, f"name one with `sheet`: {listing(found or list(tables))}")
    return tables[found[0]]
