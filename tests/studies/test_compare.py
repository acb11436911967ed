import pytest

import hesc

SHOP = """
param demands = [1, 3, 4, 6, 9]
param radius = 0.2
random demand in 0..12
uncertainty History = samples(demand = demands)
uncertainty Near = wasserstein(History, radius)
lower shop {
  var short >= 0
  short >= demand - order
  minimize short
}
upper {
  var order in 0..12
  risk: %s
  minimize order
}
"""
MEAN = SHOP % "expectation(value(shop), Near) <= 1"


def objectives(found):
    return {plan["name"]: plan["objective"] for plan in found.plans}


def risk(figures):
    (each,) = figures["risks"].values()
    return each["estimate"]


def test_attitudes_match_a_hand_calculation():
    found = hesc.compare(hesc.parse(MEAN), test={"demands": [2, 7, 12]}, baselines={"mine": {"order": 7}})
    # Moving mass upwards adds the radius to the mean shortage, on the samples as on the box.
    expected = {"sample-average": 5, "worst-sample": 8, "discrete-wasserstein": 5.5, "wasserstein": 5.5}
    assert objectives(found) == pytest.approx(expected | {"mine": None})
    assert [risk(plan["in_sample"]) for plan in found.plans] == pytest.approx([1, 0.2, 0.8, 0.8, 0.4])
    assert [3 * risk(plan["out_of_sample"]) for plan in found.plans] == pytest.approx([9, 4, 8, 8, 5])
    assert found["mine"]["in_sample"]["objective"]["estimate"] == 7


def test_a_chance_constraint_adds_kl():
    event = "probability(value(shop) <= 0, %s) >= 0.6"
    found = objectives(hesc.compare(hesc.parse(SHOP % event % "History"), radius=0.2, kl_radius=0.05))
    sets = {"discrete-wasserstein": 'wasserstein(History, 0.2, support = "samples")', "wasserstein": "Near"}
    written = {name: hesc.parse(SHOP % event % over).solve().objective for name, over in sets.items()}
    assert found == pytest.approx({"sample-average": 4, "worst-sample": 9, "kl": 6} | written)


def test_without_a_radius_the_balls_are_skipped():
    found = hesc.compare(hesc.parse(MEAN, radius=0))
    assert found.skipped == ["discrete-wasserstein", "wasserstein"]
    assert list(objectives(found)) == ["sample-average", "worst-sample"]


def test_samples_held_out_are_not_planned_on():
    found = hesc.compare(hesc.parse(MEAN, radius=0), holdout=0.4)["worst-sample"]
    kept, held = (found[key]["expressions"]["value(shop)"] for key in ("in_sample", "out_of_sample"))
    assert (kept["samples"], held["samples"], kept["most"]) == (3, 2, pytest.approx(1))
    shortage = sum(max(demand - found["objective"], 0) for demand in [1, 3, 4, 6, 9])
    assert 3 * kept["estimate"] + 2 * held["estimate"] == pytest.approx(shortage)


def test_an_infeasible_attitude_keeps_its_row():
    found = hesc.compare(hesc.parse(MEAN.replace("order in 0..12", "order in 0..7")))
    assert [plan["status"] for plan in found.plans] == ["optimal", "infeasible", "optimal", "optimal"]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("upper {\n var x in 0..1\n}", {}, "nothing to compare"),
        (MEAN, {"radius": -1}, "--radius cannot be -1"),
        (MEAN, {"holdout": 0.99}, "too few samples"),
        (MEAN, {"holdout": 0.2, "test": {"radius": 1}}, "give one of them"),
        (MEAN, {"baselines": {"wasserstein": {"order": 1}}}, "already names a row"),
    ],
)
def test_mistakes_are_explained(text, arguments, message):
    with pytest.raises(hesc.HescError, match=message):
        hesc.compare(hesc.parse(text), **arguments)


def test_the_reference_plant_gives_its_known_objectives(reference):
    found = hesc.compare(hesc.load(reference / "remote_plant.hes", radius=0.005), worst_case="lipschitz")
    assert list(objectives(found).values()) == pytest.approx(
        [15.206681, 15.718073, 15.352618, 15.426472], 1e-4
    )
