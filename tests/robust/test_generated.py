import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from hesc.backends.solvers.guarded import solve_program
from tests.robust.two_stage import TOP, two_stages

radii = st.sampled_from([0.05, 0.4, 2.0])
methods = st.sampled_from(["auto", "benders", "extensive"])


def solved(model, uncertainty, **options):
    result = hesc.parse(model.text(uncertainty)).solve(gap=1e-8, **options)
    return result, np.inf if result.objective is None else model.sign() * result.objective


def assert_proven(model, uncertainty, expected, **options):
    result, value = solved(model, uncertainty, **options)
    assert result.status == ("optimal" if np.isfinite(expected) else "infeasible")
    assert value == pytest.approx(expected, abs=2e-5)
    assert result.assumptions == []


@given(two_stages(), radii, st.sampled_from(["auto", "exact", "pieces"]), methods)
def test_a_box_equals_the_program_that_lists_every_point(model, radius, worst_case, method):
    expected = model.optimum(model.box_points, radius)
    assert_proven(model, f"wasserstein(S, {radius})", expected, worst_case=worst_case, method=method)


@given(two_stages(), radii, methods)
def test_moves_between_samples_equal_the_program_that_lists_them(model, radius, method):
    expected = model.optimum(lambda sample: model.samples, radius)
    assert_proven(model, f'wasserstein(S, {radius}, support = "samples")', expected, method=method)


@given(two_stages(), methods)
def test_samples_equal_the_extensive_form_written_by_hand(model, method):
    assert_proven(model, "wasserstein(S, 0)", model.optimum(lambda sample: [sample], 0), method=method)


@given(two_stages())
def test_the_set_of_all_distributions_equals_its_corners(model):
    corners = np.array(list(itertools.product([0.0, TOP], repeat=len(model.direct))))
    assert_proven(model, "box()", model.optimum(lambda sample: corners, None))


@given(two_stages(), radii)
def test_a_hull_equals_the_program_that_lists_its_cells(model, radius):
    def corners(sample):
        """The corners of the cells into which the sample's coordinates cut the hull."""
        found = list(model.samples)
        for size in range(2, min(len(model.samples), len(sample) + 1) + 1):
            for some in map(np.array, itertools.combinations(model.samples, size)):
                for cuts in map(list, itertools.combinations(range(len(sample)), size - 1)):
                    system = np.vstack([some[:, cuts].T, np.ones(size)])
                    if abs(np.linalg.det(system)) > 1e-9:
                        weights = np.linalg.solve(system, np.append(sample[cuts], 1))
                        found += [weights @ some] if weights.min() > 1e-9 else []
        return found

    assert_proven(model, f'wasserstein(S, {radius}, support = "hull")', model.optimum(corners, radius))


@settings(max_examples=settings().max_examples // 3)
@given(two_stages(complete=True).filter(lambda model: model.measure != "worst"))
def test_wider_sets_and_larger_radii_cost_more(model):
    table = [
        [
            solved(model, "wasserstein(S, 0)")[1],
            solved(model, f'wasserstein(S, {radius}, support = "samples")')[1],
            solved(model, f"wasserstein(S, {radius})", worst_case="exact")[1],
            solved(model, f"wasserstein(S, {radius})", worst_case="lipschitz")[1],
        ]
        for radius in (0.1, 0.8)
    ]
    values = np.array(table)
    assert np.isfinite(values[0, 0])
    assert (values[:-1] <= values[1:] + 1e-5).all()
    assert (values[:, :-1] <= values[:, 1:] + 1e-5).all()


@given(two_stages(), radii)
def test_the_written_pieces_bound_the_optimum_from_below(model, radius):
    flat = hesc.parse(model.text(f"wasserstein(S, {radius})")).single_level(worst_case="pieces")
    relaxed = solve_program(flat.program.program).objective
    nominal = model.optimum(lambda sample: [sample], 0)
    assert nominal - 1e-6 <= relaxed <= model.optimum(model.box_points, radius) + 1e-6
    assert any("pieces is relaxed" in caveat for caveat in flat.caveats)
