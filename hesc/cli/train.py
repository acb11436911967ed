"""`hesc train`."""

import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hesc.cli.flags import Assignments, ModelPath, load_model
from hesc.errors import HescError
from hesc.files import require_writable
from hesc.outputs import Output

if TYPE_CHECKING:
    from hesc.rl.environment import Environment
    from hesc.rl.learning.policy import Policy

_SECONDS_BETWEEN_CHECKPOINTS = 10.0
_SECONDS_BETWEEN_LINES = 2.0


def train(
    model: ModelPath,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The checkpoint; by default MODEL's name with .pt."
        ),
    ] = None,
    agent: Annotated[
        str | None, typer.Option(metavar="NAME", help="The agent block, if there are several.")
    ] = None,
    assignments: Assignments = None,
    steps: Annotated[int | None, typer.Option(metavar="N", min=1, help="How many steps in all.")] = None,
    preset: Annotated[str | None, typer.Option(help="guided (the default), quick or published.")] = None,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=2**63 - 1, help="The seed of all that is random; 0 by default."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing checkpoint.")] = False,
) -> None:
    """Train a PPO policy on the model's environment."""
    from hesc.options import require_one_of
    from hesc.rl.agents import require_packages
    from hesc.rl.learning.presets import DEFAULT, PRESETS

    require_packages("torch", "gymnasium")
    require_one_of("preset", preset or DEFAULT, list(PRESETS))
    path = output or Path(f"{model.stem}.pt")
    require_writable(path)
    loaded = load_model(model, assignments)
    # A checkpoint says itself that it is one, and is replaced only on request, so it needs no record.
    Output(path.parent, "train", loaded.inputs, overwrite=True).require_free([path.name])
    if path.exists() and not (resume or overwrite):
        raise HescError(f"{path}: error: this file exists\n  help: add --resume or --overwrite, or change -o")
    from hesc.rl.learning.policy import Policy, read_policy

    if resume:
        policy = read_policy(path)
        if preset is not None or seed not in (None, policy.seed):
            raise HescError("error: a resumed run keeps its preset and seed\n  help: leave them out")
        env = loaded.make_env(agent or policy.agent or None, scales=policy.scales)
        policy.require_fit(env, path)
    else:
        env = loaded.make_env(agent)
        policy = Policy.untrained(env, PRESETS[preset or DEFAULT][env.kind], seed or 0)
    policy.preset = replace(policy.preset, steps=steps or policy.preset.steps)
    _run(env, policy, path)


def _run(env: "Environment", policy: "Policy", path: Path) -> None:
    """Ctrl-C ends the run after the update that is under way."""
    from hesc.backends.interrupts import stopping_on_interrupt
    from hesc.backends.settings import Clock
    from hesc.rl.learning.training import updates

    clock, saved, shown = Clock(), time.monotonic(), 0.0
    policy.save(path)
    with stopping_on_interrupt(clock):
        for _ in updates(env, policy):
            now, (steps, episodes, reward) = time.monotonic(), policy.history[-1]
            if now - shown > _SECONDS_BETWEEN_LINES or steps >= policy.preset.steps:
                shown = now
                line = f"step {steps:,} of {policy.preset.steps:,}  episode {episodes:,}  reward {reward:.4g}"
                print(f"{line}  {clock.elapsed:.0f} s", file=sys.stderr, flush=True)
            if clock.expired:
                break
            if now - saved > _SECONDS_BETWEEN_CHECKPOINTS:
                saved = now
                policy.save(path)
    policy.save(path)
    stopped = "; go on with --resume" if policy.steps < policy.preset.steps else ""
    print(f"wrote {path} after {policy.steps:,} steps{stopped}")
