"""The folder that `--out` writes."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hesc.errors import HescError
from hesc.files import write_text
from hesc.results.report.charts import Curve, curve_chart
from hesc.results.report.markup import Markup, folded, page, table, tag
from hesc.results.report.result_page import result_page
from hesc.results.report.spreadsheet import header_of, record_lines, write_csv
from hesc.results.report.tables import result_tables

if TYPE_CHECKING:
    from hesc.backends.solution import Solution
    from hesc.compiler.ir import Problem
    from hesc.model import Model
    from hesc.results.result import Result

__all__ = ["Curve", "write_result", "write_study"]


def write_result(folder: Path | str, model: Model, result: Result) -> None:
    """Write result.json, a CSV file for each table, and report.html."""
    folder, solution = Path(folder), result._solution
    if solution is not None and not _belongs_to(model.problem, solution):
        raise HescError(
            "error: this result is of another model\n  help: pass the model whose `solve` gave it"
        )
    stored = folder / "result.json"
    rewritten = os.path.isfile(stored)
    write_text(stored, result.to_json() + "\n")
    for name, lines in result_tables(model.problem, result).items():
        path = folder / f"{name}.csv"
        if lines is not None:
            write_csv(path, lines)
        elif rewritten and path.is_file():
            # A table of the result before would pass for one of this result.
            path.unlink()
    title = model.source.name if isinstance(model.source, Path) else "Model"
    write_text(folder / "report.html", result_page(title, model.problem, result))


def write_study(
    folder: Path | str,
    name: str,
    document: Mapping[str, Any],
    tables: Mapping[str, Sequence[Mapping[str, Any]]],
    charts: Sequence[Curve] = (),
    summaries: Mapping[str, Sequence[Mapping[str, Any]]] | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Write NAME.json, a CSV file for each table, and report.html, which opens with notes and summaries."""
    folder, plain = Path(folder), _plain(document)
    write_text(folder / f"{name}.json", json.dumps(plain, ensure_ascii=False, allow_nan=False) + "\n")
    sections = [(heading, _records_table(records)) for heading, records in (summaries or {}).items()]
    sections.append(("Charts", [curve_chart(chart) for chart in charts]))
    files = []
    for heading, records in tables.items():
        write_csv(folder / f"{heading}.csv", record_lines(records))
        files += [folded(f"{heading}.csv", _records_table(records))] if records else []
    caveats = [tag("p", f"Assumed, not proven: {a}", class_="warning") for a in plain.get("assumptions", ())]
    lead = [*(tag("p", each) for each in notes), *caveats]
    write_text(folder / "report.html", page(f"hesc {name}", lead, [*sections, ("Files", files)]))


def _records_table(records: Sequence[Mapping[str, Any]]) -> list[Markup]:
    header = header_of(records)
    return [table(header, [[record.get(key) for key in header] for record in records])] if records else []


def _belongs_to(problem: Problem, solution: Solution) -> bool:
    sets = {risk.over.samples for risk in problem.risks} - {None}
    return len(solution.point) == problem.width and sets <= set(solution.runs)


def _plain(value: Any) -> Any:
    """A value as JSON holds it: no arrays, and null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
