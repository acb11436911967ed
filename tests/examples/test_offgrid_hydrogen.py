import hesc
from benchmarks.offgrid import MODEL, RANGES, dispatch_at
from hesc.backends.solvers.session import Session


def test_meets_the_reference_with_an_optimal_dispatch(reference):
    result = hesc.load(MODEL, days=reference / "data" / "offgrid_days.csv").solve(gap=1e-3)
    assert result.status == "optimal"
    assert 20_120_176 <= result.objective <= 20_122_106 * 1.001
    assert result.bound <= 20_122_106

    alone = Session(dispatch_at({name: result[name] for name in RANGES})).solve(gap=1e-2)
    assert alone.bound - 1 <= result.values["dispatch"] <= alone.objective * (1 + 1e-3)
