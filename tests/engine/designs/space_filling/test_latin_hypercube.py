from collections import Counter
from itertools import combinations
from math import prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

from doeservice.engine.designs.measuring import measure
from doeservice.engine.designs.space_filling.duplicates import _balanced_walk
from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.study import Study

CRITERIA = ["maximin", "orthogonal", "random"]
AWKWARD = [
    {"name": "a", "low": -3.07596, "high": 0.32121},
    {"name": "b", "low": 1e-4, "high": 0.2, "scale": "log"},
    {"name": "c", "low": 1e-19, "high": 1e-14, "scale": "log"},
]
DISCRETE = [
    {"name": "servers", "type": "integer", "low": 1, "high": 3},
    {"name": "rule", "levels": ["FIFO", "SPT", "EDD", "LIFO"]},
]


def cube(factor_count, seed=0):
    factors = [{"name": f"x{i}", "low": 0, "high": 1} for i in range(factor_count)]
    return Study(factors=factors, seed=seed)


def grid(level_counts):
    factors = [
        {"name": f"x{i}", "type": "integer", "low": 1, "high": count}
        for i, count in enumerate(level_counts)
    ]
    return Study(factors=factors)


def is_latin(unit):
    size = len(unit)
    strata = np.minimum(np.floor(unit * size), size - 1)
    return bool((np.sort(strata, axis=0) == np.arange(size)[:, None]).all())


def is_balanced(points, level_counts):
    return all(
        np.ptp(np.bincount(column.astype(int) - 1, minlength=count)) <= 1
        for column, count in zip(points.T, level_counts, strict=True)
    )


def distinct(points):
    return len(np.unique(points, axis=0))


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("size", [1, 2, 12])
def test_it_is_latin_and_within_awkward_bounds(criterion, centered, size):
    study = Study(factors=AWKWARD)
    design = LatinHypercube(scenarios=size, criterion=criterion, centered=centered).build(study)
    low, high, points = study.space.low, study.space.high, design.points
    assert ((low <= points) & (points <= high)).all()
    linear = (points[:, :1] - low[0]) / (high[0] - low[0])
    unit = np.hstack([linear, np.log(points[:, 1:] / low[1:]) / np.log(high[1:] / low[1:])])
    assert is_latin(unit)
    assert design.properties.latin
    if centered:
        assert unit * size % 1 == pytest.approx(0.5)


