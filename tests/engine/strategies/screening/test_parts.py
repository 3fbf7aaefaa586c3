"""The designs, the sparse fit and the effects, each against something independent."""

from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm

from doeservice.engine.replication.penalties import penalty_values
from doeservice.engine.strategies.screening.designs import (
    SearchLevels,
    check_points,
    orthogonal_size,
    search_points,
)
from doeservice.engine.strategies.screening.effects import coded_predictors, estimate_effects
from tests.engine.strategies.screening.studies import start


def levels_of(count):
    return SearchLevels(start(count).study.space, {})


def effects_of(points, outputs, *, is_noisy):
    space, blocks = levels_of(points.shape[1]).space, np.zeros(len(points), dtype=np.int64)
    predictors = coded_predictors(space, points, blocks, is_noisy=is_noisy)
    return estimate_effects(predictors, outputs, 1e-14, [])


@pytest.mark.parametrize("count", [3, 11, 23, 40, 100])
def test_the_rows_become_orthogonal_however_they_are_split_into_rounds(count):
    size, levels = orthogonal_size(count), levels_of(count)
    rounds = [search_points(levels, 5, 0, 7), search_points(levels, 5, 7, 2 * size - 7)]
    for block in np.split(2 * np.concatenate(rounds) - 1, 2):
        matrix = np.column_stack([np.ones(size), block])
        assert np.array_equal(matrix.T @ matrix, size * np.eye(count + 1))
    assert size <= max(count + 9, 12)


def test_a_check_moves_every_dropped_factor_to_both_ends_and_through_its_range():
    groups = check_points(levels_of(10), [2, 7], seed=1, index=0, size=6)
    dropped = np.delete(groups, [2, 7], axis=2)
    assert (groups[:, :, [2, 7]] == groups[:, :1, [2, 7]]).all()
    assert (dropped[:, 0] + dropped[:, 1] == 1).all()
    assert (np.arange(6) == np.sort((6 * dropped[:, 2]).astype(int), axis=0).T).all()


def test_estimates_and_standard_errors_are_those_of_least_squares():
    points = search_points(levels_of(200), 1, 0, 80)
    outputs = 9 * points[:, 3] - 7 * points[:, 50] + np.random.default_rng(1).normal(size=80)
    found = effects_of(points, outputs, is_noisy=True)
    chosen = sm.OLS(outputs, sm.add_constant(points[:, [3, 50]])).fit()
    assert found.estimates[[3, 50]] == pytest.approx(chosen.params[1:])
    assert found.std_errors[[3, 50]] == pytest.approx(chosen.bse[1:])
    added = sm.OLS(outputs, sm.add_constant(points[:, [3, 50, 120]])).fit()
    assert found.estimates[120] == pytest.approx(added.params[3])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 3 * x[..., 0] + 5 * x[..., 1] * x[..., 2] * (1 - x[..., 3]),
        lambda x: np.exp(x[..., 0] + 2 * x[..., 1] - 1.5 * x[..., 2] + 0.7 * x[..., 3]),
        lambda x: -np.exp(x[..., 0] + 2 * x[..., 1] - 1.5 * x[..., 2] + 0.7 * x[..., 3]),
    ],
)
def test_an_effect_is_the_average_over_all_corners(function):
    corners = np.array(list(product([0.0, 1.0], repeat=4)))
    truth = function(corners) @ (2 * corners - 1) / 8
    points = search_points(levels_of(100), 2, 0, 70)
    found = effects_of(points, function(points), is_noisy=False)
    assert found.estimates == pytest.approx(np.pad(truth, (0, 96)), abs=1e-6)


@pytest.mark.parametrize(
    ("outputs", "penalties"),
    [
        ([0, 3, 4, 5, 7, 9, 12, 999, 999], [999]),
        ([0, 3, 4, 5, 7, 9, 12, 1e10, -1e30, 9999], [-1e30, 9999, 1e10]),
        ([0, 0, 5, 5, 5, 1e10], [1e10]),
        ([0, 1, 0, 1, 1000, 1001, 1000], []),
        ([1, 1, 1e3, 1e3, 1e3, 1e6, 1e6, 1e9], []),
        ([1, 1, 1, 1, 1, 10], []),
        ([], []),
    ],
)
def test_a_penalty_is_told_from_a_large_effect(outputs, penalties):
    assert penalty_values(np.array(outputs, dtype=float)) == penalties
