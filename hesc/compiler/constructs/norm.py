"""`target = sqrt(sum(parts^2))`, where the model gains from its falling.

Tangents to the whole cone close slowly in many dimensions. So each part gets a cone of its own,
`part^2 <= share * target`, and the shares add up to the target (Vielma, Dunning, Huchette and Lubin, 2017).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats, Ints
from hesc.compiler.builder import counting, joined, summed
from hesc.compiler.forms.cones import add_cones, require_falling
from hesc.compiler.forms.perspective import greatest_tangent
from hesc.compiler.forms.workspace import LinearForm, Workspace, target_of
from hesc.compiler.ir import Change, Direction, Function, Magnitudes, Range, Restate
from hesc.compiler.tangents import Contacts, Curve, Trial
from hesc.dsl.diagnostics import Origin


@dataclass(frozen=True, eq=False)
class Norm(Function, LinearForm):
    """Element by element."""

    target: Ints
    parts: tuple[Affine, ...]
    origin: Origin
    nouns: ClassVar = "2-norm", "2-norms"
    is_curved: ClassVar = True

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return self.parts

    def with_arguments(self, change: Change) -> Self:
        return replace(self, parts=tuple(map(change, self.parts)))

    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        least, most = np.swapaxes([range_of(part) for part in self.parts], 0, 1)
        return np.hypot.reduce(np.abs(np.clip(0.0, least, most))), np.hypot.reduce(np.maximum(-least, most))

    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        return ((part, down | up, down | up) for part in self.parts)

    def evaluate(self, points: Floats) -> Floats:
        lengths: Floats = np.linalg.norm([part.at(points) for part in self.parts], axis=0)
        return lengths

    def magnitudes(self, typical: Callable[[Affine], float]) -> Magnitudes:
        return Magnitudes((joined(self.parts, ()),))

    def in_units(self, restate: Restate, target: Floats, own: float) -> Self:
        return self.with_arguments(lambda part: restate(part, target))

    def text(self, arguments: list[str], element: int) -> str:
        return f"norm({', '.join(arguments)})"

    @classmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        for each in constructs:
            require_falling(work, each, "2-norm")
            _add_rows(work, each)


def _add_rows(work: Workspace, norm: Norm) -> None:
    """Each of n parts is multiplied by the root of n, so that the rows' tolerances do not add up."""
    builder, site, target = work.builder, work.site_of_definition(norm), target_of(norm)
    whole = joined(norm.parts, ())
    present = np.flatnonzero((np.diff(whole.matrix.indptr) > 0) | (whole.constant != 0))
    owners, axes = present % target.size, (counting("part", len(present)),)
    roots = np.sqrt(np.bincount(owners))[owners]
    parts, lengths = whole.take(present, axes) * roots, target.take(owners, axes)

    def ratios(trial: Trial) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return (parts.at(trial.points) / lengths.at(trial.points)).T

    if work.tangents.as_cones:
        shares = add_cones(builder, site, parts, lengths)
    else:
        curve = Curve(_first_contacts(roots, work.tangents.fineness), ratios, 2, -roots, roots)
        elements, places = work.tangents.of(int(norm.target[0]), curve)
        shares = greatest_tangent(
            parts,
            lengths,
            (elements, 2 * places, places**2),
            partial(builder.columns, site, "weight", lower=0.0),
            partial(builder.require, site, relation="=="),
        )
    builder.require(site, "at_least", target - summed(shares * roots**-2, owners, target.axes), ">=")


def _first_contacts(roots: Floats, fineness: int) -> Contacts:
    steps = np.sinh(np.arange(0.0, np.arcsinh(roots.max(initial=1.0)) + 0.5, 0.45 / 6**fineness))
    places = np.where(roots[:, None] > 1, np.minimum(steps, roots[:, None]), 1.0)
    return Contacts.of(np.hstack([-places, places]))
