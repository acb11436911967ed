"""`hesc play`."""

import json
from collections import Counter
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import typer

from hesc.cli.flags import AsJson, Assignments, ModelPath, load_model

_VERSION = 1


def play(
    model: ModelPath,
    policy: Annotated[Path, typer.Argument(metavar="POLICY", help="A checkpoint from `hesc train`.")],
    assignments: Assignments = None,
    episodes: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Draw this many, with noise, as in training.")
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Add the optimum, and a rolling-horizon controller.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of all that is random.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Run a saved policy on the model's data as they stand: for dispatch, once on each sample."""
    from hesc.rl.agents import require_packages

    require_packages("torch", "gymnasium")
    from hesc.rl.dispatch.environment import DispatchEnv
    from hesc.rl.learning.policy import read_policy
    from hesc.rl.playing import play_episode, rolling_horizon

    loaded, trained = load_model(model, assignments), read_policy(policy)
    named = trained.agent if any(each.name == trained.agent for each in loaded.problem.agents) else None
    env = loaded.make_env(named, evaluation=True, noise=episodes is not None, scales=trained.scales)
    trained.require_fit(env, policy)
    by_sample = episodes is None and isinstance(env, DispatchEnv) and env.sample_count
    played = []
    for number in range(env.sample_count if by_sample else episodes or 1):
        episode = seed + number, number if by_sample else None
        played.append(play_episode(env, trained, *episode))
        if compare and isinstance(env, DispatchEnv):
            played[-1]["rolling_horizon"] = play_episode(env, rolling_horizon(env), *episode)["objective"]
        if compare:
            played[-1]["optimum"] = env.optimal_objective()
    if as_json:
        print(
            json.dumps(
                {"version": _VERSION, "agent": env.agent, "kind": env.kind, "episodes": played}, indent=2
            )
        )
    else:
        print("\n".join([*map(_line, range(1, len(played) + 1), played), *_summary(played)]))
    if not all(each["feasible"] for each in played):
        raise typer.Exit(1)


def _line(number: int, episode: dict[str, Any]) -> str:
    objective = "none" if episode["objective"] is None else f"{episode['objective']:,.8g}"
    parts = [f"episode {number}", f"objective {objective}"]
    if episode["objective"] is None and "steps" in episode:
        parts.append(f"dead end at step {episode['steps'] + 1}")
    parts += [
        f"{key.replace('_', ' ')} {episode[key]:,.8g}"
        for key in ("rolling_horizon", "optimum", "shaping", "solves")
        if episode.get(key) is not None
    ]
    parts += [f"violates {name} by {amount:.3g}" for name, amount in episode["violations"].items()]
    return "  ".join(parts) + "".join(
        f"\n  {name} = {size:,.6g}" for name, size in episode.get("design", {}).items()
    )


def _summary(played: list[dict[str, Any]]) -> list[str]:
    feasible = [each for each in played if each["feasible"]]
    lines = [f"{len(feasible)} of {len(played)} episodes kept every constraint"]
    for key in ("objective", "rolling_horizon", "optimum"):
        if figures := [each[key] for each in feasible if each.get(key) is not None]:
            over = f", over the {len(figures)} that it completed" * (len(figures) < len(feasible))
            lines.append(f"their mean {key.replace('_', ' ')}: {fmean(figures):,.8g}{over}")
    limits = sum((Counter(each.get("limited_by", {})) for each in played), Counter[str]())
    return lines + [f"commands limited by {name}: {count:,}" for name, count in limits.most_common()]
