"""A problem in two stages: a master program, and templates that stay apart from their samples."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hesc.compiler.arrays import Affine, Axes, Floats, Ints, distances_between
from hesc.compiler.ir import Risk, Samples
from hesc.compiler.polytope import Polytope
from hesc.compiler.program import NO_PRODUCTS, NamedProgram, Products
from hesc.compiler.templates import Template


@dataclass(frozen=True, eq=False)
class Recourse:
    """A template that must have an optimum at each of `points`. All columns here are the master's.

    `values`, where the master reads them, times `sign` are at least those optima. `decisions` has a row
    for each point, where the master reads the template's columns. A `follower` must also be at its optimum.
    `level` and `samples` say what runs; `level` is None for a template that is no lower level as written.
    """

    template: Template
    points: Floats
    axes: Axes
    design: Ints
    values: Ints | None
    sign: float = 1.0
    decisions: Ints | None = None
    follower: bool = False
    level: int | None = None
    samples: Samples | None = None


@dataclass(frozen=True, eq=False)
class Transport:
    """Mass that moves between samples: `epigraphs[n] >= losses[m] - multiplier * distance[n, m]`.

    The master lacks these rows, because they are many and few of them bind.
    """

    risk: Risk
    epigraphs: Affine
    losses: Affine
    multiplier: Affine
    samples: Samples

    @cached_property
    def distance(self) -> Floats:
        return distances_between(self.samples.values, self.samples.values, self.risk.over.norm)

    def rows(self, sources: Ints, targets: Ints, axes: Axes = ()) -> Affine:
        """The rows for some pairs of samples, each to be at least zero."""
        paid = self.multiplier.take(np.zeros_like(sources), axes) * self.distance[sources, targets]
        return self.epigraphs.take(sources, axes) - self.losses.take(targets, axes) + paid


@dataclass(frozen=True, eq=False)
class Ball:
    """Mass that moves over a continuous support, which the master alone does not guard against.

    For each slope i, centre n and point z of the support, the master's columns must satisfy `epigraphs[i,
    n] >= slopes[i] * loss(z) - multiplier * |z - centres[n]|`. The master has this for z at the centre, and
    for directions in which the support has no end. `loss` is the risk's loss, times `side`. The support is
    the box from `lower` to `upper`, or the hull of the centres. `declared` is the modeller's constant.
    With a `polytope`, that is the support, and mass moves from one point of it for free.
    """

    risk: Risk
    side: float
    loss: Template
    design: Ints
    centres: Floats
    probability: Floats
    radius: float
    lower: Floats
    upper: Floats
    hull: bool
    slopes: Floats
    epigraphs: Ints
    multiplier: int
    declared: Affine | None
    polytope: Polytope | None = None


@dataclass(frozen=True, eq=False)
class Saddle:
    """A ball with random costs, whose rows the master has in full.

    For each slope and centre, the dual of `epigraph_rows` is a mass, and that of `slope_rows` is its move in
    the random columns `felt`, times that mass and the slope.
    """

    ball: Ball
    felt: Ints
    slope_rows: Ints
    epigraph_rows: Ints


@dataclass(frozen=True, eq=False)
class Staged:
    """`places` gives the master's column for each column of the problem that is not random, or -1."""

    master: NamedProgram
    places: Ints
    recourses: tuple[Recourse, ...]
    transports: tuple[Transport, ...] = ()
    balls: tuple[Ball, ...] = ()
    saddles: tuple[Saddle, ...] = ()
    products: Products = NO_PRODUCTS
    has_prices: bool = False
    """Whether the master has products or uses duals, which only the followers' optimality conditions hold."""

    @property
    def generates(self) -> bool:
        """Whether a worst case takes column-and-constraint generation."""
        return any(ball.polytope is not None for ball in self.balls)

    @property
    def has_followers(self) -> bool:
        return any(recourse.follower for recourse in self.recourses)

    @property
    def separable(self) -> bool:
        """Whether the master sees each template through its optimum alone, and wants that low."""
        return not any(r.follower or r.decisions is not None for r in self.recourses)
