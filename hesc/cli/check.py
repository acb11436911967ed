"""`hesc check`."""

import json

import typer

from hesc.cli.flags import AsJson, Assignments, Aux, ModelPath, load_model
from hesc.errors import HescError
from hesc.model import Model

_FORMAT = 1


def check(
    model: ModelPath, assignments: Assignments = None, aux: Aux = None, as_json: AsJson = False
) -> None:
    """Report every error, without solving."""
    if not as_json:
        for warning in _warnings(load_model(model, assignments, aux)):
            typer.echo(warning, err=True)
        print(f"{model}: no errors")
        return
    from hesc.editor.findings import errors_of, of_text

    try:
        findings = [of_text(each, "warning") for each in _warnings(load_model(model, assignments, aux))]
    except HescError as failure:
        findings = errors_of(failure)
    print(json.dumps({"format": _FORMAT, "diagnostics": [each.to_dict() for each in findings]}, indent=2))
    raise typer.Exit(2 if any(each.severity == "error" for each in findings) else 0)


def _warnings(model: Model) -> tuple[str, ...]:
    model.check()
    return model.problem.warnings
