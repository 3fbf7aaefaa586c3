"""Data on which Kriging programs are known to break."""

import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.data import collect
from doeservice.engine.history import Run, Scenario
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from tests.engine.metamodels.kriging.cases import (
    data_of,
    fit_data,
    fit_points,
    hypercube,
    rmse,
    unit_cube,
    wave,
)

STUDY = unit_cube(2)
POINTS, TEST_POINTS = hypercube(25, 2), hypercube(300, 2, seed=99)


def error_of(predictor):
    return rmse(predictor, TEST_POINTS, wave(TEST_POINTS))


@pytest.fixture(scope="module")
def clean():
    return fit_points(STUDY, POINTS, wave(POINTS))[1]


def test_equal_inputs_with_equal_outputs_are_exact(clean):
    fit, predictor = fit_points(STUDY, POINTS, [[output] * 3 for output in wave(POINTS)])
    assert fit.report.noise_std == 0
    assert error_of(predictor) == pytest.approx(error_of(clean), rel=0.1)


@pytest.mark.parametrize("twins", [1, 25])
def test_inputs_a_billionth_apart(clean, twins):
    points = np.vstack([POINTS, POINTS[:twins] + 1e-9])
    fit, predictor = fit_points(STUDY, points, wave(points))
    assert error_of(predictor) < 1.5 * error_of(clean)
    assert 0 < fit.report.jitter < 1e-9
    assert f"results of {twins} scenario" in fit.report.warnings[0]
    assert fit.diagnostics.verdict == "adequate"


def test_near_duplicates_do_not_predict_each_other():
    outputs = np.random.default_rng(0).normal(size=25)
    fit, _ = fit_points(STUDY, np.vstack([POINTS, POINTS + 1e-9]), np.tile(outputs, 2))
    assert fit.diagnostics.verdict == "inadequate"


def test_800_points_in_two_factors():
    points = hypercube(800, 2)
    fit, predictor = fit_points(STUDY, points, wave(points), correlation="gaussian")
    assert error_of(predictor) < 1e-5
    assert fit.diagnostics.verdict == "adequate"


def test_equal_inputs_with_different_outputs_show_noise_everywhere():
    rng = np.random.default_rng(0)
    samples = [
        rng.normal(wave(point), 0.2, 30 if row < 2 else 1) for row, point in enumerate(POINTS)
    ]
    fit, predictor = fit_points(STUDY, POINTS, samples)
    assert fit.report.noise_std == pytest.approx(0.2, rel=0.3)
    assert predictor.predict(POINTS, 0.95).std_error.min() > 0.01


@pytest.mark.parametrize("constant", [0.0, 0.1, -1e300])
def test_constant_output(constant):
    fit, predictor = fit_points(STUDY, POINTS, [[constant] * (1 + row % 3) for row in range(25)])
    assert predictor.predict(TEST_POINTS, 0.95).mean == pytest.approx(constant)
    assert [scale.length_scale for scale in fit.report.length_scales] == [None, None]
    assert "same in every scenario" in fit.report.warnings[0]
    assert fit.diagnostics.cross_validation.q_squared is None


def test_equal_means_of_noisy_outputs():
    _, predictor = fit_points(STUDY, POINTS, [[1.0, 3.0]] * 25)
    predicted = predictor.predict(TEST_POINTS, 0.95)
    assert predicted.mean == pytest.approx(2)
    assert predicted.std_error.min() >= 1 / np.sqrt(25)


def test_constant_input():
    points = np.column_stack([np.linspace(0, 1, 12), np.full(12, 0.5)])
    fit, predictor = fit_points(STUDY, points, wave(points))
    along, beside = np.array([[0.33, 0.5]]), np.array([[0.33, 1.0]])
    assert rmse(predictor, along, wave(along)) < 1e-4
    assert predictor.predict(beside, 0.95).std_error > 0.3
    assert fit.report.length_scales[1].length_scale is None
    assert "'x1'" in fit.report.warnings[0]


@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9), (1e-300, 0), (5e307, 0)]
)
def test_the_size_of_the_outputs_does_not_matter(clean, scale, offset):
    fit, predictor = fit_points(STUDY, POINTS, offset + scale * wave(POINTS))
    restored = (predictor.predict(TEST_POINTS, 0.95).mean - offset) / scale
    assert np.sqrt(np.mean((restored - wave(TEST_POINTS)) ** 2)) < 1.5 * error_of(clean)
    assert fit.diagnostics.verdict == "adequate"


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_nor_does_the_size_of_the_noise(scale):
    samples = wave(POINTS)[:, None] + np.random.default_rng(0).normal(0, 0.2, (25, 4))
    plain, scaled = (fit_points(STUDY, POINTS, size * samples)[0] for size in (1, scale))
    assert scaled.report.noise_std / scale == pytest.approx(plain.report.noise_std)


def test_data_in_a_small_corner_of_the_ranges(clean):
    _, predictor = fit_points(STUDY, POINTS * 1e-5, wave(POINTS))
    assert rmse(predictor, TEST_POINTS * 1e-5, wave(TEST_POINTS)) < 1.5 * error_of(clean)


def test_far_from_the_data_the_prediction_is_the_mean():
    fit, predictor = fit_points(STUDY, POINTS, wave(POINTS))
    predicted = predictor.predict(np.array([[1e100, -1e100]]), 0.95)
    assert predicted.mean == pytest.approx([fit.report.process_mean])
    assert predicted.std_error > fit.report.process_std * fit.report.variance_inflation**0.5


def test_two_points_are_refused_and_three_get_no_verdict():
    with pytest.raises(InputError, match="at least 3 clearly different scenarios, and 'y' has 2"):
        fit_points(STUDY, POINTS[:2], [1, 2])
    assert fit_points(STUDY, POINTS[:3], [1, 2, 4])[0].diagnostics.verdict == "unknown"


def test_too_many_scenarios_are_refused():
    data = data_of(STUDY, POINTS, wave(POINTS))
    with pytest.raises(InputError, match="DOE_MAX_KRIGING_SCENARIOS"):
        KrigingOptions(kind="kriging").check(STUDY, data, Limits(max_kriging_scenarios=24))


def test_each_response_has_its_own_model_and_failed_runs_get_no_value():
    study = unit_cube(2, responses=[{"name": "a"}, {"name": "b"}])
    scenarios = []
    for number, (x, y) in enumerate(POINTS, 1):
        done = Run(1, "completed", {"a": np.sin(5 * x), "b": np.sin(5 * y)})
        run = Run(1, "failed", None) if x + y > 1.5 else done
        scenarios.append(Scenario(number, str(number), np.array([x, y]), [run]))
    survivors = [each.number for each in scenarios if each.runs[0].status == "completed"]
    assert len(survivors) < len(scenarios)
    for active, response in enumerate(study.responses):
        fit, _ = fit_data(study, collect(study, scenarios, response))
        scales = [each.length_scale for each in fit.report.length_scales]
        assert scales[active] < scales[1 - active] / 50
        assert [each.scenario for each in fit.diagnostics.cross_validation.points] == survivors
