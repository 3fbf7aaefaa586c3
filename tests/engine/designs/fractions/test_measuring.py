from collections import defaultdict
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import circulant, hadamard

from doeservice.engine.core.errors import InputError
from doeservice.engine.designs.measuring import measure, rotatability
from doeservice.engine.designs.two_level import check_two_levels, two_level_design
from doeservice.engine.study import Study
from tests.engine.designs.fractions import brute_force as brute
from tests.engine.designs.fractions.brute_force import study_of

PLACKETT_BURMAN = np.vstack([circulant([1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1]), -np.ones(11)])
MIXED = Study(
    factors=[
        {"name": "rate", "low": 1e-4, "high": 0.2, "scale": "log"},
        {"name": "servers", "type": "integer", "low": 1, "high": 4},
        {"name": "rule", "levels": ["FIFO", "SPT"]},
    ]
)


def measured(matrix):
    return measure(study_of(matrix.shape[1]).space, 1.0 * matrix)[0]


def names(columns):
    return [f"x{column + 1}" for column in columns]


@given(st.lists(st.integers(0, 15), min_size=1, max_size=8), st.integers(0, 99), st.integers(1, 2))
@settings(max_examples=40)
def test_any_regular_fraction_is_recognised_in_any_order(columns, seed, copies):
    rng = np.random.default_rng(seed)
    signed = hadamard(16)[:, columns] * rng.choice([-1, 1], len(columns))
    matrix = rng.permutation(np.tile(signed, (copies, 1)))
    found, count = measured(matrix), len(columns)
    words = [
        {"factors": names(subset), "sign": "+" if mean > 0 else "-"}
        for length in range(1, count + 1)
        for subset, mean in brute.product_means(matrix, length).items()
        if mean
    ]
    assert found.regular
    assert [word.model_dump() for word in found.defining_relation] == words
    assert found.resolution == (len(words[0]["factors"]) if words else None)
    assert found.word_length_pattern == brute.word_length_pattern(matrix)

    chains = defaultdict(list)
    for term in (each for length in range(3) for each in combinations(range(count), length)):
        column = matrix[:, term].prod(axis=1)
        chains[tuple(column * column[0])].append(names(term))
    assert found.aliases == [chain for chain in chains.values() if len(chain) > 1]
    for family, answer in found.estimable:
        assert answer == brute.can_estimate(matrix, family)


@given(st.integers(2, 24), st.integers(1, 5), st.integers(0, 3), st.integers(0, 99))
@settings(max_examples=40)
def test_any_two_level_matrix_is_measured_with_its_centre_aside(size, count, centers, seed):
    corners = np.random.default_rng(seed).choice([-1, 1], (size, count))
    matrix = np.vstack([np.zeros((centers, count)), corners])
    found = measured(matrix)
    assert found.word_length_pattern == pytest.approx(brute.word_length_pattern(corners))
    for family, answer in found.estimable:
        assert answer == brute.can_estimate(matrix, family)
    covariances = np.atleast_2d(np.cov(matrix.T))
    assert found.orthogonal == np.array_equal(np.abs(covariances) > 1e-12, np.eye(count))


def test_plackett_burman_has_resolution_three_with_partial_aliasing():
    found = measured(PLACKETT_BURMAN)
    assert (found.resolution, found.strength, found.regular) == (3, 2, False)
    assert found.generalized_resolution == pytest.approx(4 - 1 / 3)
    assert found.aliases is found.defining_relation is None
    folded = measured(np.vstack([PLACKETT_BURMAN, -PLACKETT_BURMAN]))
    assert (folded.resolution, folded.generalized_resolution) == (4, pytest.approx(5 - 1 / 3))


def test_a_design_that_is_not_orthogonal_gets_its_resolution_by_rank():
    one_high = 2 * np.eye(6) - 1
    two_high = [one + other + 1 for one, other in combinations(one_high, 2)]
    assert measured(np.vstack([-np.ones(6), one_high])).resolution == 3
    assert measured(np.vstack([one_high, -one_high])).resolution == 4
    assert measured(np.vstack([-np.ones(6), -one_high, two_high])).resolution == 5


def test_a_full_factorial_has_no_resolution_and_no_aliases():
    found = measured(np.array(list(product([-1, 1], repeat=3))))
    assert (found.resolution, found.strength, found.word_length_pattern) == (None, 3, [0, 0, 0])
    assert found.aliases == found.defining_relation == []


def test_three_levels_have_ranks_but_no_resolution():
    found = measured(np.array(list(product([-1, 0, 1], repeat=3))))
    assert found.strength is found.word_length_pattern is None
    assert found.orthogonal
    assert found.estimable.quadratic


def test_long_lists_are_cut_with_a_warning():
    found, warnings = measure(study_of(255).space, 1.0 * hadamard(256)[:, 1:])
    assert found.word_length_pattern[:3] == [0, 0, 255 * 254 // 6]
    assert max(found.word_length_pattern) <= 2**53
    assert found.defining_relation is None
    assert len(found.generators) == 247
    assert {len(chain) for chain in found.aliases} == {128}
    for name in ("word_length_pattern", "defining_relation", "aliases"):
        assert name in warnings[0]


def test_rotatability_is_the_projection_of_the_moment_matrix():
    points = np.random.default_rng(0).uniform(-1, 1, (9, 3))
    scaled = points / np.linalg.norm(points, axis=1).max()
    terms = np.array([[1, *x, *np.kron(x, x)] for x in scaled])
    moments = terms.T @ terms / len(terms)
    moments[0, 0] = 0
    second, fourth, flat = np.zeros((13, 13)), np.zeros((13, 13)), np.eye(3).ravel()
    second[1:4, 1:4], second[0, 4:], second[4:, 0] = np.eye(3), flat, flat
    for a, b, c, d in product(range(3), repeat=4):
        pairings = (a == b and c == d) + (a == c and b == d) + (a == d and b == c)
        fourth[4 + 3 * a + b, 4 + 3 * c + d] = pairings
    kept = sum((moments * each).sum() ** 2 / (each**2).sum() for each in (second, fourth))
    assert rotatability(points) == pytest.approx(kept / (moments**2).sum())


def test_centre_points_take_two_levels_in_turn_and_the_nearest_integer():
    design = two_level_design(MIXED, 1.0 * hadamard(4)[:, 1:], center_points=2)
    assert set(design.points[:4, 0]) == {1e-4, 0.2}
    center = np.sqrt(1e-4 * 0.2)
    assert design.points[4:] == pytest.approx(np.array([[center, 3, 0], [center, 3, 1]]))
    assert (design.properties.resolution, design.properties.balanced) == (3, True)
    assert "centre of 'servers'" in design.warnings[0]


@pytest.mark.parametrize(
    ("levels", "message"), [([1, 2, 3], "full_factorial or optimal"), ([1, 2], "no centre")]
)
def test_factors_that_do_not_fit_are_refused(levels, message):
    with pytest.raises(InputError, match=message):
        check_two_levels(Study(factors=[{"name": "a", "levels": levels}]).space, "it", 1)
