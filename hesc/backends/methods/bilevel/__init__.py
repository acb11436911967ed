"""Optimistic bilevel programs: a verified point and a proven bound."""

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.bilevel.complementarity import run_complementarity
from hesc.backends.methods.bilevel.descent import run_descent
from hesc.backends.methods.bilevel.heuristic import run_heuristic
from hesc.backends.methods.bilevel.max_min import MaxMin, run_max_min
from hesc.backends.methods.bilevel.replies import NoOptimum
from hesc.backends.methods.bilevel.search import Search, Unbounded
from hesc.backends.methods.bilevel.sizes import Sizes
from hesc.backends.methods.bilevel.trees import run_trees
from hesc.backends.settings import OutOfTime, Settings
from hesc.compiler.passes.bilevel.kkt_conditions import require_linear_followers
from hesc.compiler.passes.bilevel.value_function import ValueFunctionForm, value_function_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import BilevelProgram, Outcome
from hesc.errors import HescError

_METHODS = ("auto", "kkt", "value-function", "heuristic")
_FEW_DECISIONS = 30
"""The KKT tree grows with the followers' decisions, and a tree of sizes does not."""


def suited_method(form: ValueFunctionForm) -> tuple[str, str]:
    """The exact method for these followers, and the reason."""
    if any(part.program.integer.any() for part in form.parts):
        return "value-function", "a follower has integer decisions, and so no KKT conditions"
    if MaxMin.of(form) is not None:
        return (
            "value-function",
            "the leader's whole decisions matter to it only through the followers' values",
        )
    program, linking = form.relaxation, form.linking
    if len(linking) and (program.integer & (program.upper - program.lower <= 1))[linking].all():
        return (
            "value-function",
            "binaries link the followers to the leader, and a tree of these is the smaller",
        )
    if sum(part.program.width for part in form.parts) <= _FEW_DECISIONS or Sizes.of(form) is None:
        return "kkt", "the followers are linear programs"
    return "value-function", "the followers are large, and a few sizes link them to the leader"


def solve_bilevel(bilevel: BilevelProgram, method: str, settings: Settings) -> Answer:
    """All methods start with the heuristic, so that a time limit leaves a point."""
    if method not in _METHODS:
        raise HescError(
            f"error: the method `{method}` does not solve bilevel problems\n  help: use {', '.join(_METHODS)}"
        )
    form = value_function_form(bilevel)
    method = suited_method(form)[0] if method == "auto" else method
    if method == "kkt":
        require_linear_followers(form.parts)
    search = Search(form, settings)
    try:
        _run(search, method)
        outcome = search.outcome()
    except OutOfTime:
        outcome = search.outcome()
    except Unbounded:
        outcome = Outcome("unbounded")
    except NoOptimum:
        detail = "a lower level's objective is unbounded, so no design gives it an optimum"
        search.steps.append(Step("unbounded-lower-level", "exact", detail))
        outcome = Outcome("infeasible", bound=np.inf)
    return Answer(outcome, method, tuple(search.steps))


def _run(search: Search, method: str) -> None:
    form, point = search.form, run_heuristic(search)
    if method == "heuristic":
        return
    if point is not None and not form.relaxation.integer[form.linking].all():
        run_descent(search, point)
    exact = [_run_max_min, run_trees]
    if not any(part.program.integer.any() for part in form.parts):
        exact.insert(0 if method == "kkt" else 2, run_complementarity)
    # A method may end with a node that its tolerances cannot settle. Another then goes on from its bracket.
    for run in exact:
        if not search.closed and not search.settings.clock.expired:
            run(search)


def _run_max_min(search: Search) -> None:
    if (problem := MaxMin.of(search.form)) is not None:
        run_max_min(search, problem)
