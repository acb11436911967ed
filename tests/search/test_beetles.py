import numpy as np
import pytest

from benchmarks.beetles import HALF_WIDTHS, ackley, rastrigin, schwefel_2_21, sphere
from hesc.backends.methods.search.beetles import minimise

both = pytest.mark.parametrize("improved", [True, False])
SHIFT = np.array([0.6, -0.4, 0.3, -0.7, 0.5])


def test_the_functions_give_values_worked_by_hand():
    point = np.array([1.0, -1.0])
    found = [function(point) for function in (sphere, schwefel_2_21, rastrigin, ackley)]
    assert found == pytest.approx([2, 1, 2, 3.625385])


@pytest.mark.parametrize("function", HALF_WIDTHS)
def test_the_improved_form_finds_the_origin_in_30_dimensions(function):
    upper = np.full(30, HALF_WIDTHS[function])
    assert minimise(function, -upper, upper, population=30, generations=500).value < 1e-12


@both
@pytest.mark.parametrize("function", HALF_WIDTHS)
def test_a_shifted_optimum_is_approached_better_than_by_chance(function, improved):
    upper = np.full(5, HALF_WIDTHS[function])

    def score(points):
        return function(points - SHIFT * upper)

    found = np.median([minimise(score, -upper, upper, improved=improved, seed=s).value for s in range(7)])
    chance = np.median(score(np.random.default_rng(0).uniform(-upper, upper, (7, 5000, 5))).min(axis=1))
    assert found < (0.6 if function is rastrigin else 1e-3) * chance


@both
def test_only_points_in_the_box_are_scored_and_the_best_is_returned(improved):
    lower, upper, seen = np.array([-9, 3, 2]), np.array([-4, 3, 50]), []

    def score(points):
        seen.extend(points)
        return sphere(points)

    found = minimise(score, lower, upper, improved=improved, population=9, generations=40)
    assert ((lower <= seen) & (seen <= upper)).all()
    assert found.evaluations == len(seen) == 360
    assert found.value == sphere(np.array(seen)).min() == sphere(found.point) == pytest.approx(16 + 9 + 4)
    assert found.history == sorted(found.history, reverse=True)


@both
def test_the_seed_fixes_the_search(improved):
    runs = [minimise(rastrigin, [1, 2], 5, improved=improved, generations=5, seed=s) for s in (1, 1, 2)]
    assert runs[0].history == runs[1].history != runs[2].history


@both
def test_useless_points_are_searched_past(improved):
    def score(points):
        return np.where(points[:, 0] > 0.98, sphere(points), np.nan)

    assert minimise(score, [0, 0], 1, improved=improved, population=10).point[0] > 0.98
    assert minimise(score, [0, 0], 0.5, improved=improved, generations=3).value == np.inf


def test_stopping_leaves_the_first_generation():
    found = minimise(sphere, [1, 1], 2, population=4, stop=lambda: True)
    assert (found.evaluations, found.value) == (4, sphere(found.point))


@pytest.mark.parametrize("upper", [np.inf, -1])
def test_a_box_must_be_finite_and_not_empty(upper):
    with pytest.raises(ValueError, match="box"):
        minimise(sphere, 0, upper)
