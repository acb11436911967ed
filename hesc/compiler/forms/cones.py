"""What the forms of convex curves share."""

from __future__ import annotations

import numpy as np

from hesc.compiler.arrays import Affine
from hesc.compiler.builder import Builder, Site
from hesc.compiler.forms.workspace import Workspace
from hesc.compiler.ir import Definition
from hesc.compiler.tangents import ROTATED_CONE, SQUARE_CONE
from hesc.dsl.diagnostics import error


def require_falling(work: Workspace, curve: Definition, noun: str) -> None:
    """Tangents hold a convex curve up, and nothing holds it down."""
    if work.monotonicity.up[curve.target].any():
        raise error(
            f"this {noun} is used in the direction in which it is not convex",
            curve.origin,
            "minimise it or hold it below a limit, with no `==` and not as a size that a lower level reads; "
            "or approximate it with `piecewise`",
        )


def add_cones(builder: Builder, site: Site, argument: Affine, scale: Affine | None = None) -> Affine:
    """Columns that are at least `argument^2 / scale` once an emitter has added their cones."""
    cone, axes = SQUARE_CONE if scale is None else ROTATED_CONE, argument.axes
    lower = np.tile([0.0, -np.inf, 0.0][: len(cone)], argument.size)
    columns = builder.columns(site, "cone", (*axes, cone), lower).columns.reshape(-1, len(cone))
    heights, arguments, *scales = (Affine.of_columns(axes, each) for each in columns.T)
    builder.require(site, "argument", arguments - argument, "==")
    if scale is not None:
        builder.require(site, "scale", scales[0] - scale, "==")
    # A sample gets the columns that rows tie to its loss, so one tangent ties these together.
    builder.require(site, "tangent", heights - arguments * 2.0 + (scales[0] if scales else 1.0), ">=")
    return heights
