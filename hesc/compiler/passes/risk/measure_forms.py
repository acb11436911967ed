"""The convex risk measures as rows of the master, over one loss for each sample."""

import numpy as np

from hesc.compiler.arrays import Affine
from hesc.compiler.ir import Risk
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.risk.worst_case_forms import Adversary

_FORMS = {
    "expectation": "a weighted sum",
    "worst": "a limit on each sample's loss",
    "cvar": "a threshold plus the mean excess over it",
    "shortfall": "a limit on the mean pain",
}
_SUPPORTS = {
    "box": ", at its worst on the declared bounds",
    "hull": ", at its worst on the hull of the samples",
    "samples": ", at its worst on the samples",
    None: "",
}


def pain_of(risk: Risk) -> tuple[tuple[float, float], ...]:
    """The pieces (slope, intercept) of the function of the loss whose worst expectation a measure takes."""
    if risk.measure == "shortfall":
        return risk.pain
    return ((1.0, 0.0), (0.0, 0.0)) if risk.measure == "cvar" else ((1.0, 0.0),)


def add_measure(adversary: Adversary) -> Step:
    risk, target, losses = adversary.risk, adversary.target, adversary.losses()
    if risk.measure == "worst":
        excess = adversary.epigraphs(losses, [1.0])[0] - adversary.everywhere(target)
        adversary.require("limit", excess, "<=")
    elif risk.measure == "expectation":
        mean = adversary.mean(adversary.epigraphs(losses, [1.0])[0])
        adversary.require("mean", mean - target, "==")
    elif risk.measure == "cvar":
        threshold = adversary.scalar("threshold")
        tail = _mean_pain(adversary, losses, threshold) * (1 / (1 - risk.level))
        adversary.require("mean", threshold + tail - target, "<=")
    else:
        adversary.require("mean", _mean_pain(adversary, losses, target) - risk.allowed, "<=")
    detail = f"over `{risk.over.name}`, as {_FORMS[risk.measure]}{_SUPPORTS[risk.over.moves_to]}"
    if risk.over.region is not None and risk.over.region.size:
        detail = f"over `{risk.over.name}`, as a limit on the loss at its worst point"
    detail += "; its random costs are dualised" * bool(adversary.saddles)
    return Step(risk.measure, "exact", detail, (f"at {risk.origin.span}",))


def _mean_pain(adversary: Adversary, losses: Affine, threshold: Affine) -> Affine:
    pieces = pain_of(adversary.risk)
    rising = [(slope, intercept) for slope, intercept in pieces if slope > 0]
    pain = adversary.columns("pain", max((b for slope, b in pieces if slope == 0), default=-np.inf))
    epigraphs = adversary.epigraphs(losses, [slope for slope, _ in rising])
    for epigraph, (slope, intercept) in zip(epigraphs, rising, strict=True):
        piece = epigraph - adversary.everywhere(threshold) * slope + intercept
        # A ball's epigraphs are columns. Held as high as may be, they draw only the cuts that matter.
        adversary.require("piece", piece - pain, "==" if adversary.balls else "<=")
    return adversary.mean(pain)
