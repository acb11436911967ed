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
"""Keeps a column from running off along a ray of optimal points, as a size that costs nothing would."""
_FREE_REACH = 100.0
"""A free column is weighted as if a bound were this many times its size away."""
_STEP_SHARE, _MOST_KEPT = 0.9, 0.7
_CORRECTORS, _REFINEMENTS, _PROJECTIONS = 4, 2, 2
_SHORT_STEP, _LONG_STEP, _LENGTHENING, _SPREAD = 0.2, 0.9, 0.3, 10.0
_ROWS_A_UNIT = 500


class Iterate:
    """`objective` and `dual_objective` bracket the optimum once the residuals vanish.

    `error` is the greatest of the relative gap and the relative residuals. Free columns have no `z`.
    """

    def __init__(self, form: StandardForm, newton: Newton, x: Floats, y: Floats, z: Floats) -> None:
        self._form, self._newton, self._x, self._y, self._z = form, newton, x, y, z
        b, c = form.sides, form.cost
        self._primal, self._dual = b - newton.matrix @ x, c - newton.transposed @ y
        self._dual[form.free :] -= z
        self.objective = form.unit * float(c @ x + form.offset)
        self.dual_objective = form.unit * float(b @ y + form.offset)
        self.complementarity = form.unit * float(x[form.free :] @ z)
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
        newton, form, affine, free = self._newton, self._form, self._step.affine, self._form.free
        basic = np.append(np.ones(free, bool), affine.dx[free:] / self._x[free:] > affine.dz / self._z)
        x, y = (self._x + affine.dx) * basic, self._y + affine.dy
        for _ in range(_PROJECTIONS):
            x += newton.solve(form.sides - newton.matrix @ x, np.zeros(len(x)))[0] * basic
            y += newton.solve(np.zeros(len(y)), (form.cost - newton.transposed @ y) * basic)[1]
        x[free:] = np.maximum(x[free:], 0.0)
        y[len(y) - form.slacks :] *= ~basic[len(x) - form.slacks :]
        return form.values(x), form.duals(y)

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
    if not form.matrix.nnz or form.free == len(form.cost):
        return
    newton = Newton(form.matrix)
    iterate = Iterate(form, newton, *_start(newton, form))
    while np.isfinite(iterate.error + iterate.primal_residual + iterate.dual_residual):
        yield iterate
        iterate = iterate.advanced()


def _share(step: float) -> float:
    """How much of the way to the boundary to go. Short steps are a sign of being too near it."""
    return _STEP_SHARE + (0.999 - _STEP_SHARE) * min(step, 1.0) ** 4


def _start(newton: Newton, form: StandardForm) -> tuple[Floats, Floats, Floats]:
    """The least-squares points, moved inside.

    A store can hold the flow of many steps, and a column shrinks much faster than it grows. So the longer
    the horizon, the further inside the primal point starts.
    """
    b, c, free = form.sides, form.cost, form.free
    newton.factorise(np.ones(len(c)))
    fitted = newton.solve(b, np.zeros(len(c)))[0]
    negated, y, _ = newton.solve(np.zeros(len(b)), c)
    x, z = (each + max(-1.5 * each.min(), 1e-2) for each in (fitted[free:], -negated[free:]))
    x, z = x + 0.5 * (x @ z) / z.sum(), z + 0.5 * (x @ z) / x.sum()
    return np.append(fitted[:free], x * max(1.0, len(b) / _ROWS_A_UNIT)), y, z


class _Step:
    def __init__(self, newton: Newton, x: Floats, z: Floats, primal: Floats, dual: Floats) -> None:
        self._free = free = len(x) - len(z)
        self._newton, self._x, self._z, self._primal, self._dual = newton, x[free:], z, primal, dual
        self._products = self._x * z
        loose = self._products.mean() / (_FREE_REACH * (1 + np.abs(x[:free]))) ** 2
        self._weights = 1 / (np.append(loose, z / self._x) + _PROXIMAL)
        newton.factorise(self._weights)
        self.affine = self._towards(-self._products)

    def direction(self) -> _Direction:
        affine, mean = self.affine, float(self._products.mean())
        target = mean * min(float(self._products_after(affine, 0.0).mean()) / mean, _MOST_KEPT) ** 2
        first_order = target - self._products
        change = first_order - affine.dx[self._free :] * affine.dz
        best = self._towards(change)
        if min(best[3:]) < _SHORT_STEP:
            best, change = self._damped(best, change, first_order)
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
        for share in (0.3, 0.1, 0.0):
            mixed = self._with_steps(*(a + share * (b - a) for a, b in zip(plain[:3], full[:3], strict=True)))
            best = max(best, (mixed, share), key=lambda each: min(each[0][3], 1) * min(each[0][4], 1))
        return best[0], first_order + best[1] * (change - first_order)

    def _products_after(self, direction: _Direction, further: float) -> Floats:
        products = self._x + min(1.0, direction.primal_step + further) * direction.dx[self._free :]
        products *= self._z + min(1.0, direction.dual_step + further) * direction.dz
        return products

    def _dual_side(self, change: Floats) -> Floats:
        side = self._dual.copy()
        side[self._free :] -= change / self._x
        return side

    def _towards(self, change: Floats) -> _Direction:
        """The Newton direction that removes the residuals and adds `change` to each `x * z`."""
        dx, dy, priced = self._newton.solve(self._primal, self._dual_side(change))
        return self._with_steps(dx, dy, (self._dual - priced + _PROXIMAL * dx)[self._free :])

    def _with_steps(self, dx: Floats, dy: Floats, dz: Floats) -> _Direction:
        moves = (dx[self._free :], self._x), (dz, self._z)
        primal, dual = (-1 / min(float((move / at).min()), -0.5) for move, at in moves)
        return _Direction(dx, dy, dz, primal, dual)

    def _refined(self, direction: _Direction, change: Floats) -> _Direction:
        """The sparse columns' equations hold by construction, so the factors' error shows in the others."""
        newton, enough = self._newton, max(0.1 * float(np.abs(self._primal).max()), 1e-10)
        for _ in range(_REFINEMENTS):
            dx, dy, dz = direction[:3]
            missed = self._primal - newton.matrix @ dx
            if np.abs(missed).max() <= enough:
                break
            dual = np.zeros(len(dx))
            dual[newton.dense] = (self._dual_side(change) - newton.transposed @ dy + dx / self._weights)[
                newton.dense
            ]
            ex, ey, priced = newton.solve(missed, dual)
            direction = self._with_steps(dx + ex, dy + ey, dz + (_PROXIMAL * ex - priced)[self._free :])
        return direction


def _length(direction: _Direction) -> float:
    return min(direction.primal_step, 1.0) + min(direction.dual_step, 1.0)
