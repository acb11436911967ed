"""The operation of a recourse that was split into blocks, put together again."""

from __future__ import annotations

import numpy as np

from hesc.backends.methods.benders.trials import Trials
from hesc.backends.methods.subproblem import Replies
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.decompose.blocks import Split, Whole


class Joined:
    def __init__(self, whole: Whole, trials: Trials) -> None:
        self._recourse, self._trials = whole.recourse, trials
        self._parts = [(part, trials.recourses[part.number]) for part in whole.parts]
        self.has_integers = bool(whole.recourse.template.program.integer.any())

    def operate(self, design: Floats) -> Replies:
        if len(self._parts) == 1:
            return self._parts[0][1].operate(design)
        program, count = self._recourse.template.program, len(self._recourse.points)
        feasible, values = np.ones(count, bool), np.zeros(count)
        weights, decisions = np.ones((count, program.height + 1)), np.zeros((count, program.width))
        for part, oracle in self._parts:
            replies = oracle.operate(design[part.design])
            feasible, values = feasible & replies.feasible, values + replies.values
            weights[:, part.rows], decisions[:, part.columns] = replies.weights[:, :-1], replies.decisions
        return Replies(feasible, values, weights, decisions)

    def decisions(self, values: Floats) -> Floats:
        """Every sample's operation, integers included, at the master's best `values`."""
        decisions = np.zeros((len(self._recourse.points), self._recourse.template.program.width))
        for part, oracle in self._parts:
            known = self._trials.operations.get(oracle)
            decisions[:, part.columns] = (
                oracle.operate(values[oracle.recourse.design]).decisions if known is None else known
            )
        return decisions


def original_values(split: Split, trials: Trials, values: Floats) -> Floats:
    """A solution of the split master, in the columns of the original one."""
    original = np.zeros(len(split.kept))
    original[split.kept] = values[: split.kept.sum()]
    if split.carved is not None:
        original[~split.kept] = Joined(split.carved, trials).decisions(values)[0]
    return original
