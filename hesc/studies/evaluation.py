"""A fixed design, run on a model's samples."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hesc.errors import HescError
from hesc.model import Model
from hesc.options import Options
from hesc.studies.assessment import CONFIDENCE, Assessment
from hesc.studies.designs import Design, fixed, held_values, values_of
from hesc.studies.documents import Document
from hesc.studies.operate import operate, stated_risks


@dataclass(frozen=True, eq=False)
class Evaluation(Document):
    """The fields are the keys of `--json`. `outcomes` has each risk's loss, sample by sample.

    `operable` is false, and the rest empty, where the design has no operation even apart from the samples.
    """

    operable: bool
    variables: dict[str, Any]
    confidence: float
    assumptions: list[str]
    seconds: float
    acceptable: bool = False
    samples: dict[str, Any] = field(default_factory=dict)
    objective: dict[str, Any] | None = None
    risks: dict[str, Any] = field(default_factory=dict)
    expressions: dict[str, Any] = field(default_factory=dict)
    limits: dict[str, Any] = field(default_factory=dict)
    outcomes: dict[str, list[float | None]] = field(default_factory=dict)


def evaluate(
    model: Model,
    design: Design | None = None,
    *,
    fix: Mapping[str, Any] | None = None,
    confidence: float = CONFIDENCE,
    **options: Any,
) -> Evaluation:
    """Run a design, with the values of `fix` in place of its own, on the model's samples."""
    started, chosen = time.monotonic(), Options(**options)
    if not 0 < confidence < 1:
        raise HescError(f"error: --confidence cannot be {confidence}\n  help: write 0.95 for 95%")
    given = ({} if design is None else values_of(model.problem, design)) | dict(fix or {})
    problem = fixed(model.problem, given)
    variables = held_values(problem)
    with chosen.using_solver():
        solution, assumptions = operate(problem, chosen)
        if solution is None:
            return Evaluation(False, variables, confidence, assumptions, time.monotonic() - started)
        stated, assumed = stated_risks(problem, solution, problem.risks, chosen)
        assessment = Assessment(problem, solution, stated, confidence, chosen.seed)
        figures = assessment.to_dict()
    figures["outcomes"] = {
        problem.name_of(column): [None if np.isnan(value) else value for value in each.outcomes.tolist()]
        for column, each in assessment.estimates.items()
    }
    assumptions = list(dict.fromkeys(assumptions + assumed))
    return Evaluation(True, variables, confidence, assumptions, time.monotonic() - started, **figures)
