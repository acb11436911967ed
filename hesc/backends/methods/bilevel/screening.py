"""Feasible replies to thousands of designs at once, by low-rank corrections of one central reply.

This is contingency screening by outage distribution factors, for any LP. A design fixes some of the LP's
expressions and frees others. The correction that meets it moves least where there is least room, and each
corrected reply is then tested against every limit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix, stack
from hesc.compiler.program import Program

_MOST_EXPRESSIONS = 1500
_BATCH = 2000
_NEWTON_STEPS = 8
_TOLERANCE, _RIDGE = 1e-7, 1e-12


@dataclass(frozen=True, eq=False)
class Screen:
    """`forms` are the LP's distinct expressions, and last its cost. Parallel rows and bounds share one.

    The form of each row is `groups`. The rows that a design moves are between `lower - link @ design` and
    `upper - link @ design`. The others keep each form between `least` and `most`.
    """

    forms: Floats
    least: Floats
    most: Floats
    groups: Ints
    lower: Floats
    upper: Floats
    link: Matrix

    @staticmethod
    def of(program: Program, link: Matrix) -> Screen | None:
        if program.width + program.height > _MOST_EXPRESSIONS:
            return None
        rows = np.vstack([np.eye(program.width), program.matrix.toarray()])
        factors = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        forms, groups = np.unique(rows / factors[:, None] + 0.0, axis=0, return_inverse=True)
        lower, upper = np.sort(
            np.array(
                [np.append(program.lower, program.row_lower), np.append(program.upper, program.row_upper)]
            )
            / factors,
            axis=0,
        )
        moves = sparse.csr_array(
            sparse.diags_array(1 / factors)
            @ stack([sparse.csr_array((program.width, 0)), link], link.shape[1])
        )
        moved = np.diff(moves.indptr) > 0
        least, most = np.full(len(forms) + 1, -np.inf), np.full(len(forms) + 1, np.inf)
        np.maximum.at(least, groups[~moved], lower[~moved])
        np.minimum.at(most, groups[~moved], upper[~moved])
        return Screen(
            np.vstack([forms, program.cost]),
            least,
            most,
            groups[moved],
            lower[moved],
            upper[moved],
            moves[moved],
        )

    def misses(self, design: Floats, cap: float, designs: Floats, caps: Floats) -> Floats:
        """For each of `designs`, by how much its reply fails to be feasible at a cost within its cap, or 0.

        The central reply is one to `design`, within `cap`.
        """
        (least,), (most,) = self._limits(design[None], np.array([cap]))
        fixed = most - least <= _TOLERANCE
        centre = self._centre(least, most, fixed)
        if centre is None:
            return np.ones(len(designs))
        levels = self.forms @ centre
        weights, count = _weights(levels, least, most, fixed)[1], len(levels)
        # A fixed form's input is its value, and another's is a force on it.
        inputs = np.zeros((len(centre) + fixed.sum(), count))
        inputs[: len(centre), ~fixed], inputs[len(centre) :, fixed] = (
            self.forms[~fixed].T,
            np.eye(fixed.sum()),
        )
        responses = np.linalg.solve(self._system(weights, fixed), inputs)
        moves, forces = self.forms @ responses[: len(centre)], np.zeros((count, count))
        forces[fixed] = responses[len(centre) :]
        found = np.empty(len(designs))
        for start in range(0, len(designs), _BATCH):
            batch = slice(start, start + _BATCH)
            low, high = self._limits(designs[batch], caps[batch])
            pinned = high - low <= _TOLERANCE
            changed = (pinned != fixed) | (pinned & (np.abs(low - levels) > _TOLERANCE))
            reached, sizes = np.tile(levels, (len(low), 1)), changed.sum(axis=1)
            for size in np.unique(sizes[sizes > 0]):
                own = np.flatnonzero(sizes == size)
                at = np.nonzero(changed[own])[1].reshape(-1, size)
                held, pairs = pinned[own[:, None], at], (at[:, :, None], at[:, None, :])
                matrices = np.where(held[:, :, None], moves[pairs], forces[pairs])
                matrices += np.eye(size) * (1e-13 * np.abs(matrices).max(axis=2, keepdims=True) + 1e-30)
                wanted = np.where(held, low[own[:, None], at] - levels[at], 0.0)
                try:
                    amounts = np.linalg.solve(matrices, wanted[..., None])[..., 0]
                except np.linalg.LinAlgError:
                    continue
                spread = sparse.csr_array(
                    (amounts.ravel(), at.ravel(), np.arange(len(own) + 1) * size), (len(own), count)
                )
                # The rounding in a huge correction could hide a violation.
                sound = (np.abs(amounts) * np.abs(moves).max(axis=0)[at]).sum(axis=1) < 1e7
                reached[own[sound]] += (spread @ moves.T)[sound]
            excess = np.maximum(low - reached, reached - high)
            found[batch] = np.where(excess <= _TOLERANCE, 0.0, excess).sum(axis=1)
        return np.nan_to_num(found, nan=np.inf)

    def _limits(self, designs: Floats, caps: Floats) -> tuple[Floats, Floats]:
        least, most = np.tile(self.least[:, None], len(designs)), np.tile(self.most[:, None], len(designs))
        for group, lower, upper, shift in zip(
            self.groups, self.lower, self.upper, self.link @ designs.T, strict=True
        ):
            if lower > -np.inf:
                np.maximum(least[group], lower - shift, out=least[group])
            if upper < np.inf:
                np.minimum(most[group], upper - shift, out=most[group])
        most[-1] = caps
        return least.T, most.T

    def _centre(self, least: Floats, most: Floats, fixed: Bools) -> Floats | None:
        """Near the analytic centre: Newton's steps from the point with the most room."""
        width = self.forms.shape[1]
        room = np.where(fixed, 0.0, np.where(np.isfinite(most - least), most - least, 1.0))
        matrix = sparse.csr_array(np.block([[self.forms, -room[:, None]], [self.forms, room[:, None]]]))
        endless, free = np.full(len(room), np.inf), np.full(width, np.inf)
        roomiest = solve_program(
            Program(
                np.append(np.zeros(width), -1.0),
                matrix,
                np.append(least, -endless),
                np.append(endless, most),
                np.append(-free, 0.0),
                np.append(free, 0.5),
                np.zeros(width + 1, bool),
            )
        ).values
        if roomiest is None:
            return None
        point = roomiest[:-1]
        for _ in range(_NEWTON_STEPS if roomiest[-1] > 1e-9 else 0):
            levels = self.forms @ point
            pulls, weights = _weights(levels, least, most, fixed)
            step = np.linalg.solve(
                self._system(weights, fixed), np.append(pulls @ self.forms, np.zeros(fixed.sum()))
            )[:width]
            moves = np.where(fixed, 0.0, self.forms @ step)
            with np.errstate(divide="ignore", invalid="ignore"):
                reach = np.where(
                    moves == 0, np.inf, (np.where(moves > 0, most, least) - levels) / moves
                ).min()
            lengths = min(reach, 1e3) * np.linspace(0.0, 0.95, 20) ** 2
            trials = (levels + lengths[:, None] * moves)[:, ~fixed]
            slacks = np.hstack([trials - least[~fixed], most[~fixed] - trials])
            point = point + step * lengths[np.log(np.clip(slacks, 1e-300, 1e9)).sum(axis=1).argmax()]
        return point

    def _system(self, weights: Floats, fixed: Bools) -> Floats:
        hessian, held = self.forms.T @ (weights[:, None] * self.forms), self.forms[fixed]
        return np.block(
            [[hessian + _RIDGE * np.eye(len(hessian)), held.T], [held, -_RIDGE * np.eye(len(held))]]
        )


def _weights(levels: Floats, least: Floats, most: Floats, fixed: Bools) -> tuple[Floats, Floats]:
    """The logarithmic barrier's pull on each form, and its curvature."""
    below, above = (
        np.where(fixed, 0.0, 1 / np.maximum(side, 1e-5)) for side in (levels - least, most - levels)
    )
    return below - above, below**2 + above**2
