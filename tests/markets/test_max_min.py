"""Attacks on a network, against an LP for each."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import hesc

BUSES, LINES = 7, 11
ATTACK = """
set Bus = 1..7
set Line = 1..11
param meets[Line, Bus] = 0
param b[Line] = 1
param limit[Line] = 0
param load[Bus] = 0
param top[Bus] = 0
param effort[Line] = 0
param kirchhoff = true
upper {
  var hit[Line] binary
  sum(hit) <= 2
  maximize value(operator) - sum(effort * hit)
}
lower operator {
  var g[Bus] in 0..top
  var shed[Bus] in 0..load
  var angle[Bus] in -9..9
  var flow[Line] in -limit * (1 - hit)..limit * (1 - hit)
  if kirchhoff {
    flow == (1 - hit) * b * sum(meets * angle, Bus)
  }
  g + shed - sum(meets * flow, Line) == load
  minimize sum(shed)
}
"""


@settings(max_examples=settings.default.max_examples // 7)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1.0, 1e-3, 2.5e4]))
def test_the_worst_attack(seed, kirchhoff, unit):
    draw, same = np.random.default_rng(seed), np.eye(BUSES)
    tails = np.arange(LINES) % BUSES
    meets = (
        same[tails]
        - same[(tails + np.where(tails == np.arange(LINES), 1, draw.integers(1, 6, LINES))) % BUSES]
    )
    b, limit, effort = draw.integers(1, 5, LINES), draw.integers(2, 9, LINES), draw.integers(0, 2, LINES) / 4
    load, top = draw.integers(0, 6, BUSES), draw.integers(0, 2, BUSES) * 12

    def shed(attack):
        intact = ~np.isin(np.arange(LINES), attack)
        laws = np.hstack([np.zeros((LINES, 2 * BUSES)), -b[:, None] * meets, np.eye(LINES)])[
            intact & kirchhoff
        ]
        rows = np.vstack([np.hstack([same, same, 0 * same, -meets.T]), laws])
        upper = np.concatenate([top, load, np.full(BUSES, 9), limit * intact])
        cost = np.arange(len(upper)) // BUSES == 1
        bounds = np.column_stack([np.where(np.arange(len(upper)) < 2 * BUSES, 0, -upper), upper])
        return linprog(cost, None, None, rows, np.append(load, np.zeros(len(laws))), bounds).fun

    attacks = (list(each) for k in range(3) for each in itertools.combinations(range(LINES), k))
    worst = max(shed(each) - effort[each].sum() for each in attacks)
    sizes = {"b": b, "limit": limit, "load": load, "top": top, "effort": effort}
    result = hesc.parse(
        ATTACK, meets=meets, kirchhoff=kirchhoff, **{k: v * unit for k, v in sizes.items()}
    ).solve(gap=1e-6)
    assert (result.status, result.objective / unit) == ("optimal", pytest.approx(worst, abs=1e-5))
    assert "max-min" in [step["pass"] for step in result.steps] or worst == pytest.approx(load.sum())