def test_maximin_reaches_the_bounds_exactly_as_given():
    points = LatinHypercube(scenarios=5).build(Study(factors=AWKWARD)).points
    assert points.min(axis=0).tolist() == [-3.07596, 1e-4, 1e-19]
    assert points.max(axis=0).tolist() == [0.32121, 0.2, 1e-14]


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_seed_fixes_the_design_and_zero_is_a_seed(criterion):
    method = LatinHypercube(scenarios=8, criterion=criterion)
    first, again, other = (method.build(cube(3, seed)).points for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize("criterion", CRITERIA)
def test_levels_are_balanced_beside_a_continuous_factor(criterion):
    study = Study(factors=[*DISCRETE, AWKWARD[0]])
    design = LatinHypercube(scenarios=30, criterion=criterion).build(study)
    assert Counter(design.points[:, 0]) == {1: 10, 2: 10, 3: 10}
    assert sorted(Counter(design.points[:, 1]).values()) == [7, 7, 8, 8]
    assert design.warnings == []


@settings(max_examples=25)
@given(st.lists(st.integers(2, 7), min_size=1, max_size=4), st.floats(0, 1.3), st.booleans())
def test_a_grid_gives_balanced_levels_and_no_needless_repeat(level_counts, share, centered):
    size = min(1 + int(share * prod(level_counts)), 150)
    method = LatinHypercube(scenarios=size, criterion="random", centered=centered)
    design = method.build(grid(level_counts))
    assert len(design.points) == size
    assert distinct(design.points) == min(size, prod(level_counts))
    assert is_balanced(design.points, level_counts)
    assert bool(design.warnings) == (size > prod(level_counts))


@pytest.mark.parametrize("level_counts", [(2, 2, 2), (4, 6), (6, 4, 3), (3, 9, 2)])
def test_every_start_of_the_walk_through_a_grid_is_balanced_and_without_repeats(level_counts):
    for size in range(1, prod(level_counts) + 4):
        points = 1 + _balanced_walk(grid(level_counts).space, size)
        assert is_balanced(points, level_counts)
        assert distinct(points) == min(size, prod(level_counts))


def test_a_log_scaled_integer_favours_low_values_but_repeats_no_scenario():
    factor = {"name": "n", "type": "integer", "low": 1, "high": 1000, "scale": "log"}
    points = LatinHypercube(scenarios=40).build(Study(factors=[factor])).points
    assert distinct(points) == 40
    assert np.median(points) < 40


def test_orthogonal_designs_have_next_to_no_correlation():
    design = LatinHypercube(scenarios=40, criterion="orthogonal").build(cube(8))
    largest = np.abs(np.corrcoef(design.points.T) - np.eye(8)).max()
    assert largest < 0.01
    assert design.properties.max_correlation == pytest.approx(largest)


def test_too_few_scenarios_for_orthogonality_are_pointed_out():
    design = LatinHypercube(scenarios=4, criterion="orthogonal").build(cube(6))
    assert "7 scenarios" in design.warnings[0]


def test_a_row_of_a_random_design_is_uniform():
    method = LatinHypercube(scenarios=3, criterion="random")
    rows = np.array([method.build(cube(2, seed)).points[0] for seed in range(200)])
    cells = np.histogram2d(*rows.T, bins=4, range=[(0, 1), (0, 1)])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-4


@pytest.mark.parametrize("factor_count", [1, 3, 12])
def test_the_smallest_distance_is_that_of_the_matrix(factor_count):
    study = Study(factors=[DISCRETE[1], *cube(factor_count).factors])
    design = LatinHypercube(scenarios=25, criterion="random").build(study)
    expected = min(
        np.hypot(float(a[0] != b[0]), np.linalg.norm(a[1:] - b[1:]))
        for a, b in combinations(design.points, 2)
    )
    assert design.properties.min_distance == pytest.approx(expected)


def test_the_smallest_distance_of_a_large_design_is_exact():
    design = LatinHypercube(scenarios=2100, criterion="random").build(cube(2))
    assert design.properties.min_distance == pytest.approx(pdist(design.points).min())


def test_the_measures_see_a_bad_design():
    space = Study(factors=[DISCRETE[0], *cube(1).factors]).space
    properties, _ = measure(space, np.array([[1, 0.1], [1, 0.1], [2, 0.9]]))
    assert (properties.latin, properties.balanced) == (False, False)
    assert (properties.distinct_scenarios, properties.min_distance) == (2, 0)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("size", [12, 18])
def test_a_multiple_of_the_old_size_is_latin_and_balanced_again(criterion, size):
    study = Study(factors=[*cube(2).factors, *DISCRETE])
    old = LatinHypercube(scenarios=6, criterion=criterion).build(study).points
    design = LatinHypercube(scenarios=size, criterion=criterion).extend(study, old)
    assert (design.points[:6] == old).all()
    assert is_latin(design.points[:, :2])
    assert is_balanced(design.points[:, 2:] + [0, 1], (3, 4))
    assert design.warnings == []


@pytest.mark.parametrize("size", [12, 13, 17, 20])
def test_the_default_design_is_latin_again_at_any_larger_size(size):
    old = LatinHypercube(scenarios=11).build(cube(2)).points
    assert is_latin(LatinHypercube(scenarios=size).extend(cube(2), old).points)


def test_new_points_keep_their_distance_from_the_old():
    old = LatinHypercube(scenarios=10).build(cube(3)).points
    chance = [
        pdist(LatinHypercube(scenarios=20, criterion="random").extend(cube(3, s), old).points).min()
        for s in range(20)
    ]
    assert pdist(LatinHypercube(scenarios=20).extend(cube(3), old).points).min() > max(chance)


def test_old_points_that_share_a_stratum_are_pointed_out():
    old = np.array([[0.45], [0.55]])
    design = LatinHypercube(scenarios=3).extend(cube(1), old)
    assert not design.properties.latin
    assert "no longer strictly Latin" in design.warnings[0]
    assert not 1 / 3 <= design.points[2, 0] < 2 / 3


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(("level_counts", "size"), [((3, 4), 12), ((2, 2, 3), 15), ((40,), 21)])
def test_growing_on_a_grid_repeats_no_point_needlessly(criterion, level_counts, size):
    study = grid(level_counts)
    old = LatinHypercube(scenarios=7, criterion=criterion).build(study).points
    points = LatinHypercube(scenarios=size, criterion=criterion).extend(study, old).points
    assert (points[:7] == old).all()
    assert distinct(points) == min(size, prod(level_counts))
