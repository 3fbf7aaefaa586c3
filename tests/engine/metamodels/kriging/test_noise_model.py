"""Noise that changes over the region, and that is far from normal."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.audit.problems import PROBLEMS
from doeservice.engine.metamodels.kriging.training import merge_near_duplicates, training_set
from doeservice.engine.metamodels.variance_function import smoothed_variances
from tests.engine.metamodels.kriging.cases import (
    coverage,
    data_of,
    fit_data,
    fit_points,
    hypercube,
    unit_cube,
    wave,
)

# A transform could hide a fault of the noise model, and would make these tests slow.
PLAIN = {"response_transform": "none"}
NUMERIC = np.zeros(2, dtype=bool)


def studies(name, size, count, repeats):
    """The relative bias, the relative error and the coverage in each of several studies."""
    problem = PROBLEMS[name]
    study = unit_cube(problem.factor_count, replication={"count": count})
    tests = hypercube(100, problem.factor_count, seed=999)
    truth, results = problem.mean(tests), []
    for repeat in range(repeats):
        points = hypercube(size, problem.factor_count, repeat)
        seeds = 1 + np.arange(count) + count * repeat
        runs = [problem.runs(points, np.random.default_rng(seed)) for seed in seeds]
        data = data_of(study, points, np.transpose(runs))
        _, predictor = fit_data(study, data, **PLAIN)
        errors = predictor.means(tests) - truth
        error = np.sqrt(np.mean(errors**2)) / truth.std()
        results.append((errors.mean() / truth.mean(), error, coverage(predictor, tests, truth)))
    return np.transpose(results)


def margin(values):
    return 3 * np.std(values, ddof=1) / np.sqrt(len(values))


def test_zeros_in_most_scenarios_do_not_flatten_the_rest():
    runs = [[0] * 5] * 7 + [[0, 0, 1, 0, 0], [0, 2, 0, 1, 1], [3, 1, 1, 0, 2]]
    _, predictor = fit_points(unit_cube(1), np.linspace(0, 1, 10)[:, None], runs)
    last = predictor.predict(np.ones((1, 1)), 0.95)
    # The last scenario's own mean is 1.4, with a standard error of 0.5.
    assert last.mean[0] == pytest.approx(1.4, abs=0.5)
    assert last.ci_low[0] < 1.4 < last.ci_high[0]
    assert 0.15 < last.std_error[0] < 0.7


def test_a_response_that_is_often_zero_is_followed():
    _, errors, coverages = studies("censored", 30, 5, repeats=10)
    # A flat prediction has an error of at least 1.
    assert np.median(errors) < 0.65
    assert coverages.mean() > 0.9 - margin(coverages)


@pytest.mark.parametrize(
    ("name", "size", "count", "repeats"),
    [("mm1", 100, 5, 10), ("mm1", 60, 1, 10), ("rare_events", 40, 10, 10)],
)
def test_skewed_noise_does_not_bias_the_mean(name, size, count, repeats):
    biases, _, coverages = studies(name, size, count, repeats)
    assert abs(biases.mean()) < max(margin(biases), 0.03)
    assert coverages.mean() > 0.9 - margin(coverages)


def test_common_seeds_do_not_turn_the_growth_of_a_queue_into_noise():
    problem, study = PROBLEMS["mm1"], unit_cube(1, replication={"count": 5})
    points = hypercube(20, 1)
    for seeds in np.arange(1, 21).reshape(4, 5):
        runs = [[problem.runs(x, np.random.default_rng(s))[0] for s in seeds] for x in points]
        data = replace(data_of(study, points, runs), streams=(seeds,) * 20)
        _, predictor = fit_data(study, data, **PLAIN)
        # The means are unbiased over studies, so a fit that keeps to them is unbiased too.
        assert predictor.means(points).mean() == pytest.approx(data.estimates.mean(), rel=0.03)
        std_error = np.std(np.mean(runs, axis=0), ddof=1) / np.sqrt(5)
        assert predictor.predict(points, 0.95).std_error.mean() > 0.8 * std_error


def test_runs_that_happen_to_agree_earn_no_extra_weight():
    points, degrees_of_freedom = hypercube(40, 2), np.full(40, 3.0)
    true = np.exp(2 * points[:, 0])
    observed = true * np.random.default_rng(0).chisquare(3, 40) / 3
    usual = smoothed_variances(points, NUMERIC, observed, degrees_of_freedom)
    for row in range(5):
        lucky = np.where(np.arange(40) == row, 1e-9, observed)
        smoothed = smoothed_variances(points, NUMERIC, lucky, degrees_of_freedom)
        assert smoothed[row] == pytest.approx(usual[row], rel=0.1)
    # A sample variance with 3 degrees of freedom has a relative error of 0.8.
    assert np.sqrt(np.mean(np.log(usual / true) ** 2)) < 0.4


def test_many_replications_show_that_one_scenario_is_noisier():
    variances = np.append(400.0, np.ones(29))
    smoothed = smoothed_variances(hypercube(30, 2), NUMERIC, variances, np.full(30, 400.0))
    assert smoothed[0] > 200


def test_single_runs_get_wider_intervals_where_they_scatter_more():
    points = hypercube(80, 2)
    outputs = wave(points) + 0.03 * 20 ** points[:, 1] * np.random.default_rng(0).normal(size=80)
    _, predictor = fit_points(unit_cube(2, replication={"count": 1}), points, outputs, **PLAIN)
    quiet, noisy = predictor.predict(np.array([[0.5, 0.1], [0.5, 0.9]]), 0.95).std_error
    assert noisy > 2 * quiet


def test_reported_standard_errors_of_single_runs_are_the_noise():
    study, points = unit_cube(2, replication={"count": 1}), hypercube(30, 2)
    std_errors = np.resize([0.01, 0.5], 30)
    outputs = wave(points) + std_errors * np.random.default_rng(0).normal(size=30)
    data = replace(
        data_of(study, points, outputs), variances=std_errors**2, has_known_variances=True
    )
    training = training_set(study.space, data)
    assert training.to_output_variances(training.noise) == pytest.approx(std_errors**2)

    fit, predictor = fit_data(study, data, **PLAIN)
    assert fit.report.nugget_std == 0
    assert predictor.means(points[::2]) == pytest.approx(outputs[::2], abs=0.03)

    repeated = replace(data, points=np.vstack([points[1] + 1e-9, points[1:]]))
    merged = merge_near_duplicates(study.space, repeated)
    assert merged.variances[0] == pytest.approx((0.01**2 + 0.5**2) / 4)
