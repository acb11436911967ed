"""A new method needs no edit elsewhere, and `explain` names only what can be asked for."""

from dataclasses import replace

import pytest

import hesc
from hesc.backends.methods import registry
from hesc.backends.methods.answer import Answer
from hesc.compiler.program import Outcome
from hesc.explanation import explanation

BOX = "upper {\n var x in 1e6..4e6\n var y in 0..2\n minimize 3e-6 * x - y\n}"
ROW = BOX.replace("minimize", "cap: y <= 1.5\n minimize")
SAMPLED = """
random d in 0..9
uncertainty S = samples(d = [1, 2, 3, 4])
upper { var x in 0..9\n minimize 0.6 * x + expectation(value(run), S) }
lower run { var y >= 0\n y >= d - x\n minimize y }
"""
BILEVEL = "upper { var x in 0..4\n maximize f.y - x }\nlower f { var y in 0..9\n y >= 2 * x\n minimize y }"


def best_corner(plan, settings):
    program = plan.staged.master.program
    point = program.lower * (program.cost > 0) + program.upper * (program.cost <= 0)
    value = program.cost @ point + program.offset
    return Answer(Outcome("optimal", point, value, value), "corner", ())


CORNER = registry.Method(
    "corner",
    best_corner,
    refuses=lambda plan: "the model has rows" if plan.staged.master.program.height else None,
    suits=lambda plan: (True, "there are only bounds"),
)


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(registry, "_METHODS", registry.methods())
    return registry.register


def test_a_new_method_is_chosen_explained_and_refused(register):
    register(CORNER)
    result = hesc.parse(BOX).solve()
    assert (result.method, result.status, result.objective) == ("corner", "optimal", pytest.approx(1))
    assert explanation(hesc.parse(BOX).problem, "auto", "auto")["reason"] == "there are only bounds"
    assert hesc.parse(ROW).solve().method == "extensive"
    with pytest.raises(hesc.HescError, match="the model has rows"):
        hesc.parse(ROW).solve(method="corner")


def test_a_new_method_is_checked_and_gets_duals(register):
    register(replace(CORNER, refuses=lambda plan: None))
    assert hesc.parse(ROW).solve(method="corner").status == "no_solution"
    slack = hesc.parse(ROW.replace("1.5", "2.5")).solve(method="corner")
    assert slack.status == "optimal" and slack._solution.prices[0].values == 0


@pytest.mark.parametrize("text", [ROW, SAMPLED, BILEVEL, BILEVEL.replace("var y", "var y integer")])
def test_explain_names_the_method_that_runs(text):
    model = hesc.parse(text)
    named = explanation(model.problem, "auto", "auto")["method"]
    assert model.solve().method == model.solve(method=named).method == named
