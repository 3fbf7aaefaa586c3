"""Intervals on responses that are no draws from a Gaussian process."""

import numpy as np
import pytest
from scipy import stats

from doeservice.engine.metamodels.kriging.calibration import critical_value
from tests.engine.metamodels.kriging.cases import (
    assert_honest,
    fit_points,
    hypercube,
    unit_cube,
    wave,
)

LEVELS = np.array([0.95, 0.99])


def random_response(rng):
    """Power laws and a ratio in five factors, for which a model tunes many parameters."""
    powers, weights = rng.normal(0, 0.7, 5), rng.random(5)
    return lambda x: np.prod((0.3 + x) ** powers, axis=1) + x[:, 0] / (0.2 + x @ weights)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.002])
def test_intervals_hold_when_many_parameters_are_tuned(noise):
    rng, tests, coverages = np.random.default_rng(0), hypercube(300, 5, seed=99), []
    for seed in range(30):
        response, points = random_response(rng), hypercube(40, 5, seed)
        samples = rng.normal(response(points)[:, None], noise, (40, 3 if noise else 1))
        _, predictor = fit_points(unit_cube(5), points, samples)
        errors = np.abs(predictor.means(tests) - response(tests))
        intervals = (predictor.predict(tests, level) for level in LEVELS)
        coverages.append([np.mean(errors <= each.ci_high - each.mean) for each in intervals])
    assert np.all(np.mean(coverages, axis=0) > LEVELS - 3 * stats.sem(coverages))
    assert_honest([at_95 for at_95, _ in coverages])


@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
def test_with_many_data_a_standard_error_is_the_deviation_of_a_heavy_tailed_error(level):
    errors = stats.t(4)
    assert critical_value(level, 1e9) == pytest.approx(errors.interval(level)[1] / errors.std())


@pytest.mark.parametrize("degrees", [1, 2, 5, 30])
def test_few_data_widen_an_interval_at_least_as_students_t_does(degrees):
    assert critical_value(0.95, degrees) > stats.t(degrees).interval(0.95)[1]


def test_the_bootstrap_only_adds_to_the_calibrated_variance():
    points, new = hypercube(15, 2), hypercube(50, 2, seed=1)
    calibrated, bootstrapped = (
        fit_points(unit_cube(2), points, wave(points), **options)[1].predict(new, 0.95)
        for options in ({}, {"variance": "bootstrap", "bootstrap_samples": 10})
    )
    assert bootstrapped.mean == pytest.approx(calibrated.mean)
    assert np.all(bootstrapped.std_error > calibrated.std_error)
