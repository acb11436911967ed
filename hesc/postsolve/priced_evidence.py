"""A follower's linear form, solved afresh at the upper level's prices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.settings import Settings
from hesc.compiler.arrays import widen
from hesc.compiler.staged import Staged
from hesc.verify.check import Evidence
from hesc.verify.check.prices import optimality_gaps


def priced_evidence(staged: Staged, number: int, found: Answer, settings: Settings) -> Evidence:
    """For one recourse: the bound that the method's duals give, and the optimum."""
    recourse, products, values = staged.recourses[number], staged.products, found.outcome.values
    template, duals, decisions = recourse.template, found.multipliers[number], found.starts[number]
    assert values is not None and decisions is not None
    programs = list(template.programs(values[recourse.design], recourse.points))
    costs = np.array([each.cost for each in programs])
    paid = (costs * decisions).sum(axis=1) + [each.offset for each in programs]
    if recourse.decisions is not None:
        weights = np.zeros(len(values))
        weights[recourse.decisions] = costs
        slopes = weights.copy()
        slopes[products.targets] = 0.0
        for factor, other in ((products.left, products.right), (products.right, products.left)):
            slopes += (weights[products.targets] * other.at(values)) @ widen(factor.matrix, len(values))
        costs = slopes[recourse.decisions]
    gaps = [
        optimality_gaps(replace(program, cost=costs[n]), decisions[n], duals[n], settings)
        for n, program in enumerate(programs)
    ]
    optima, bounds = paid - np.transpose(gaps)
    return Evidence(bounds, optima, duals)
