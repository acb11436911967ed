"""Generated expressions, evaluated by the elaborator and by plain Python on one scalar at a time."""

import itertools
import random
from typing import Any, NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hesc.compiler.elaboration import elaborate_text
from tests.elaboration.reading import completed, named

SETS = {"I": ("a", "b", "c"), "P": (7, 5), "T": (1, 2, 3, 4)}
DAYS = {7: 3.0, 5: 2.0}
AT = {1: "c", 2: "a", 3: "c", 4: "b"}
AXES = {"x": ("I", "P", "T"), "y": ("T", "I"), "z": (), "n": ("I",), "c": ("I", "T"), "g": ("P",)}
PREAMBLE = """
set I = {"a", "b", "c"}
set P = {7, 5}
param days[P] = [3, 2]
time T = 1..4 step 0.5 per P weight days
param at[T] in I = ["c", "a", "c", "b"]
param c[I, T] = [[1, -2, 0, 3], [0, 0, 2, -1], [4, 1, 1, 0]]
param g[P] = [2, -3]
var x[I, time]
var y[T, I]
var z
var n[I] integer in -2..2
"""


class Term(NamedTuple):
    """`at(members, values)` is one element. `members` has a member for each axis and each index name."""

    text: str
    axes: frozenset
    at: Any


def assignments(axes):
    return [dict(zip(axes, each, strict=True)) for each in itertools.product(*(SETS[axis] for axis in axes))]


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def term(self, depth, indices):
        if not depth:
            return self.leaf("xyzncg", indices)
        rules = [
            self.sum,
            self.sum,
            self.product,
            self.reduction,
            self.generator,
            self.shift,
            self.choice,
            self.extreme,
        ]
        return self.random.choice(rules)(self.term(depth - 1, indices), depth - 1, indices)

    def leaf(self, names, indices):
        name = self.random.choice(names)
        axes = AXES[name]
        subscripts = [self.subscript(axis, indices) for axis in axes[: self.random.randint(0, len(axes))]]
        rest = axes[len(subscripts) :]
        text = f"{name}[{', '.join(each.text for each in subscripts)}]" if subscripts else name
        return Term(
            text,
            frozenset(rest).union(*(each.axes for each in subscripts)),
            lambda m, v: v[name][(*(each.at(m, v) for each in subscripts), *(m[axis] for axis in rest))],
        )

    def subscript(self, axis, indices):
        member = self.random.choice(SETS[axis])
        options = [Term(repr(member).replace("'", '"'), frozenset(), lambda m, v: member)]
        options += 3 * [Term(i, frozenset(), lambda m, v, i=i: m[i]) for i, over in indices if over == axis]
        if axis == "I":
            options.append(Term("at", frozenset("T"), lambda m, v: AT[m["T"]]))
        return self.random.choice(options)

    def sum(self, a, depth, indices):
        b, k = self.term(depth, indices), self.random.randint(1, 3)
        return Term(
            f"({a.text} - {b.text} / {k} + {k})",
            a.axes | b.axes,
            lambda m, v: a.at(m, v) - b.at(m, v) / k + k,
        )

    def product(self, a, depth, indices):
        b, c = self.leaf("ncg", indices), self.leaf("ncg", indices)
        return Term(
            f"(({b.text} + {c.text} / 2) * {a.text})",
            a.axes | b.axes | c.axes,
            lambda m, v: (b.at(m, v) + c.at(m, v) / 2) * a.at(m, v),
        )

    def reduction(self, a, depth, indices):
        if not a.axes or self.random.random() < 0.2:
            every = assignments(sorted(a.axes | {"P"}))
            return Term(
                f"total({a.text})",
                frozenset(),
                lambda m, v: sum(0.5 * DAYS[e["P"]] * a.at(m | e, v) for e in every),
            )
        axis, function = self.random.choice(sorted(a.axes)), self.random.choice([sum, min, max, np.mean])
        return Term(
            f"{function.__name__}({a.text}, {axis})",
            a.axes - {axis},
            lambda m, v: function([a.at(m | {axis: k}, v) for k in SETS[axis]]),
        )

    def generator(self, _, depth, indices):
        name, axis, function = (
            f"k{len(indices)}",
            self.random.choice("IPT"),
            self.random.choice([sum, sum, max]),
        )
        body = self.term(depth, [*indices, (name, axis)])
        other = self.subscript(axis, indices)
        keeps_all = bool(other.axes) or self.random.random() < 0.3
        condition = "" if keeps_all else f" if {name} != {other.text}"
        return Term(
            f"{function.__name__}({body.text} for {name} in {axis}{condition})",
            body.axes,
            lambda m, v: function(
                body.at(m | {name: k}, v) for k in SETS[axis] if keeps_all or k != other.at(m, v)
            ),
        )

    def shift(self, a, depth, indices):
        if not a.axes:
            return a
        axis, steps = self.random.choice(sorted(a.axes)), self.random.randint(0, 5)
        initial, name = self.random.choice([None, 2.5]), self.random.choice(["prev", "next", "window"])
        offsets = {"prev": [-steps], "next": [steps], "window": range(1 - steps, 1)}[name]

        def at(m, v):
            members = SETS[axis]
            places = [members.index(m[axis]) + offset for offset in offsets]
            return sum(
                initial
                if initial and not 0 <= k < len(members)
                else a.at(m | {axis: members[k % len(members)]}, v)
                for k in places
            )

        return Term(f"{name}({a.text}, {steps}, {axis}, initial = {initial or 'none'})", a.axes, at)

    def choice(self, a, depth, indices):
        b, c = self.term(depth, indices), self.leaf("cg", indices)
        # A branch that is never chosen would not bring its axes.
        text = f"(where({c.text} > 0, {a.text} / {c.text}, {b.text}) + 0 * {a.text} + 0 * {b.text})"
        return Term(
            text,
            a.axes | b.axes | c.axes,
            lambda m, v: a.at(m, v) / c.at(m, v) if c.at(m, v) > 0 else b.at(m, v),
        )

    def extreme(self, a, depth, indices):
        b = self.term(depth, indices)
        return Term(
            f"min(abs({a.text}), {b.text})", a.axes | b.axes, lambda m, v: min(abs(a.at(m, v)), b.at(m, v))
        )


