"""The problem of finding one risk's value at a given design."""

from dataclasses import replace

import numpy as np

from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.ir import UPPER, Problem, Risk


def risk_alone(problem: Problem, risk: Risk, side: float, point: Floats) -> Problem:
    """The design is fixed, the upper level's constraints are gone, and the risk is the objective."""
    fixed = problem.has_role("decision") & (problem.owner == UPPER)
    upper = replace(problem.levels[UPPER], objective=Affine.of_columns((), risk.target), maximize=side < 0)
    last = problem.definitions.index(risk)
    return replace(
        problem,
        lower=np.where(fixed, point, problem.lower),
        upper=np.where(fixed, point, problem.upper),
        levels=(upper, *problem.levels[UPPER + 1 :]),
        constraints=tuple(each for each in problem.constraints if each.level != UPPER),
        conditions=tuple(each for each in problem.conditions if each.level != UPPER),
        definitions=tuple(
            d for n, d in enumerate(problem.definitions) if n <= last or not isinstance(d, Risk)
        ),
    )
