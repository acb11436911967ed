"""The charts of docs/rl.md, from the runs of the benchmark."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00")


def draw(found: dict[str, Any], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in (("rl_learning", learning_curves(found)), ("rl_schedule", schedule(found))):
        figure.savefig(folder / f"{name}.png", dpi=80)


def learning_curves(found: dict[str, Any]) -> Figure:
    figure = Figure((9, 3.2), layout="constrained")
    panels = {
        "Dispatch by plain PPO": {"hesc": "dispatch_hesc", "Stable-Baselines3": "dispatch_sb3"},
        "Sizing": {"hesc": "sizing"},
    }
    for axes, (title, groups) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for colour, (name, key) in zip(COLOURS, groups.items(), strict=False):
            for seed, run in enumerate(found[key]):
                parts = np.array_split(np.array(run.curve), min(len(run.curve), 25))
                steps, _, rewards = np.array([part.mean(axis=0) for part in parts]).T
                axes.plot(steps, rewards, color=colour, linewidth=1.2, label=None if seed else name)
        axes.set(title=title, xlabel="steps", ylabel="mean reward of a step")
        axes.legend(frameon=False)
    return figure


def schedule(found: dict[str, Any]) -> Figure:
    figure = Figure((9, 4.2), layout="constrained")
    days = {
        "policy": found["dispatch_guided"][0].episodes[0],
        "perfect foresight": found["dispatch_references"]["first"],
    }
    units = {"electrolyser": "MW", "battery": "MW discharged", "fuel_cell": "MW", "sale": "kg an hour"}
    panels = figure.subplots(2, 2, sharex=True)
    for axes, (action, unit) in zip(panels.flat, units.items(), strict=True):
        for colour, (name, day) in zip(COLOURS, days.items(), strict=True):
            label = f"{name}: {day['objective']:,.0f} yuan"
            axes.stairs(
                np.round(day["actions"][action], 6), baseline=None, color=colour, linewidth=1.5, label=label
            )
        axes.set(title=action.replace("_", " "), ylabel=unit, xticks=range(0, 25, 4))
    figure.supxlabel("hour", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure
