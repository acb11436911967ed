"""Each set against its definition: the primal maximum by a cone solver, at a design or over a few."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import hesc
from tests.convex.cones import assert_solves_to, cp, generators, listed, optimum

few = settings(max_examples=settings().max_examples // 10)
REWEIGHTING = {
    "kl(S, 0.15)": lambda p, q: [cp.sum(cp.rel_entr(p, q)) <= 0.15],
    "chi2(S, 0.6)": lambda p, q: [cp.sum((p - q) ** 2 / q) <= 0.6],
    "reweighted(S, norm1 = 0.5, norminf = 0.15)": lambda p, q: [
        cp.norm1(p - q) <= 0.5,
        cp.abs(p - q) <= 0.15,
    ],
}


def worst_measure(measure, losses, nominal, within):
    p, tail = cp.Variable(len(losses), nonneg=True), cp.Variable(len(losses), nonneg=True)
    rows = [cp.sum(p) == 1, *within(p, nominal)]
    if measure == "value_at_risk":
        safe = [v for v in losses if optimum(cp.Maximize(p @ (losses > v)), rows) <= 0.4]
        return min(safe)
    return optimum(
        cp.Maximize(tail @ losses), [*rows, cp.sum(tail) == 1, tail <= p / (0.4 if measure == "cvar" else 1)]
    )


@pytest.mark.parametrize("over", REWEIGHTING)
@few
@given(generators, st.sampled_from(["expectation", "cvar", "value_at_risk"]))
def test_a_reweighting_set_with_integer_recourse(over, rng, measure):
    loads, nominal = rng.uniform(0, 30, 4).round(1), rng.dirichlet(np.full(4, 3.0))
    text = f"""random load in 0..30
    uncertainty S = samples(load = {listed(loads)}, probability = {listed(nominal)})
    upper {{
      var blocks integer in 0..1
      minimize 20 * blocks + {measure}(value(run), {over}{", 0.6" * (measure != "expectation")})
    }}
    lower run {{
      var units integer in 0..5
      10 * blocks + 7 * units >= load
      minimize 15 * units
    }}"""
    losses = [15 * np.ceil(np.maximum(loads - 10 * n, 0) / 7 - 1e-9) for n in (0, 1)]
    assert_solves_to(
        text, min(20 * n + worst_measure(measure, losses[n], nominal, REWEIGHTING[over]) for n in (0, 1))
    )


PORTFOLIO = """set I = 1..3
set J = 1..3
random z[I] {bounds}
param a[I] = {a}
param m[J, I] = {m}
upper {{
  var x[I] in 0..1
  sum(x) == 1
  {aim}
}}"""


@few
@given(generators, st.booleans())
def test_an_ellipsoid_within_bounds(rng, correlated):
    a, m = rng.normal(size=3), np.diag(rng.uniform(0.5, 2, 3)) + correlated * rng.uniform(-0.2, 0.2, (3, 3))
    aim = "minimize worst(sum((a + z) * x), ellipsoid(sum(m * z, I) - 0.2, 1))"
    # By the minimax theorem nature may move first.
    z = cp.Variable(3)
    expected = optimum(cp.Maximize(cp.min(a + z)), [cp.norm(m @ z - 0.2) <= 1, cp.abs(z) <= 0.7])
    assert_solves_to(PORTFOLIO.format(bounds="in -0.7..0.7", a=listed(a), m=listed(m), aim=aim), expected)


@few
@given(generators, st.sampled_from([2, "inf"]), st.sampled_from([0.0, 0.5]), st.booleans())
def test_wasserstein_in_other_norms(rng, norm, level, on_samples):
    a, centres = rng.normal(size=3), rng.uniform(-1, 1, (3, 3))
    support = ', support = "samples"' * on_samples
    over = f"wasserstein(samples(z = {listed(centres)}), 0.3, norm = {norm}{support})"
    aim = f"minimize cvar(sum((a + z) * x), {over}, {level})"
    if on_samples:
        plan, tail = cp.Variable((3, 3), nonneg=True), cp.Variable(3, nonneg=True)
        distances = np.linalg.norm(centres[:, None] - centres, float(norm), axis=2)
        rows = [cp.sum(plan, 1) == 1 / 3, cp.sum(cp.multiply(plan, distances)) <= 0.3]
        rows, mean = [*rows, tail * (1 - level) <= cp.sum(plan, 0)], tail @ centres
    else:
        tail, moves = cp.Variable(3, nonneg=True), cp.Variable((3, 3))
        reached = cp.diag(tail) @ centres + moves
        rows = [tail * (1 - level) <= 1 / 3, cp.sum(cp.norm(moves, norm, axis=1)) * (1 - level) <= 0.3]
        rows, mean = [*rows, cp.abs(reached) <= tail[:, None]], cp.sum(reached, 0)
    expected = optimum(cp.Maximize(cp.min(a + mean)), [*rows, cp.sum(tail) == 1])
    assert_solves_to(PORTFOLIO.format(bounds="in -1..1", a=listed(a), m=0, aim=aim), expected)


FACTORS = {
    ("normal", "cvar"): integrate.quad(stats.norm.ppf, 0.9, 1)[0] / 0.1,
    ("normal", "value_at_risk"): stats.norm.ppf(0.9),
    ("moments", "cvar"): 3.0,
    ("moments", "value_at_risk"): 3.0,
}


@pytest.mark.parametrize("kind", ["normal", "moments"])
@few
@given(generators, st.sampled_from(["cvar", "value_at_risk", "probability"]))
def test_the_tail_of_an_affine_loss_from_two_moments(kind, rng, measure):
    a, root = rng.normal(size=3), rng.normal(size=(3, rng.integers(2, 4)))
    over = f"{kind}(z, mean = a, covariance = m)"
    aim = f"minimize {measure}(sum(z * x), {over}, 0.9)"
    if measure == "probability":
        aim = f"var t\nprobability(sum(z * x) <= t, {over}) >= 0.9\nminimize t"
    x, factor = cp.Variable(3, nonneg=True), FACTORS[kind, measure.replace("probability", "value_at_risk")]
    expected = optimum(cp.Minimize(a @ x + factor * cp.norm(root.T @ x)), [cp.sum(x) == 1])
    assert_solves_to(PORTFOLIO.format(bounds="", a=listed(a), m=listed(root @ root.T), aim=aim), expected)


def test_a_normal_newsvendor_for_each_hour_orders_the_quantile():
    text = """set H = 1..8
    random load[H]
    var ahead[H]
    uncertainty U = normal(load, 10 * H, variance = H^2)
    minimize 30 * sum(ahead) + expectation(sum(80 * max(load - ahead, 0)), U)"""
    hours, z = np.arange(1, 9), stats.norm.ppf(50 / 80)
    result = assert_solves_to(text, (300 * hours + 80 * hours * stats.norm.pdf(z)).sum())
    assert result["ahead"] == pytest.approx(10 * hours + z * hours, rel=1e-3)


def test_a_normal_shortfall_is_the_relief_that_leaves_the_allowed_mean_excess():
    text = "random d\nvar x in 0..9\nminimize x + 2 * shortfall(d - x, normal(d, 20, 16), 0.5)"
    excess = stats.norm(11, 4).expect
    relief = optimize.brentq(lambda t: excess(lambda d: d - t, lb=t) - 0.5, 11, 30)
    assert_solves_to(text, 9 + 2 * relief)


def test_the_worst_distribution_of_moments_has_them_and_reaches_the_value():
    text = """set I = 1..2
    random d[I]
    var x
    minimize 0.3 * x + expectation(max(sum(d) - x, 0), moments(d, [1, 2], covariance = [4, 1, 1, 2]))"""
    result = assert_solves_to(text, 0.9 + (8 * 0.3 * 0.7) ** 0.5)
    (case,) = result._solution.worst_cases
    points, mass = case.moved.values, case.moved.probability
    assert mass @ points == pytest.approx([1, 2])
    assert np.cov(points.T, aweights=mass, bias=True).ravel() == pytest.approx([4, 1, 1, 2])
    assert mass @ np.maximum(points.sum(1) - result["x"], 0) == pytest.approx(
        result.objective - 0.3 * result["x"]
    )


@pytest.mark.parametrize(
    ("bounds", "event", "over", "expected"),
    [
        ("", "d <= x", "normal(d, 0, 1)", 2 * stats.norm.ppf(0.95)),
        (">= -9", "sum(d) <= sum(x)", "moments(d, 0, 0.5)", 3.0),
        ("", "sum(d) <= sum(x)", "wasserstein(samples(d = [[1, 1]]), 0.1, norm = 2)", 2 + 2**0.5),
    ],
)
def test_a_form_that_is_only_safe_claims_no_bound(bounds, event, over, expected):
    text = f"""set I = 1..2
    random d[I] {bounds}
    var x[I] >= 0
    probability({event}, {over}) >= 0.9
    minimize sum(x)"""
    result = hesc.parse(text).solve()
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("risk", "words"),
    [
        ("expectation(value(run), ellipsoid(d, 1))", "`budget`"),
        ("expectation(value(run), wasserstein(samples(d = [[0, 1]]), 1, norm = 2))", "`norm = 1`"),
        ("expectation(sum(max(d - x, 0)), moments(d, 0, 1))", "each `max`"),
        ("expectation(sum(d), normal(d[1], 0, 1))", "no mean"),
        ("expectation(sum(d), normal(d, 0, covariance = [1, 2, 2, 1]))", "semidefinite"),
        ("value_at_risk(sum(d) * x, normal(d, 0, 1), 0.3)", "at least 0.5"),
        ("worst(sum(d), ellipsoid(sum(d), 1))", "free"),
    ],
)
def test_what_has_no_form_is_an_error_that_names_the_way_out(risk, words):
    text = f"""set I = 1..2
    random d[I]
    upper {{
      var x in 0..1
      minimize {risk}
    }}
    lower run {{
      var y >= sum(d) - x
      minimize y
    }}"""
    with pytest.raises(hesc.HescError, match=words):
        hesc.parse(text).solve()
