from itertools import product

import numpy as np
import pytest

from doeservice.engine.strategies.pareto.hypervolume import BoxDecomposition, is_nondominated


def cells(losses, reference):
    """The corners of a grid through every coordinate, and which of its cells are dominated."""
    edges = [
        np.unique([-20, *np.minimum(each, end), end])
        for each, end in zip(losses.T, reference, strict=True)
    ]
    low = np.array(list(product(*(each[:-1] for each in edges))))
    high = np.array(list(product(*(each[1:] for each in edges))))
    return low, high, (losses[:, None] <= low).all(axis=2).any(axis=0)


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("digits", [1, 9], ids=["ties", "distinct"])
def test_the_hypervolume_is_that_of_the_dominated_cells(size, digits):
    rng = np.random.default_rng(size)
    for count in [0, 1, 2, 5, 9, 12, 12, 12]:
        losses = rng.dirichlet(np.ones(size), count) + 0.2 * rng.random((count, size))
        losses, reference = losses.round(digits), np.linspace(0.8, 1.1, size)
        low, high, is_dominated = cells(losses, reference)
        expected = (high - low)[is_dominated].prod(axis=1).sum()
        assert BoxDecomposition(losses, reference).hypervolume() == pytest.approx(expected)


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("count", [0, 4])
def test_the_expected_improvement_is_the_mean_of_sampled_improvements(size, count):
    rng, reference = np.random.default_rng(size), np.ones(size)
    losses = rng.dirichlet(np.ones(size), count).round(1)
    means, deviations = rng.uniform(0.1, 0.6, (3, size)), rng.uniform(0.05, 0.4, (3, size))
    found = BoxDecomposition(losses, reference).log_expected_improvement(means, deviations)
    low, high, is_dominated = cells(losses, reference)
    low, high = low[~is_dominated], high[~is_dominated]
    for mean, deviation, logarithm in zip(means, deviations, found, strict=True):
        draws = rng.normal(mean, deviation, (2_000, 1, size))
        gains = (high - np.maximum(low, draws)).clip(min=0).prod(axis=2).sum(axis=1)
        assert abs(np.exp(logarithm) - gains.mean()) < 4 * gains.std() / len(gains) ** 0.5


def test_a_hopeless_point_still_has_a_slope_towards_the_front():
    boxes = BoxDecomposition(np.array([[0.0, 0.5], [0.5, 0.0]]), np.ones(2))
    means = np.repeat([[0.6], [2.0], [1e3], [1e6]], 2, axis=1)
    logs = boxes.log_expected_improvement(means, np.full((4, 2), 1e-3))
    assert np.isfinite(logs).all()
    assert (np.diff(logs) < 0).all()


def test_equal_points_do_not_dominate_each_other():
    losses = np.array([[1, 2], [1, 2], [1, 3], [0, 5], [2, 2], [3, 0]], dtype=float)
    assert is_nondominated(losses).tolist() == [True, True, False, True, False, True]
