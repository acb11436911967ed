"""The linear forms of models as they are written: their size, their notes and their errors."""

import numpy as np
import pytest

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.elaboration import elaborate_file, elaborate_text
from hesc.compiler.ir import UPPER
from hesc.compiler.passes.exclusive.relax import relax_exclusive
from hesc.compiler.passes.linearise import linearise
from hesc.dsl.diagnostics import ModelError

UNIT = """
time Hour = 1..3
param limit[time] = [4, 6, 50]
upper {
  var capacity in 2..10
  var on[time] binary
  var p[time] in 0..limit
  running: p <= on * capacity
  maximize sum(p - on) - capacity
}
"""


def linear(text):
    problem = elaborate_text(text, {})
    return problem, linearise(problem, solve_program)


def test_a_switched_capacity_takes_two_rows_and_no_column():
    problem, rewrite = linear(UNIT)
    assert rewrite.problem.width == problem.width
    assert sum(each.body.size for each in rewrite.problem.constraints if "running" in each.name) == 2 * 3


def test_each_row_has_its_own_m_and_the_notes_say_why():
    problem, rewrite = linear(UNIT)
    on = next(each.columns for each in problem.variables if each.name == "on")
    off_rows = next(each.body for each in rewrite.problem.constraints if each.name == "running")
    assert off_rows.matrix[:, on].diagonal().tolist() == [-4, -6, -10]
    off, _ = rewrite.steps[-1].notes
    assert off.startswith("running.off") and ":8:" in off
    assert off.endswith("M = 4 to 10, from capacity <= 10 (declared)")


def test_a_note_names_the_constraint_behind_a_bound():
    text = "upper {\n var x >= 0\n var u binary\n budget: 2 * x <= 14\n u => x <= 1\n maximize x + u\n}"
    (note,) = linear(text)[1].steps[-1].notes
    assert "M = 6, from x <= 7 (by budget, " in note


@pytest.mark.parametrize(
    ("objective", "binaries"),
    [
        ("minimize abs(x - 1)", 0),
        ("maximize abs(x - 1)", 1),
        ("minimize max(x, 2 - x, 0.5 * x + 1)", 0),
        ("maximize min(x, 2 - x)", 0),
        ("minimize min(x, 2 - x)", 1),
        ("minimize piecewise(x, [0, 1, 2, 4], [3, 1, 1, 5])", 0),
        ("minimize piecewise(x, [0, 1, 2, 4], [3, 1, 2, 2])", 1),
    ],
)
def test_binaries_are_spent_only_against_convexity(objective, binaries):
    assert linear(f"upper {{\n var x in 0..4\n {objective}\n}}")[1].problem.integer.sum() == binaries


@pytest.mark.parametrize(("most", "binaries"), [(1, 0), (3, 3), (1000, 10)])
def test_an_integer_is_expanded_once_for_all_hours_and_levels(most, binaries):
    level = "{\n var f[time] in -1..1\n n * f == 1\n minimize sum(f)\n}"
    problem, rewrite = linear(
        f"time Hour = 1..24\nlower a {level}\nlower b {level}\n"
        f"upper {{\n var n integer in 0..{most}\n minimize n + value(a) + value(b)\n}}"
    )
    new = np.arange(problem.width, rewrite.problem.width)
    assert rewrite.problem.integer[new].sum() == binaries
    assert (rewrite.problem.owner[rewrite.problem.integer] == UPPER).all()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("u * x == 1", "`x` has no upper bound"),
        ("n * y == 1", "`n` has no upper bound"),
        ("n * y == 1\nn <= 1e30", "`n` ranges over 1e.30 values"),
        ("u => x <= 1", "`x` has no upper bound"),
        ("u => free >= 1", "`free` has no lower bound"),
        ("abs(x - y) >= 1", "`x` has no upper bound"),
        ("exclusive(x, y)", "`x` has no upper bound"),
        ("u * max(x, 1) == 2", "`x` has no upper bound"),
    ],
)
def test_a_missing_bound_is_named_where_it_is_needed(statement, message):
    declarations = "var x >= 0\nvar y in 0..2\nvar free\nvar u binary\nvar n integer >= 0"
    with pytest.raises(ModelError, match=message) as caught:
        linear(f"upper {{\n{declarations}\n{statement}\nminimize y\n}}")
    assert {each.origin.span.line for each in caught.value.diagnostics} == {7}


def test_a_missing_bound_is_traced_to_the_size():
    with pytest.raises(ModelError, match=r"`store.power` has no upper bound.*to limit `run.store.charge`"):
        linear(
            "time Hour = 1..2\n"
            "device Store() {\n size power >= 0\n var charge[time] in 0..power\n"
            " var discharge[time] in 0..power\n exclusive(charge, discharge)\n}\n"
            "store = Store()\nlower run {\n maximize sum(store.charge)\n}\nupper {\n minimize store.power\n}"
        )


def test_an_upper_level_constraint_is_no_bound_for_a_lower_level():
    with pytest.raises(ModelError, match="does not bind a lower level"):
        linear(
            "lower f {\n var y >= 0\n var u binary\n u => y <= 1\n minimize y - u\n}\n"
            "upper {\n f.y <= 5\n minimize f.y\n}"
        )


@pytest.mark.parametrize("name", ["microgrid.hes", "grid.hes"])
def test_whole_models_keep_linear_programs_as_lower_levels(models, name):
    problem = elaborate_file(models / name, {})
    relaxed = relax_exclusive(problem, solve_program).problem
    assert problem.conditions and not relaxed.conditions
    result = linearise(relaxed, solve_program).problem
    assert not result.integer[result.owner != UPPER].any()


@pytest.mark.parametrize(
    "changes",
    [
        {
            "spill = true": "",
            "shed - load": "shed - load - spill\n var spill[time] >= 0",
            "(shed)": "(shed + spill)",
        },
        {"spill = true": "", "var shed[time] >= 0": "var shed[time]", "(shed)": "(-shed)"},
    ],
    ids=["penalised spill", "negative price"],
)
def test_a_reason_to_waste_energy_defeats_the_proof(models, changes):
    text = (models / "microgrid.hes").read_text()
    text = text.replace('"parts', f'"{models.as_posix()}/parts').replace(
        '"data', f'"{models.as_posix()}/data'
    )
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    assert not relax_exclusive(elaborate_text(text, {"samples_used": 2}), solve_program).steps
