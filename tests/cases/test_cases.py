"""Each `.hes` file here whose first line is `# expect: ...` is solved as a user would solve it.

The line lists what is acceptable, joined by ` or `: a number, which must be proven with no assumption;
`unproven`, for a bracket around that number; `infeasible`; `error`; or `error naming WORD`.
A line `# flags: ...` adds flags.
"""

import json
import sys
from pathlib import Path

import pytest

from hesc.cli.main import main

HERE = Path(__file__).parent
EXPECT, FLAGS = "# expect: ", "# flags: "
CASES = [path for path in sorted(HERE.rglob("*.hes")) if path.read_text("utf-8").startswith(EXPECT)]


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.relative_to(HERE).as_posix())
def test_case_gives_what_it_expects(case, monkeypatch, capsys):
    lines = case.read_text("utf-8").splitlines()
    acceptable = lines[0].removeprefix(EXPECT).split(" or ")
    flags = [word for line in lines if line.startswith(FLAGS) for word in line.removeprefix(FLAGS).split()]
    monkeypatch.chdir(case.parent)
    monkeypatch.setenv("HESC_TRACEBACK", "1")
    monkeypatch.setattr(sys, "argv", ["hesc", "solve", case.name, "--json", "--gap", "1e-6", *flags])
    with pytest.raises(SystemExit) as stopped:
        main()
    out, err = capsys.readouterr()

    errors = [each for each in acceptable if each.startswith("error")]
    if stopped.value.code == 2:
        words = [each.removeprefix("error").removeprefix(" naming ").lower() for each in errors]
        assert any(word in err.lower() for word in words), err
        return
    assert errors != acceptable, "the model should have been refused"
    result = json.loads(out)
    if "infeasible" in acceptable:
        assert result["status"] == "infeasible"
        return
    expected = float(next(each for each in acceptable if each not in errors))
    slack = 2e-5 * abs(expected) + 1e-12
    if result["status"] == "feasible" and "unproven" in acceptable:
        low, high = sorted((result["bound"], result["objective"]))
        assert low - slack <= expected <= high + slack
    else:
        assert (result["status"], result["assumptions"]) == ("optimal", [])
        assert result["objective"] == pytest.approx(expected, abs=slack)
