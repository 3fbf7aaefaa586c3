"""Calibration of the prediction variance, by cross-validation and by parametric bootstrap.

The Kriging variance is correct for a draw from a Gaussian process with known parameters. A
simulator's response is no such draw, and the parameters were estimated from its data, so the plain
variance is usually too small. `_OPTIMISM` and `_TAIL_DEGREES_OF_FREEDOM` were measured on standard
test functions, with and without noise.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.training import TrainingSet

# With p parameters estimated from ν values, squared errors at new inputs are about exp(5p/ν) times
# the leave-one-out ones.
_OPTIMISM = 5.0
# Standardized errors have the tails of this Student's t distribution, even with many data.
_TAIL_DEGREES_OF_FREEDOM = 4.0

# Each bootstrap sample needs its own fit, and is saved with two numbers for each scenario.
MAX_BOOTSTRAP_SCENARIOS = 500


def calibrate(model: KrigingModel, parameter_count: float) -> None:
    """Set the model's variance inflation and degrees of freedom from its leave-one-out errors.

    Parameters
    ----------
    model
        The fitted model, which is changed in place.
    parameter_count
        The effective number of kernel parameters that were estimated from the data.
    """
    training, standardized_mse = model.training, model.standardized_mse
    degrees_of_freedom = len(training) - len(training.trend)
    parameter_count = min(max(parameter_count, 0.0), degrees_of_freedom)
    # Small errors may be due to chance, so they reduce the variance only by the square root of
    # their ratio, and not at all if the data are noisy.
    observed_ratio = max(standardized_mse, 1.0 if model.noise.any() else np.sqrt(standardized_mse))
    parameter_share = parameter_count / degrees_of_freedom * (1 - _noise_share(model))
    model.inflation = float(observed_ratio * np.exp(_OPTIMISM * parameter_share))
    model.degrees_of_freedom = max(
        degrees_of_freedom - parameter_count, degrees_of_freedom / 3, 1.0
    )
    if training.common_seeds is not None:
        shared = training.common_seeds.degrees_of_freedom
        model.degrees_of_freedom = min(model.degrees_of_freedom, shared)


def critical_value(confidence: float, degrees_of_freedom: float) -> float:
    """The half-width of an interval in standard errors; 1.96 at 95% if the data are many."""
    combined, divisor = student_distribution(degrees_of_freedom)
    return float(-scipy.special.stdtrit(combined, (1 - confidence) / 2) / divisor)


def student_distribution(degrees_of_freedom: float) -> tuple[float, float]:
    """Standardized errors follow Student's t with these degrees of freedom, over this divisor.

    The variance is uncertain in two ways: it differs between inputs, and its level is estimated.
    The reciprocals of the two degrees of freedom are added to allow for both.
    """
    combined = 1 / (1 / _TAIL_DEGREES_OF_FREEDOM + 1 / degrees_of_freedom)
    return combined, float(np.sqrt(_TAIL_DEGREES_OF_FREEDOM / (_TAIL_DEGREES_OF_FREEDOM - 2)))


def bootstrapped(
    model: KrigingModel,
    refit: Callable[[TrainingSet], KrigingModel],
    count: int,
    rng: np.random.Generator,
) -> KrigingModel:
    """The model with a parametric bootstrap of the error in its estimated parameters.

    Data are drawn from the fitted model, and the parameters are estimated again from each draw
    (compare Den Hertog, Kleijnen and Siem, 2006). With the true parameters, a prediction's error is
    independent of the data. The mean squared error is therefore the Kriging variance plus the mean
    squared change that the new estimates make, and no outputs have to be drawn at new inputs.

    Parameters
    ----------
    model
        The fitted model. It keeps its inflation, because its own draws cannot reveal its misfit.
    refit
        Estimates the parameters from drawn data.
    count, rng
        The number of bootstrap samples, and their source of randomness.
    """
    training, system = model.training, model.system
    resamples = []
    for _ in range(count):
        draw = system.cholesky @ rng.normal(0, np.sqrt(model.process_variance), len(training))
        drawn = replace(training, values=training.basis @ system.trend_coefficients + draw)
        resamples.append(
            (refit(drawn).posterior_mean, replace(model, training=drawn).posterior_mean)
        )
    return replace(model, resamples=tuple(resamples))


def _noise_share(model: KrigingModel) -> float:
    """The average share of noise in the variance of a leave-one-out error."""
    shares = model.noise / model.process_variance / model.system.leave_one_out.variances
    shares = shares[np.isfinite(shares)]
    # Common seeds can make an error smaller than the noise.
    return float(np.minimum(shares, 1).mean()) if len(shares) else 0.0
