"""Running a policy for one episode, and what came of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hesc.rl.dispatch.environment import DispatchEnv
from hesc.rl.environment import Environment, Info, Vector

Act: TypeAlias = Callable[[Vector], Vector]


def rolling_horizon(env: DispatchEnv) -> Act:
    """The model's own controller, in the form of a policy."""
    return lambda observation: env.rolling_horizon_action()


def play_episode(env: Environment, act: Act, seed: int, sample: int | None = None) -> Info:
    """A summary of plain numbers and text. docs/rl.md lists its keys."""
    observation, _ = env.reset(seed=seed, options={"sample": sample})
    steps, ended = [], False
    while not ended:
        observation, _, terminated, truncated, info = env.step(act(observation))
        steps.append(info)
        ended = terminated or truncated
    if not isinstance(env, DispatchEnv):
        return {**info["best"], "solves": info["solves"]}
    taken = [each for each in steps if not each["dead_end"]]
    executed = np.reshape([each["executed"] for each in taken], (len(taken), len(env.action_names)))
    return {
        "objective": info.get("objective"),
        "feasible": not (info["dead_end"] or info["violations"]),
        "violations": info["violations"],
        "steps": len(taken),
        **{key: sum(each[key] for each in taken) for key in ("profit", "shaping", "gap")},
        "limited_by": dict(Counter(name for each in taken for name in each.get("limited_by", ()))),
        "actions": dict(zip(env.action_names, executed.T.tolist(), strict=True)),
    }
