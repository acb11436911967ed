"""`hesc explain`."""

from typing import Any

from hesc.cli.flags import AsJson, Assignments, Aux, Method, ModelPath, WorstCase, load_model
from hesc.cli.printing import print_json


def explain(
    model: ModelPath,
    assignments: Assignments = None,
    aux: Aux = None,
    method: Method = "auto",
    worst_case: WorstCase = "auto",
    as_json: AsJson = False,
) -> None:
    """Show the structure found, each pass and why it applies, and each big-M with its origin."""
    from hesc.explanation import explanation
    from hesc.options import Options

    options = Options(method=method, worst_case=worst_case)
    found = explanation(load_model(model, assignments, aux).problem, options.method, options.worst_case)
    if as_json:
        print_json(found)
    else:
        print(_text(found))


def _text(found: dict[str, Any]) -> str:
    lines = ["Structure", *(f"  {line}" for line in found["structure"]), "", "Passes"]
    for step in found["steps"]:
        lines.append(f"  {step['pass']} ({step['effect']}): {step['detail']}")
        lines += [f"      {note}" for note in step["notes"]]
    if not found["steps"]:
        lines.append("  none: the model is linear as written")
    return "\n".join([*lines, "", "Method", f"  {found['method']}: {found['reason']}"])
