"""`reweighted`: the distributions on the samples within a 1-norm and an infinity-norm of theirs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import times
from hesc.compiler.sets import register
from hesc.compiler.uncertainty import Call, Master, Notation, Uncertainty, Weigh

_NORMS = {"norm1": "1", "norminf": r"\infty"}


@register
@dataclass(frozen=True, eq=False)
class Reweighted(Uncertainty):
    norm1: float = np.inf
    norminf: float = np.inf

    kind = "reweighted"

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        call.bind(("samples",), tuple(_NORMS))
        if not any(map(call.has, _NORMS)):
            raise call.error("`reweighted` needs a limit", hint="give `norm1`, `norminf` or both")
        samples = call.centre("samples")
        total, each = (call.size(name, "a limit") if call.has(name) else np.inf for name in _NORMS)
        if total and each:
            samples = samples.listed or samples  # Mass may go to a sample that has none.
        return cls(call.name, call.origin, samples, norm1=total, norminf=each)

    @classmethod
    def latex(cls, call: Notation) -> Any:
        centre = call.argument("samples", 0)
        members = call.fill(
            r"\mathbb{P} : \operatorname{supp} \mathbb{P} \subseteq \operatorname{supp} @", centre
        )
        for position, (name, index) in enumerate(_NORMS.items(), 1):
            if (limit := call.argument(name, position)) is not None:
                members = call.fill(
                    rf"@,\ \lVert \mathbb{{P}} - @\rVert_{{{index}}} \le @", members, centre, limit
                )
        return members

    @property
    def facts(self) -> tuple[str, ...]:
        return tuple(f"{name} {limit:g}" for name in _NORMS if (limit := getattr(self, name)) < np.inf)

    @property
    def is_nominal(self) -> bool:
        return not (self.norm1 and self.norminf)

    def worst_mean(self, master: Master, values: Affine) -> Affine:
        """By LP duality: mass goes to the samples well above a level, from those well below it."""
        most_gained, most_lost = self._most_changes(master.samples.probability)
        level, multiplier = master.scalar("level"), master.scalar("multiplier", 0.0)
        above, below = master.columns("above", 0.0), master.columns("below", 0.0)
        excess, margin = values - master.everywhere(level), master.everywhere(multiplier)
        master.require("above", above - excess + margin, ">=")
        master.require("below", below + excess + margin, ">=")
        premium = multiplier * min(self.norm1, 2.0) + times(most_gained, above) + times(most_lost, below)
        return master.nominal_mean(values) + premium

    def worst_weights(self) -> Weigh:
        assert self.samples is not None
        nominal = self.samples.probability
        most_gained, most_lost = self._most_changes(nominal)

        def weigh(values: Floats) -> Floats:
            order = np.argsort(values)
            lost, gained = np.cumsum(most_lost[order]), np.cumsum(most_gained[order][::-1])[::-1]
            # Mass moves upward alone, so it is cut off at the best split of the sorted samples.
            moved = min(self.norm1 / 2, np.minimum(lost[:-1], gained[1:]).max(initial=0.0))
            weights = nominal.copy()
            weights[order] += np.clip(moved - gained + most_gained[order], 0.0, most_gained[order])
            weights[order] -= np.clip(moved - lost + most_lost[order], 0.0, most_lost[order])
            return weights

        return weigh

    def _most_changes(self, nominal: Floats) -> tuple[Floats, Floats]:
        return np.minimum(self.norminf, 1 - nominal), np.minimum(self.norminf, nominal)
