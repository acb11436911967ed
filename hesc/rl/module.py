"""The Python module that `hesc compile --target rl` writes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hesc.compiler.elaboration import Written, elaborate_file
from hesc.rl.agents import check_agents

_TEMPLATE = '''\
"""A hesc model as a Gymnasium environment. It reads the model and its data when `make_env` is called."""

import hesc
{imports}
MODEL = {path!r}
PARAMS = {{{params}}}
AGENTS = {agents!r}


def make_env(agent=None, *, evaluation=False, noise=True, **params):
    """The environment of an agent block, with `params` in place of the model's own."""
    return hesc.load(MODEL, **(PARAMS | params)).make_env(agent, evaluation=evaluation, noise=noise)
'''


def env_source(model_path: Path, params: Mapping[str, object]) -> str:
    problem = elaborate_file(model_path, params)
    check_agents(problem)
    written = ", ".join(f"{name!r}: {_literal(value)}" for name, value in params.items())
    agents = [agent.name for agent in problem.agents]
    typed = any(isinstance(value, Written) for value in params.values())
    imports = "from hesc.compiler.elaboration import Written\n" if typed else ""
    return _TEMPLATE.format(imports=imports, path=str(model_path.resolve()), params=written, agents=agents)


def _literal(value: object) -> str:
    if isinstance(value, Written):
        return f"Written({value.text!r})"
    return repr(str(value) if isinstance(value, Path) else np.asarray(value).tolist())
