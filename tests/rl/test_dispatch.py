import itertools
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import hesc
from hesc.verify.check import Points, violations
from tests.rl.models import OPERATOR, SITE, STORE, run, site

EXAMPLE = Path(__file__).parents[2] / "examples" / "hydrogen_dispatch" / "hydrogen_dispatch.hes"
commands = st.lists(st.tuples(st.floats(-1, 1), st.floats(-1, 1)), min_size=6, max_size=6)


@cache
def shared():
    model = site("noise extra = 0.2")
    return model.problem, model.make_env()


@given(commands, st.integers(0, 1000))
def test_any_commands_give_a_trajectory_that_the_checker_accepts(actions, seed):
    problem, env = shared()
    *_, infos = run(env, actions, seed=seed)
    point = np.zeros(problem.width)
    for name, values in env.schedule().items():
        point[next(each for each in problem.variables if each.name == name).columns] = values
    assert len(infos) == 6
    assert not violations(problem, 1, Points(problem, point[None]))
    assert infos[-1]["objective"] == pytest.approx(problem.levels[1].objective.at(point)[0])


def nearest_production(command, before, stock, steps_left):
    """By enumeration: the machine is off or makes 2 to 3, rises by 2.5 at most, and makes 7 in all."""
    distances = []
    for on in itertools.product([0, 1], repeat=steps_left):
        ramps = np.column_stack([np.eye(steps_left) - np.eye(steps_left, k=-1), np.zeros(steps_left)])
        first, gap = np.eye(steps_left + 1)[[0, -1]]
        rows = [
            LinearConstraint(ramps, ub=2.5 + before * first[:-1]),
            LinearConstraint(1 - gap, 7 - stock, 7 - stock),
            LinearConstraint([gap - first, gap + first], lb=[-command, command]),
        ]
        found = milp(gap, constraints=rows, bounds=Bounds([*np.multiply(on, 2), 0], [*np.multiply(on, 3), 9]))
        distances += [found.fun] if found.success else []
    return min(distances)


@pytest.mark.parametrize("seed", range(3))
def test_the_executed_action_is_the_nearest_that_leaves_the_order_reachable(seed):
    *_, infos = run(shared()[1], np.random.default_rng(seed).uniform(-1, 1, (6, 2)), seed=seed)
    made = [0.0] + [info["executed"][1] for info in infos]
    for step, info in enumerate(infos):
        nearest = nearest_production(info["command"][1], made[step], sum(made[: step + 1]), 6 - step)
        assert abs(made[step + 1] - info["command"][1]) == pytest.approx(nearest, abs=1e-5)


def test_replaying_the_solvers_schedule_gives_its_objective():
    model = hesc.parse(SITE.replace(", [0, 1, 0, 0, 2, 2]]", "]") + OPERATOR % "")
    result, env = model.solve(gap=0), model.make_env()
    env.reset(seed=0)
    best = env.optimum()
    *_, infos = run(env, best.actions.astype(np.float32), seed=0)
    assert infos[-1]["objective"] == pytest.approx(result.objective, rel=1e-5)
    assert best.objective == pytest.approx(result.objective)


@pytest.mark.parametrize("periods", ["", "per Season weight [2, 3]"])
def test_a_cyclic_store_is_run_at_the_solvers_size(periods):
    model = hesc.parse(f"""
        set Season = 1..2
        time Hour = 1..4 {periods}
        param price[Hour] = [5, 1, 1, 6]
        upper {{
          var capacity in 0..3
          minimize capacity + value(day)
        }}
        lower day {{
          var bought[time] in -1..1
          var stored[time] in 0..capacity
          stored == prev(stored) + bought
          minimize total(price * bought + 0.1 * abs(bought - prev(bought)))
        }}
        agent trader {{
          kind = "dispatch"
          action bought = bought
        }}""")
    result, env = model.solve(), model.make_env(evaluation=True)
    actions = np.reshape(result.variables["day.bought"], (-1, 1))
    *_, infos = run(env, actions, seed=0)
    assert infos[-1]["objective"] == pytest.approx(result.objective - 2)
    assert run(env, np.ones_like(actions), seed=0)[2][-1]["violations"] == {}
    assert "prev(day.stored)" in env.observation_names


