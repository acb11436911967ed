"""A program as a live Pyomo model, built by the helpers that an emitted module carries."""

from __future__ import annotations

from functools import reduce
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from hesc.backends.emitters.pyomo_layout import Component, Path, PyomoNames
from hesc.backends.emitters.pyomo_runtime import Term, cones, constraints, subset, sums, variables


def build_model(layout: PyomoNames) -> Any:
    model = pyo.ConcreteModel()

    def find(path: Path) -> Any:
        return reduce(getattr, path, model)

    def add(path: Path, component: Any) -> None:
        find(path[:-1]).add_component(path[-1], component)

    def index(component: Component) -> list[Any]:
        sets = [find(path) for path in component.sets]
        return [subset(sets, component.positions.tolist())] if component.is_sparse else sets

    def bound(terms: list[Term]) -> list[Term]:
        return [term._replace(variable=find(term.variable.path)) for term in terms]

    with PauseGC():
        for axis, path in layout.sets.items():
            add(path, pyo.Set(initialize=axis.members))
        for path in layout.blocks.values():
            add(path, pyo.Block())
        for each in layout.variables:
            add(each.path, variables(*index(each), **layout.bounds(each)))
        for each in layout.constraints:
            add(each.path, constraints(*index(each), terms=bound(layout.terms(each)), **layout.limits(each)))
        for path, each in layout.cones.items():
            add(path, cones(find(each.path), len(each.block.axes[-1])))
        model.objective = pyo.Objective(
            expr=sums(bound(layout.objective()), 1)[0] + layout.sign * float(layout.program.offset),
            sense=pyo.maximize if layout.sign < 0 else pyo.minimize,
        )
    return model