def random_point(problem, seed):
    point = completed(problem, np.random.default_rng(seed).integers(-2, 3, problem.width))
    arrays = {name: each.values.ravel() for name, each in problem.parameters.items()}
    arrays |= {each.name: point[each.columns] for each in problem.variables}
    members = {name: itertools.product(*(SETS[axis] for axis in axes)) for name, axes in AXES.items()}
    return point, {name: dict(zip(members[name], arrays[name], strict=True)) for name in AXES}


@settings(max_examples=3 * settings.default.max_examples)
@given(st.integers(0, 10**9), st.sampled_from(["let", "loop", "device"]))
def test_arrays_agree_with_scalars(seed, form):
    term = Writer(seed).term(3, [("i", "I"), ("t", "T")])
    text, name = {
        "let": (f"let e[i in I, t in T] = {term.text}", "e"),
        "loop": (f"for i in I {{ for t in T {{ e: {term.text} <= 0 }} }}", "e"),
        "device": (f"device D(i, t) {{ let e = {term.text} }}\nd[i in I, t in T] = D(i, t)", "d.e"),
    }[form]
    if form == "let":
        text = f"set J = I\nset S = T\n{text.replace('i in I, t in T', 'i in J, t in S')}"
    problem = elaborate_text(PREAMBLE + text)
    body = named((*problem.expressions, *problem.constraints), name).body
    axes = [axis.name for axis in body.axes[2:]]
    assert set(axes) == term.axes
    point, values = random_point(problem, seed)
    expected = [
        term.at({"i": i, "t": t} | members, values)
        for i in SETS["I"]
        for t in SETS["T"]
        for members in assignments(axes)
    ]
    assert body.at(point) == pytest.approx(expected, abs=1e-9)