def test_a_dead_end_stops_the_episode_and_names_the_constraint():
    env = hesc.parse(
        STORE.replace(
            "upper {", "random use[time] in 0..1\nuncertainty Days = samples(use = [0, 0, 1, 0])\nlower day {"
        ).replace("maximize", "reserve: prev(stored, initial = 1) >= use\nmaximize")
    ).make_env()
    _, rewards, infos = run(env, [[-1]] * 4, seed=0)
    assert [info["dead_end"] for info in infos] == [False, False, True]
    assert infos[-1]["violations"] == {"day.reserve[3]": pytest.approx(1)}
    assert rewards[-1] == -100
    with pytest.raises(hesc.HescError, match="reset"):
        env.step([0])


def test_days_that_differ_later_look_and_act_alike_until_then():
    env, actions = site(slack=False, base=[1] * 6).make_env(), [[0.3, 1]] * 6
    first, second = (run(env, actions, options={"sample": n}) for n in (0, 1))
    assert np.allclose(first[0][:3], second[0][:3]) and np.allclose(first[1][:3], second[1][:3])
    assert not np.allclose(first[0][3], second[0][3])


def test_noise_on_a_price_changes_the_bill_and_is_not_shown_early():
    env = hesc.parse(STORE.replace("action bought", "noise price = 0.5\naction bought")).make_env()
    observations, _, infos = run(env, [[1], [-1], [1], [-1]], seed=1)
    prices = 3 + 2 * observations[:4, env.observation_names.index("price")]
    assert [info["profit"] for info in infos] == pytest.approx(prices * [-1, 1, -1, 1], abs=1e-5)
    assert 0 < np.abs(prices / [1, 5, 1, 5] - 1).max() <= 0.5
    with pytest.raises(hesc.HescError, match="`coming` would show the agent the noise of later steps"):
        site("noise price = 0.1\nobserve coming = next(price)").make_env()


def test_profit_shaping_and_gap_are_reported_apart():
    lines = "gap_penalty = 4\nreward_scale = 10\npenalty wear = max(made - 1, 0)\nbonus done = last(stock)"
    _, rewards, infos = run(site(lines).make_env(evaluation=True), [[0, 1]] * 6, options={"sample": 0})
    first = infos[0]
    assert first["executed"] == pytest.approx([0, 2.5]) and first["gap"] == pytest.approx(0.5 / 3)
    assert first["profit"] == pytest.approx(-4.5 - 0.5)
    assert first["shaping"] == pytest.approx(-1.5 - 4 * 0.5 / 3)
    assert rewards[0] == pytest.approx((first["profit"] + first["shaping"]) / 10)
    assert first["limited_by"] == ["site.ramp"]
    assert "later steps" in infos[1]["limited_by"]
    assert infos[-1]["shaping"] == pytest.approx(7 - 4 * infos[-1]["gap"])


def test_an_avoided_slack_is_used_only_where_no_action_can_do_without_it():
    plain, careful = (
        run(site(line, base=[2, 0, 0, 0, 0, 9]).make_env(), [[-1, 1]] * 6, options={"sample": 0})[2]
        for line in ("", "avoid short = short")
    )
    assert plain[0]["executed"] == pytest.approx([-2, 2.5])
    assert careful[0]["executed"] @ [-1, 1] == pytest.approx(5 - 2)
    assert careful[-1]["profit"] < -20 and not careful[-1]["dead_end"]


def test_the_example_replays_its_optimum_and_survives_random_commands():
    env = hesc.load(EXAMPLE).make_env(evaluation=True)
    env.reset(seed=0)
    best = env.optimum()
    assert run(env, best.actions, seed=0)[2][-1]["objective"] == pytest.approx(best.objective, rel=1e-6)
    last = run(env, np.random.default_rng(0).uniform(-1, 1, (24, 4)), seed=0)[2][-1]
    assert last["violations"] == {} and last["objective"] < best.objective
