"""A program that has grown row by row is certified like one that was built whole."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from hesc.backends.solvers.certificate import Certifier
from hesc.backends.solvers.live_program import LiveProgram
from hesc.compiler.program import Program


@given(st.integers(0, 2**32), st.sampled_from([3, 13_000]))
def test_added_rows_count_in_the_certificate(seed, width):
    random = np.random.default_rng(seed)
    ones, nothing = np.ones(width), np.zeros(0)
    live = LiveProgram(Program(ones, sparse.csr_array((0, width)), nothing, nothing, -ones, ones, ones < 0))
    for height in range(1, 5):
        live.add_rows(sparse.csr_array(random.normal(size=(1, width))), -ones[:1], ones[:1])
        live.set_cost(np.array([0]), random.normal(size=1))
        values, duals = random.uniform(-1, 1, width), random.normal(size=height)
        grown, whole = live.weigh(values, duals), Certifier(live.program()).weigh(values, duals)
        assert (grown.bound, grown.excess) == pytest.approx((whole.bound, whole.excess))
