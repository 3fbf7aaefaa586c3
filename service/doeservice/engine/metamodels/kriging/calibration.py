"""How wide a fitted model's error bars must be.

The Kriging variance is right for a draw from a Gaussian process with known parameters. A
simulator's response is no such draw, and the parameters were tuned to its data. The two constants
here were measured on standard test functions, with and without noise.

A prediction variance that counts the error of the estimated parameters.

Data are drawn from the fitted model, and the parameters are estimated again from each draw. With
the true parameters a prediction's error is independent of the data, so the mean squared error is
the Kriging variance plus the mean squared change that the new estimates make. No outputs need be
drawn at the new inputs, which therefore need not be known in advance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.training import TrainingSet

# With p parameters tuned to ν values, new squared errors are about exp(5p/ν) times those seen.
_OPTIMISM = 5.0
# Errors over their standard errors have the tails of this Student's t, however many the data.
_TAIL_DEGREES = 4.0


def calibrate(model: KrigingModel, parameter_count: float) -> None:
    """Set the inflation and the degrees of freedom, from the leave-one-out errors."""
    training, overconfidence = model.training, model.overconfidence
    degrees = len(training) - len(training.trend)
    parameter_count = min(max(parameter_count, 0.0), degrees)
    # Small errors may be luck, so cross-validation gets only half a say in narrowing, and none
    # where the variance rests on the noise.
    seen = max(overconfidence, 1.0 if model.noise.any() else np.sqrt(overconfidence))
    tuning = parameter_count / degrees * (1 - _noise_share(model))
    model.inflation = float(seen * np.exp(_OPTIMISM * tuning))
    model.degrees_of_freedom = max(degrees - parameter_count, degrees / 3, 1.0)
    if training.common_seeds is not None:
        shared = training.common_seeds.degrees_of_freedom
        model.degrees_of_freedom = min(model.degrees_of_freedom, shared)


def _noise_share(model: KrigingModel) -> float:
    """Of a leave-one-out error's variance, on average. No tuning can make that part smaller."""
    shares = model.noise / model.process_variance / model.system.leave_one_out.variances
    shares = shares[np.isfinite(shares)]
    # Common seeds can make an error smaller than the noise.
    return float(np.minimum(shares, 1).mean()) if len(shares) else 0.0


def critical_value(confidence: float, degrees_of_freedom: float) -> float:
    """An interval's half-width in standard errors: at 95%, 1.96 if the data are many.

    The variance is in doubt twice: it differs from place to place, and its level is estimated.
    Such doubts add up as the reciprocals of their degrees of freedom.
    """
    degrees = 1 / (1 / _TAIL_DEGREES + 1 / degrees_of_freedom)
    tail_deviation = np.sqrt(_TAIL_DEGREES / (_TAIL_DEGREES - 2))
    return float(-stdtrit(degrees, (1 - confidence) / 2) / tail_deviation)


# Each sample is a fit of its own, and is saved with two numbers for each scenario.
MAX_SCENARIOS = 500


def bootstrapped(
    model: KrigingModel,
    refit: Callable[[TrainingSet], KrigingModel],
    count: int,
    rng: np.random.Generator,
) -> KrigingModel:
    """The model with `count` resamples.

    It keeps its inflation, since draws from the model cannot show how the model is wrong.
    """
    training, system = model.training, model.system
    resamples = []
    for _ in range(count):
        draw = system.cholesky @ rng.normal(0, np.sqrt(model.process_variance), len(training))
        drawn = replace(training, values=training.basis @ system.trend_coefficients + draw)
        resamples.append((refit(drawn).surface, replace(model, training=drawn).surface))
    return replace(model, resamples=tuple(resamples))
