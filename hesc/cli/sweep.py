"""`hesc sweep`."""

from dataclasses import asdict
from typing import Annotated

import typer

from hesc.cli.flags import Call, load_model, split_assignments, with_solve_flags
from hesc.cli.study_output import Holdout, Test, require_room, show, tell, written
from hesc.errors import HescError


@with_solve_flags
def sweep(
    call: Call,
    test: Test = None,
    holdout: Holdout = None,
    folds: Annotated[
        int | None, typer.Option(metavar="K", help="Choose a point by cross-validation in K folds.")
    ] = None,
) -> None:
    """Solve for each combination of the values in `--set NAME=a,b,c`. A rerun resumes."""
    from hesc.compiler.elaboration import Written
    from hesc.studies import sweeps
    from hesc.studies.views.trials import sweep_view

    lists = {name: _items(name, text) for name, text in split_assignments(call.assignments).items()}
    swept = {name: items for name, items in lists.items() if len(items) > 1} or lists
    model = load_model(call.path, [f"{name}={items[0]}" for name, items in lists.items()], call.aux)
    require_room(call, "sweep", tested=bool(test) or holdout is not None, validated=folds is not None)
    found = sweeps.sweep(
        model,
        {name: [Written(item) for item in items] for name, items in swept.items()},
        test=written(test),
        holdout=holdout,
        folds=folds,
        store=call.out,
        progress=tell,
        **asdict(call.options),
    )
    solved = any(point["objective"] is not None for point in found.points)
    show(call, "sweep", found, sweep_view(model.problem, found), solved, found.complete)


def _items(name: str, text: str) -> list[str]:
    """The parts between those commas that stand in no brackets or quotes."""
    items, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == '"'
        depth += 0 if quoted else (character in "([{") - (character in ")]}")
        if character in ",，" and not depth and not quoted:
            items.append("")
        else:
            items[-1] += character
    if len(items) > 1 and not all(item.strip() for item in items):
        raise HescError(
            f"error: `--set {name}={text}` has an empty value\n  help: write `--set {name}=a,b,c`"
        )
    return [item.strip() for item in items]
