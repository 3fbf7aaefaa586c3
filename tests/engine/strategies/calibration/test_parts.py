"""The quick linear algebra against dense matrices and the general Kriging equations."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from doeservice.engine.metamodels.gaussian_process.system import KrigingSystem
from doeservice.engine.strategies.calibration import metamodel
from doeservice.engine.strategies.calibration.measurement_errors import ErrorModel, _Covariance


@pytest.mark.parametrize("model", [ErrorModel(), ErrorModel(0.4, 2.0, 0.9), ErrorModel(1.0, 0.5)])
def test_the_banded_covariance_of_the_errors_equals_the_dense_one(model):
    rng = np.random.default_rng(0)
    places, (levels, residuals, *absorbed) = rng.random(15).cumsum(), rng.normal(size=(4, 15))
    absorbed, (share, length, growth) = np.array(absorbed), model
    sizes = np.sqrt(1 - growth + growth * levels**2 / np.mean(levels**2))
    dense = share * np.exp(-np.abs(places[:, None] - places) / length) + (1 - share) * np.eye(15)
    dense *= np.outer(sizes, sizes)
    system = KrigingSystem(
        dense, np.zeros((15, 15)) + np.diag(dense.diagonal() - 1), residuals, absorbed.T
    )

    banded = _Covariance(model, places, levels)
    expected = system.log_determinant, system.sum_of_squares
    assert banded.restricted(residuals, absorbed) == pytest.approx(expected)
    assert banded.along(absorbed) == pytest.approx(absorbed @ dense @ absorbed.T)


@pytest.fixture
def scores_and_likelihood():
    rng = np.random.default_rng(0)
    inputs = np.column_stack([rng.random((25, 2)) - 0.5, rng.integers(3, size=25)])
    scores = np.column_stack([np.sin(3 * inputs[:, 0]) + inputs[:, 2], np.exp(inputs[:, 1])])
    scores += [0.01, 0.1] * rng.normal(size=(25, 2))
    shape, is_categorical = rng.uniform(0.5, 5, 25), np.array([False, False, True])
    return scores, shape, metamodel._RestrictedLikelihood(inputs, is_categorical, shape, np.inf)


def system_at(vector, scores, likelihood):
    kernel = likelihood.layout.kernel(metamodel._STRUCTURE, vector)
    return metamodel._SharedSystem(likelihood, kernel, scores, np.zeros(2))


def test_each_score_is_predicted_as_by_its_own_kriging_system(scores_and_likelihood):
    scores, shape, likelihood = scores_and_likelihood
    shared = system_at(likelihood.layout.centers + 1, scores, likelihood)
    cross = shared.kernel.correlations(likelihood.inputs * [0.9, -1, 1], likelihood.inputs)
    for column, nugget in enumerate(shared.nuggets):
        own = KrigingSystem(shared.correlations, nugget * shape, scores[:, column])
        assert shared.means(cross)[:, column] == pytest.approx(own.means(cross))
        assert shared.relative_variances(cross)[:, column] == pytest.approx(own.variances(cross))
        errors, variances = own.leave_one_out
        expected = errors**2 / variances / (own.sum_of_squares / 24)
        assert shared.squared_standardized_errors()[:, column] == pytest.approx(expected, rel=1e-4)


def test_the_gradient_of_the_deviance_equals_its_finite_differences(scores_and_likelihood):
    scores, _, likelihood = scores_and_likelihood
    vector = likelihood.layout.centers + 0.5
    numeric = approx_fprime(vector, lambda each: system_at(each, scores, likelihood).deviance, 1e-6)
    gradient = likelihood._gradient(system_at(vector, scores, likelihood))
    assert gradient == pytest.approx(numeric, abs=1e-3)
