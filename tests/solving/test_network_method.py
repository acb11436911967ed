"""`--method network` against the whole LP in the solver."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hesc
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.program import Program
from hesc.errors import HescError

GRID = """
use std.power
time Hour = 1..{hours}
set B = 1..{buses}
set L = 1..{lines}
param start[L] in B = {start}
param end[L] in B = {end}
param x[L] = {x}
param rating[L] = {rating}
param demand[B, time] = {demand}
param wind[B, time] = {wind}
param cost[B] = {cost}
node[b in B] = Bus(networked = true)
town[b in B] = Load(node[b], demand[b], shed_cost = {shed})
farm[b in B] = Renewable(node[b], wind[b], running_cost = 0.01 * b, capacity = 9)
unit[b in B] = Thermal(node[b], running_cost = cost[b], capacity = 4)
line[l in L] = Line(node[start[l]], node[end[l]], x[l], capacity = rating[l])
"""
PARTS = [
    "var kept[time] in 0..20\nvar given[time] in -5..5\nkept == prev(kept) - given\nnode[9].net += given",
    "var held[time] in 0..20\nnode[2].net += prev(held) - held",
    "node[1].angle == 0",
    "node[3].angle - node[5].angle in -0.4..0.4",
    "-1 <= unit[4].output - prev(unit[4].output) <= 1",
    "total(unit.output) <= 40",
    "total(line[2].flow) == 1",
    "var shift[time] in -0.3..0.3\nshifter = Line(node[1], node[6], 0.2, phase_shift = shift, capacity = 3)",
    "island = Bus()\nfar = Load(island, 1)\ncable = Link(node[4], island, efficiency = 0.9, unit_cost = 2)",
    "opex += 0.7 * total(line[1].flow)",
    "spur = Line(node[2], node[7], 0.3, unit_cost = 4)",
    "old = DCLine(node[3], node[8], 0.2, 2, max_added = 2, added = 1)",
]
OBJECTIVES = [
    "upper { minimize capex + opex }",
    "upper { minimize capex + value(run) }\nlower run { minimize opex }",
]


def grid(seed, buses=12, hours=4, shed=500):
    random = np.random.default_rng(seed)
    ends = [(n, max(1, n - random.integers(1, 4))) for n in range(2, buses + 1)]
    ends += [(n, n + 2) for n in range(1, buses - 1, 2)]

    def some(low, high, *shape):
        return random.uniform(low, high, shape).round(8).tolist()

    start, end = np.array(ends).T.tolist()
    figures = {"x": some(0.1, 0.5, len(ends)), "rating": some(1, 5, len(ends)), "cost": some(10, 90, buses)}
    figures |= {"demand": some(0, 8, buses, hours), "wind": some(0, 1, buses, hours)}
    return GRID.format(hours=hours, buses=buses, lines=len(ends), start=start, end=end, shed=shed, **figures)


def detail(result):
    return next(step["detail"] for step in result.to_dict()["steps"] if step["pass"] == "network")


@settings(max_examples=max(8, settings().max_examples // 10), phases=[Phase.generate])
@given(
    st.integers(0, 999),
    st.lists(st.sampled_from(PARTS), unique=True, min_size=2),
    st.sampled_from(OBJECTIVES),
)
def test_the_optimum_is_that_of_the_whole_lp(seed, parts, objective):
    model = hesc.parse("\n".join([grid(seed), *parts, objective]))
    found, whole = (model.solve(method=method, gap=1e-8) for method in ("network", "extensive"))
    assert (found.status, found.objective) == (whole.status, pytest.approx(whole.objective, rel=1e-8))
    assert found.status != "optimal" or "rounds" in detail(found)


def test_a_large_grid_gets_it_unasked_with_the_same_prices():
    model = hesc.parse("\n".join([grid(1, buses=120, hours=12), PARTS[0], OBJECTIVES[0]]))
    found, whole = model.solve(), model.solve(method="extensive")
    assert (found.method, found.status, "rounds" in detail(found)) == ("network", "optimal", True)
    prices = found.price("node.balance").to_numpy()
    assert np.ptp(prices) > 10 and prices == pytest.approx(whole.price("node.balance").to_numpy(), abs=1e-6)


@pytest.mark.parametrize("fault", ["node[1].net -= 99", "total(town.shed) + total(unit.output) <= 0"])
def test_a_grid_that_cannot_be_operated_is_infeasible(fault):
    assert (
        hesc.parse("\n".join([grid(2), fault, OBJECTIVES[0]])).solve(method="network").status == "infeasible"
    )


def test_a_model_without_lines_is_refused():
    with pytest.raises(HescError, match="no lines"):
        hesc.parse("var x in 0..1\nminimize x").solve(method="network")


@pytest.mark.parametrize(("value", "status"), [(2.0, "optimal"), (2.5, "infeasible")])
def test_a_fixed_integer_leaves_an_lp(value, status):
    from scipy import sparse

    bounds, row = (np.array([value, 0]), np.array([value, 9])), sparse.csr_array([[1.0, 1.0]])
    program = Program(
        np.array([0, 3.0]), row, np.full(1, 5.0), np.full(1, np.inf), *bounds, np.array([True, False])
    )
    outcome = solve_program(program)
    assert outcome.status == status and (status == "infeasible" or outcome.row_duals == pytest.approx([3]))
