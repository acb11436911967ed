import math

import pytest

from hesc.compiler import ir
from hesc.compiler.constructs.product import Product
from hesc.compiler.elaboration import elaborate_file, elaborate_text
from hesc.dsl.diagnostics import ModelError
from tests.elaboration.reading import axis_names, bounds_of, named, optimum, rows, rows_of

PARTS = """
time Hour = 1..2
account capex
account opex
device Node() {
  account net[time]
  balance: net == 0
}
device Plant(node, cost) {
  size capacity >= 0
  var output[time] in 0..capacity
  site: capacity <= 9
  node.net += output
  capex += cost * capacity
  opex += total(output)
}
"""


@pytest.mark.parametrize(("name", "expected"), [("constants", 8), ("period_weights", 1150)])
def test_pitfalls(pitfalls, name, expected):
    assert optimum(elaborate_file(pitfalls / f"{name}.hes")) == pytest.approx(expected)


def test_pitfall_subscript_outside_set(pitfalls):
    with pytest.raises(
        ModelError, match=r"subscript_outside_set.hes:7:5: error: 4 is not a member of `Hour`"
    ):
        elaborate_file(pitfalls / "subscript_outside_set.hes")


def test_the_grid_gathers_instances_and_multiplies_only_expandable_lines(models):
    problem = elaborate_file(models / "grid.hes")
    assert axis_names(named(problem.variables, "extreme.line.flow").axes) == ["Corridor", "Hour"]
    expandable = sum(most > 0 for most in bounds_of(problem, "line.added")[1])
    lines = [each for each in problem.definitions if isinstance(each, Product) and not each.scales_design]
    assert [len(each.target) for each in lines] == [24 * expandable] * 2


def test_a_lower_level_is_compiled_once_for_all_samples(models):
    few, many = (elaborate_file(models / "microgrid.hes", {"samples_used": n}) for n in (2, 1092))
    assert few.width == many.width
    assert many.risks[0].over.samples.values.shape == (1092, 192)
    assert (many.risks[0].over.kind, many.risks[0].over.radius) == ("wasserstein", 0)


def test_levels_copy_operation_and_share_sizes():
    problem = elaborate_text(
        PARTS
        + """
        bus = Node()
        plant = Plant(bus, 3)
        lower a { bus.net -= 1 }
        lower b { extra = Plant(bus, 5) }
        upper { minimize capex + a.opex }"""
    )
    assert rows_of(problem, "a.bus.balance")[0] == {"a.plant.output[1]": 1, 1: -1}
    assert rows_of(problem, "b.bus.balance")[0] == {"b.plant.output[1]": 1, "b.extra.output[1]": 1}
    assert rows(problem, problem.levels[0].objective) == [
        {"plant.capacity": 3, "b.extra.capacity": 5, "a.plant.output[1]": 1, "a.plant.output[2]": 1}
    ]
    assert [each.name for each in problem.constraints if each.level == ir.UPPER] == [
        "plant.site",
        "b.extra.site",
    ]
    shares = named(problem.expressions, "capex").contributions
    assert {name: rows(problem, share) for name, share in shares} == {
        "plant": [{"plant.capacity": 3}],
        "b.extra": [{"b.extra.capacity": 5}],
    }


