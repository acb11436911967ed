"""Prices and attacks, against the MILP and the enumeration that an author would write."""

import itertools

import highspy
import numpy as np

import hesc
from benchmarks.harness import REFERENCE, ROOT, table, timed

GAP, REPEATS = 1e-6, 5


def _highs() -> highspy.Highs:
    solver = highspy.Highs()
    for key, value in {"output_flag": False, "threads": 1, "mip_rel_gap": GAP}.items():
        solver.setOptionValue(key, value)
    return solver


def _tariff_by_hand(model: hesc.Model, whole: bool) -> float:
    """KKT conditions with the tightest big-Ms that the bounds give, and strong duality in the objective."""
    spot, bother, need = (model.problem.parameters[name].values for name in ("spot", "bother", "need"))
    solver, hours = _highs(), len(spot)
    kind = highspy.HighsVarType.kInteger if whole else highspy.HighsVarType.kContinuous
    price, margin = solver.addVariables(hours, lb=2, ub=12, type=kind), []
    solver.addConstr(price.sum() <= 8 * hours)
    for dislike, energy in zip(bother, need, strict=True):
        least, most = 2 + dislike.min(), 12 + dislike.max()
        use, worth = solver.addVariables(hours, ub=4), solver.addVariable(least, most)
        below, above = solver.addVariables(hours), solver.addVariables(hours)
        idle, full = solver.addBinaries(hours), solver.addBinaries(hours)
        solver.addConstr(use.sum() == energy)
        solver.addConstrs(price + dislike - worth - below + above == 0)
        solver.addConstrs(below <= idle * (12 + dislike - least))
        solver.addConstrs(above <= full * (most - 2 - dislike))
        solver.addConstrs(use + 4 * idle <= 4)
        solver.addConstrs(use >= 4 * full)
        margin.append(float(energy) * worth - 4 * above.sum() - (use * (dislike + spot)).sum())
    solver.maximize(solver.qsum(margin))
    return solver.getObjectiveValue()


def _attacks_by_hand(model: hesc.Model, budget: int) -> float:
    """One LP for each attack, from the basis of the last, with new bounds only for the lines that change."""
    given = {name: each.values for name, each in model.problem.parameters.items()}
    solver, lines = _highs(), len(given["limit"])
    solver.setOptionValue("presolve", "off")
    flow = solver.addVariables(lines, lb=(-given["limit"]).tolist(), ub=given["limit"].tolist())
    angle = solver.addVariables(len(given["load"]), lb=-1.5, ub=1.5)
    for n, (tail, head) in enumerate(zip(given["tail"].astype(int), given["head"].astype(int), strict=True)):
        solver.addConstr(flow[n] == given["b"][n] * (angle[int(tail) - 1] - angle[int(head) - 1]))
    for bus, (load, top) in enumerate(zip(given["load"], given["top"], strict=True)):
        supply = solver.addVariable(ub=top) + solver.addVariable(ub=load, obj=1)
        solver.addConstr(supply - (flow * given["meets"][:, bus]).sum() == load)
    worst, out = 0.0, set[int]()
    for attack in (set(each) for k in range(budget + 1) for each in itertools.combinations(range(lines), k)):
        for n in attack ^ out:
            limit, room = (0.0, np.inf) if n in attack else (given["limit"][n], 0.0)
            solver.changeColBounds(n, -limit, limit)
            solver.changeRowBounds(n, -room, room)
        solver.run()
        worst, out = max(worst, solver.getObjectiveValue()), attack
    return worst


def run() -> str:
    rows = []
    for name, peer, by_hand in (
        ("retail_tariff_day", "KKT MILP", lambda model: _tariff_by_hand(model, False)),
        ("retail_tariff_whole_prices", "KKT MILP", lambda model: _tariff_by_hand(model, True)),
        ("line_attack_rts24", "an LP for each of 9,178 attacks", lambda model: _attacks_by_hand(model, 3)),
    ):
        path = REFERENCE / "cases" / "markets" / f"{name}.hes"
        model = hesc.load(path)
        ours, result = timed(lambda path=path: hesc.load(path).solve(gap=GAP), REPEATS)
        theirs, value = timed(lambda model=model, by_hand=by_hand: by_hand(model), REPEATS)
        assert result.status == "optimal" and np.isclose(result.objective, value, 1e-5), (
            result.objective,
            value,
        )
        rows.append(
            [f"`{name}`", f"{value:.6g}", f"{ours:.2f}", peer, f"{theirs:.2f}", f"{ours / theirs:.2f}"]
        )
    example = ROOT / "examples" / "merchant_storage" / "merchant_storage.hes"
    seconds, storage = timed(lambda: hesc.load(example).solve(gap=1e-3, time_limit=60))
    return f"""
## Prices and attacks

Seconds in one process, the median of {REPEATS} runs, to a gap of {GAP:g}. hesc's time runs from reading
the file to the end of the check. The peer's is for building and solving in highspy, from data already read.

{table(["Model", "Optimum", "hesc", "Peer", "Peer's time", "Ratio"], rows)}

The example `merchant_storage`, with 6 buses and 4 typical days, ends `{storage.status}` at a gap of at most
0.1% in {seconds:.1f} s.
"""
