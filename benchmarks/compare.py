"""What each attitude to uncertainty costs, and what it buys on samples that it has not seen."""

import json
import sys
from collections.abc import Iterator
from typing import Any

import hesc
from benchmarks.harness import ROOT, process, table

EXAMPLES = ROOT / "examples"
TESTS = {
    "remote_plant": {"days": "data/sun_test.csv", "last_day": 245},
    "microgrid": {"sun_file": "data/sun_test.csv", "load_file": "data/load_test.csv"},
}


def risk_of(figures: dict[str, Any]) -> str:
    (risk,) = figures["risks"].values()
    interval = " ({:.3f} to {:.3f})".format(*risk["interval"]) if risk["interval"] else ""
    return f"{round(risk['estimate'], 3) + 0:.3f}{interval}"


def rows(name: str) -> Iterator[list[str]]:
    script = EXAMPLES / name / "rule_based.py"
    baselines = (
        {"rule-based": json.loads(process([sys.executable, script]).output)} if script.exists() else {}
    )
    found = hesc.compare(hesc.load(EXAMPLES / name / f"{name}.hes"), test=TESTS[name], baselines=baselines)
    for plan in found.plans:
        seen, unseen = plan["in_sample"], plan["out_of_sample"]
        cost = seen["objective"]["estimate"] / found["sample-average"]["objective"]
        broken = unseen["limits"]["risk"]["share"]
        yield [name, plan["name"], f"{cost:.3f}x", risk_of(seen), risk_of(unseen), f"{broken:.1%}"]


def run() -> str:
    header = [
        "Example",
        "Plan",
        "Cost",
        "Risk in sample",
        "Risk out of sample",
        "Test samples over the limit",
    ]
    return (
        "## Attitudes to uncertainty\n\n"
        "`compare` on two examples and their held-out data. Cost is a multiple of the sample average's. "
        "Each risk is the model's own measure, whose limit is 0, with a 95% interval.\n\n"
        + table(header, [row for name in TESTS for row in rows(name)])
    )


if __name__ == "__main__":
    print(run())
