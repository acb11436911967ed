"""What an agent block asks for, with each line checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from hesc.compiler.arrays import Affine
from hesc.compiler.ir import UPPER, Agent, AgentEntry, Level, Problem, Samples, Uncertainty
from hesc.compiler.prices import priced_levels, quadratics
from hesc.dsl.diagnostics import Diagnostic, ModelError, Origin, did_you_mean, error

KINDS = ("dispatch", "sizing")


@dataclass(frozen=True, eq=False)
class Term:
    """A named expression of the block."""

    name: str
    body: Affine
    origin: Origin


@dataclass(eq=False)
class Spec:
    """An agent block, with the defaults of the keys that it leaves out. docs/rl.md explains each."""

    name: str
    kind: str
    origin: Origin
    actions: list[Term] = field(default_factory=list)
    avoided: list[Term] = field(default_factory=list)
    observations: list[Term] = field(default_factory=list)
    shaping: list[Term] = field(default_factory=list)
    noise: dict[str, float] = field(default_factory=dict)
    episodes: Samples | None = None
    level: int | None = None
    reward_scale: float | None = None
    gap_penalty: float = 0.0
    infeasible_penalty: float = 100.0
    violation_weight: float = 200.0
    violation_weights: dict[str, float] = field(default_factory=dict)
    steps: int = 50
    patience: int = 15
    draws: int = 10
    move: float = 0.1
    cache_grid: float = 0.01
    training_gap: float = 0.01
    evaluation_gap: float = 0.001
    incremental: bool = True
    relax: bool = False
    narrow: float | None = None


_Reader: TypeAlias = Callable[[Spec, AgentEntry, Problem], None]


@dataclass(frozen=True)
class _Key:
    read: _Reader
    kind: str | None = None
    named: bool | None = False
    """Whether a name follows the key. None allows both."""


def require_no_prices(problem: Problem, origin: Origin) -> None:
    if priced_levels(problem) or quadratics(problem):
        hint = "environments operate linear models; `hesc solve` solves this one"
        raise error("a model with prices or quadratic lower levels has no environment", origin, hint)


def read_spec(agent: Agent, problem: Problem) -> Spec:
    require_no_prices(problem, agent.origin)
    spec, errors, seen = Spec(agent.name, _kind(agent), agent.origin), list[Diagnostic](), set()
    for entry in agent.entries:
        try:
            if (entry.key, entry.name) in seen:
                raise error(f"`{_title(entry)}` is given twice", entry.origin, "keep one of them")
            seen.add((entry.key, entry.name))
            _key(entry, spec.kind).read(spec, entry, problem)
        except ModelError as failure:
            errors += failure.diagnostics
    if errors:
        raise ModelError(*errors)
    return spec


def _kind(agent: Agent) -> str:
    hint = 'write `kind = "dispatch"` or `kind = "sizing"`'
    for entry in agent.entries:
        if entry.key == "kind":
            if not isinstance(entry.value, str) or entry.value not in KINDS:
                raise error("this is no kind of agent", entry.origin, hint)
            return entry.value
    raise error(f"the agent `{agent.name}` has no kind", agent.origin, hint)


def _key(entry: AgentEntry, kind: str) -> _Key:
    key = _KEYS.get(entry.key)
    if key is None or key.kind not in (None, kind):
        known = [name for name, each in _KEYS.items() if each.kind in (None, kind)]
        hint = did_you_mean(entry.key, known) or f"its keys are: {', '.join(known)}"
        raise error(f"a {kind} agent has no key `{entry.key}`", entry.origin, hint)
    if key.named and entry.name is None:
        raise error(f"`{entry.key}` needs a name", entry.origin, f"write `{entry.key} NAME = ...`")
    if key.named is False and entry.name is not None:
        raise error(f"`{entry.key}` takes no name", entry.origin, f"write `{entry.key} = ...`")
    return key


def _title(entry: AgentEntry) -> str:
    return f"{entry.key} {entry.name or ''}".strip()


def _number(entry: AgentEntry, wanted: str, holds: Callable[[float], bool]) -> float:
    value = entry.value
    if isinstance(value, Affine) and value.size == 1 and not value.matrix.nnz:
        number = float(value.constant[0])
        if math.isfinite(number) and holds(number):
            return number
    raise error(f"`{_title(entry)}` must be {wanted}", entry.origin)


def _weight(entry: AgentEntry) -> float:
    return _number(entry, "a number, 0 or more", lambda x: x >= 0)


def _positive(entry: AgentEntry) -> float:
    return _number(entry, "a number above 0", lambda x: x > 0)


def _share(entry: AgentEntry) -> float:
    return _number(entry, "a share from 0 up to 1, such as 0.1", lambda x: 0 <= x < 1)


def _count(entry: AgentEntry) -> int:
    return int(_number(entry, "a whole number, 1 or more", lambda x: x >= 1 and x.is_integer()))


def _truth(entry: AgentEntry) -> bool:
    if not isinstance(entry.value, bool):
        raise error(f"`{entry.key}` must be `true` or `false`", entry.origin)
    return entry.value


def _setting(parse: Callable[[AgentEntry], object]) -> _Reader:
    return lambda spec, entry, problem: setattr(spec, entry.key, parse(entry))


def _term(entry: AgentEntry, sign: float = 1.0) -> Term:
    if not isinstance(entry.value, Affine) or not np.isfinite(entry.value.constant).all():
        raise error(f"`{_title(entry)}` must be an expression with a finite value", entry.origin)
    return Term(entry.name or entry.key, entry.value * sign, entry.origin)


def _read_level(spec: Spec, entry: AgentEntry, problem: Problem) -> None:
    if not isinstance(entry.value, Level):
        raise error("`level` must name a lower level", entry.origin)
    spec.level = [level.name for level in problem.levels].index(entry.value.name)


def _read_episodes(spec: Spec, entry: AgentEntry, problem: Problem) -> None:
    if not isinstance(entry.value, Uncertainty) or entry.value.samples is None:
        hint = "declare one with `uncertainty Days = samples(...)`"
        raise error("`episodes` must name a set of distributions that has samples", entry.origin, hint)
    spec.episodes = entry.value.samples


def _read_noise(spec: Spec, entry: AgentEntry, problem: Problem) -> None:
    name = entry.name or ""
    random = {each.name: each.columns for each in problem.variables if each.role == "random"}
    numbers = [name for name, each in problem.parameters.items() if each.values.dtype == float]
    if name not in random and name not in numbers:
        hint = did_you_mean(name, [*random, *numbers])
        raise error(
            f"`{name}` is no random variable and no top-level parameter of numbers", entry.origin, hint
        )
    if name in random and np.isinf(problem.upper - problem.lower)[random[name]].any():
        raise error(f"`{name}` needs bounds to take noise", entry.origin, "declare it `in low..high`")
    spec.noise[name] = _share(entry)


def _read_violation_weight(spec: Spec, entry: AgentEntry, problem: Problem) -> None:
    labels = [each.name for each in problem.constraints if each.level == UPPER and each.labelled]
    if entry.name is None:
        spec.violation_weight = _weight(entry)
    elif entry.name in labels:
        spec.violation_weights[entry.name] = _weight(entry)
    else:
        hint = did_you_mean(entry.name, labels)
        raise error(f"the upper level has no constraint labelled `{entry.name}`", entry.origin, hint)


_KEYS = {
    "kind": _Key(lambda spec, entry, problem: None),
    "action": _Key(lambda spec, entry, problem: spec.actions.append(_term(entry)), named=True),
    "observe": _Key(lambda spec, entry, problem: spec.observations.append(_term(entry)), named=True),
    "bonus": _Key(lambda spec, entry, problem: spec.shaping.append(_term(entry)), named=True),
    "penalty": _Key(lambda spec, entry, problem: spec.shaping.append(_term(entry, -1.0)), named=True),
    "episodes": _Key(_read_episodes),
    "noise": _Key(_read_noise, named=True),
    "reward_scale": _Key(_setting(_positive)),
    "infeasible_penalty": _Key(_setting(_positive)),
    "level": _Key(_read_level, "dispatch"),
    "avoid": _Key(lambda spec, entry, problem: spec.avoided.append(_term(entry)), "dispatch", named=True),
    "gap_penalty": _Key(_setting(_weight), "dispatch"),
    "violation_weight": _Key(_read_violation_weight, "sizing", named=None),
    "steps": _Key(_setting(_count), "sizing"),
    "patience": _Key(_setting(_count), "sizing"),
    "draws": _Key(_setting(_count), "sizing"),
    "move": _Key(_setting(_positive), "sizing"),
    "cache_grid": _Key(_setting(_share), "sizing"),
    "training_gap": _Key(_setting(_share), "sizing"),
    "evaluation_gap": _Key(_setting(_share), "sizing"),
    "incremental": _Key(_setting(_truth), "sizing"),
    "relax": _Key(_setting(_truth), "sizing"),
    "narrow": _Key(_setting(_positive), "sizing"),
}