def test_each_member_of_an_indexed_level_is_a_level():
    problem = elaborate_text(
        PARTS
        + """
        set Day = {"mon", "tue"}
        param demand[Day] = [4, 6]
        bus = Node()
        plant[k in 1..2] = Plant(bus, k)
        lower day[d in Day] {
          var on binary
          bus.net -= demand[d]
          if d == "mon" { maximize on * line } else { minimize opex }
        }
        upper {
          var line in 0..1
          bus.net += line
          minimize capex + sum(value(day)) + day["tue"].plant[2].output[1]
        }"""
    )
    assert [(level.name, level.maximize) for level in problem.levels[1:]] == [
        ("day[mon]", True),
        ("day[tue]", False),
    ]
    output = named(problem.variables, "day.plant.output")
    assert axis_names(output.axes) == ["Day", "1..2", "Hour"]
    assert problem.owner[output.columns].tolist() == [1] * 4 + [2] * 4
    (balance,) = (each for each in problem.constraints if each.name == "day.bus.balance" and each.level == 2)
    assert rows(problem, balance.body)[1] == {
        "day.plant.output[tue, 1, 2]": 1,
        "day.plant.output[tue, 2, 2]": 1,
        "line": 1,
        1: -6,
    }
    assert rows_of(problem, "plant.site") == [
        {"plant.capacity[1]": 1, 1: -9},
        {"plant.capacity[2]": 1, 1: -9},
    ]
    assert rows(problem, problem.levels[0].objective) == [
        {
            "plant.capacity[1]": 1,
            "plant.capacity[2]": 2,
            "value(day)[mon]": 1,
            "value(day)[tue]": 1,
            "day.plant.output[tue, 2, 1]": 1,
        }
    ]


def test_each_level_owns_its_definitions_unless_they_are_on_sizes():
    problem = elaborate_text("random r in 0..1\nsize s\nlower op[k in 1..2] { minimize r * s + abs(s) }")
    assert [problem.owner[each.target].tolist() for each in problem.definitions] == [[1], [2], [0]]


def test_naming_a_size_fixes_or_bounds_it():
    problem = elaborate_text(
        PARTS
        + """
        bus = Node()
        fixed = Plant(bus, 1, capacity = 5)
        ranged[k in 1..2] = Plant(cost = 1, node = bus, capacity in -1..2 * k)
        free = Plant(bus, 1, capacity = none)
        crossed = Plant(bus, 1, capacity = -2)
        tied = Plant(bus, 1, capacity = 2 * free.capacity)"""
    )
    assert bounds_of(problem, "fixed.capacity") == ([5], [5])
    assert bounds_of(problem, "ranged.capacity") == ([0, 0], [2, 4])
    assert bounds_of(problem, "free.capacity") == ([0], [math.inf])
    assert bounds_of(problem, "crossed.capacity") == ([0], [-2])
    assert rows_of(problem, "tied.capacity.fixed") == [{"tied.capacity": 1, "free.capacity": -2}]


def test_members_may_take_different_branches():
    problem = elaborate_text("""
        account sum
        device D(k) {
          if k == 2 {
            var x in 0..1
            var only
            let y = x + only
          } else if k > 0 {
            var x integer in 0..k
            let y = 2 * x
          }
          sum += y
        }
        d[k in 1..3] = D(k)""")
    assert bounds_of(problem, "d.x") == ([0, 0, 0], [1, 1, 3])
    assert problem.integer[named(problem.variables, "d.x").columns].tolist() == [True, False, True]
    assert rows_of(problem, "d.y") == [{"d.x[1]": 2}, {"d.x[2]": 1, "d.only[2]": 1}, {"d.x[3]": 2}]
    assert rows_of(problem, "sum") == [{"d.x[1]": 2, "d.x[2]": 1, "d.only[2]": 1, "d.x[3]": 2}]


def test_devices_nest_and_take_accounts_sets_and_none():
    problem = elaborate_text("""
        set Kind = {"a", "b"}
        account cost[Kind]
        device Cell(into, price, cap = none) {
          param twice = 2 * price
          size n integer in 0..cap
          if into != none { into += twice * n }
        }
        device Rack(into, kinds, price) {
          cell[k in kinds] = Cell(into[k], price * position(k, kinds))
          spare = Cell(none, 1, cap = price)
        }
        rack[r in 1..2] = Rack(cost, Kind, 10 * r)
        let one = rack[2].cell["a"].n""")
    assert rows_of(problem, "cost") == [
        {"rack.cell.n[1, a]": 20, "rack.cell.n[2, a]": 40},
        {"rack.cell.n[1, b]": 40, "rack.cell.n[2, b]": 80},
    ]
    assert rows_of(problem, "one") == [{"rack.cell.n[2, a]": 1}]
    assert bounds_of(problem, "rack.spare.n") == ([0, 0], [10, 20])


