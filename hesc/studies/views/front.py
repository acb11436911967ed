"""A front as tables and charts."""

from hesc.compiler.ir import Problem
from hesc.studies.front import Front
from hesc.studies.views import Chart, Names, View, telling


def front_view(problem: Problem, front: Front) -> View:
    names = Names(problem)
    designs = [names.design(point["variables"]) for point in front.points]
    columns, notes = telling(designs)
    slopes = {piece["from"]: {"slope onward": piece["slope"]} for piece in front.pieces}
    unproven = any(point["status"] != "optimal" for point in front.points)
    shown = [
        {key: point[key] for key in ("limit", "objective", *["status"] * unproven)}
        | slopes.get(point["limit"], {})
        | {name: design[name] for name in columns}
        for point, design in zip(front.points, designs, strict=True)
    ]
    tables = {
        "points": [
            {key: point[key] for key in ("limit", "status", "objective", "bound")} for point in front.points
        ],
        "pieces": front.pieces,
        "unsolved": front.unsolved,
        "values": [each for point in front.points for each in names.long({"limit": point["limit"]}, point)],
    }
    limits, across = [point["limit"] for point in front.points], f"limit of {front.against}"
    charts: list[Chart] = [
        ("The front", across, "objective", {"objective": (limits, [p["objective"] for p in front.points])}),
        ("The design", across, "value", {name: (limits, [d[name] for d in designs]) for name in columns}),
    ]
    sections = {f"The objective against the limit of `{front.against}`": shown, "No design": front.unsolved}
    return View(sections, _claims(front) + notes, tables, [chart for chart in charts if limits and chart[3]])


def _claims(front: Front) -> list[str]:
    notes = [f"{front.solves} solves, {front.seconds:.2f} s; each point is checked against the model."]
    if front.limit_is_added:
        notes.append(
            f"Neither side of `{front.against}` is one number, so the limit is added to its right side."
        )
    if not front.pieces:
        return notes + ["The model is not linear, so nothing is claimed between the points."] * (
            len(front.points) > 1
        )
    if front.exact:
        notes.append("The front is exact: it is straight between the points.")
    elif front.error is None:
        notes.append("The lines between the points can be reached, but no bound is proven for them.")
    else:
        notes.append(
            f"The true front is proven to lie within {front.error:.3g} of the lines between the points."
        )
    short = len(front.pieces) <= 6
    return [
        *notes,
        f"objective = {front.closed_form}" if short else "The closed form is in the JSON output.",
    ]
