"""PPO against doing nothing, Stable-Baselines3, random search and the exact solver.

`python -m benchmarks.rl FOLDER` also draws the charts of docs/rl.md there.
"""

import runpy
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import hesc
from benchmarks.harness import ROOT, table
from hesc.rl.learning.presets import PRESETS
from hesc.rl.playing import Act, play_episode, rolling_horizon

DISPATCH = ROOT / "examples" / "hydrogen_dispatch" / "hydrogen_dispatch.hes"
SIZING = ROOT / "examples" / "offgrid_hydrogen" / "offgrid_hydrogen.hes"
SEEDS = range(2)
GUIDED_SEEDS = range(5)
TEST_DAYS, TEST_SEED = 40, 31907
"""No setting was chosen on these days. Tuning used the example's `new_days.csv`, and the seed 8675."""
SCENARIOS = range(100, 103)
SOLVES = 50


@dataclass
class Run:
    """One training run, and its episodes on unseen data."""

    seconds: float
    curve: list[tuple[int, int, float]]
    episodes: list[dict[str, Any]]
    random: list[dict[str, Any]] = field(default_factory=list)


def cpu(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def train(env: Any, seed: int, preset: str = "quick") -> tuple[float, Any]:
    from hesc.rl.learning.policy import Policy
    from hesc.rl.learning.training import updates

    return cpu(lambda: list(updates(env, Policy.untrained(env, PRESETS[preset][env.kind], seed)))[-1])


def training_days() -> Any:
    return hesc.load(DISPATCH, days="data/training_days.csv").make_env()


def new_days(scales: Any = None) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        days = Path(folder, "days.csv")
        runpy.run_path(str(DISPATCH.with_name("make_data.py")))["write"](days, TEST_DAYS, TEST_SEED)
        return hesc.load(DISPATCH, days=str(days)).make_env(evaluation=True, noise=False, scales=scales)


def each_day(env: Any, act: Act) -> list[dict[str, Any]]:
    return [play_episode(env, act, 0, day) for day in range(env.sample_count)]


def dispatch_hesc(seed: int, preset: str = "quick") -> Run:
    seconds, policy = train(training_days(), seed, preset)
    return Run(seconds, policy.history, each_day(new_days(policy.scales), policy))


def dispatch_guided(seed: int) -> Run:
    return dispatch_hesc(seed, "guided")


def dispatch_sb3(seed: int) -> Run:
    """Stable-Baselines3 with the settings of hesc's preset, but its own tanh layers and one rate."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    preset, env = PRESETS["quick"]["dispatch"], training_days()
    fall = preset.actor_rate - preset.final_rate
    agent = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda left: preset.final_rate + fall * (1 - np.cos(np.pi * max(left, 0))) / 2,
        n_steps=preset.rollout,
        batch_size=preset.minibatch,
        n_epochs=preset.epochs,
        gamma=preset.discount,
        gae_lambda=preset.trace,
        clip_range=preset.clip,
        ent_coef=preset.entropy,
        policy_kwargs={"net_arch": list(preset.hidden), "log_std_init": preset.first_log_std},
        stats_window_size=preset.steps,
        seed=seed,
        device="cpu",
    )
    seconds, _ = cpu(lambda: agent.learn(preset.steps))
    steps = np.cumsum([each["l"] for each in agent.ep_info_buffer])
    curve = [(steps[n], n + 1, each["r"] / each["l"]) for n, each in enumerate(agent.ep_info_buffer)]
    return Run(seconds, curve, each_day(new_days(), lambda seen: agent.predict(seen, deterministic=True)[0]))


def dispatch_references() -> dict[str, Any]:
    env, best, seconds = new_days(), [], []
    idle = each_day(env, lambda seen: env.action_for([0, 0, 0, 0]))
    for day in range(env.sample_count):
        env.reset(options={"sample": day})
        spent, optimum = cpu(env.optimum)
        seconds.append(spent)
        best.append(optimum)
    rows = iter(best[0].actions)
    first = play_episode(env, lambda seen: next(rows), 0, 0)
    return {
        "idle": idle,
        "controller": cpu(lambda: each_day(env, rolling_horizon(env))),
        "best": fmean(each.objective for each in best),
        "seconds": fmean(seconds),
        "first": first,
    }


def step_times() -> tuple[float, float, float]:
    """Seconds for a step, and for Pyomo to build and solve its projection, or only to solve it."""
    import pyomo.environ as pyo

    from hesc.backends.emitters.pyomo_module import to_pyomo
    from hesc.compiler.arrays import Axis
    from hesc.compiler.program import Block, NamedProgram

    def blocks(name: str, count: int) -> tuple[Block]:
        return (Block(name, (Axis(f"{name}s", tuple(range(count))),), np.arange(count)),)

    env, rng = training_days(), np.random.default_rng(0)

    def episodes(first: int, count: int) -> None:
        for seed in range(first, first + count):
            play_episode(env, lambda seen: rng.uniform(-1, 1, 4), seed)

    episodes(0, 50)
    own = cpu(lambda: episodes(50, 50))[0] / (50 * 24)
    env.reset(seed=100)
    building, solving = [], []
    for step in range(24):
        action = rng.uniform(-1, 1, 4)
        command, projection = env._low + (action + 1) / 2 * env._spans, env._day.projection(step, env._spans)
        program = projection.whole(env._point, command)
        named = NamedProgram(program, blocks("column", program.width), blocks("row", program.height))
        spent, model = cpu(lambda named=named: to_pyomo(named))
        building.append(spent)
        solver = pyo.SolverFactory("highs")
        solving.append(
            cpu(lambda m=model, s=solver: s.solve(m, options={"threads": 1, "mip_rel_gap": 1e-9}))[0]
        )
        values = projection.solve(env._point, command)
        (objective,) = model.component_data_objects(pyo.Objective)
        assert abs(pyo.value(objective) - program.cost[: len(values)] @ values) < 1e-2
        env.step(action)
    return own, fmean(solving[1:]) + fmean(building[1:]), fmean(solving[1:])


def search(env: Any, exact: Any, scenario: int, act: Act | None, rng: np.random.Generator) -> dict[str, Any]:
    """The best of 49 relaxed solves, by the policy or at random, and one exact solve of it."""
    seen, info = env.reset(seed=scenario)
    if act is None:
        low, high = np.array(list(env.ranges.values())).T
        tried = [env.evaluate(rng.uniform(low, high)) for _ in range(SOLVES - 1)]
        best = min(tried, key=lambda each: (not each["feasible"], each["objective"] or np.inf))
        info = {"best": best, "solves": len(tried)}
    stopped = act is None
    while not stopped and info["solves"] < SOLVES - 1:
        seen, _, _, stopped, info = env.step(act(seen))
    exact.reset(seed=scenario)
    return exact.evaluate(list(info["best"]["design"].values())) | {"solves": info["solves"] + 1}


def sizing(seed: int) -> Run:
    model, rng = hesc.load(SIZING), np.random.default_rng(seed)
    env = model.make_env()
    seconds, policy = train(env, seed)
    exact = model.make_env(evaluation=True, scales=policy.scales)
    found = [[search(env, exact, scenario, act, rng) for scenario in SCENARIOS] for act in (policy, None)]
    return Run(seconds, policy.history, *found)


def sizing_optimum(number: int) -> tuple[float, float, float]:
    model = hesc.load(SIZING)
    env = model.make_env()
    env.reset(seed=SCENARIOS[number])
    seconds, result = cpu(lambda: model.with_params(**env.parameters).solve(gap=2e-3))
    return seconds, result.objective, result.bound


def measure() -> dict[str, Any]:
    jobs = (sizing, dispatch_hesc, dispatch_sb3)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        each_seed = {job.__name__: [pool.submit(job, seed) for seed in SEEDS] for job in jobs}
        each_seed["dispatch_guided"] = [pool.submit(dispatch_guided, seed) for seed in GUIDED_SEEDS]
        each_seed["sizing_optimum"] = [pool.submit(sizing_optimum, n) for n in range(len(SCENARIOS))]
        once = {job.__name__: pool.submit(job) for job in (dispatch_references, step_times)}
        results = {name: [future.result() for future in futures] for name, futures in each_seed.items()}
        return results | {name: future.result() for name, future in once.items()}


def dispatch_section(found: dict[str, Any]) -> str:
    known = found["dispatch_references"]
    idle = fmean(day["objective"] for day in known["idle"])
    rows = [["Doing nothing", f"{idle:,.0f}", "0%", sum(not day["feasible"] for day in known["idle"]), ""]]

    def row(name: str, days: list[dict[str, Any]], seconds: str) -> list[Any]:
        profit = fmean(day["profit"] for day in days)
        closed = (profit - idle) / (known["best"] - idle)
        return [name, f"{profit:,.0f}", f"{closed:.1%}", sum(not day["feasible"] for day in days), seconds]

    learners = {
        "dispatch_guided": "hesc `guided`",
        "dispatch_hesc": "hesc `quick` (plain PPO)",
        "dispatch_sb3": "Stable-Baselines3 PPO",
    }
    for key, name in learners.items():
        rows += [
            row(f"{name}, seed {n}", run.episodes, f"{run.seconds:.0f} s") for n, run in enumerate(found[key])
        ]
    seconds, days = known["controller"]
    rows.append(row("Rolling horizon", days, f"{seconds / len(days):.2f} s a day"))
    rows.append(
        ["Perfect-foresight MILP", f"{known['best']:,.0f}", "100%", "", f"{known['seconds']:.2f} s a day"]
    )
    own, whole, solve = found["step_times"]
    times = [("hesc's step", own), ("Pyomo, solve only", solve), ("Pyomo, build and solve", whole)]
    return (
        f"Dispatch: `hydrogen_dispatch`, run on {len(known['idle'])} days on which no setting was chosen. "
        f"`guided` trains for {PRESETS['guided']['dispatch'].steps:,} steps, "
        f"and `quick` for {PRESETS['quick']['dispatch'].steps:,}. "
        "Stable-Baselines3 has the environment, steps and settings of `quick`, "
        "but its own tanh layers and one learning rate.\n\n"
        + table(["Policy", "Profit a day", "Gap closed", "Days with a violation", "CPU time"], rows)
        + "\n\nA step under random commands, after 50 episodes, against the same projection as a MILP "
        "over the rest of the day in Pyomo with HiGHS. The two optima are checked to agree.\n\n"
        + table(
            ["Route", "CPU time", "Ratio"], [[n, f"{s * 1e3:.1f} ms", f"{s / own:.0f}x"] for n, s in times]
        )
    )


def sizing_section(found: dict[str, Any]) -> str:
    seconds, optima, bounds = zip(*found["sizing_optimum"], strict=True)

    def excess(designs: list[dict[str, Any]]) -> list[str]:
        pairs = zip(designs, bounds, strict=True)
        return [
            f"{d['objective'] / bound - 1:.2%}" if d["feasible"] else "violates a limit" for d, bound in pairs
        ]

    rows = []
    for name, key in (("hesc PPO", "episodes"), ("Random search", "random")):
        for seed, each in enumerate(found["sizing"]):
            designs, trained = (
                getattr(each, key),
                f"{each.seconds:.0f} s to train" if key == "episodes" else "",
            )
            rows.append(
                [f"{name}, seed {seed}", *excess(designs), max(d["solves"] for d in designs), trained]
            )
    exact = excess([{"objective": each, "feasible": True} for each in optima])
    rows.append(["`hesc solve --gap 2e-3`", *exact, "", f"{fmean(seconds):.0f} s a scenario"])
    return (
        f"Sizing: `offgrid_hydrogen`, trained for {PRESETS['quick']['sizing'].steps:,} steps, then run "
        f"on unseen scenarios. Each search has up to {SOLVES - 1} solves of the relaxation in the same "
        "narrowed ranges, and one of the MILP at its best design. "
        "The figures are that cost's excess over the exact solver's proven bound.\n\n"
        + table(
            ["Method", *(f"Scenario {n + 1}" for n in range(len(SCENARIOS))), "Most solves", "CPU time"], rows
        )
    )


def run(charts: Path | None = None) -> str:
    found = measure()
    if charts is not None:
        from benchmarks.rl_charts import draw

        draw(found, charts)
    method = "Times are CPU time, so other work on the machine distorts them less."
    return f"## Reinforcement learning\n\n{method}\n\n{dispatch_section(found)}\n\n{sizing_section(found)}"


if __name__ == "__main__":
    print(run(*map(Path, sys.argv[1:2])))
