"""A master with very many samples, solved by aggregated cuts (Künzi-Bay and Mayer, 2006).

Most of its columns are epigraph variables: a sample's estimate, or its excess over a threshold. Given the
few other columns, each is the greatest of its own rows. So they are eliminated, and each sum over them is
approached by cuts, one for each group of samples. The small LP that is left is a relaxation throughout.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Ints, Matrix
from hesc.compiler.program import Outcome, Program

_GROUPS, _MOST_KEPT, _MOST_SUMS, _MOST_LAYERS = 24, 200, 20, 6
_LONG_ROW, _MOST_ROUNDS = 250, 200
_RADIUS, _TOLERANCE = 1e4, 1e-9


@dataclass(frozen=True, eq=False)
class _Layer:
    """Rows sorted by the column that they bound. Those of `columns[k]` begin at `starts[k]`."""

    columns: Ints
    starts: Ints
    rows: Ints
    others: Matrix
    pivots: Floats


class Epigraphs:
    """The rows of a program as `matrix @ x >= limits`, and the columns that they define, layer by layer."""

    def __init__(self, program: Program) -> None:
        self.program = program
        sides = (np.isfinite(program.row_lower), np.isfinite(program.row_upper))
        self.source = np.concatenate([np.flatnonzero(side) for side in sides])
        self.signs = np.repeat([1.0, -1.0], [side.sum() for side in sides])
        self.matrix = sparse.csr_array(sparse.diags_array(self.signs) @ program.matrix[self.source])
        self.limits = np.append(program.row_lower[sides[0]], -program.row_upper[sides[1]])
        self.is_long = np.diff(self.matrix.indptr) > _LONG_ROW
        entries = self.matrix.tocoo()
        rising = (entries.data > 0) & ~self.is_long[entries.row]
        uses = np.bincount(entries.col, minlength=program.width)
        defined = (uses <= _LONG_ROW) & (program.cost >= 0) & np.isinf(program.upper)
        defined &= np.bincount(entries.col[rising], minlength=program.width) > 0
        # A row that two columns could each satisfy defines neither.
        rising &= defined[entries.col]
        defined[entries.col[rising & (np.bincount(entries.row, rising)[entries.row] > 1)]] = False
        rising &= defined[entries.col]
        self.defined, self.kept = defined, np.flatnonzero(~defined)
        self.layers = self._layers(entries.row[rising], entries.col[rising], entries.data[rising])
        self.is_limit = ~self.is_long
        self.is_limit[entries.row[rising]] = False

    def _layers(self, rows: Ints, heads: Ints, pivots: Floats) -> list[_Layer] | None:
        own = sparse.csr_array((pivots, (np.arange(len(rows)), heads)), shape=(len(rows), self.program.width))
        others, pending, layers = self.matrix[rows] - own, self.defined.copy(), list[_Layer]()
        while pending.any():
            ready = pending.copy()
            ready[heads[abs(others) @ pending > 0]] = False
            if not ready.any() or len(layers) == _MOST_LAYERS:
                return None
            order = np.flatnonzero(ready[heads])
            order = order[np.argsort(heads[order], kind="stable")]
            columns, starts = np.unique(heads[order], return_index=True)
            layers.append(_Layer(columns, starts, rows[order], others[order], pivots[order]))
            pending &= ~ready
        return layers

    def least(self, kept: Floats) -> tuple[Floats, Floats, list[Ints]]:
        """The least point with these kept values, its slopes in them, and in each layer the rows that bind.

        Where a column's own bound binds, its row is -1.
        """
        point, slopes = np.zeros(self.program.width), np.zeros((self.program.width, len(kept)))
        point[self.kept], slopes[self.kept], binding = kept, np.eye(len(kept)), []
        for layer in self.layers or ():
            values = (self.limits[layer.rows] - layer.others @ point) / layer.pivots
            greatest = np.maximum.reduceat(values, layer.starts)
            reached = values == np.repeat(greatest, np.diff(layer.starts, append=len(values)))
            best = np.maximum.reduceat(reached * np.arange(len(values)), layer.starts)
            floor = self.program.lower[layer.columns]
            point[layer.columns] = np.maximum(greatest, floor)
            slopes[layer.columns] = (
                layer.others[best] @ slopes * ((greatest >= floor) / -layer.pivots[best])[:, None]
            )
            binding.append(np.where(greatest >= floor, best, -1))
        return point, slopes, binding

    def duals(self, weights: Floats, binding: list[Ints]) -> Floats:
        """The multipliers of the binding rows that cancel these costs of the defined columns."""
        duals, weights = np.zeros(len(self.limits)), weights.copy()
        for layer, best in reversed(list(zip(self.layers or (), binding, strict=True))):
            rows = best[best >= 0]
            duals[layer.rows[rows]] = weights[layer.columns[best >= 0]] / layer.pivots[rows]
            weights -= duals[layer.rows[rows]] @ layer.others[rows]
        return duals


@dataclass(frozen=True, eq=False)
class _Cuts:
    """The rows that one round adds: those of some groups, and then some of the program's own."""

    binding: list[Ints]
    groups: Ints
    rows: Ints


