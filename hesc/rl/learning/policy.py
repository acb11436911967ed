"""A policy, and the checkpoint that stores it with all that training needs to go on."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from hesc.errors import HescError
from hesc.files import replacing
from hesc.rl.environment import Environment, Scales, Vector, scales_of
from hesc.rl.learning.ppo import ActorCritic
from hesc.rl.learning.presets import Preset

_FORMAT, _VERSION = "hesc-policy", 2
"""Format 1 lacks `demonstrations` and the preset's `imitation`, whose defaults say that there is none."""


@dataclass(eq=False)
class Policy:
    """`history` has the steps so far, the episodes so far and the mean reward of a step, for each update.

    `demonstrations` are kept while the policy learns by imitation, so that a resumed run has them.
    """

    agent: str
    kind: str
    actions: tuple[str, ...]
    observations: tuple[str, ...]
    scales: Scales
    preset: Preset
    seed: int
    network: ActorCritic
    optimiser: dict[str, Any] | None = None
    history: list[tuple[int, int, float]] = field(default_factory=list)
    demonstrations: torch.Tensor | None = None

    @staticmethod
    def untrained(env: Environment, preset: Preset, seed: int) -> Policy:
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            network = ActorCritic(len(env.observation_names), len(env.action_names), preset)
        return Policy(
            env.agent,
            env.kind,
            env.action_names,
            env.observation_names,
            scales_of(env),
            preset,
            seed,
            network,
        )

    @property
    def steps(self) -> int:
        return self.history[-1][0] if self.history else 0

    def __call__(self, observation: Vector) -> Vector:
        """The greedy action."""
        return np.tanh(self.network.mean(observation))

    def require_fit(self, env: Environment, path: Path) -> None:
        pairs = (
            ("kind", (self.kind,), (env.kind,)),
            ("actions", self.actions, env.action_names),
            ("observations", self.observations, env.observation_names),
        )
        for what, own, other in pairs:
            if own != other:
                raise HescError(
                    f"{path}: error: this policy does not fit the model: {_difference(what, own, other)}\n"
                    "  help: use the model that it was trained on, or train a new one"
                )

    def save(self, path: Path) -> None:
        contents = vars(self) | {"preset": asdict(self.preset), "network": self.network.state_dict()}
        with replacing(path) as scratch, scratch.open("wb") as file:
            torch.save({"format": _FORMAT, "version": _VERSION, **contents}, file)


def read_policy(path: Path) -> Policy:
    """Read a checkpoint. It holds only numbers and text, so reading one runs no code."""
    damaged = HescError(
        f"{path}: error: this is no hesc policy, or it is damaged\n  help: `hesc train` writes one"
    )
    try:
        contents = torch.load(path, map_location="cpu", weights_only=True)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as failure:
        raise HescError(f"{path}: error: cannot read the policy: {failure.strerror}") from None
    except Exception:  # torch has no one error for a file that it cannot read.
        raise damaged from None
    if not isinstance(contents, dict) or contents.pop("format", None) != _FORMAT:
        raise damaged
    if (version := contents.pop("version", None)) not in range(1, _VERSION + 1):
        raise HescError(
            f"{path}: error: this policy has format {version}, and this hesc reads up to {_VERSION}\n"
            "  help: upgrade hesc"
        )
    try:
        preset = Preset(**contents["preset"])
        network = ActorCritic(len(contents["observations"]), len(contents["actions"]), preset)
        network.load_state_dict(contents["network"])
        contents.update(preset=preset, network=network)
        return Policy(**contents)
    except (KeyError, TypeError, RuntimeError):
        raise damaged from None


def _difference(what: str, own: tuple[str, ...], other: tuple[str, ...]) -> str:
    if extra := [name for name in own if name not in other]:
        return f"`{extra[0]}` is in its {what}, and not in the model's"
    if missing := [name for name in other if name not in own]:
        return f"`{missing[0]}` is in the model's {what}, and not in its own"
    return f"its {what} come in another order"
