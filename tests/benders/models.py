"""Random two-stage models as text, with whatever makes decomposition awkward."""

import numpy as np
import pytest

import hesc

RISKS = [
    "expectation({loss}, S)",
    "worst({loss}, S)",
    "cvar({loss}, S, level = 0.6)",
    "shortfall({loss}, S, allowed = 0.5)",
    'expectation({loss}, wasserstein(S, 0.5, support = "samples"))',
]
SIZES = {
    "mixed": ["in 0..6", "in -2..4", ">= 0", "integer in 0..4", "integer >= 0", "binary"],
    "binary": ["binary"],
}


def combination(rng, names, most=3):
    return " + ".join(f"{rng.integers(-most, most + 1)} * {name}" for name in names)


def two_stage(seed, whole=False, sizes="mixed"):
    """Recourse may be incomplete, costs negative, sizes unbounded, and the lower level may maximise."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 6)
    kinds = ["in 0..5", "in -3..3", *(["binary", "integer in 0..3"] * 2 if whole else [])]
    own = [f"var y{n} {'binary' if whole and not n else rng.choice(kinds)}" for n in range(3)]
    relief = rng.random(3) < 0.6
    rows = [
        f"{combination(rng, ['y0', 'y1', 'y2'], 5)} + {int(soft)} * s"
        f" + {combination(rng, ['a', 'b', 'd * c'], 2)}"
        f" {rng.choice(['>=', '>=', '>=', '=='])} {combination(rng, ['d', 'e'], 1)}"
        for soft in relief
    ]
    cost, maximize = f"{combination(rng, ['y0', 'y1', 'y2', 'a'])} + 6 * s", rng.random() < 0.3
    risk = rng.choice(RISKS).format(loss="-value(run)" if maximize else "value(run)")
    capex = " + ".join(f"{rng.uniform(-0.3, 2):.2f} * {name}" for name in "abc")
    goal = f"minimize {capex} + {risk}"
    if rng.random() < 0.4:
        goal = f"minimize {capex}\n{risk} <= {rng.uniform(-5, 15):.2f}"
    return "\n".join(
        [
            "random d in 0..5\nrandom e in -3..3",
            f"uncertainty S = samples(d = {rng.integers(0, 6, count).tolist()},"
            f" e = {rng.uniform(-3, 3, count).round(1).tolist()})",
            "lower run {\nvar s >= 0",
            *own,
            *rows,
            f"maximize -({cost})" if maximize else f"minimize {cost}",
            "}\nupper {",
            *(f"var {name} {rng.choice(SIZES[sizes])}" for name in "abc"),
            goal,
            "}",
        ]
    )


def assert_same_as_extensive(text, **options):
    """Return the decomposed result, which must not have needed the extensive form to reach an optimum."""
    model = hesc.parse(text)
    whole, split = (
        model.solve(method="extensive", gap=1e-6),
        model.solve(method="benders", gap=1e-6, **options),
    )
    if whole.objective is None:
        assert split.status == whole.status, text
    else:
        assert [split.objective, split.bound] == pytest.approx([whole.objective] * 2, rel=1e-5, abs=1e-5), (
            text
        )
        assert split.method == "benders", text
    return split


def typical_days(seed, days, hours, form, whole=False):
    """Sizing over days that share nothing else: in one level, in a lower level, or in one that is read."""
    rng = np.random.default_rng(seed)
    sun = (np.sin(np.linspace(0.2, 3, hours)) * rng.uniform(0, 1, (days, 1))).round(3)
    operation = f"""
        var charge[time] in 0..power
        var discharge[time] in 0..power
        var stored[time] in 0..energy
        var diesel[time] in 0..{rng.choice([2, 9])}
        {"var on[time] binary" if whole else "param on = 1"}
        diesel <= 9 * on
        stored == prev(stored) + 0.9 * charge - discharge
        sun * pv + diesel + discharge - charge >= load
        let fuel = total(diesel + 0.3 * on) + 0.1 * pv + 1"""
    goal = f"minimize {days * hours * 0.05} * (2 * pv + power + 0.2 * energy)"
    levels = {
        "single": f"upper {{{operation}\n{goal} + fuel\n}}",
        "value": f"lower run {{{operation}\nmaximize -fuel\n}}\nupper {{\n{goal} - value(run)\n}}",
        "read": f"lower run {{{operation}\nminimize fuel\n}}\nupper {{\n{goal} + run.fuel\n}}",
    }
    return f"""
        set Day = 1..{days}
        time Hour = 1..{hours} per Day
        param sun[time] = {sun.tolist()}
        param load[time] = {rng.uniform(1, 3, (days, hours)).round(2).tolist()}
        size pv in 0..40
        size power >= 0
        size energy {rng.choice([">= 0", "integer in 0..30"])}
        {levels[form]}"""
