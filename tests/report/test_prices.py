"""Shadow prices against finite differences."""

import numpy as np
import pytest

import hesc

FLAT = """
param shift = [0, 0, 0, 0]
upper {{
  var x >= 0
  var y >= 0
  var z >= 0
  band: 1 + shift[1] <= x <= 3 + shift[2]
  demand: x + y + z == 10 + shift[3]
  must: z >= 2 + shift[4]
  {sense} {sign} * (2 * x + 5 * y + 9 * z)
}}
"""
STAGED = """
param shift = 0
param more = 0
random load in 0..20
uncertainty History = samples(load = [2, 4, 6.5, 9])
upper {{
  var firm in {firm}
  risk: expectation({sign} * value(run), History) <= 3 + shift
  minimize 7 * firm
}}
lower run {{
  var shed >= 0
  supply: shed + firm >= load + more
  {sense} {sign} * 3 * shed
}}
"""
SENSES = [{"sense": "minimize", "sign": 1}, {"sense": "maximize", "sign": -1}]


@pytest.mark.parametrize("sense", SENSES)
def test_each_relation_of_a_flat_model(sense):
    model = hesc.parse(FLAT.format(**sense))
    result = model.solve()
    slopes = [
        (model.with_params(shift=0.01 * row).solve().objective - result.objective) / 0.01 for row in np.eye(4)
    ]
    # The first row of the chain is written with its number on the left, where its price is zero anyway.
    assert [each.values[0, 0] for each in result._solution.prices] == pytest.approx(slopes)
    assert np.abs(slopes).tolist() == pytest.approx([0, 3, 5, 4])


@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_a_risk_limit(method):
    model = hesc.parse(STAGED.format(firm="0..20", **SENSES[0]))
    result = model.solve(method=method)
    slope = (model.with_params(shift=0.01).solve().objective - result.objective) / 0.01
    assert result.method == method and slope < 0
    assert result._solution.prices[0].values[0, 0] == pytest.approx(slope)


@pytest.mark.parametrize("sense", SENSES)
def test_a_lower_level_in_each_sample(sense):
    model = hesc.parse(STAGED.format(firm="6..6", **sense))
    before, after = (model.with_params(more=more).solve()._solution for more in (0, 0.01))
    values = [next(iter(each.runs.values()))[:, model.problem.levels[1].value] for each in (before, after)]
    assert before.prices[-1].values[:, 0] == pytest.approx((values[1] - values[0]) / 0.01)
    assert np.abs(before.prices[-1].values[:, 0]).tolist() == pytest.approx([0, 0, 3, 3])


def test_a_model_with_integers_has_those_of_the_fixed_lp():
    result = hesc.parse("upper {\n var n integer >= 0\n need: n >= 1.5\n minimize n }").solve()
    assert result._solution.prices[0].values == 0 and "are fixed" in result._solution.dual_note
