"""`hesc days`: weighted typical days from a year of series."""

import json
import re
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hesc.cli.flags import Overwrite
from hesc.errors import HescError
from hesc.files import require_writable

if TYPE_CHECKING:
    from hesc.data.days import TypicalDays


def days(
    files: Annotated[
        list[Path], typer.Argument(help="Tables with a column for each series, or with a row for each day.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The CSV file to write; the weights go beside it.")
    ] = Path("typical_days.csv"),
    by: Annotated[str, typer.Option(help="Group the days by isodata, season or month.")] = "isodata",
    count: Annotated[
        int | None, typer.Option("--count", "-n", min=1, help="How many days; else ISODATA decides.")
    ] = None,
    extreme: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SERIES:KIND", help="Also keep the day of a series' peak, trough, most or least."
        ),
    ] = None,
    column: Annotated[list[str] | None, typer.Option(help="A series to use; else all. Repeatable.")] = None,
    rows: Annotated[str | None, typer.Option(metavar="FIRST..LAST", help="The data rows to use.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    step: Annotated[float | None, typer.Option(help="Hours between rows that have no times.")] = None,
    start: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The first day of rows that have no dates.")
    ] = None,
    zone: Annotated[
        str | None, typer.Option(help="The clock to which times with an offset are moved.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the clustering.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Make weighted typical days from a year of series."""
    from hesc.data.days import read_year, typical_days
    from hesc.data.days.typical import output_of, weights_path

    require_writable(output)
    first_day = start.date() if start else None
    year = read_year(
        files, column or (), step=step, start=first_day, rows=_range(rows), sheet=sheet, zone=zone
    )
    written = {"series": output, "weights": weights_path(output)}
    replace(output_of(output, overwrite), inputs=files).require_free(path.name for path in written.values())
    typical = typical_days(year, count, by=by, extremes=extreme or (), seed=seed)
    typical.save(output, overwrite=overwrite)
    report = typical.report() | {
        "files": {kind: str(path) for kind, path in written.items()},
        "model": _model_lines(typical, *written.values()),
    }
    typer.echo(json.dumps(report, indent=2) if as_json else _as_text(report))


def _range(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(\d{1,18})\s*\.\.\s*(\d{1,18})\s*", text)):
        raise HescError(f'error: --rows "{text}" is no range; write one such as 1..8760')
    return int(match[1]), int(match[2])


def _model_lines(typical: "TypicalDays", series: Path, weights: Path) -> str:
    from hesc.data.days.typical import headings

    steps = typical.year.values.shape[2]
    step = "" if steps == 24 else f" step {Fraction(24, steps)}"
    lines = [
        f'set Day = read("{weights.as_posix()}", column = "day")',
        f'param days[Day] = read("{weights.as_posix()}", column = "weight")',
        f"time Hour = 1..{steps}{step} per Day weight days",
        *(
            f'param {n}[time] = read("{series.as_posix()}", column = "{n}")'
            for n in headings(typical.year.names)
        ),
    ]
    return "\n".join(lines) + "\n"


def _as_text(report: dict[str, Any]) -> str:
    chosen = [[day["label"], day["weight"], day["origin"]] for day in report["days"]]
    errors = [
        [
            name,
            f"{s['energy_error']:z.2%}",
            f"{s['duration_error']:.2%}",
            *(f"{p:g}" for p in s["peak"].values()),
        ]
        for name, s in report["series"].items()
    ]
    pairs = [
        [" and ".join(pair["series"]), f"{pair['given']:z.2f}", f"{pair['typical']:z.2f}"]
        for pair in report["correlations"]
    ]
    parts = [
        f"{report['days_given']} days in steps of {report['step']:g} h are now {len(chosen)}.",
        _table(["Day", "Weight", "Made from day"], chosen),
        _table(["Series", "Energy error", "Duration curve error", "Peak given", "Peak kept"], errors),
        *([_table(["Correlation", "Given", "Kept"], pairs)] if pairs else []),
        f"Wrote {' and '.join(report['files'].values())}. A model reads them with:",
        report["model"].rstrip(),
    ]
    return "\n\n".join(parts)


def _table(header: list[str], rows: list[list[Any]]) -> str:
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in lines)
