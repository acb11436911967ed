"""The settings of PPO."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Preset:
    """An update follows the first whole episode that brings the steps gathered to `rollout`."""

    steps: int
    rollout: int
    minibatch: int
    hidden: tuple[int, ...]
    activation: str
    actor_rate: float
    critic_rate: float
    discount: float
    trace: float = 0.95
    epochs: int = 10
    clip: float = 0.2
    entropy: float = 0.01
    gradient_norm: float = 0.5
    final_rate: float = 1e-6
    first_log_std: float = 0.0
    log_std_range: tuple[float, float] = (-2.0, 0.5)


_PUBLISHED = Preset(
    steps=75_000,
    rollout=1,
    minibatch=4096,
    hidden=(256, 256, 256),
    activation="relu",
    actor_rate=1e-4,
    critic_rate=2e-4,
    discount=0.99,
)
_QUICK = Preset(
    steps=60_000,
    rollout=480,
    minibatch=240,
    hidden=(64, 64),
    activation="tanh",
    actor_rate=2e-3,
    critic_rate=3e-3,
    discount=1.0,
    trace=0.9,
    entropy=0.0,
    final_rate=1e-4,
    first_log_std=-0.3,
)
PRESETS = {
    "quick": {
        "dispatch": _QUICK,
        "sizing": replace(
            _QUICK, steps=5_000, rollout=200, minibatch=128, discount=0.7, trace=0.7, actor_rate=1e-3
        ),
    },
    "published": {"dispatch": replace(_PUBLISHED, steps=240_000, discount=0.98), "sizing": _PUBLISHED},
}
