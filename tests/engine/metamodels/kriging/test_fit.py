"""Accuracy and honesty of Kriging, through its public options."""

import tracemalloc

import numpy as np
import pytest

from doeservice.engine.study import Study
from tests.engine.metamodels.kriging.cases import (
    assert_honest,
    fit_points,
    hypercube,
    rmse,
    unit_cube,
    wave,
)

TEST_POINTS = hypercube(300, 2, seed=99)


@pytest.mark.parametrize("correlation", ["gaussian", "cauchy", "matern52", "matern32"])
def test_exact_data_are_interpolated(correlation):
    points = hypercube(30, 2)
    fit, predictor = fit_points(unit_cube(2), points, wave(points), correlation=correlation)
    at_data = predictor.predict(points, 0.95)
    assert at_data.mean == pytest.approx(wave(points), abs=1e-14)
    assert not at_data.std_error.any()
    assert rmse(predictor, TEST_POINTS, wave(TEST_POINTS)) < 0.04
    assert (fit.report.correlation, fit.diagnostics.verdict) == (correlation, "adequate")


def test_the_default_correlation_suits_the_response():
    points = hypercube(40, 2)
    assert fit_points(unit_cube(2), points, wave(points))[0].report.correlation == "gaussian"
    walk = np.random.default_rng(0).normal(size=80).cumsum().cumsum()
    fit, _ = fit_points(unit_cube(1), np.linspace(0, 1, 80)[:, None], walk, nugget="none")
    assert fit.report.correlation == "matern32"


def test_a_factor_without_effect_drops_out():
    points = hypercube(40, 3)
    fit, _ = fit_points(unit_cube(3), points, wave(points))
    first, second, idle = (scale.length_scale for scale in fit.report.length_scales)
    assert first < second < idle / 50


def test_a_response_without_pattern_is_inadequate():
    outputs = np.random.default_rng(0).normal(size=30)
    assert (
        fit_points(unit_cube(2), hypercube(30, 2), outputs)[0].diagnostics.verdict == "inadequate"
    )


def test_log_and_integer_factors():
    study = Study(
        factors=[
            {"name": "rate", "low": 1e-19, "high": 1e-14, "scale": "log"},
            {"name": "servers", "type": "integer", "low": 1, "high": 9},
        ]
    )
    points, others = study.space.from_unit(hypercube(30, 2)), study.space.from_unit(TEST_POINTS)
    _, predictor = fit_points(study, points, np.sin(np.log10(points[:, 0])) + points[:, 1])
    assert rmse(predictor, others, np.sin(np.log10(others[:, 0])) + others[:, 1]) < 0.01


def test_the_order_of_categorical_levels_means_nothing():
    study = Study(factors=[{"name": "x", "low": 0, "high": 1}, {"name": "c", "levels": [*"abcd"]}])
    points, others = study.space.from_unit(hypercube(32, 2)), study.space.from_unit(TEST_POINTS)

    def response(points):
        return np.sin(5 * points[:, 0]) + np.array([0, 3, -1, 2])[points[:, 1].astype(int)]

    def relabel(points):
        return np.column_stack([points[:, 0], np.array([2, 0, 3, 1])[points[:, 1].astype(int)]])

    _, predictor = fit_points(study, points, response(points))
    _, relabelled = fit_points(study, relabel(points), response(points))
    assert rmse(predictor, others, response(others)) < 0.05
    assert rmse(relabelled, relabel(others), predictor.predict(others, 0.95).mean) < 1e-6


@pytest.mark.parametrize("counts", [[2], [1, 1, 8]], ids=str)
def test_noise_is_smoothed_and_intervals_cover_the_true_mean(counts):
    rng = np.random.default_rng(len(counts) + counts[0])
    coverages, errors, raw_errors = [], [], []
    for seed in range(20):
        points = hypercube(30, 2, seed)
        samples = [
            rng.normal(wave(point), 0.1 + 0.4 * point[0], counts[row % len(counts)])
            for row, point in enumerate(points)
        ]
        _, predictor = fit_points(unit_cube(2), points, samples)
        predicted, truth = predictor.predict(TEST_POINTS, 0.95), wave(TEST_POINTS)
        coverages.append(np.mean((predicted.ci_low < truth) & (truth < predicted.ci_high)))
        errors.append(rmse(predictor, points, wave(points)))
        raw_errors.append(np.std([sample.mean() for sample in samples] - wave(points)))
    assert np.mean(errors) < 0.75 * np.mean(raw_errors)
    assert_honest(coverages)


