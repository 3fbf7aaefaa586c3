import numpy as np
import pytest

from benchmarks.audit.problems import synthetic_problems
from benchmarks.audit.trials import Trial, score
from doeservice.engine.metamodels.predictor import Predictions


@pytest.mark.parametrize("problem", synthetic_problems(is_noisy=True), ids=lambda each: each.name)
def test_the_runs_average_to_the_stated_mean(problem):
    rng = np.random.default_rng(0)
    points = rng.random((4000, problem.factor_count))
    errors = problem.runs(points, rng) - problem.mean(points)
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))


def test_a_fit_is_scored_by_its_relative_error_and_its_coverage():
    means, errors = np.array([-2.0, -2, 2, 2]), np.array([1.0, -1, 1, -1])
    trial = Trial("", None, None, None, means, np.zeros(4))
    predicted = means - errors
    intervals = Predictions(predicted, None, predicted - 0.5, predicted + 1.5)
    assert score(trial, intervals) == pytest.approx((0.5, 0.5))
