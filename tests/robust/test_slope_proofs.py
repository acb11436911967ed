import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import hesc
from hesc.backends.methods.robust.idle import idle_bounds
from hesc.backends.methods.robust.penalties import penalised
from hesc.backends.methods.robust.slopes import prove_slopes
from hesc.compiler.parametric import Parametric
from hesc.compiler.program import Program
from hesc.compiler.staged import Ball
from hesc.compiler.templates import Template

TOP, SIZES = 2.0, (np.zeros(1), np.full(1, np.inf))
LIMITS = {"<=": (-np.inf, 0.0), "==": (0.0, 0.0), ">=": (0.0, np.inf)}
BACKUP = "diesel = Thermal(bus, 9, 3)\ngrid = Grid(bus, 2, 1, import_limit = 1, export_limit = 1)"
GRID = np.array(list(itertools.product([0.0, 0.05, TOP - 0.05, TOP], repeat=2)))


@dataclass
class Loss:
    """The rows are `program.matrix @ y + links @ (z1, z2, 1, x * z1, x * z2, x)`."""

    program: Program
    links: np.ndarray

    def ball(self):
        height, links = self.program.height, np.vstack([self.links, np.zeros(6)])
        parametric = Parametric(
            np.arange(height),
            np.zeros(height, int),
            sparse.csr_array(links[:-1, 3:]),
            sparse.csr_array(links[:, :3]),
        )
        loss = Template("loss", self.program, parametric, np.arange(self.program.width), np.arange(1), (), ())
        box = np.array([0, 0, 1.0]), np.array([TOP, TOP, 1])
        return Ball(None, 1, loss, np.arange(1), np.ones((1, 3)), None, 1, *box, False, None, None, 0, None)

    def at(self, size, z, program=None):
        program, shift = program or self.program, self.links @ np.kron([1, size], [*z, 1])
        rows = LinearConstraint(program.matrix, program.row_lower - shift, program.row_upper - shift)
        found = milp(program.cost, constraints=rows, bounds=Bounds(program.lower, program.upper))
        return found.fun if found.status == 0 else np.inf


def loss_of(matrix, relations, links, cost, lower, upper):
    limits = np.array([LIMITS[relation] for relation in relations]).T
    cost, lower, upper = (np.array(each, float) for each in (cost, lower, upper))
    matrix = sparse.csr_array(np.array(matrix, float))
    return Loss(
        Program(cost, matrix, *limits, lower, upper, np.zeros(len(cost), bool)), np.array(links, float)
    )


def random_loss(seed, tangles):
    """A network with gains and capped random supplies and demands. `tangles` make it something else."""
    rng = np.random.default_rng(seed)
    nodes, ends, arcs = rng.integers(1, 4), rng.integers(2, 4), rng.integers(1, 6)
    matrix, links = np.zeros((nodes + ends, ends + arcs)), np.zeros((nodes + ends, 6))
    for end in range(ends):
        node, term, sign = rng.integers(nodes), rng.choice([0, 1, 3, 4]), rng.choice([-1, 1])
        matrix[[node, nodes + end], end] = sign, 1
        links[[node, nodes + end], term] = -sign * (rng.random() < 0.6), -rng.choice([1, 0.5], p=[0.95, 0.05])
    for arc in range(ends, ends + arcs):
        matrix[rng.integers(nodes), arc] = -1
        matrix[rng.integers(nodes), arc] = rng.choice([-1, 0.5, 1, 1, 2])
    relations = [*rng.choice(list(LIMITS), nodes, p=[0.1, 0.6, 0.3]), *["<="] * ends]
    for _ in range(tangles):
        if rng.random() < 0.5:
            matrix[rng.integers(nodes), rng.integers(ends, ends + arcs)] = rng.choice([-1, 0.5, 1])
            continue
        row = matrix[rng.integers(nodes)] if rng.random() < 0.5 else rng.integers(-1, 3, ends + arcs)
        matrix = np.vstack([matrix, row * (rng.random(ends + arcs) < 0.6)])
        links = np.vstack([links, -1.0 * (rng.random(6) < 0.3)])
        relations.append("<=")
    lower = np.append(np.zeros(ends), rng.choice([0, -1, 0.25], arcs, p=[0.75, 0.22, 0.03]))
    cost = rng.integers(-2, 6, ends + arcs) * (rng.random(ends + arcs) < 0.7)
    upper = np.append(np.full(ends, np.inf), rng.choice([0.5, 3, np.inf], arcs))
    cost = np.where(np.isinf(upper), abs(cost), cost)
    if rng.random() < 0.5:
        return loss_of(matrix, relations, links, cost, lower, upper)
    # As the compiler writes it: a column that stands for the objective.
    matrix = np.block([[matrix, np.zeros((len(matrix), 1))], [-cost, 1]])
    links, relations = np.vstack([links, rng.integers(-1, 2, 6)]), [*relations, rng.choice(["==", ">="])]
    lowest = rng.choice([-np.inf, 0], p=[0.8, 0.2])
    return loss_of(matrix, relations, links, [*0 * cost, 2], [*lower, lowest], [*upper, np.inf])


def constant_at(bounds, size):
    return (bounds.constant + (bounds.signed + bounds.unsigned)[:, 0] * size).max(initial=0.0)


