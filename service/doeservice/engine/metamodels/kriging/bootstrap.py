"""A prediction variance that counts the error of the estimated parameters.

Data are drawn from the fitted model, and the parameters are estimated again from each draw. With
the true parameters a prediction's error is independent of the data, so the mean squared error is
the Kriging variance plus the mean squared change that the new estimates make. No outputs need be
drawn at the new inputs, which therefore need not be known in advance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.training import TrainingSet

# Each sample is a fit of its own, and is saved with two numbers for each scenario.
MOST_SCENARIOS = 500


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
