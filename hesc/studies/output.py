"""The folder that `--out` writes."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hesc.errors import HescError
from hesc.files import require_writable
from hesc.outputs import Output, head, is_recorded
from hesc.results.report.charts import Curve, curve_chart
from hesc.results.report.markup import Markup, folded, page, table, tag
from hesc.results.report.result_page import result_page
from hesc.results.report.spreadsheet import csv_text, header_of, record_lines
from hesc.results.report.tables import possible_tables, result_tables

if TYPE_CHECKING:
    from hesc.backends.solution import Solution
    from hesc.compiler.ir import Problem
    from hesc.model import Model
    from hesc.results.result import Result

__all__ = ["Curve", "write_result", "write_study"]

_TRIALS = {"values": "kind,element,value"} | {
    name: heading
    for test in ("in_sample", "out_of_sample", "validation")
    for name, heading in ((test, "element,estimate,low"), (f"{test}_limits", "holds,excess,share"))
}
_TABLES = {
    "result": {
        "variables": "name,",
        "expressions": "name,",
        "operation": "distribution,sample,name,",
        "contributions": "distribution,sample,account,",
        "losses": "risk,distribution,sample,",
        "worst_case": "risk,point,sample,",
        "shadow_prices": "distribution,sample,constraint,",
        "convergence": "method,round,bound,",
    },
    "evaluate": {
        "design": ",value",
        "figures": "element,estimate,low",
        "limits": "holds,excess,share",
        "outcomes": "risk,sample,outcome",
    },
    "compare": {"plans": "status,objective,bound"} | _TRIALS,
    "sweep": {"points": "status,objective,bound"} | _TRIALS,
    "pareto": {
        "points": "status,objective,bound",
        "pieces": ",",
        "unsolved": "limit,",
        "values": "kind,element,value",
    },
}
"""The tables that go with each JSON document, and a part of the header by which to know each."""


def write_result(folder: Path | str, model: Model, result: Result, *, overwrite: bool = False) -> None:
    """Write result.json, a CSV file for each table, and report.html."""
    solution = result._solution
    if solution is not None and not _belongs_to(model.problem, solution):
        raise HescError(
            "error: this result is of another model\n  help: pass the model whose `solve` gave it"
        )
    title = model.source.name if isinstance(model.source, Path) else "Model"
    tables = {
        name: lines for name, lines in result_tables(model.problem, result).items() if lines is not None
    }
    report = result_page(title, model.problem, result)
    _write(_output(folder, "result", overwrite, model.inputs), result.to_json(whole=True), tables, report)


def require_room_for_result(folder: Path, model: Model, overwrite: bool) -> None:
    output = _output(folder, "result", overwrite, model.inputs)
    output.require_free(_file_names("result", possible_tables(model.problem)))


def require_room_for_study(folder: Path, name: str, unused: Sequence[str], overwrite: bool) -> None:
    """`unused` are the tests that the study will not make."""
    unused = [*unused, *["in_sample"] * (name == "sweep")]
    tables = [each for each in _TABLES[name] if each.removesuffix("_limits") not in unused]
    _output(folder, name, overwrite).require_free(_file_names(name, tables))
    if name == "sweep":
        require_writable(folder / "points", folder=True)


def write_study(
    folder: Path | str,
    name: str,
    document: Mapping[str, Any],
    tables: Mapping[str, Sequence[Mapping[str, Any]]],
    charts: Sequence[Curve] = (),
    summaries: Mapping[str, Sequence[Mapping[str, Any]]] | None = None,
    notes: Sequence[str] = (),
    *,
    overwrite: bool = False,
) -> None:
    """Write NAME.json, a CSV file for each table, and report.html, which opens with notes and summaries."""
    plain = _plain(document)
    sections = [(heading, _records_table(records)) for heading, records in (summaries or {}).items()]
    sections.append(("Charts", [curve_chart(chart) for chart in charts]))
    files = [
        folded(f"{heading}.csv", _records_table(records)) for heading, records in tables.items() if records
    ]
    caveats = [tag("p", f"Assumed, not proven: {a}", class_="warning") for a in plain.get("assumptions", ())]
    lead = [*(tag("p", each) for each in notes), *caveats]
    _write(
        _output(folder, name, overwrite),
        json.dumps(plain, ensure_ascii=False, allow_nan=False),
        {heading: record_lines(records) for heading, records in tables.items()},
        page(f"hesc {name}", lead, [*sections, ("Files", files)]),
    )


def _write(output: Output, document: str, tables: Mapping[str, Iterable[str]], report: str) -> None:
    texts: list[Iterable[str]] = [document + "\n", *map(csv_text, tables.values()), report]
    files = dict(zip(_file_names(output.command, tables), texts, strict=True))
    output.write(files, obsolete=_file_names(output.command, _TABLES.get(output.command, ())))


def _file_names(name: str, tables: Iterable[str]) -> list[str]:
    return [f"{name}.json", *(f"{table}.csv" for table in tables), "report.html"]


def _output(folder: Path | str, name: str, overwrite: bool, inputs: Collection[Path] = ()) -> Output:
    return Output(Path(folder), name, inputs, overwrite, _is_unrecorded_output)


def _is_unrecorded_output(path: Path) -> bool:
    """Whether a file looks like a document, a table or the report of a run that kept no record."""
    if "default-src 'none'; style-src" not in head(path.with_name("report.html")):
        return False
    header = head(path).partition("\n")[0]
    for name, tables in _TABLES.items():
        document = path.with_name(f"{name}.json")
        if not re.match(r'\{"format": \d+, "', head(document)) or is_recorded(document):
            continue
        if path.name in (document.name, "report.html"):
            return True
        is_table = path.suffix == ".csv" and path.stem in tables and header.startswith("\ufeff")
        if is_table and (header == "\ufeff" or tables[path.stem] in header) and not header.endswith("\r"):
            return True
    return False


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