def assert_sound(loss, size):
    ball, values = loss.ball(), np.array([loss.at(size, z) for z in GRID])
    if idle_bounds(ball, *SIZES) is not None:
        assert np.isfinite(values).all()
        priced = penalised(ball, *SIZES).program
        assert [loss.at(size, z, priced) for z in GRID[::3]] == pytest.approx(values[::3], abs=1e-6)
    bounds = prove_slopes(ball, *SIZES)
    if bounds is not None and np.isfinite(values).any():
        assert np.isfinite(values).all()
        distances = np.abs(GRID[:, None] - GRID).sum(axis=2)
        assert (values[:, None] - values <= constant_at(bounds, size) * distances + 1e-6).all()


@settings(max_examples=2 * settings.default.max_examples)
@given(st.integers(0, 10**6), st.integers(0, 3), st.sampled_from([0.0, 0.3, 5.0]))
def test_what_is_proven_holds_on_a_grid(seed, tangles, size):
    assert_sound(random_loss(seed, tangles), size)


def test_most_feasible_networks_get_a_proof():
    balls = [random_loss(seed, tangles=0).ball() for seed in range(30)]
    feasible = [ball for ball in balls if idle_bounds(ball, *SIZES) is not None]
    assert sum(prove_slopes(ball, *SIZES) is not None for ball in feasible) > 0.75 * len(feasible) > 15


def test_a_deficit_is_priced_through_a_chain_that_gains():
    # A supply of z1 feeds, at four units for one, a demand of z2 that is shed at 3.
    matrix = [[1, -1, 0], [0, 4, 1], [1, 0, 0], [0, 0, 1]]
    links = -np.array([[0, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]])
    loss = loss_of(matrix, ["==", "==", "<=", "<="], links, [0, 0, 3], [0] * 3, [np.inf] * 3)
    assert constant_at(prove_slopes(loss.ball(), *SIZES), 0) == pytest.approx(12)


@pytest.mark.parametrize(("limit", "feasible"), [(2 * TOP, True), (2 * TOP - 1e-3, False)])
def test_a_limit_must_cover_all_demands_at_once(limit, feasible):
    loss = loss_of([[1]], ["=="], [[-1, -1, 0, 0, 0, 0]], [1], [0], [limit])
    assert (prove_slopes(loss.ball(), *SIZES) is not None) == feasible


def test_nothing_is_proven_where_only_some_designs_are_feasible():
    loss = loss_of([[1], [1]], ["==", "<="], [[-1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, -1]], [1], [0], [np.inf])
    assert prove_slopes(loss.ball(), *SIZES) is None
    assert constant_at(prove_slopes(loss.ball(), np.full(1, TOP), SIZES[1]), TOP) == pytest.approx(1)


def island(bus, battery, others):
    return f"""
        use std.power
        time Hour = 1..3
        random sun[time] in 0..1
        random load[time] in 0..4
        uncertainty Days = samples(sun = [[0, 0.9, 0.3], [0.1, 0.6, 0.5]], load = [[2, 1, 3], [1, 2, 2]])
        bus = Bus({bus})
        homes = Load(bus, load, shed_cost = 7)
        clinic = Load(bus, 0.5 * load, shed_cost = 10)
        pv = Renewable(bus, sun, unit_cost = 2, running_cost = 0.1)
        battery = Battery(bus, power_cost = 0.5, energy_cost = 0.5, time_shared = true, {battery})
        {others}
        lower dispatch {{ minimize opex }}
        upper {{ minimize capex + expectation(value(dispatch), wasserstein(Days, 0.01)) }}
    """


def by_lipschitz(model):
    result = model.solve(worst_case="lipschitz", gap=1e-8)
    assert result.assumptions == []
    return result


@pytest.mark.parametrize("bus", ["", "spill = true", "shed_cost = 8"])
@pytest.mark.parametrize(("battery", "others"), [("initial = 0.5", ""), ("leakage = 0.1", BACKUP)])
def test_the_library_on_one_bus_is_proven(bus, battery, others):
    model = hesc.parse(island(bus, battery, others))
    exact = model.solve(worst_case="exact", gap=1e-7).objective
    assert exact - 1e-5 <= by_lipschitz(model).objective <= 1.02 * exact


def rewritten(models, name, old, new, **params):
    text = (models / name).read_text()
    assert old in text
    for start in ("parts.hes", "data/"):
        text = text.replace(f'"{start}', f'"{models.as_posix()}/{start}')
    return hesc.parse(text.replace(old, new), **params)


def test_the_microgrid_with_capped_shedding_is_optimal_with_no_assumption(models):
    model = rewritten(models, "microgrid.hes", "shed[time] >= 0", "shed[time] in 0..load", radius=0.02)
    result = model.solve(gap=1e-6)
    assert (result.status, result.assumptions) == ("optimal", [])
    uncapped = hesc.load(models / "microgrid.hes", radius=0.02).solve(gap=1e-6)
    assert result.objective == pytest.approx(uncapped.objective, rel=2e-6)


def test_the_remote_plant_needs_no_declared_constant(models):
    model = rewritten(models, "remote_plant.hes", ", lipschitz = 1 - allowed_curtailment", "", radius=0.005)
    declared = hesc.load(models / "remote_plant.hes", radius=0.005).solve(gap=1e-6, worst_case="lipschitz")
    assert by_lipschitz(model).objective == pytest.approx(declared.objective, rel=2e-6)
