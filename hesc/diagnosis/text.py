"""A diagnosis as text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from hesc.compiler.arrays import Member
from hesc.diagnosis.members import Entry

_MOST_ENTRIES = 25
_MOST_RUNS = 6
_VERBS = {
    "integer": " is whole",
    "definition": ", as defined",
    "rises": " rises",
    "falls": " falls",
    "lower_bound": " is at least",
    "upper_bound": " is at most",
}


def diagnosis_text(diagnosis: Entry) -> str:
    lines, entries = [diagnosis["summary"]], diagnosis["conflict"] + diagnosis["runaway"]
    for each in entries[:_MOST_ENTRIES]:
        bound = " to ".join(dict.fromkeys(f"{value:.7g}" for value in each.get("bound", ())))
        lines.append(f"  {each['name']}{_VERBS.get(each['kind'], '')} {bound}".rstrip() + _where(each))
        lines += _source(each)
    if entries[_MOST_ENTRIES:]:
        lines.append(f"  and {len(entries) - _MOST_ENTRIES:,} more; see --json")
    if mends := diagnosis["mends"]:
        lines += [
            "",
            "Any one of these changes gives a design:" if mends[1:] else "This change gives a design:",
        ]
    for mend in mends:
        changes = [_change(each) for each in mend["changes"]]
        lines.append("  " + ",\n    and ".join(changes) + "; less may do" * (not mend["least"]))
    return "\n".join("".join(c if c.isprintable() or c == "\n" else " " for c in line) for line in lines)


def _source(each: Entry) -> Iterator[str]:
    for depth, line in enumerate(each["source"]):
        yield f"      {'in ' * bool(depth)}{line['place']}: {line['text']}"


def _change(each: Entry) -> str:
    name, by, where = each["name"], each["by"], _where(each)
    what = f"the {each['kind'].replace('constraint', 'limit').replace('_', ' ')} of {name}"
    amount = f"{'up to ' * (each['count'] > 1)}{abs(by):.7g}"
    if "to" in each:
        verb = "raise" if each["to"] > each["from"] else "lower"
        text = f"{verb} {what} from {each['from']:.7g} to {each['to']:.7g}"
    elif each["kind"] != "constraint":
        text = f"{'raise' if by > 0 else 'lower'} {what} by {amount}"
    else:
        verb = "go over" if by > 0 else "fall short"
        text = f"give {name} a slack, so that its left side may {verb} by {amount}"
    return f"{text}{where} ({each['source'][-1]['place']})"


def _where(each: Entry) -> str:
    indices = "; ".join(f"{name} {_runs(members)}" for name, members in each["indices"].items())
    samples = [f"sample{'s' * (len(n) > 1)} {_runs(n)} of {name}" for name, n in each["samples"].items()]
    return f", at {indices}" * bool(indices) + "".join(f", in {sample}" for sample in samples)


def _runs(members: Sequence[Member]) -> str:
    """Members, with consecutive numbers as ranges: `1..4, 7`."""
    runs: list[list[Member]] = []
    for member in members:
        if runs and isinstance(member, int) and runs[-1][-1] == member - 1:
            runs[-1][1:] = [member]
        else:
            runs.append([member])
    more = f", … ({len(members):,} in all)" * (len(runs) > _MOST_RUNS)
    return ", ".join("..".join(map(str, run)) for run in runs[:_MOST_RUNS]) + more
