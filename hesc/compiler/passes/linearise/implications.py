"""`condition => body <= 0` as `body <= M * (1 - condition)`."""

import numpy as np

from hesc.compiler.builder import pick
from hesc.compiler.ir import Implication
from hesc.compiler.passes.linearise.workspace import Workspace


def linearise_implication(work: Workspace, implication: Implication) -> None:
    site = work.site_of_condition(implication)
    least, most = work.declared_range(implication.condition)
    always, never = least > 0.5, most < 0.5
    work.builder.require(site, "always", pick(always, implication.body)[0], "<=")
    condition, body = pick(~always & ~never, *implication.arguments)
    slack = np.maximum(work.big_ms.above(site, "implied", body), 0.0)
    work.builder.require(site, "implied", body + (condition - 1.0) * slack, "<=")
