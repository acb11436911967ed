"""Lower levels whose objective has no end, so that no design gives them an optimum."""

import numpy as np
from scipy import sparse

from hesc.backends.solvers.guarded import has_descent_ray
from hesc.compiler.arrays import extent
from hesc.compiler.ir import Level
from hesc.compiler.parametric import Expansion
from hesc.compiler.passes.chain import Plan
from hesc.compiler.program import Program
from hesc.compiler.templates import level_template
from hesc.dsl.diagnostics import ModelError, error


def unbounded_level(plan: Plan) -> int | None:
    """Such a level: one that must have an optimum, or else one that is run wherever it is `feasible`."""
    problem = plan.problem
    runs = [
        (each.level, each.template, each.points) for each in plan.staged.recourses if each.level is not None
    ]
    for risk in problem.risks:
        if risk.feasible is not None and risk.feasible not in [level for level, _, _ in runs]:
            expand = Expansion(problem)
            runs.append(
                (
                    risk.feasible,
                    level_template(problem, risk.feasible, expand),
                    expand.points(risk.over.samples),
                )
            )
    # A template does not say what a product is, so its cost may seem to fall for ever.
    curved = {int(problem.owner[each.target[0]]) for each in problem.definitions if each.is_quadratic}
    for level, template, points in (run for run in runs if run[0] not in curved):
        if any(_is_unbounded(template.at(p).program) for p in (points if template.terms else points[:1])):
            return level
    return None


def unbounded_error(level: Level) -> ModelError:
    return error(
        f"`{level.name}` has no optimum at any design, because its objective is unbounded",
        level.origin,
        "bound its decisions, or check the sign of each cost",
    )


def _is_unbounded(program: Program) -> bool:
    least = extent(sparse.csr_array(program.cost[None]), program.lower, program.upper)[0][0]
    return bool(np.isinf(least)) and has_descent_ray(program)
