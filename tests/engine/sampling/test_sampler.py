"""Samples of regions against the closed forms of their distributions."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from doeservice.engine.core.errors import InputError
from doeservice.engine.sampling.cells import feasible_cells, feasible_count
from doeservice.engine.sampling.moves import move_toward
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study
from tests.engine.regions import factors, total

NORMAL = {"low": -9, "high": 9, "distribution": {"kind": "normal", "mean": 0, "std_dev": 1}}
ALPHA = 1e-4


def draw(factors, *constraints):
    study = Study(factors=factors, constraints=list(constraints))
    points = Sampler(study).draw(300, np.random.default_rng(0))
    assert study.region.contains(points).all()
    assert ((study.space.low <= points) & (points <= study.space.high)).all()
    return points


def follows(values, law):
    return stats.kstest(values, law.cdf).pvalue > ALPHA


@pytest.mark.parametrize("count", [2, 10])
def test_a_simplex_is_sampled_uniformly(count):
    points = draw(factors(count), total(count, high=1))
    assert follows(points[:, 0], stats.beta(1, count))
    assert follows(points.sum(axis=1), stats.beta(count, 1))


def test_so_is_a_slab_that_is_all_but_flat():
    points = draw(factors(4), total(4, low=0.9999, high=1))
    assert all(follows(column, stats.beta(1, 3)) for column in points.T)


def test_normal_factors_with_an_unlikely_sum_follow_their_conditional_law():
    points = draw(factors(6, **NORMAL), total(6, low=11.999, high=12))
    assert follows(points[:, 0], stats.norm(2, np.sqrt(5 / 6)))


def test_log_scaled_factors_with_a_given_sum_have_a_log_uniform_ratio():
    points = draw(factors(2, low=1e-4, scale="log"), total(2, low=0.5, high=0.50001))
    reach = np.log(0.4999 / 1e-4)
    assert follows(np.log(points[:, 0] / points[:, 1]), stats.uniform(-reach, 2 * reach))


def test_integers_with_a_given_sum_take_all_compositions_alike():
    rule = {"name": "rule", "levels": [*"abc"]}
    points = draw([*factors(8, type="integer", high=20), rule], total(8, low=11.5, high=12.5))
    counts = np.bincount(points[:, 0].astype(int).clip(0, 4))
    law = stats.betabinom(12, 1, 7)
    assert stats.chisquare(counts, 300 * np.append(law.pmf(range(4)), law.sf(3))).pvalue > ALPHA
    assert stats.chisquare(np.bincount(points[:, -1].astype(int))).pvalue > ALPHA


def test_a_region_that_the_distributions_do_not_reach_is_refused():
    study = Study(factors=factors(2, **NORMAL), constraints=[total(2, low=17)])
    with pytest.raises(InputError, match="next to no probability"):
        Sampler(study).likely_point()


def test_points_move_along_a_face_to_the_nearest_feasible_place():
    region = Study(factors=factors(2), constraints=[total(2, high=1)]).region
    points, targets = np.array([[0.0, 0.9], [0.1, 0.1]]), np.array([[1.0, 0.6], [0.3, 0.2]])
    rng = np.random.default_rng(0)
    for _ in range(3):
        points = move_toward(region, points, targets, rng)
    assert points == pytest.approx(np.array([[0.7, 0.3], [0.3, 0.2]]))


@settings(max_examples=25)
@given(st.lists(st.integers(-3, 3), min_size=2, max_size=2), st.integers(-9, 9), st.integers(1, 9))
def test_the_listing_of_a_grid_is_that_of_brute_force(tenths, low, width):
    coefficients = {"x0": 0.1, "x2": tenths[0] / 10, "x3": tenths[1] / 10}
    constraint = {"coefficients": coefficients, "low": low / 10, "high": (low + width) / 10}
    study = Study(factors=factors(4, type="integer", low=-1, high=3), constraints=[constraint])
    expected = [
        cell
        for cell in product(range(-1, 4), repeat=4)
        if low <= cell[0] + tenths[0] * cell[2] + tenths[1] * cell[3] <= low + width
    ]
    assert sorted(map(tuple, feasible_cells(study.region))) == expected
    assert feasible_count(study.region, 1_000) == len(expected)
