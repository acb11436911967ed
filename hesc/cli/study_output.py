"""What the commands of the studies share: their flags, their progress, and how they show a result."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hesc.cli.flags import Call, split_assignments
from hesc.cli.printing import print_json

if TYPE_CHECKING:
    from hesc.studies.documents import Document
    from hesc.studies.views import View

Test = Annotated[
    list[str] | None,
    typer.Option(
        "--test", metavar="NAME=VALUE", help="A parameter that gives the samples to test on. Repeatable."
    ),
]
Holdout = Annotated[float | None, typer.Option(metavar="SHARE", help="Test on this share of the samples.")]
_INTERRUPTED = 130


def written(assignments: Sequence[str] | None) -> dict[str, Any]:
    from hesc.compiler.elaboration import Written

    return {name: Written(text) for name, text in split_assignments(assignments).items()}


def tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def require_room(call: Call, name: str, *, tested: bool = False, validated: bool = False) -> None:
    """Refuse, before anything is solved, an `--out` in which a name of this study is taken."""
    if call.out is not None:
        from hesc.studies.output import require_room_for_study

        unused = ["out_of_sample"] * (not tested) + ["validation"] * (not validated)
        require_room_for_study(call.out, name, unused, call.overwrite)


def show(
    call: Call, name: str, document: "Document", view: "View", solved: bool, complete: bool = True
) -> None:
    if not complete:
        view.notes.append("The study was interrupted, and this is what it had finished.")
    try:
        if call.out is not None:
            _write(call.out, name, document, view, call.overwrite)
    finally:
        # Neither a closed pipe nor a full disk may cost the other copy of the result.
        if call.as_json:
            print_json(document.to_dict())
        else:
            print(_text(view, document.to_dict()["assumptions"]))
    if not (solved and complete):
        raise typer.Exit(1 if complete else _INTERRUPTED)


def _write(folder: Path, name: str, document: "Document", view: "View", overwrite: bool) -> None:
    from hesc.studies.output import Curve, write_study

    charts = [Curve(*chart) for chart in view.charts]
    write_study(
        folder, name, document.to_dict(), view.tables, charts, view.shown, view.notes, overwrite=overwrite
    )


def _text(view: "View", assumptions: Sequence[str]) -> str:
    from hesc.cli.result_text import aligned

    parts = [f"{title}\n{aligned(_cells(records))}" for title, records in view.shown.items() if records]
    parts += ["\n".join(view.notes)] if view.notes else []
    parts += [f"Assumed, not proven\n{aligned([[each] for each in assumptions])}"] if assumptions else []
    return "\n\n".join(parts)


def _cells(records: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    header = list(dict.fromkeys(key for record in records for key in record))
    return [header, *([_cell(record.get(key)) for key in header] for record in records)]


def _cell(value: Any) -> str:
    from hesc.cli.result_text import figure

    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else figure(value) if isinstance(value, float) else str(value)