def solve_aggregated(program: Program, start: Floats, clock: Clock) -> Outcome | None:
    """The optimum of an LP, with its row duals, or None if it is not of this form or was not reached."""
    form = Epigraphs(program)
    if not form.layers or len(form.kept) > _MOST_KEPT or form.is_long.sum() > _MOST_SUMS:
        return None
    # A sum that gains from a column's rise is left out, and tested at the end.
    long = np.flatnonzero(form.is_long)
    long = long[(form.matrix[long] > 0) @ form.defined == 0]
    sums = sparse.vstack([program.cost[None], -form.matrix[long]], format="csr")
    kept, count = (
        np.clip(start[form.kept], program.lower[form.kept], program.upper[form.kept]),
        len(form.kept),
    )
    groups, members = _groups(sparse.csr_array(sums.multiply(form.defined[None])), form.least(kept)[0])
    radius, free = _RADIUS * (1 + np.abs(kept)), np.full(groups.shape[0], np.inf)
    box = (
        np.maximum(program.lower[form.kept], kept - radius),
        np.minimum(program.upper[form.kept], kept + radius),
    )
    small = sparse.hstack([sums[:, form.kept], members], format="csr")
    session = Session(
        Program(
            small[[0]].toarray()[0],
            -small[1:],
            form.limits[long],
            np.full(len(long), np.inf),
            np.append(box[0], -free),
            np.append(box[1], free),
            np.zeros(small.shape[1], bool),
            program.offset,
        ),
        presolve="off",
        primal_tolerance=_TOLERANCE,
    )
    limits, estimates, rounds, outcome = np.flatnonzero(form.is_limit), -free, list[_Cuts](), None
    limiting = form.matrix[limits]
    for _ in range(_MOST_ROUNDS):
        point, slopes, binding = form.least(kept)
        totals, excess = (
            groups @ point,
            (form.limits[limits] - limiting @ point) / (1 + abs(form.limits[limits])),
        )
        short = np.flatnonzero(totals - estimates > 2 * _TOLERANCE * (1 + np.abs(totals)))
        worst = np.argsort(-excess)[: min(_GROUPS, int((excess > 2 * _TOLERANCE).sum()))]
        if outcome is not None and not len(short) and not len(worst):
            break
        rounds.append(_Cuts(binding, short, limits[worst]))
        rows, sides = -(groups @ slopes)[short], totals[short]
        if len(worst):
            rows = np.vstack([rows, limiting[worst] @ slopes])
            sides = np.append(sides, form.limits[limits[worst]] - limiting[worst] @ point)
        own = np.vstack([np.eye(len(free))[short], np.zeros((len(worst), len(free)))])
        session.add_rows(sparse.csr_array(np.hstack([rows, own])), sides + rows @ kept, np.inf)
        outcome = session.solve(clock)
        if outcome.values is None or outcome.row_duals is None:
            return None
        kept, estimates = outcome.values[:count], outcome.values[count:]
    else:
        return None
    boxed = ((kept <= box[0]) & (box[0] > program.lower[form.kept])) | (
        (kept >= box[1]) & (box[1] < program.upper[form.kept])
    )
    if boxed.any() or (form.limits - form.matrix @ point > 1e-7 * (1 + abs(form.limits))).any():
        return None
    assert outcome.row_duals is not None
    duals = _row_duals(form, groups, long, rounds, outcome.row_duals)
    return Outcome(outcome.status, point, float(program.cost @ point) + program.offset, outcome.bound, duals)


def _groups(sums: Matrix, point: Floats) -> tuple[Matrix, Matrix]:
    """Each row's terms in groups of like value, whose cuts lose little; and a matrix that adds them up."""
    entries = sums.tocoo()
    entries.eliminate_zeros()
    ranks = np.argsort(np.lexsort((point[entries.col], entries.row)))
    counts = np.bincount(entries.row, minlength=sums.shape[0])
    within = (ranks - (np.cumsum(counts) - counts)[entries.row]) * _GROUPS // counts[entries.row]
    names, group = np.unique(entries.row * _GROUPS + within, return_inverse=True)
    groups = sparse.csr_array((entries.data, (group, entries.col)), shape=(len(names), sums.shape[1]))
    places = (names // _GROUPS, np.arange(len(names)))
    return groups, sparse.csr_array((np.ones(len(names)), places), shape=(sums.shape[0], len(names)))


def _row_duals(form: Epigraphs, groups: Matrix, long: Ints, rounds: list[_Cuts], small: Floats) -> Floats:
    """A cut is a sum of the program's rows, which share its dual."""
    duals, first = np.zeros(len(form.limits)), len(long)
    duals[long] = small[:first]
    for cuts in rounds:
        of_groups, of_rows = np.split(
            small[first : first + len(cuts.groups) + len(cuts.rows)], [len(cuts.groups)]
        )
        first += len(cuts.groups) + len(cuts.rows)
        if of_groups.any() or of_rows.any():
            duals[cuts.rows] += of_rows
            duals += form.duals(
                of_groups @ groups[cuts.groups] - of_rows @ form.matrix[cuts.rows], cuts.binding
            )
    return np.bincount(form.source, form.signs * duals, form.program.height).astype(float)
