"""The restricted likelihood of the parameters, with its gradient and curvature."""

import numpy as np
from scipy.linalg import blas

from doeservice.engine.metamodels.kriging.families import FAMILIES
from doeservice.engine.metamodels.kriging.model import relative_noise
from doeservice.engine.metamodels.kriging.parameters import NUGGET, SHARE, VARIANCE, Form, Layout
from doeservice.engine.metamodels.kriging.system import KrigingSystem
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.schema import Floats

# A trend may fit perfectly, and the logarithm of what is left must stay finite.
SMALLEST_VARIANCE = 1e-30


class Likelihood:
    """At one vector of parameters.

    The deviance, -2 log likelihood but for a constant, is
    (n - q) log σ² + log |K| + log |F'K⁻¹F| + y'Qy / σ².
    """

    def __init__(self, training: TrainingSet, layout: Layout, form: Form, vector: Floats) -> None:
        self._training, self._layout, self._form, self._vector = training, layout, form, vector
        self.kernel = kernel = layout.kernel(form, vector)
        self.nugget = float(np.exp(vector[NUGGET])) if form.has_nugget else 0.0
        self._inputs = inputs = kernel.warped(training.inputs)
        self._squared = [metric.squared_distances(inputs, inputs) for _, metric in kernel.layers]
        self._parts = [FAMILIES[form.family].correlation(d, form.power) for d in self._squared]
        correlations = self._parts[0]
        if kernel.second is not None:
            self._change = kernel.second.share * (self._parts[1] - correlations)
            correlations = correlations + self._change

        self.variance = float(np.exp(vector[VARIANCE]))
        noise = relative_noise(training, self.variance, self.nugget)
        self._system = system = KrigingSystem(correlations, noise, training.values, training.basis)
        self._degrees = len(training) - len(training.trend)
        if not training.is_noisy:
            self.variance = max(system.sum_of_squares / self._degrees, SMALLEST_VARIANCE)
        self._misfit = system.sum_of_squares / self.variance
        log_determinant = self._degrees * np.log(self.variance) + system.log_determinant
        self.deviance = float(log_determinant + self._misfit)

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient (p,) and the average information (p, p), for the p free parameters.

        With α = Qy / σ and W = Q - αα', a parameter that changes K by D has the gradient Σ W∘D.
        The average of observed and expected information is about (Dᵢα)'Q(Dⱼα). It stands in for
        the Hessian, and costs far less.
        """
        training, system, size = self._training, self._system, len(self._vector)
        self._alpha = alpha = system.coefficients / np.sqrt(self.variance)
        self._lower = lower = blas.dsyr(
            -1.0, alpha, a=system.lower_precision(), lower=1, overwrite_a=1
        )
        gradient, effects = np.zeros(size), np.zeros((len(training), size))
        self._add_distances(gradient, effects)
        if self.kernel.second is not None:
            rest = 1 - self.kernel.second.share
            gradient[SHARE] = 2 * rest * np.vdot(lower.T, self._change)
            effects[:, SHARE] = rest * (self._change @ alpha)
        gradient[NUGGET], effects[:, NUGGET] = self.nugget * lower.trace(), self.nugget * alpha

        # σ² scales all of K but the known noise. Kα is y / σ but for the trend, which Q ignores.
        effects[:, VARIANCE] = training.values / np.sqrt(self.variance)
        if training.is_noisy:
            by_noise = lower.diagonal() @ training.noise
            if training.common_seeds is not None:
                by_noise = 2 * np.vdot(lower.T, training.noise_covariance) - by_noise
            gradient[VARIANCE] = self._degrees - self._misfit - by_noise / self.variance
            effects[:, VARIANCE] -= training.noise_times(alpha) / self.variance

        free = self._layout.free(self._form)
        free[VARIANCE] = True
        contrasts = system.contrasts(effects[:, free])
        information = contrasts.T @ contrasts
        if training.is_noisy:
            return gradient[free], information
        # σ² follows the others at its optimum, which leaves them this much information.
        shared = information[:-1, -1] / np.sqrt(information[-1, -1] + SMALLEST_VARIANCE)
        return gradient[free][:-1], information[:-1, :-1] - shared[:, None] * shared

    def _add_distances(self, gradient: Floats, effects: Floats) -> None:
        """The gradient and Dα for the parameters that act through the distances."""
        layout, warp, form = self._layout, self.kernel.warp, self._form
        count = self._inputs.shape[1]
        left = right = self._inputs - self._inputs.sum(axis=0) / len(self._inputs)
        if warp is not None:
            right = np.concatenate([left, warp.derivatives(self._training.inputs)], axis=1)
            left = np.concatenate([left, left[:, warp.factors]], axis=1)

        for layer, (share, metric) in enumerate(self.kernel.layers):
            slopes = FAMILIES[form.family].slope(
                self._squared[layer], self._parts[layer], form.power
            )
            slopes.flat[:: len(slopes) + 1] = 0
            sums, products = self._pair_sums(slopes, left, right)
            for factor in metric.is_categorical.nonzero()[0]:
                change = slopes * (self._inputs[:, factor, None] != self._inputs[:, factor])
                sums[factor] = 2 * np.vdot(self._lower.T, change)
                products[:, factor] = change @ self._alpha

            scales = 2 * share / np.square(metric.length_scales)
            places = layout.second if layer else layout.first
            gradient[places] = -scales * sums[:count]
            effects[:, places] = -scales * products[:, :count]
            if warp is not None:
                bends = layout.bends.start + warp.factors
                gradient[bends] += scales[warp.factors] * sums[count:]
                effects[:, bends] += scales[warp.factors] * products[:, count:]

    def _pair_sums(self, slopes: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Σ W∘D (c,) and Dα (n, c) for Dᵢⱼ = Sᵢⱼ (uᵢ - uⱼ)(vᵢ - vⱼ), u and v being c columns each.

        Multiplied out, these are a few matrix products, and need no n × n × c array.
        """
        count, both = left.shape[1], left * right
        columns = np.concatenate([np.ones((len(left), 1)), left, right, both], axis=1)
        weighted = blas.dsymm(1.0, (self._lower.T * slopes).T, columns[:, : count + 1], lower=1)
        sums = 2 * (weighted[:, 0] @ both - (right * weighted[:, 1:]).sum(axis=0))
        moments = slopes @ (columns * self._alpha[:, None])
        of_left, of_right = moments[:, 1 : count + 1], moments[:, count + 1 : -count]
        return sums, both * moments[:, :1] - left * of_right - right * of_left + moments[:, -count:]