def test_intervals_cover_draws_from_a_gaussian_process():
    rng = np.random.default_rng(0)
    coverages = []
    for seed in range(30):
        points = np.vstack([hypercube(25, 2, seed), TEST_POINTS[:100]])
        s = np.sqrt(5) * np.linalg.norm((points[:, None] - points) / [0.3, 0.6], axis=2)
        draw = np.linalg.cholesky((1 + s + s**2 / 3) * np.exp(-s)) @ rng.normal(size=len(points))
        _, predictor = fit_points(unit_cube(2), points[:25], draw[:25], correlation="matern52")
        predicted = predictor.predict(points[25:], 0.95)
        coverages.append(np.mean((predicted.ci_low < draw[25:]) & (draw[25:] < predicted.ci_high)))
    assert abs(np.mean(coverages) - 0.95) < 3.5 * np.std(coverages, ddof=1) / np.sqrt(30)


def test_a_noisy_mean_counts_for_less_than_a_precise_one():
    points = np.linspace(0, 1, 9)[:, None]
    samples = [x + 0.01 * np.array([-1, 0, 1] * 3) for x in points[:, 0]]
    samples[4] = 1.5 + 3 * np.array([-1, 0, 1] * 3)
    _, predictor = fit_points(unit_cube(1), points, samples)
    assert predictor.predict(points[[4]], 0.95).mean == pytest.approx([0.5], abs=0.15)


def test_many_predictions_take_little_memory_and_equal_single_ones():
    points, many = hypercube(100, 2), hypercube(20_000, 2)
    _, predictor = fit_points(unit_cube(2), points, wave(points), correlation="matern52")
    tracemalloc.start()
    predicted = predictor.predict(many, 0.95)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(points) * len(many) / 3
    assert predicted.mean[-1] == pytest.approx(predictor.predict(many[-1:], 0.95).mean[0])


def test_input_warping_follows_a_queue_that_nears_saturation():
    points, new = hypercube(12, 1), np.linspace(0.1, 0.9, 50)[:, None]
    outputs, truth = (1 / (1.1 - x[:, 0]) for x in (points, new))
    fit, predictor = fit_points(unit_cube(1), points, outputs)
    _, textbook = fit_points(unit_cube(1), points, outputs, correlation="cauchy")
    assert fit.report.length_scales[0].bend > 1
    assert rmse(predictor, new, truth) < rmse(textbook, new, truth) / 10


def test_a_second_component_models_a_factor_that_acts_alone():
    points = hypercube(40, 2)
    outputs, truth = (np.sin(14 * x[:, 0]) + np.cos(7 * x[:, 1]) for x in (points, TEST_POINTS))
    fit, predictor = fit_points(unit_cube(2), points, outputs)
    _, textbook = fit_points(unit_cube(2), points, outputs, correlation="gaussian")
    assert 0 < fit.report.second_layer_share < 1
    assert rmse(predictor, TEST_POINTS, truth) < rmse(textbook, TEST_POINTS, truth) / 10


def test_the_power_is_estimated_unless_it_is_given():
    def power(outputs, **options):
        options |= {"correlation": "power_exponential", "nugget": "none"}
        return fit_points(unit_cube(1), points, outputs, **options)[0].report.power

    points, walk = np.linspace(0, 1, 80)[:, None], np.random.default_rng(0).normal(size=80).cumsum()
    assert (power(walk), power(np.sin(5 * points[:, 0])), power(walk, power=1.7)) == (1, 2, 1.7)


def test_the_memory_of_a_fit_does_not_grow_with_the_factors():
    points = hypercube(150, 30)
    tracemalloc.start()
    fit_points(unit_cube(30), points, wave(points), correlation="cauchy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 150**2 * 30
