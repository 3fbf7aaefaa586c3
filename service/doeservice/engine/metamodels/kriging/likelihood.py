"""The restricted likelihood of the correlation parameters, with its gradient."""

import numpy as np

from doeservice.engine.metamodels.kriging.kernel import FAMILIES, FamilyName, Kernel, Metric
from doeservice.engine.metamodels.kriging.system import KrigingSystem
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.schema import Floats


class Likelihood:
    """A function of the logarithms of the k length scales.

    For exact data the best process variance has a closed form. For noisy data it has none, so
    its logarithm is parameter k + 1.
    """

    def __init__(self, training: TrainingSet, family: FamilyName) -> None:
        self.training = training
        self.family = family
        self._factor_count = len(training.is_categorical)

    def kernel(self, parameters: Floats) -> Kernel:
        length_scales = np.exp(parameters[: self._factor_count])
        return Kernel(self.family, Metric(length_scales, self.training.is_categorical))

    def solve(self, parameters: Floats, correlations: Floats) -> tuple[KrigingSystem, float]:
        """The Kriging system and the process variance, given the kernel's correlations (n, n)."""
        training = self.training
        if training.is_noisy:
            variance = float(np.exp(parameters[-1]))
            return KrigingSystem(correlations, training.noise / variance, training.values), variance
        system = KrigingSystem(correlations, training.noise, training.values)
        return system, system.sum_of_squares / (len(training) - 1)

    def deviance(self, parameters: Floats) -> tuple[float, Floats]:
        """-2 log likelihood but for a constant, and its gradient.

        The value is (n - 1) log σ² + log |K| + log 1'K⁻¹1 + y'Qy / σ², and its derivative with
        respect to the matrix K is Q - Qyy'Q / σ².
        """
        training, family = self.training, FAMILIES[self.family]
        metric = self.kernel(parameters).metric
        squared_distances = metric.squared_distances(training.inputs, training.inputs)
        correlations = family.correlation(squared_distances)
        system, variance = self.solve(parameters, correlations)
        degrees, misfit = len(training) - 1, system.sum_of_squares / variance
        deviance = degrees * np.log(variance) + system.log_determinant + misfit

        derivative = system.precision()
        derivative -= np.outer(system.coefficients, system.coefficients / variance)
        by_variance = degrees - misfit - derivative.diagonal() @ training.noise / variance
        derivative *= family.slope(squared_distances, correlations)
        gradient = -2 * metric.weighted_sums(training.inputs, derivative)
        return float(deviance), np.append(gradient, by_variance) if training.is_noisy else gradient
