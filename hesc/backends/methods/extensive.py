"""`--method extensive`: every sample unrolled into one program."""

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.registry import Method, register
from hesc.backends.settings import Settings
from hesc.backends.solvers.through_pyomo import solve_with
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form


def solve_extensive(plan: Plan, settings: Settings) -> Answer:
    extensive = extensive_form(plan.staged)
    outcome = solve_with(extensive.named.program, settings)
    starts = () if outcome.values is None else extensive.decisions(outcome.values)
    return Answer(outcome, "extensive", (extensive.step,), starts=starts)


register(
    Method(
        "extensive",
        solve_extensive,
        refuses=lambda plan: "the levels do not merge" if plan.followers else None,
        suits=lambda plan: (not plan.followers, ""),
        rank=90,
        needs_session=False,
        gives_way=True,
    )
)
