import json
from pathlib import Path

import pytest

import hesc
from hesc.backends.parallel.cluster import connect

FIXTURES = Path(__file__).parents[1] / "fixtures"
SHOP = """
param radius = 0
param price = 1
random demand in 0..12
uncertainty History = samples(demand = read("demand.csv"))
lower shop {
  var short >= 0
  short >= demand - order
  minimize short
}
upper {
  var order in 0..12
  risk: expectation(value(shop), wasserstein(History, radius)) <= 1
  minimize price * order
}
"""
RADII = {"radius": [0, 0.2, 0.4]}


@pytest.fixture
def shop(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "demand.csv").write_text("1\n3\n4\n6\n9\n")
    (tmp_path / "shop.hes").write_text(SHOP)
    return tmp_path / "shop.hes"


def objectives(found):
    return [point["objective"] for point in found.points]


def interrupt(line):
    if line.startswith("point 2"):
        raise KeyboardInterrupt


@pytest.mark.parametrize("workers", [1, 2])
def test_every_combination_is_solved_in_order(shop, workers):
    found = hesc.sweep(hesc.load(shop), RADII | {"price": [1, 2]}, workers=workers)
    assert objectives(found) == pytest.approx([5, 10, 5.5, 11, 6, 12])
    assert found.points[3]["params"] == {"radius": 0.2, "price": 2}


def test_a_cluster_takes_the_points(shop):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, scheduler_kwargs={"dashboard": False}, **loopback
    ) as c:
        found = hesc.sweep(hesc.load(shop), RADII, cluster=c.scheduler_address)
        connect(c.scheduler_address).close()
    assert objectives(found) == pytest.approx([5, 5.5, 6])


@pytest.mark.parametrize("folder", ["out", None])
def test_an_interrupted_sweep_resumes(shop, folder):
    store = folder and shop.parent / folder
    first = hesc.sweep(hesc.load(shop), RADII, store=store, progress=interrupt)
    assert (first.complete, len(first.points)) == (False, 2)
    told = []
    second = hesc.sweep(hesc.load(shop), RADII, store=store, progress=told.append)
    assert (second.complete, second.resumed, len(told), second.points[:2]) == (True, 2, 1, first.points)
    assert not list(shop.parent.glob("cache/**/*.json"))


def test_points_are_reused_only_while_nothing_has_changed(shop):
    def resumed(**options):
        return hesc.sweep(hesc.load(shop), {"radius": [0]}, store=shop.parent, **options).resumed

    assert (resumed(), resumed(), resumed(workers=2)) == (0, 1, 1)
    assert (resumed(gap=0.01), resumed(method="extensive"), resumed(holdout=0.4)) == (0, 0, 0)
    shop.write_text(SHOP + "# A comment changes nothing.")
    assert resumed() == 1
    shop.write_text(SHOP.replace("<= 1", "<= 1.0000001"))
    assert resumed() == 0
    (shop.parent / "demand.csv").write_text("1\n3\n4\n6\n9.5\n")
    assert resumed() == 0


@pytest.mark.parametrize("damage", [lambda text: text[:50], lambda text: text.replace("optimal", "feasible")])
def test_a_damaged_point_is_solved_again(shop, damage):
    hesc.sweep(hesc.load(shop), RADII, store=shop.parent)
    file = next((shop.parent / "points").iterdir())
    file.write_text(damage(file.read_text()))
    assert hesc.sweep(hesc.load(shop), RADII, store=shop.parent).resumed == 2


def test_cross_validation_matches_leaving_one_out_by_hand(shop):
    def shortage(radius, left_out):
        rest = [demand for demand in (1, 3, 4, 6, 9) if demand != left_out]
        orders = (n / 1000 for n in range(12001))
        order = next(x for x in orders if sum(max(d - x, 0) for d in rest) / 4 + radius <= 1 + 1e-9)
        return max(left_out - order, 0)

    radii = [0, 0.6, 0.8]
    found = hesc.sweep(hesc.load(shop), {"radius": radii}, folds=5)
    expected = [sum(shortage(radius, each) for each in (1, 3, 4, 6, 9)) / 5 for radius in radii]
    measured = [each["estimate"] for point in found.points for each in point["validation"]["risks"].values()]
    assert measured == pytest.approx(expected, abs=1e-3)
    assert expected[0] > 1 > expected[1]
    assert found.chosen == 1


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        ({}, {}, "nothing to sweep"),
        ({"radius": [0, -1]}, {}, "a radius is zero or more"),
        ({"radios": [0, 1]}, {}, "did you mean `radius`"),
        (RADII, {"folds": 6}, "--folds cannot be 6"),
        (RADII, {"solver": "nothing"}, "nothing"),
    ],
)
def test_mistakes_are_explained(shop, values, arguments, message):
    with pytest.raises(hesc.HescError, match=message):
        hesc.sweep(hesc.load(shop), values, **arguments)


def test_a_sweep_of_format_1_opens_and_loses_no_key(shop):
    stored = hesc.read_sweep(FIXTURES / "sweep-format-1.json")
    today = hesc.sweep(hesc.load(shop), {"radius": [0, 0.6]}, folds=5)
    assert (objectives(stored), stored.chosen) == (pytest.approx(objectives(today)), today.chosen)
    assert set(stored.points[0]) <= set(today.points[0])
    assert set(stored.points[0]["validation"]) <= set(today.points[0]["validation"])


@pytest.mark.parametrize(("stored", "message"), [({"format": 2}, "newer"), ({"format": 1}, "not a sweep")])
def test_other_files_are_no_sweeps(tmp_path, stored, message):
    (tmp_path / "sweep.json").write_text(json.dumps(stored))
    with pytest.raises(hesc.HescError, match=message):
        hesc.read_sweep(tmp_path)
