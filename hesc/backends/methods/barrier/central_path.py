"""Mehrotra's predictor-corrector method, with Gondzio's centrality correctors and a proximal term."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hesc.backends.methods.barrier.newton import Newton
from hesc.backends.methods.barrier.standard_form import StandardForm
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Program

_PROXIMAL = 1e-10
"""Keeps a column from running off along a ray of optimal points, as a free one or a costless size would."""
_STEP_SHARE = 0.9
_CORRECTORS, _REFINEMENTS, _PROJECTIONS = 2, 2, 2
_MOST_KEPT = 0.7
_SHORT_STEP, _LONG_STEP, _LENGTHENING, _SPREAD = 0.2, 0.9, 0.2, 10.0


class Iterate:
    """`objective` and `dual_objective` bracket the optimum once the residuals vanish.

    `error` is the greatest of the relative gap and the relative residuals.
    """

    def __init__(self, form: StandardForm, newton: Newton, x: Floats, y: Floats, z: Floats) -> None:
        self._form, self._newton, self._x, self._y, self._z = form, newton, x, y, z
        b, c = form.sides, form.cost
        self._primal, self._dual = b - newton.matrix @ x, c - newton.transposed @ y - z
        self.objective = form.unit * float(c @ x + form.offset)
        self.dual_objective = form.unit * float(b @ y + form.offset)
        self.complementarity = form.unit * float(x @ z)
        self.primal_residual = float((np.abs(self._primal) / (1 + np.abs(b))).max())
        self.dual_residual = float((np.abs(self._dual) / (1 + np.abs(c))).max())
        gap = max(abs(self.objective - self.dual_objective), self.complementarity)
        self.error = max(gap / max(abs(self.objective), form.unit), self.primal_residual, self.dual_residual)

    @property
    def point(self) -> tuple[Floats, Floats]:
        """The program's values and row duals."""
        return self._form.values(self._x), self._form.duals(self._y)

    def projected(self) -> tuple[Floats, Floats]:
        """The same on the face that the next step heads for: exact, if that is the optimal one (Ye, 1992)."""
        newton, form, affine = self._newton, self._form, self._step.affine
        positive = affine.dx / self._x > affine.dz / self._z
        x, y = (self._x + affine.dx) * positive, self._y + affine.dy
        for _ in range(_PROJECTIONS):
            x += newton.solve(form.sides - newton.matrix @ x, np.zeros(len(x)))[0] * positive
            y += newton.solve(np.zeros(len(y)), (form.cost - newton.transposed @ y) * positive)[1]
        y[len(y) - form.slacks :] *= ~positive[len(x) - form.slacks :]
        return form.values(np.maximum(x, 0.0)), form.duals(y)

    def advanced(self) -> Iterate:
        step = self._step.direction()
        primal, dual = (min(1.0, _share(each) * each) for each in step[3:])
        x, y, z = self._x + primal * step.dx, self._y + dual * step.dy, self._z + dual * step.dz
        return Iterate(self._form, self._newton, x, y, z)

    @cached_property
    def _step(self) -> _Step:
        return _Step(self._newton, self._x, self._z, self._primal, self._dual)


class _Direction(NamedTuple):
    dx: Floats
    dy: Floats
    dz: Floats
    primal_step: float
    dual_step: float


def central_path(program: Program) -> Iterator[Iterate]:
    """Ever better points of an LP, with integers relaxed. It ends only where the arithmetic breaks down."""
    form = StandardForm(program)
    if not form.matrix.nnz:
        return
    newton = Newton(form.matrix)
    iterate = Iterate(form, newton, *_start(newton, form.sides, form.cost))
    while np.isfinite(iterate.error + iterate.primal_residual + iterate.dual_residual):
        yield iterate
        iterate = iterate.advanced()


def _share(step: float) -> float:
    """How much of the way to the boundary to go. Short steps are a sign of being too near it."""
    return _STEP_SHARE + (0.999 - _STEP_SHARE) * min(step, 1.0) ** 4


