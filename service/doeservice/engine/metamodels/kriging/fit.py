"""The search for the parameters, the choice of a correlation family, and the error bars' width."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from doeservice.engine.metamodels.kriging.kernel import FamilyName, Kernel, Metric
from doeservice.engine.metamodels.kriging.likelihood import Likelihood
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.randomness import generator
from doeservice.engine.scaling import EPSILON
from doeservice.engine.schema import Floats

# Two values fix the mean and the variance, and leave nothing for the correlation.
FEWEST_SCENARIOS = 3

# The starts are compared on a few scenarios; the best is then refined on more.
_FIRST_SEARCH_SIZE = 150
_FIRST_SEARCH_SIZE_PER_FACTOR = 10
_LARGEST_SEARCH_SIZE = 2_000

# Length scales over the spread of the data. The longest lets a factor drop out.
_LENGTH_SCALE_BOUNDS = (0.005, 1e4)
_VARIANCE_BOUNDS = (1e-8, 1e8)
# Length scales over the typical one.
_STARTS = (0.3, 1.5)
# Of a weak prior on the logarithms, which keeps a handful of data away from the bounds.
_PRIOR_WIDTH = 1.5


class _Optimum(NamedTuple):
    objective: float
    parameters: Floats


def fit_model(training: TrainingSet, families: Sequence[FamilyName]) -> KrigingModel:
    """Fit each family, and keep the one with the smallest leave-one-out errors."""
    if training.is_constant:
        kernel = Kernel(families[0], Metric(training.spreads, training.is_categorical))
        return KrigingModel(training, kernel, 0.0, 1.0, len(training) - 1.0)
    fits = [_fit_family(training, family) for family in families]
    return min(fits, key=lambda fit: fit[0])[1]


def _fit_family(training: TrainingSet, family: FamilyName) -> tuple[float, KrigingModel]:
    """The model's leave-one-out score, lower being better, and the model."""
    likelihood = Likelihood(training, family)
    parameters = _estimate(training, family)
    kernel = likelihood.kernel(parameters)
    correlations = kernel.correlations(training.inputs, training.inputs)
    system, variance = likelihood.solve(parameters, correlations)

    errors, variances = system.leave_one_out
    overconfidence = float(np.mean(np.square(errors) / (variances * variance)))
    degrees = _degrees_of_freedom(training)
    # The parameters were tuned to these very data, so new errors are larger than those seen.
    inflation = max(overconfidence, 1.0) * (len(training) - 1) / degrees
    # A geometric mean, lest the few scenarios that can only be extrapolated to decide.
    score = float(np.mean(np.log(np.abs(errors) + EPSILON)))
    return score, KrigingModel(training, kernel, variance, inflation, degrees)


def _degrees_of_freedom(training: TrainingSet) -> float:
    """One less for the mean and for each length scale, but at least a third of the scenarios."""
    return max(len(training) - 1.0 - int(training.varies.sum()), len(training) / 3)


def _estimate(training: TrainingSet, family: FamilyName) -> Floats:
    """The most probable parameters, in the layout of `Likelihood`."""
    search = _Search(training, family)
    factor_count = len(training.is_categorical)
    first_size = max(_FIRST_SEARCH_SIZE, _FIRST_SEARCH_SIZE_PER_FACTOR * factor_count)
    few = _thinned(training, min(first_size, _LARGEST_SEARCH_SIZE))
    optima = [search.descend(few, search.start(multiple)) for multiple in _STARTS]
    best = min(optima, key=lambda optimum: optimum.objective)
    many = _thinned(training, _LARGEST_SEARCH_SIZE)
    return (search.descend(many, best.parameters) if len(many) > len(few) else best).parameters


def _thinned(training: TrainingSet, size: int) -> TrainingSet:
    """A random part of the data. It keeps the extremes, lest it be constant or exact by chance."""
    if len(training) <= size:
        return training
    priorities = generator(0, "kriging subset").random(len(training))
    priorities[[training.values.argmin(), training.values.argmax(), training.noise.argmax()]] = -1
    return training.subset(np.argsort(priorities)[:size])


class _Search:
    """L-BFGS-B on the deviance plus the prior's penalty."""

    def __init__(self, training: TrainingSet, family: FamilyName) -> None:
        self._family = family
        log_spreads = np.log(training.spreads)
        self._factor_count = len(log_spreads)
        # Distances grow as √k, and so must length scales if anything is to stay correlated.
        self._typical = log_spreads + np.log(0.5 * np.sqrt(max(training.varies.sum(), 1)))
        self._bounds = log_spreads[:, None] + np.log(_LENGTH_SCALE_BOUNDS)
        if training.is_noisy:
            self._typical = np.append(self._typical, 0.0)
            self._bounds = np.vstack([self._bounds, np.log(_VARIANCE_BOUNDS)])

    def start(self, multiple: float) -> Floats:
        start: Floats = self._typical.copy()
        start[: self._factor_count] += np.log(multiple)
        return start

    def descend(self, training: TrainingSet, start: Floats) -> _Optimum:
        likelihood = Likelihood(training, self._family)
        size = len(training)

        def objective(parameters: Floats) -> tuple[float, Floats]:
            deviance, gradient = likelihood.deviance(parameters)
            penalty, slopes = _penalty(parameters - self._typical)
            # Per scenario, so that the first step, which is the gradient, has a sane length.
            return (deviance + penalty) / size, (gradient + slopes) / size

        result = minimize(
            objective,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(low, high) for low, high in self._bounds],
            options={"ftol": 1e-5, "gtol": 0.02 / size, "maxiter": 100, "maxls": 8, "maxcor": 20},
        )
        return _Optimum(float(result.fun), result.x)


def _penalty(deviations: Floats) -> tuple[float, Floats]:
    """-2 log density of Student's t with 3 degrees of freedom, and its gradient.

    Its heavy tails let the data overrule it, as they must for a factor without effect.
    """
    spread = 3 * _PRIOR_WIDTH**2
    penalty = 4 * np.log1p(np.square(deviations) / spread).sum()
    return float(penalty), 8 * deviations / (spread + np.square(deviations))
