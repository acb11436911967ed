"""A new set of distributions needs no edit to an existing file."""

import numpy as np
import pytest

import hesc
from hesc.backends.emitters.latex import latex_source
from hesc.compiler.sets import register, sets
from hesc.compiler.uncertainty import Uncertainty
from hesc.explanation import explanation

MODEL = """
random load in 0..100
uncertainty U = contaminated(samples(load = [10, 20, 60]), 0.25)
upper {
  var ahead in 0..100
  minimize 2 * ahead + RISK
}
lower balance {
  var short >= 0
  short >= load - ahead
  minimize 3 * short
}
"""


class Contaminated(Uncertainty):
    """Huber's set: a share `radius` of the mass may go to any sample."""

    kind = "contaminated"

    @classmethod
    def read(cls, call):
        call.bind(("samples", "share"))
        return cls(call.name, call.origin, call.centre("samples"), call.size("share"))

    @classmethod
    def latex(cls, call):
        return call.fill(r"\mathbb{P} \ge (1 - @) @", call.argument("share", 1), call.argument("samples", 0))

    @property
    def facts(self):
        return (f"share {self.radius}",)

    def worst_mean(self, master, values):
        top = master.scalar("top")
        master.require("top", master.everywhere(top) - values, ">=")
        return master.nominal_mean(values) * (1 - self.radius) + top * self.radius

    def worst_weights(self):
        rest = (1 - self.radius) * self.samples.probability
        return lambda values: rest + self.radius * (np.arange(len(values)) == values.argmax())


@pytest.fixture(autouse=True)
def contaminated():
    register(Contaminated)
    yield
    del sets()["contaminated"]


@pytest.mark.parametrize("method", ["extensive", "benders"])
@pytest.mark.parametrize(
    ("risk", "objective"),
    [("expectation(value(balance), U)", 100), ("cvar(value(balance), U, 0.2)", 115)],
)
def test_a_new_set_is_solved_and_checked(method, risk, objective):
    """By hand: the worst weights are 1/4, 1/4 and 1/2, and 20 are bought ahead."""
    result = hesc.parse(MODEL.replace("RISK", risk)).solve(method=method, gap=1e-8)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective))
    (case,) = result._solution.worst_cases
    assert case.moved.values.ravel().tolist() == [60, 60]
    assert case.moved.probability == pytest.approx([1 / 12, 1 / 12])


def test_a_new_set_serves_a_chance_constraint():
    text = MODEL.replace("+ RISK", "\n  probability(load <= ahead, U) >= LEVEL")
    assert [hesc.parse(text.replace("LEVEL", p)).solve().objective for p in ("0.5", "0.6")] == [40, 120]


def test_a_new_set_is_explained_and_typeset(tmp_path):
    (path := tmp_path / "toy.hes").write_text(MODEL.replace("RISK", "expectation(value(balance), U)"))
    assert "contaminated, 3 samples, share 0.25" in str(explanation(hesc.load(path).problem, "auto", "auto"))
    assert r"\mathbb{P} \ge (1 - 0.25)" in latex_source(path)
