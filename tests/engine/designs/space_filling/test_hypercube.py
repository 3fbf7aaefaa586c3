from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from doeservice.engine.designs.distances import MixedDistance
from doeservice.engine.designs.space_filling.hypercube import lattice_hypercube, maximin_hypercube
from doeservice.engine.designs.space_filling.swaps import _energy_changes, anneal_maximin


def is_hypercube(ranks):
    return (np.sort(ranks, axis=0) == np.arange(len(ranks))[:, None]).all()


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 2), (3, 40), (60, 1), (12, 3)])
def test_each_column_is_a_permutation_and_the_stream_fixes_it(shape):
    ranks = maximin_hypercube(*shape, np.random.default_rng(0))
    assert ranks.shape == shape
    assert is_hypercube(ranks)
    assert (ranks == maximin_hypercube(*shape, np.random.default_rng(0))).all()


@pytest.mark.parametrize("size", [4, 5, 6])
def test_small_designs_reach_the_optimum_of_a_full_enumeration(size):
    best = max(pdist(list(enumerate(order))).min() for order in permutations(range(size)))
    assert pdist(maximin_hypercube(size, 2, np.random.default_rng(size))).min() == best


# The marks are the smallest distances of the enhanced stochastic evolutionary search in SMT 2.15.
@pytest.mark.parametrize(("size", "factor_count", "mark"), [(20, 2, 0.197), (50, 5, 0.487)])
def test_the_smallest_distance_beats_a_peer(size, factor_count, mark):
    ranks = maximin_hypercube(size, factor_count, np.random.default_rng(0))
    assert pdist(ranks).min() / size >= mark


def test_a_huge_design_comes_near_the_densest_packing():
    size = 20_000
    ranks = maximin_hypercube(size, 2, np.random.default_rng(0))
    hexagonal = np.sqrt(2 * size / np.sqrt(3))
    assert is_hypercube(ranks)
    assert KDTree(ranks).query(ranks, k=2)[0][:, 1].min() > 0.9 * hexagonal


@pytest.mark.parametrize(("size", "factor_count"), [(210, 3), (997, 8), (1024, 5)])
def test_a_lattice_is_latin_and_has_no_related_columns(size, factor_count):
    ranks = lattice_hypercube(size, factor_count, np.random.default_rng(0))
    assert is_hypercube(ranks)
    assert np.abs(np.corrcoef(ranks.T) - np.eye(factor_count)).max() < 0.15


def test_swaps_are_priced_as_a_direct_sum_prices_them():
    points, theta = np.random.default_rng(0).random((9, 3)), 3.0
    metric, rows = MixedDistance(np.zeros(3, dtype=bool)), np.array([1, 4, 5, 8])
    gaps = metric.gaps(points, rows, 0)
    changes, _ = _energy_changes(metric.squared(points, rows) - gaps, gaps, rows, theta)

    def energy(points):
        return np.exp(-theta * pdist(points, "sqeuclidean")).sum()

    for i, j in combinations(range(len(rows)), 2):
        swapped = points.copy()
        swapped[rows[[i, j]], 0] = points[rows[[j, i]], 0]
        assert changes[i, j] + changes[j, i] == pytest.approx(energy(swapped) - energy(points))


def test_the_exchange_improves_more_rows_than_it_holds_at_once_and_keeps_the_fixed_ones():
    rng = np.random.default_rng(0)
    start = np.argsort(rng.random((132, 4)), axis=0).astype(float)
    points = anneal_maximin(start, MixedDistance(np.zeros(4, dtype=bool)), rng, fixed=2)
    assert is_hypercube(points)
    assert (points[:2] == start[:2]).all()
    assert pdist(points).min() > 2 * pdist(start).min()
