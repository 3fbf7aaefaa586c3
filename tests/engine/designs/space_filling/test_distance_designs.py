"""Maximin and minimax designs against optima that geometry gives."""

from itertools import product
from math import sqrt

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.designs.space_filling.covering import covering_radius
from doeservice.engine.designs.space_filling.maximin import Maximin
from doeservice.engine.designs.space_filling.minimax import Minimax
from doeservice.engine.study import Study
from tests.engine.regions import factors, total

SQUARE = Study(factors=factors(2))
TRIANGLE = Study(factors=factors(2), constraints=[total(2, high=1)])
FINE_GRID = np.array(list(product(np.linspace(0, 1, 101), repeat=2)))


@pytest.mark.parametrize(
    ("study", "size", "best"),
    [
        (SQUARE, 3, sqrt(6) - sqrt(2)),
        (SQUARE, 7, 4 - 2 * sqrt(3)),
        (SQUARE, 16, 1 / 3),
        (TRIANGLE, 4, sqrt(0.5)),
    ],
)
def test_maximin_is_within_half_a_percent_of_the_optimum(study, size, best):
    points = Maximin(method="maximin", scenarios=size).build(study).points
    assert pdist(points).min() == pytest.approx(best, rel=0.005)


@pytest.mark.parametrize(
    ("study", "size", "best"),
    [
        (SQUARE, 2, sqrt(5) / 4),
        (SQUARE, 4, sqrt(2) / 4),
        (SQUARE, 7, 1 / (1 + sqrt(7))),
        (TRIANGLE, 1, sqrt(0.5)),
    ],
)
def test_minimax_is_within_four_percent_of_the_optimum(study, size, best):
    design = Minimax(method="minimax", scenarios=size).build(study)
    assert best - 1e-6 <= design.properties.covering_radius <= 1.04 * best
    by_brute_force = cdist(FINE_GRID[study.region.contains(FINE_GRID)], design.points).min(axis=1)
    assert design.properties.covering_radius == pytest.approx(by_brute_force.max(), abs=0.008)


def test_the_covering_radius_allows_for_levels_and_constraints():
    study = Study(
        factors=[
            *factors(1),
            {"name": "x1", "type": "integer", "low": 0, "high": 2},
            {"name": "rule", "levels": [*"abc"]},
        ],
        constraints=[total(2, high=2.25)],
    )
    points = np.array([[0.9, 0, 0], [0.2, 1, 1], [0.1, 2, 1], [0.5, 0, 2]])
    places = np.array(list(product(np.linspace(0, 1, 401), range(3), range(3))))
    places = places[study.region.contains(places)]
    squared = cdist(places[:, :2] / [1, 2], points[:, :2] / [1, 2], "sqeuclidean")
    squared += places[:, [2]] != points[:, 2]
    expected = sqrt(squared.min(axis=1).max())
    assert covering_radius(study.region, points) == pytest.approx(expected, abs=0.002)


def test_a_radius_that_would_take_too_long_is_null_with_the_reason():
    design = Maximin(method="maximin", scenarios=2).build(Study(factors=factors(9)))
    assert design.properties.min_distance == pytest.approx(3)
    assert design.properties.covering_radius is None
    assert "covering radius" in design.warnings[0]


def test_too_many_scenarios_are_refused():
    with pytest.raises(InputError, match="at most 500 scenarios"):
        Minimax(method="minimax", scenarios=501).resolve(SQUARE, Limits())
