import shutil

import pytest

import hesc

YEAR = {"days": "data/pv_days.csv", "last_day": 365, "every_day": True}
ON_SAMPLES = ("wasserstein(History, radius)", 'wasserstein(History, radius, support = "samples")')
EVERY_SAMPLE = (
    "shortfall(value(dispatch), Plausible, allowed = allowed_shed)",
    "worst(value(dispatch), History)",
)
LINE_OPTIONS = (
    "var line >= 0",
    "var line >= 0\n var chosen[Option] binary\n sum(chosen) == 1\n line == sum(rating * chosen)",
    "line_cost * line",
    "sum(price * chosen)",
    "plant = Node()",
    "plant = Node()\n set Option = 1..3\n"
    "param rating[Option] = [0.3, 0.45, 0.6]\n param price[Option] = [5, 9, 12]",
)


@pytest.fixture
def changed(reference, tmp_path):
    return loader(reference, tmp_path)


def loader(folder, tmp_path):
    shutil.copy(folder / "parts.hes", tmp_path)
    (tmp_path / "data").symlink_to(folder / "data")

    def load(name, change=(), **params):
        text = (folder / f"{name}.hes").read_text()
        for old, new in zip(change[::2], change[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "model.hes").write_text(text)
        return hesc.load(tmp_path / "model.hes", **params)

    return load


@pytest.mark.parametrize(
    ("name", "change", "params", "method", "expected"),
    [
        ("remote_plant", (), YEAR, "benders", 15.976908),
        ("remote_plant", (), {"every_day": True}, "auto", 15.718073),
        ("remote_plant", (), {}, "benders", 15.206681),
        ("remote_plant", (), {"radius": 0.005}, "auto", 15.426472),
        ("remote_plant", ON_SAMPLES, {"radius": 0.005}, "benders", 15.352618),
        ("microgrid", (), {}, "auto", 89.868337),
        ("microgrid", ON_SAMPLES, {"radius": 0.02}, "auto", 90.137824),
        ("microgrid", EVERY_SAMPLE, {}, "auto", 131.754697),
    ],
)
def test_reference_values(changed, name, change, params, method, expected):
    result = changed(name, change, **params).solve(gap=1e-6, method=method)
    assert (result.status, result.method) == ("optimal", "benders" if method == "auto" else method)
    assert result.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "params"), [((), {"every_day": True}), ((), {}), (ON_SAMPLES, {"radius": 0.005})]
)
def test_the_extensive_form_agrees_with_benders(models, tmp_path, change, params):
    model = loader(models, tmp_path)("remote_plant", change, last_day=40, **params)
    whole, split = (model.solve(gap=1e-6, method=method) for method in ("extensive", "benders"))
    assert (whole.status, whole.method, split.method) == ("optimal", "extensive", "benders")
    assert whole.objective == pytest.approx(split.objective, rel=2e-6)


@pytest.mark.parametrize(
    ("name", "change", "params", "expected"),
    [
        ("remote_plant", (), {"radius": 0.005}, 15.426472),
        ("remote_plant", LINE_OPTIONS, {"radius": 0.005}, 15.456375),
        ("microgrid", (), {"radius": 0.02, "samples_used": 1092}, 94.749897),
    ],
)
def test_reference_values_by_the_lipschitz_bound(changed, name, change, params, expected):
    result = changed(name, change, **params).solve(gap=1e-6, worst_case="lipschitz")
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(expected, rel=2e-6)


def test_the_robust_models_need_no_assumption(changed):
    capped = changed("microgrid", ("shed[time] >= 0", "shed[time] in 0..load"), radius=0.02).solve(gap=1e-6)
    assert (capped.status, capped.assumptions) == ("optimal", [])
    assert capped.objective == pytest.approx(92.218859, rel=2e-6)

    plant = changed("remote_plant", (", lipschitz = 1 - allowed_curtailment", ""), radius=0.005)
    undeclared = plant.solve(gap=1e-8, worst_case="lipschitz")
    assert undeclared.assumptions == []
    assert undeclared.objective == pytest.approx(15.426472, rel=1e-6)

    result = changed("microgrid", radius=0.02).solve(gap=1e-6)
    assert (result.status, result.assumptions) == ("optimal", [])
    assert result.objective == pytest.approx(92.218859, rel=1e-6)
    assert any("max(1, pv.capacity), proven" in step["detail"] for step in result.steps)
