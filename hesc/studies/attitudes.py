"""One problem under each attitude to uncertainty, made by changing the sets that its risks are taken over."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from hesc.compiler.arrays import Affine
from hesc.compiler.ir import UPPER, Constraint, Problem, Risk
from hesc.compiler.passes.risk.reported import bearing
from hesc.compiler.sets.empirical import nominal
from hesc.compiler.sets.kl import KullbackLeibler
from hesc.compiler.sets.wasserstein import Wasserstein
from hesc.dsl.diagnostics import error
from hesc.studies.splits import with_risks

_CHANCES = ("probability", "value_at_risk")
_CHI_SQUARED_95 = 3.841458820694124


@dataclass(frozen=True, eq=False)
class Attitude:
    """`problem` is None where there is no radius to use."""

    name: str
    problem: Problem | None
    radii: list[float]


def attitudes(problem: Problem, radius: float | None, kl_radius: float | None) -> list[Attitude]:
    for flag, value in (("radius", radius), ("kl-radius", kl_radius)):
        if value is not None and not 0 <= value < math.inf:
            raise error(f"--{flag} cannot be {value}", hint="give zero or more")
    used = bearing(problem)
    risks = [risk for risk in problem.risks if used[risk.target[0]] and risk.over.samples is not None]
    if not risks:
        raise error(
            "this model takes no risk over samples, so there is nothing to compare",
            hint="use `expectation`, `cvar` or another risk operator in its objective or a constraint",
        )

    def attitude(name: str, change: Callable[[Risk], Risk]) -> Attitude:
        changed = with_risks(problem, lambda risk: change(risk) if risk in risks else risk)
        radii = sorted({change(risk).over.radius for risk in risks} - {0.0})
        return Attitude(
            name, changed if radii or name not in ("discrete-wasserstein", "wasserstein") else None, radii
        )

    found = [
        attitude("sample-average", _on_samples),
        _holding_always(attitude("worst-sample", _at_worst), risks),
        attitude("discrete-wasserstein", lambda risk: _in_ball(risk, radius, "samples")),
        attitude("wasserstein", lambda risk: _in_ball(risk, radius, "box")),
    ]
    if any(not (isinstance(r.over, Wasserstein | KullbackLeibler) or r.over.is_nominal) for r in risks):
        found.append(attitude("as-written", lambda risk: risk))
    if any(risk.measure in _CHANCES or isinstance(risk.over, KullbackLeibler) for risk in risks):
        found.append(attitude("kl", lambda risk: _in_divergence(risk, kl_radius)))
    return found


def _on_samples(risk: Risk) -> Risk:
    return replace(risk, over=nominal(risk.over))


def _at_worst(risk: Risk) -> Risk:
    return _on_samples(risk if risk.measure == "probability" else replace(risk, measure="worst"))


def _holding_always(attitude: Attitude, risks: list[Risk]) -> Attitude:
    assert attitude.problem is not None
    certain = tuple(
        Constraint("every_sample", UPPER, Affine.of_columns((), risk.target) - 1.0, ">=", risk.origin)
        for risk in risks
        if risk.measure == "probability"
    )
    return replace(
        attitude, problem=replace(attitude.problem, constraints=attitude.problem.constraints + certain)
    )


def _in_ball(risk: Risk, radius: float | None, support: Literal["box", "samples"]) -> Risk:
    """The worst case of any ball is that of its whole support, so a `worst` over samples stays on them."""
    over = risk.over
    if not isinstance(over, Wasserstein) and (radius is None or risk.measure == "worst"):
        return _on_samples(risk)
    radius = over.radius if radius is None else radius
    keeps_hull = isinstance(over, Wasserstein) and support == "box" and over.support == "hull"
    return replace(
        risk,
        over=Wasserstein(
            over.name, over.origin, over.samples, radius, over.norm, "hull" if keeps_hull else support
        ),
    )


def _in_divergence(risk: Risk, radius: float | None) -> Risk:
    """By default, the radius within which an event's true probability lies with 95% confidence."""
    over = risk.over
    if over.samples is None or not (risk.measure in _CHANCES or isinstance(over, KullbackLeibler)):
        return _on_samples(risk)
    if radius is None:
        radius = (
            over.radius if isinstance(over, KullbackLeibler) else _CHI_SQUARED_95 / (2 * len(over.samples))
        )
    return replace(risk, over=KullbackLeibler(over.name, over.origin, over.samples, radius))
