import ast

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given

from hesc.backends.emitters.pyomo_module import pyomo_source, to_pyomo
from hesc.compiler.arrays import Axis
from hesc.compiler.program import Block, NamedProgram
from tests.emitters.programs import (
    AWKWARD,
    built,
    by_pyomo,
    optimum,
    plainly_named,
    program_of,
    solvable_programs,
)

routes = pytest.mark.parametrize(
    "model_of", [to_pyomo, lambda named: built(pyomo_source(named, AWKWARD))], ids=["live", "module"]
)


@routes
@given(named=solvable_programs())
def test_the_model_has_the_programs_optimum(model_of, named):
    model = model_of(named)
    assert len(list(model.component_data_objects(pyo.Var))) == named.program.width
    assert by_pyomo(model) == optimum(named)


@given(named=solvable_programs())
def test_names_and_remarks_never_become_code(named):
    tree = ast.parse(pyomo_source(named, AWKWARD))
    assert not any(isinstance(node, ast.Raise) for node in ast.walk(tree))


@routes
def test_long_arrays_survive(model_of):
    random = np.random.default_rng(0)
    matrix = random.random((20, 120)) * (random.random((20, 120)) < 0.2)
    upper = np.where(np.arange(120) % 3, random.random(120), np.inf)
    program = program_of(
        random.random(120), matrix, random.random(20), np.inf, 0, upper, np.arange(120) < 2, 3.0
    )
    named = plainly_named(program, maximize=True)
    assert by_pyomo(model_of(named)) == optimum(named)


@routes
def test_names_and_indices_are_the_modellers(model_of):
    axes = (Axis("Site", ("光伏", 'a "b"\n')), Axis("Hour", (7, 8)))
    columns = (
        Block("farm.output", axes, np.array([0, 1, -1, 2])),
        Block("battery.power", (), np.array([3])),
        Block("class", (), np.array([4])),
        Block("max(a, b)", (), np.array([5])),
    )
    rows = (Block("limit", axes[1:], np.arange(2)), Block("limit", (), np.array([2])))
    program = program_of(np.ones(6), np.eye(6)[:3], -np.inf, [1, 2, 3], 0, np.arange(6))
    model = model_of(NamedProgram(program, columns, rows))
    assert list(model.Site) == ["光伏", 'a "b"\n']
    assert {key: each.ub for key, each in model.farm.output.items()} == {
        ("光伏", 7): 0,
        ("光伏", 8): 1,
        ('a "b"\n', 8): 2,
    }
    assert (model.battery.power.ub, model.class_.ub, model.max_a_b.doc) == (3, 4, "max(a, b)")
    assert (model.limit[8].ub, model.limit_2.ub) == (2, 3)


@routes
def test_an_empty_row_that_cannot_hold_is_kept(model_of):
    assert by_pyomo(model_of(plainly_named(program_of([1], [[0]], 1, np.inf, 0, 1)))) is None
