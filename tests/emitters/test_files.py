import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given

from hesc.backends.emitters.lp import lp_text
from hesc.backends.emitters.mps import mps_text
from hesc.compiler.arrays import Axis
from hesc.compiler.program import Block, NamedProgram
from tests.emitters.programs import (
    AWKWARD,
    by_highs,
    by_scip,
    highs_reading,
    optimum,
    plainly_named,
    program_of,
    saved,
    solvable_programs,
)

formats = pytest.mark.parametrize(("write", "suffix"), [(mps_text, ".mps"), (lp_text, ".lp")])


@formats
@given(named=solvable_programs())
def test_other_readers_find_the_same_optimum(write, suffix, named):
    text, expected = write(named, AWKWARD), optimum(named)
    assert by_highs(text, suffix) == expected
    assert by_scip(text, suffix) == expected
    columns = set(highs_reading(text, suffix).getLp().col_names_) - {"objective_constant"}
    assert len(columns) == named.program.width


@formats
def test_numbers_read_back_exactly(write, suffix):
    values = [1 / 3, -1e-7 / 7, 123456789.123456789, np.nextafter(1, 2)]
    program = program_of(values, [values], np.pi, np.inf, -np.e, values)
    read = highs_reading(write(plainly_named(program)), suffix).getLp()
    assert list(read.col_cost_) == list(read.col_upper_) == list(read.a_matrix_.value_) == values
    assert (read.row_lower_[0], read.col_lower_[0]) == (np.pi, -np.e)


@formats
def test_names_are_the_modellers(write, suffix):
    axes = (Axis("Site", ("pv", "wind farm")), Axis("Hour", (7,)))
    program = program_of([1, 1], [[1, 1]], 1, np.inf, 0, 1)
    named = NamedProgram(
        program, (Block("farm.output", axes, np.arange(2)),), (Block("risk", (), np.arange(1)),)
    )
    read = highs_reading(write(named), suffix).getLp()
    assert read.col_names_ == ["farm.output(pv,7)", "farm.output(wind_farm,7)"]
    assert read.row_names_ == ["risk"]


@formats
@pytest.mark.parametrize(
    "program",
    [
        program_of([1], [[0]], 1, np.inf, 0, 1),
        program_of([1], [[1]], 2, 1, 0, 5),
        program_of([1], [[1]], -9, np.inf, 0, -1),
        program_of([1], [[1]], -9, np.inf, 0.2, 0.8, integer=True),
    ],
    ids=["empty row", "crossed limits", "negative upper bound", "no whole value"],
)
def test_infeasible_stays_infeasible(write, suffix, program):
    text = write(plainly_named(program))
    assert by_highs(text, suffix) is None
    assert by_scip(text, suffix) is None


@formats
def test_a_program_with_no_columns_keeps_its_constant(write, suffix):
    assert by_scip(write(plainly_named(program_of([], [], [], [], [], [], offset=4.0))), suffix) == 4


@formats
@pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")
def test_cbc_reads_every_awkward_name(write, suffix):
    count = len(AWKWARD)
    program = program_of(np.ones(count), np.eye(count), 1.5, 9, -np.inf, np.inf, np.arange(count) % 2, 0.25)
    each = tuple(Block(name, (), np.array([number])) for number, name in enumerate(AWKWARD))
    named = NamedProgram(program, each, each)
    with saved(write(named, AWKWARD), suffix) as path:
        log = subprocess.run(["cbc", path, "solve"], capture_output=True, text=True, check=True).stdout
    assert float(re.search(r"Objective value:\s+(\S+)", log)[1]) == optimum(named)
