"""The quick formulas against slow, plain ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, special, stats

from doeservice.engine.metamodels.gaussian_process.kernels import (
    FAMILIES,
    AnisotropicMetric,
    InputWarping,
    Kernel,
)
from doeservice.engine.metamodels.gaussian_process.system import MIN_JITTER, KrigingSystem
from doeservice.engine.metamodels.kriging.crn import CrnCorrelation
from doeservice.engine.metamodels.kriging.hyperparameters import KernelStructure, ParameterLayout
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.reml import RestrictedLikelihood
from doeservice.engine.metamodels.kriging.training import TrainingSet, Trend
from doeservice.engine.study.terms import Column
from tests.engine.metamodels.kriging.cases import hypercube, wave

SIZE = 15
IS_CATEGORICAL = np.array([False, False, True])
LENGTH_SCALES = np.array([0.3, 0.5, 1.2])
VECTOR = np.array([*np.log(LENGTH_SCALES), 0.8, -1.5, 0, -2, 0.5, 0, -1, -3, 0.7])
LINE = Trend((Column((), ()), Column((0,), (0,)), Column((2,), (1,))))
SEEDS = CrnCorrelation(
    (np.arange(3),) * SIZE, np.full(SIZE, 4), np.resize([1, -1], SIZE), 0.8, -0.5, 1.0
)

# A form, the noise's size, and other fields of the training set.
CASES = {
    "gaussian": (KernelStructure("gaussian"), 0, {}),
    "noise": (KernelStructure("matern52"), 0.1, {}),
    "nugget": (KernelStructure("matern32", has_nugget=True), 0, {}),
    "trend": (KernelStructure("power_exponential", 1.5), 0, {"trend": LINE}),
    "additions": (KernelStructure("cauchy", is_warped=True, is_layered=True), 0, {}),
    "all": (
        KernelStructure("cauchy", 2, True, True, True),
        0.1,
        {
            "trend": LINE,
            "common_seeds": SEEDS.with_independent_shares(),
            "nugget_shape": np.linspace(0.5, 1.5, SIZE),
        },
    ),
    # Models saved by version 0.1 have a full noise covariance. They are never refitted.
    "saved": (KernelStructure("cauchy"), 0.1, {"common_seeds": SEEDS}),
}


def mixed_inputs(size, seed):
    inputs = hypercube(size, 3, seed)
    inputs[:, 2] = np.floor(3 * inputs[:, 2])
    return inputs


@pytest.fixture(params=CASES)
def case(request):
    """The likelihood as a function, its free places, and the model and covariances at VECTOR."""
    structure, noise, fields = CASES[request.param]
    inputs = mixed_inputs(SIZE, seed=1)
    values = wave(inputs) + (inputs[:, 2] == 1)
    training = TrainingSet(inputs, IS_CATEGORICAL, values, noise * inputs[:, 0], 0, 1, **fields)
    layout = ParameterLayout(training)
    here = RestrictedLikelihood(training, layout, structure, VECTOR)
    model = KrigingModel(training, here.kernel, here.variance, nugget=here.nugget)
    covariances = here.variance * (
        model.correlations(inputs) + np.diag(training.nuggets(here.nugget))
    )
    covariances += np.column_stack([training.noise_times(unit) for unit in np.eye(SIZE)])
    return (
        lambda at: RestrictedLikelihood(training, layout, structure, at),
        layout.free(structure),
        model,
        covariances,
    )


def matern(smoothness, distances):
    s = np.sqrt(2 * smoothness) * distances
    bessel = s**smoothness * special.kv(smoothness, s)
    return 2 ** (1 - smoothness) / special.gamma(smoothness) * bessel


@pytest.mark.parametrize("family", FAMILIES)
def test_correlations_and_slopes_follow_their_definitions(family):
    inputs, others = mixed_inputs(SIZE, seed=1), mixed_inputs(4, seed=2)
    differences = others[:, None] - inputs
    differences[..., 2] = differences[..., 2] != 0
    squared = np.square(differences / LENGTH_SCALES).sum(axis=2)
    definition = {
        "gaussian": lambda squared: np.exp(-squared / 2),
        "cauchy": lambda squared: 1 / (1 + squared / 2),
        "matern52": lambda squared: matern(2.5, np.sqrt(squared)),
        "matern32": lambda squared: matern(1.5, np.sqrt(squared)),
        "power_exponential": lambda squared: np.exp(-(np.sqrt(squared) ** 1.3) / 2),
        "linear": lambda squared: 1 - np.sqrt(squared),
    }[family]
    kernel = Kernel(family, AnisotropicMetric(LENGTH_SCALES, IS_CATEGORICAL), power=1.3)
    assert kernel.correlations(others, inputs) == pytest.approx(definition(squared))
    slopes = (definition(squared + 1e-6) - definition(squared - 1e-6)) / 2e-6
    assert FAMILIES[family].slope(squared, definition(squared), 1.3) == pytest.approx(slopes, 1e-5)


def test_the_warping_strength_is_the_log_ratio_of_the_slopes_at_the_ends_and_beyond():
    warp = InputWarping(np.array([0]), np.zeros(1), np.ones(1), np.array([2.0]))
    inputs = np.array([-9, -0.5, -0.5 + 1e-7, 0.5 - 1e-7, 0.5, 9])
    slopes = np.diff(warp.apply(inputs[:, None])[:, 0]) / np.diff(inputs)
    assert np.log(slopes[[3, 4]] / slopes[[1, 0]]) == pytest.approx([2, 2], rel=1e-5)


def test_predictions_solve_the_lagrange_system(case):
    _, _, model, covariances = case
    training, others = model.training, mixed_inputs(6, seed=2)
    basis, cross = training.trend.basis(others), model.correlations(others)
    corner = np.zeros((len(training.trend),) * 2)
    bordered = np.block([[covariances, training.basis], [training.basis.T, corner]])
    right_side = np.vstack([model.process_variance * cross.T, basis.T])
    solution = np.linalg.solve(bordered, right_side)
    among = model.kernel.correlations(others, others)
    errors = model.process_variance * among - right_side.T @ solution

    if training.shared_covariance is not None:
        errors += solution[:SIZE].T @ training.shared_covariance @ solution[:SIZE]

    means, variances = model.moments(others)
    assert model.system.weights(cross, basis) == pytest.approx(solution[:SIZE].T, abs=1e-7)
    assert means == pytest.approx(training.values @ solution[:SIZE])
    assert model.means(others) == pytest.approx(means)
    assert variances == pytest.approx(errors.diagonal())
    assert model.fitted_values() == pytest.approx(model.means(training.inputs))
    if len(training.trend) == 1:
        relative = model.system.covariances(cross[:2], cross, among[:2])
        assert model.process_variance * relative == pytest.approx(errors[:2], abs=1e-9)


@pytest.mark.parametrize(
    "case", [name for name in CASES if name not in ("all", "saved")], indirect=True
)
def test_leave_one_out_equals_refits_with_the_parameters_held(case):
    model = case[2]
    training, (errors, variances) = model.training, model.leave_one_out()
    for row in range(SIZE):
        refit = replace(model, training=training.subset(np.delete(np.arange(SIZE), row)))
        [mean], [variance] = refit.moments(training.inputs[[row]])
        assert errors[row] == pytest.approx(training.values[row] - mean)
        assert variances[row] == pytest.approx(variance + model.noise[row])


def test_deviance_is_that_of_contrasts_free_of_the_trend(case):
    likelihood, _, model, covariances = case
    basis = model.training.basis
    contrasts = linalg.null_space(basis.T)
    normal = stats.multivariate_normal(cov=contrasts.T @ covariances @ contrasts)
    density = normal.logpdf(model.training.values @ contrasts)
    constant = np.linalg.slogdet(basis.T @ basis)[1] - contrasts.shape[1] * np.log(2 * np.pi)
    assert likelihood(VECTOR).deviance == pytest.approx(-2 * density + constant)


@pytest.mark.parametrize("case", [name for name in CASES if name != "saved"], indirect=True)
def test_gradient_equals_finite_differences(case):
    likelihood, free, _, _ = case
    differences = [
        (likelihood(VECTOR + step).deviance - likelihood(VECTOR - step).deviance) / 2e-5
        for step in 1e-5 * np.eye(len(VECTOR))[free]
    ]
    assert likelihood(VECTOR).derivatives()[0] == pytest.approx(differences, rel=1e-4)


def test_jitter_grows_only_until_the_matrix_can_be_factorized():
    indefinite = np.array([[1, 1 + 3e-9], [1 + 3e-9, 1]])
    assert KrigingSystem(np.eye(2), np.zeros(2), np.ones(2)).jitter == MIN_JITTER
    assert KrigingSystem(indefinite, np.zeros(2), np.ones(2)).jitter == pytest.approx(1e-8)
