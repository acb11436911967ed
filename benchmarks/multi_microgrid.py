"""Benders decomposition with integer subproblems against the extensive form, as microgrids are added."""

import hesc
from benchmarks.harness import ROOT, table, timed

MODEL = ROOT / "examples" / "multi_microgrid" / "multi_microgrid.hes"
GAP, LIMIT = 0.01, 300


def row(count: int) -> list[str]:
    model = hesc.load(MODEL, microgrids=count, hours=24)
    seconds, split = timed(lambda: model.solve(method="benders", gap=GAP, workers=1))
    whole_seconds, whole = timed(lambda: model.solve(method="extensive", gap=GAP, time_limit=LIMIT))
    if split.status != "optimal" or split.method != "benders":
        raise RuntimeError(f"decomposition did not prove {count} microgrids")
    if (
        whole.objective is not None
        and max(split.bound, whole.bound) > min(split.objective, whole.objective) + 1e-4
    ):
        raise RuntimeError("one method's bound is above the other's design")
    (note,) = next(step["notes"] for step in split.steps if step["pass"] == "benders")
    return [
        str(count),
        f"{seconds:.1f}",
        f"{seconds / count:.2f}",
        note.split(", ")[-1].split(" subproblems")[0],
        f"{split.objective:.1f}",
        f"{whole_seconds:.1f}" if whole.status == "optimal" else f"over {LIMIT}",
        "" if whole.objective is None else f"{whole.objective:.1f}",
        f"{seconds / whole_seconds:.1f}x",
    ]


def run(counts: tuple[int, ...] = (30, 100, 300)) -> str:
    header = [
        "Microgrids",
        "Benders",
        "For each",
        "Moved into the master",
        "Its design",
        "Extensive",
        "Its design",
    ]
    return (
        "## Integer subproblems against the extensive form\n\n"
        "`multi_microgrid` with `hours=24`, to a gap of 1% on one core. Seconds from the loaded model to the "
        "checked answer, run once.\n\n"
        + table([*header, "Benders against it"], [row(count) for count in counts])
    )


if __name__ == "__main__":
    print(run())
