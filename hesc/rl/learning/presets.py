"""The settings of PPO."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Preset:
    """An update follows the first whole episode that brings the steps gathered to `rollout`.

    `advantage_cap`, in medians of their size, keeps a few cliffs from drowning the gentle slopes.
    `imitation` is the share of the steps in which the actor learns from the rolling-horizon controller.
    """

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
    input_gain: float = 1.0
    advantage_cap: float | None = None
    first_log_std: float = 0.0
    log_std_range: tuple[float, float] = (-2.0, 0.5)
    imitation: float = 0.0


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
    steps=36_000,
    rollout=240,
    minibatch=80,
    hidden=(64, 64),
    activation="relu",
    actor_rate=2e-3,
    critic_rate=3e-3,
    discount=0.95,
    trace=0.6,
    epochs=6,
    clip=0.3,
    entropy=0.0,
    final_rate=2e-5,
)
# A move's worth shows at once, so looking further ahead would only add noise.
_QUICK_SIZING = replace(
    _QUICK,
    steps=4_800,
    rollout=100,
    minibatch=50,
    actor_rate=3e-3,
    discount=0.0,
    input_gain=0.3,
    advantage_cap=1.5,
)
# PPO starts near a good policy, so it explores little and takes small steps.
_GUIDED = replace(
    _QUICK,
    steps=108_000,
    imitation=5 / 6,
    rollout=1920,
    minibatch=480,
    hidden=(128, 128),
    actor_rate=2e-5,
    final_rate=2e-6,
    discount=1.0,
    trace=0.8,
    clip=0.2,
    first_log_std=-2.0,
    log_std_range=(-3.0, 0.5),
)
DEFAULT = "guided"
PRESETS = {
    "guided": {"dispatch": _GUIDED, "sizing": _QUICK_SIZING},
    "quick": {"dispatch": _QUICK, "sizing": _QUICK_SIZING},
    "published": {"dispatch": replace(_PUBLISHED, steps=240_000, discount=0.98), "sizing": _PUBLISHED},
}
