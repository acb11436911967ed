"""Bilevel instances in BOBILib's form: an MPS file, and an aux file that names the follower's part."""

from __future__ import annotations

import numpy as np

from hesc.backends.emitters.mps import mps_sections
from hesc.backends.emitters.portable import comments, legal_name, portable
from hesc.backends.emitters.text import interleave, numbers, one_line
from hesc.compiler.program import BilevelProgram


def bilevel_texts(bilevel: BilevelProgram, name: str) -> tuple[str, str]:
    """The texts of `name.mps` and `name.aux`.

    The format has one follower. Ours share no column or row, so one with the summed cost replies as they do.
    """
    # MibS ignores an objective's sense and constant, so the file uses neither.
    model = portable(bilevel.relaxation, keep_ranges=False).with_constant_as_column()
    cost, owned = np.zeros(model.program.width), np.zeros(model.program.width, bool)
    binding = np.zeros(bilevel.relaxation.program.height, bool)
    for follower in bilevel.followers:
        cost[follower.columns] = follower.cost
        owned[follower.columns] = binding[follower.rows] = True
    rows = model.rows[binding[model.sources]]
    aux = (
        f"@NUMVARS\n{owned.sum()}\n@NUMCONSTRS\n{len(rows)}\n@VARSBEGIN\n"
        + interleave(model.columns[owned], " ", numbers(cost[owned]), "\n")
        + "@VARSEND\n@CONSTRSBEGIN\n"
        + interleave(rows, "\n")
        + f"@CONSTRSEND\n@NAME\n{legal_name(name)}\n@MPS\n{one_line(name).lstrip('@')}.mps\n"
    )
    remarks = ["The leader maximises. This file minimises the negative of its objective."]
    header = comments("*", remarks if bilevel.relaxation.maximize else [])
    return header + mps_sections(model, legal_name(name), maximize=False), aux
