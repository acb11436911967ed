"""Two solves of one model in different units, as one answer."""

from __future__ import annotations

from dataclasses import replace

from hesc.backends.methods.answer import Answer
from hesc.compiler.passes.rewrite import Step


def better_attempt(first: Answer, second: Answer, gap: float) -> Answer:
    """The second where it is proven and the first's design does not refute it. Else the better design."""
    proven = second.status in ("optimal", "infeasible", "unbounded")
    refuted = (
        first.solution is not None and first.objective + max(gap, 1e-6) * abs(first.objective) < second.bound
    )
    if refuted or not (proven or second.objective < first.objective):
        return first
    again = Step("retry", "exact", f"solved again in other units, because {first.shortfall}")
    return replace(second, steps=(again, *second.steps))


def with_shortfall_told(answer: Answer) -> Answer:
    if answer.shortfall is None or answer.solution is None:
        return answer
    warning = (
        f"warning: the design is feasible but not proven optimal, because {answer.shortfall}\n"
        "  help: lower the penalties and the bounds that are far above the model's other figures"
    )
    return replace(answer, warnings=(*answer.warnings, warning))