def test_an_instance_over_an_empty_set_adds_nothing():
    problem = elaborate_text(
        PARTS + "bus = Node()\nplant[k in 1..0] = Plant(bus, k)\nminimize capex + total(plant.output)"
    )
    assert problem.width == 0
    assert rows(problem, problem.levels[0].objective) == [{}]


def test_order_is_free_and_bounds_may_mention_one_another():
    problem = elaborate_text("""
        maximize x + y
        var x <= half
        var y <= min_of
        let half = (x + y) / 4 + c
        account min_of
        min_of += 10 - x
        if late { param c = 1 } else { param c = 2 }
        if true { param late = false }""")
    assert optimum(problem) == pytest.approx(10)
    assert rows_of(problem, "x.upper_bound") == [{"x": 0.75, "y": -0.25, 1: -2}]


def test_words_of_the_language_are_free_as_names():
    problem = elaborate_text("""
        param end = 1
        param step = 2
        param size = 3
        param weight = 4
        time 小时 = 1..2 step step
        var level[time] >= end
        var value >= size
        let total = total(level)
        minimize total + value + weight""")
    assert optimum(problem) == pytest.approx(11)


def test_a_hidden_name_is_still_reported():
    problem = elaborate_text("var x\nupper { var x }")
    assert [each.name for each in problem.variables] == ["model.x", "x"]


def test_risks_keep_their_settings():
    problem = elaborate_text("""
        set K = 1..2
        random r[K] in 0..9
        param seen[K, 1..3] = [[1, 2, 3], [4, 5, 6]]
        uncertainty S = samples(r = seen, probability = [0.5, 0.25, 0.25])
        uncertainty W = wasserstein(S, 2, support = "hull")
        lower op { var y >= sum(r) }
        upper {
          var x
          for k in K { cvar(r[k] - x, W, level = k / 4, lipschitz = 2 * x) <= 0 }
          shortfall(value(op), S, allowed = 3, pain = [[2, 1], [0, 0]]) <= 0
          probability(r >= x and feasible(op), kl(S, 0.1)) >= 0.9
        }""")
    first, second, chance, shortfall = sorted(problem.risks, key=lambda risk: risk.measure)
    assert first.over.samples is shortfall.over.samples is chance.over.samples
    assert first.over.samples.values.tolist() == [[1, 4], [2, 5], [3, 6]]
    assert (first.level, second.level, first.over.support) == (0.25, 0.5, "hull")
    assert rows(problem, second.loss) + rows(problem, second.lipschitz) == [{"r[2]": 1, "x": -1}, {"x": 2}]
    assert (shortfall.allowed, shortfall.pain) == (3, ((2, 1), (0, 0)))
    assert chance.feasible == 1
    assert rows(problem, chance.loss) == [{"x": 1, "r[1]": -1}, {"x": 1, "r[2]": -1}]


def test_an_agent_block_is_kept_entry_by_entry():
    problem = elaborate_text(
        PARTS
        + """
        bus = Node()
        plant = Plant(bus, 3)
        lower op { minimize opex }
        agent pilot {
          kind = "dispatch"
          level = op
          greedy = true
          scale = 1 / 4
          action power = plant.output
        }"""
    )
    kind, level, greedy, scale, action = problem.agents[0].entries
    assert (kind.value, level.value, greedy.value) == ("dispatch", problem.levels[1], True)
    assert rows(problem, scale.value) == [{1: 0.25}]
    assert (action.key, action.name) == ("action", "power")
    assert rows(problem, action.value) == [{"op.plant.output[1]": 1}, {"op.plant.output[2]": 1}]
