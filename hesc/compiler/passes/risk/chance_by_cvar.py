"""`probability` and `value_at_risk` over sets that leave the samples, through convex measures.

CVaR is never below the quantile, so a limit on it is safe. Over a region both equal the worst case.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.compiler.arrays import Affine
from hesc.compiler.builder import Builder, Site
from hesc.compiler.closed_forms import has_closed_form
from hesc.compiler.constructs.maximum import Maximum
from hesc.compiler.ir import UPPER, Definition, Problem, Risk
from hesc.compiler.passes.rewrite import Rewrite, Step
from hesc.compiler.passes.risk.required_probability import required_probability
from hesc.dsl.diagnostics import error


def chance_by_cvar(problem: Problem) -> Rewrite:
    builder = Builder(problem)
    definitions: list[Definition] = []
    steps = []
    for each in problem.definitions:
        if not (isinstance(each, Risk) and _is_chance_off_samples(each)):
            definitions.append(each)
            continue
        if each.measure == "value_at_risk":
            convex = _as_tail(each, each.level)
        else:
            convex = _as_limit(problem, builder, each, definitions)
        detail = f"`{each.measure}` over `{each.over.name}` is held by `{convex.measure}`"
        steps.append(Step("chance-by-cvar", "exact" if convex.measure == "worst" else "conservative", detail))
        definitions.append(convex)
    if not steps:
        return Rewrite(problem)
    convex_problem = replace(builder.build(), definitions=tuple(definitions))
    return Rewrite(convex_problem, tuple(steps), lambda points: points[:, : problem.width])


def _is_chance_off_samples(risk: Risk) -> bool:
    return (
        risk.measure in ("probability", "value_at_risk")
        and risk.over.leaves_samples
        and not has_closed_form(risk)
    )


def _as_tail(risk: Risk, level: float) -> Risk:
    if risk.over.region is not None or level >= 1:
        return replace(risk, measure="worst")
    return replace(risk, measure="cvar", level=level)


def _as_limit(problem: Problem, builder: Builder, risk: Risk, definitions: list[Definition]) -> Risk:
    if risk.feasible is not None and risk.loss.size:
        raise error(
            f"over `{risk.over.name}`, an event is either `feasible(...)` or a comparison",
            risk.origin,
            "move the comparison into the lower level, as a constraint",
        )
    level, site = required_probability(problem, risk), Site("probability", UPPER, risk.origin)
    # What holds on all of a region is certain.
    reached = 1.0 if level > 0 and risk.over.region is not None else min(level, 1.0)
    builder.require(site, "level", Affine.of_columns((), risk.target) - reached, "==")
    loss = risk.loss if risk.loss.size or risk.feasible is not None else Affine.of_numbers((), 0.0)
    if loss.size > 1:
        parts = tuple(loss.take(np.array([element]), ()) for element in range(loss.size))
        loss = builder.columns(site, "largest", ())
        definitions.append(Maximum(loss.columns, parts, risk.origin))
    tail = builder.columns(site, "tail", (), upper=0.0 if level > 0 else np.inf)
    return _as_tail(replace(risk, target=tail.columns, loss=replace(loss, axes=())), level)
