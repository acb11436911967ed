"""`--method kkt`, `value-function` and `heuristic`, for levels that do not merge."""

from dataclasses import replace
from functools import partial

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.bilevel import solve_bilevel, suited_method
from hesc.backends.methods.prices import solve_prices
from hesc.backends.methods.registry import Method, register
from hesc.backends.settings import Settings
from hesc.compiler.passes.bilevel.value_function import value_function_form
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form


def _solve(method: str, plan: Plan, settings: Settings) -> Answer:
    extensive = extensive_form(plan.staged)
    if plan.staged.has_prices:
        return solve_prices(extensive, settings)
    found = solve_bilevel(extensive.bilevel, method, settings)
    starts = () if found.outcome.values is None else extensive.decisions(found.outcome.values)
    return replace(found, steps=(extensive.step, *found.steps), starts=starts)


def _suits_kkt(plan: Plan) -> tuple[bool, str]:
    if plan.staged.has_prices:
        return True, "; ".join(
            [*list(dict.fromkeys(plan.followers.values()))[:3], "prices need the optimality conditions"]
        )
    if not plan.followers:
        return False, ""
    method, reason = suited_method(value_function_form(extensive_form(plan.staged).bilevel))
    return method == "kkt", "; ".join([*dict.fromkeys(plan.followers.values()), reason])


register(Method("kkt", partial(_solve, "kkt"), suits=_suits_kkt, rank=10, takes_prices=True))
register(
    Method(
        "value-function",
        partial(_solve, "value-function"),
        suits=lambda plan: (bool(plan.followers), ""),
        rank=11,
    )
)
register(Method("heuristic", partial(_solve, "heuristic"), rank=95))