def _start(newton: Newton, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
    """The least-squares points, moved inside."""
    newton.factorise(np.ones(len(c)))
    x = newton.solve(b, np.zeros(len(c)))[0]
    negated, y, _ = newton.solve(np.zeros(len(b)), c)
    x, z = (each + max(-1.5 * each.min(), 1e-2) for each in (x, -negated))
    return x + 0.5 * (x @ z) / z.sum(), y, z + 0.5 * (x @ z) / x.sum()


class _Step:
    def __init__(self, newton: Newton, x: Floats, z: Floats, primal: Floats, dual: Floats) -> None:
        self._newton, self._x, self._z, self._primal, self._dual = newton, x, z, primal, dual
        self._curvature = z / x
        newton.factorise(1 / (self._curvature + _PROXIMAL))
        self.affine = self._towards(-x * z)

    def direction(self) -> _Direction:
        affine, products = self.affine, self._x * self._z
        mean = float(products.mean())
        target = mean * min(float(self._products_after(affine, 0.0).mean()) / mean, _MOST_KEPT) ** 2
        change = target - products - affine.dx * affine.dz
        best = self._towards(change)
        if min(best[3:]) < _SHORT_STEP:
            best, change = self._damped(best, change, target - products)
        for _ in range(_CORRECTORS):
            if min(best[3:]) > _LONG_STEP:
                break
            reached = self._products_after(best, _LENGTHENING)
            outliers = np.clip(reached, target / _SPREAD, target * _SPREAD) - reached
            centred = change + np.maximum(outliers, -_SPREAD * target)
            other = self._towards(centred)
            if _length(other) < 1.01 * _length(best):
                break
            best, change = other, centred
        return self._refined(best, change)

    def _damped(self, full: _Direction, change: Floats, first_order: Floats) -> tuple[_Direction, Floats]:
        """Where the path turns sharply, the second-order term misleads, and a part of it does better."""
        plain, best = self._towards(first_order), (full, 1.0)
        for share in (0.3, 0.1, 0.03, 0.0):
            mixed = self._with_steps(*(a + share * (b - a) for a, b in zip(plain[:3], full[:3], strict=True)))
            best = max(best, (mixed, share), key=lambda each: min(each[0][3], 1) * min(each[0][4], 1))
        return best[0], first_order + best[1] * (change - first_order)

    def _products_after(self, direction: _Direction, further: float) -> Floats:
        products = self._x + min(1.0, direction.primal_step + further) * direction.dx
        products *= self._z + min(1.0, direction.dual_step + further) * direction.dz
        return products

    def _towards(self, change: Floats) -> _Direction:
        """The Newton direction that removes the residuals and adds `change` to each `x * z`."""
        dx, dy, priced = self._newton.solve(self._primal, self._dual - change / self._x)
        return self._with_steps(dx, dy, self._dual - priced + _PROXIMAL * dx)

    def _with_steps(self, dx: Floats, dy: Floats, dz: Floats) -> _Direction:
        primal, dual = (-1 / min(float((d / v).min()), -0.5) for d, v in ((dx, self._x), (dz, self._z)))
        return _Direction(dx, dy, dz, primal, dual)

    def _refined(self, direction: _Direction, change: Floats) -> _Direction:
        """The dual equations hold by construction, so the factors' error shows in the primal ones."""
        dense, enough = self._newton.dense, max(0.1 * float(np.abs(self._primal).max()), 1e-10)
        for _ in range(_REFINEMENTS):
            dx, dy, dz = direction[:3]
            missed = self._primal - self._newton.matrix @ dx
            if np.abs(missed).max() <= enough:
                break
            dual = np.zeros(len(dx))
            dual[dense] = dz[dense] + self._curvature[dense] * dx[dense] - change[dense] / self._x[dense]
            ex, ey, priced = self._newton.solve(missed, dual)
            direction = self._with_steps(dx + ex, dy + ey, dz - priced + _PROXIMAL * ex)
        return direction


def _length(direction: _Direction) -> float:
    return min(direction.primal_step, 1.0) + min(direction.dual_step, 1.0)
