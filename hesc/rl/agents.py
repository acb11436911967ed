"""Checking a model's agent blocks, and building the environment of one."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING

from hesc.compiler.ir import UPPER, Problem
from hesc.dsl.diagnostics import Diagnostic, ModelError, did_you_mean
from hesc.errors import HescError
from hesc.rl.dispatch.layout import Layout
from hesc.rl.episodes import Episodes, Reload
from hesc.rl.sizing.sizes import sizes_of
from hesc.rl.spec import Spec, read_spec, require_no_prices

if TYPE_CHECKING:
    from hesc.rl.environment import Environment, Scales


def require_packages(*packages: str) -> None:
    if missing := [name for name in packages if find_spec(name) is None]:
        raise HescError(
            f"error: reinforcement learning needs {' and '.join(missing)}\n"
            '  help: install the extra with `pip install "hesc[rl]"`'
        )


def check_agents(problem: Problem) -> None:
    """Raise all the errors of all agent blocks that can be found without a solve."""
    errors: list[Diagnostic] = []
    for agent in problem.agents:
        try:
            spec = read_spec(agent, problem)
            (Layout if spec.kind == "dispatch" else sizes_of)(problem, spec)
        except ModelError as failure:
            errors += failure.diagnostics
    if errors:
        raise ModelError(*errors)


def spec_of(problem: Problem, name: str | None) -> Spec:
    """The block of that name, or the only one. A model without any gets a sizing agent."""
    agents = {agent.name: agent for agent in problem.agents}
    if name is None and not agents:
        require_no_prices(problem, problem.levels[UPPER].origin)
        return Spec("", "sizing", problem.levels[UPPER].origin)
    if name is None and len(agents) > 1:
        raise HescError(f"error: the model has several agents\n  help: choose one of {', '.join(agents)}")
    if name is not None and name not in agents:
        hint = did_you_mean(name, agents) or f"its agents are: {', '.join(agents) or 'none'}"
        raise HescError(f"error: the model has no agent `{name}`\n  help: {hint}")
    return read_spec(agents[name or next(iter(agents))], problem)


def make_env(
    problem: Problem, reload: Reload, agent: str | None, evaluation: bool, noise: bool, scales: Scales | None
) -> Environment:
    require_packages("gymnasium")
    from hesc.rl.dispatch.environment import DispatchEnv
    from hesc.rl.sizing.environment import SizingEnv

    spec = spec_of(problem, agent)
    episodes = Episodes(problem, spec, reload, noise)
    return (DispatchEnv if spec.kind == "dispatch" else SizingEnv)(episodes, evaluation, scales or {})
