"""The quick formulas against slow, plain ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, special, stats

from doeservice.engine.metamodels.kriging.kernel import FAMILIES, Kernel, Metric
from doeservice.engine.metamodels.kriging.likelihood import Likelihood
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.system import SMALLEST_JITTER, KrigingSystem
from doeservice.engine.metamodels.kriging.training import TrainingSet
from tests.engine.metamodels.kriging.cases import hypercube, wave

IS_CATEGORICAL = np.array([False, False, True])
LENGTH_SCALES = np.array([0.3, 0.5, 1.2])


def mixed_inputs(size, seed):
    inputs = hypercube(size, 3, seed)
    inputs[:, 2] = np.floor(3 * inputs[:, 2])
    return inputs


@pytest.fixture(params=[(family, noise) for family in FAMILIES for noise in (0, 0.1)], ids=str)
def model(request):
    family, noise = request.param
    inputs = mixed_inputs(15, seed=1)
    values = wave(inputs) + (inputs[:, 2] == 1)
    training = TrainingSet(inputs, IS_CATEGORICAL, values, noise * inputs[:, 0], 0.0, 1.0)
    return KrigingModel(training, Kernel(family, Metric(LENGTH_SCALES, IS_CATEGORICAL)), 2, 1, 10)


def test_correlations_follow_their_definitions(model):
    inputs, others = model.training.inputs, mixed_inputs(4, seed=2)
    differences = others[:, None] - inputs
    differences[..., 2] = differences[..., 2] != 0
    distances = np.linalg.norm(differences / LENGTH_SCALES, axis=2)
    s = np.sqrt(5) * distances
    expected = {
        "gaussian": np.exp(-(distances**2) / 2),
        "matern52": 2**-1.5 / special.gamma(2.5) * s**2.5 * special.kv(2.5, s),
    }
    assert model.correlations(others) == pytest.approx(expected[model.kernel.family])


def test_predictions_solve_the_lagrange_system(model):
    training, others = model.training, mixed_inputs(6, seed=2)
    size = len(training)
    bordered = np.ones((size + 1, size + 1))
    bordered[:size, :size] = model.correlations(training.inputs) + np.diag(training.noise / 2)
    bordered[size, size] = 0
    cross, among = model.correlations(others), model.kernel.correlations(others, others)
    right_side = np.vstack([cross.T, np.ones(len(others))])
    solution = np.linalg.solve(bordered, right_side)
    covariances = among - right_side.T @ solution

    assert model.system.weights(cross) == pytest.approx(solution[:size].T, abs=1e-7)
    assert model.system.means(cross) == pytest.approx(training.values @ solution[:size])
    assert model.system.variances(cross) == pytest.approx(covariances.diagonal())
    assert model.system.covariances(cross, among) == pytest.approx(covariances, abs=1e-9)


def test_leave_one_out_equals_refits_with_the_parameters_held(model):
    training = model.training
    errors, variances = model.leave_one_out()
    for row in range(len(training)):
        refit = replace(model, training=training.subset(np.delete(np.arange(len(training)), row)))
        cross = refit.correlations(training.inputs[[row]])
        assert errors[row] == pytest.approx(training.values[row] - refit.system.means(cross)[0])
        variance = refit.error_variance * refit.system.variances(cross)[0] + training.noise[row]
        assert variances[row] == pytest.approx(variance)


def parameters_of(model):
    return np.log([*LENGTH_SCALES, 2] if model.training.is_noisy else LENGTH_SCALES)


def test_deviance_is_that_of_contrasts_free_of_the_mean(model):
    training = model.training
    likelihood, parameters = Likelihood(training, model.kernel.family), parameters_of(model)
    correlations = model.correlations(training.inputs)
    _, variance = likelihood.solve(parameters, correlations)
    contrasts = linalg.null_space(np.ones((1, len(training))))
    covariance = contrasts.T @ (variance * correlations + np.diag(training.noise)) @ contrasts
    density = stats.multivariate_normal(cov=covariance).logpdf(training.values @ contrasts)
    constant = np.log(len(training)) - (len(training) - 1) * np.log(2 * np.pi)
    assert likelihood.deviance(parameters)[0] == pytest.approx(-2 * density + constant)


def test_gradient_equals_finite_differences(model):
    deviance = Likelihood(model.training, model.kernel.family).deviance
    parameters = parameters_of(model)
    differences = [
        (deviance(parameters + step)[0] - deviance(parameters - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(parameters))
    ]
    assert deviance(parameters)[1] == pytest.approx(differences, rel=1e-5)


def test_jitter_grows_only_until_the_matrix_can_be_factorized():
    indefinite = np.array([[1, 1 + 3e-9], [1 + 3e-9, 1]])
    assert KrigingSystem(np.eye(2), np.zeros(2), np.ones(2)).jitter == SMALLEST_JITTER
    assert KrigingSystem(indefinite, np.zeros(2), np.ones(2)).jitter == pytest.approx(1e-8)
