"""The restricted likelihood of the parameters, with its gradient and curvature.

The most probable parameters of one form, by damped Newton steps.

The average information gives a good curvature from the first step on, which a general
quasi-Newton method would have to learn. About ten evaluations are enough.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.metamodels.kriging.hyperparameters import (
    NUGGET,
    SHARE,
    VARIANCE,
    Form,
    Layout,
)
from doeservice.engine.metamodels.kriging.kernels import FAMILIES
from doeservice.engine.metamodels.kriging.model import relative_noise
from doeservice.engine.metamodels.kriging.system import KrigingSystem
from doeservice.engine.metamodels.kriging.training import TrainingSet

# A trend may fit perfectly, and the logarithm of what is left must stay finite.
MIN_VARIANCE = 1e-30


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
            self.variance = max(system.sum_of_squares / self._degrees, MIN_VARIANCE)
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
        shared = information[:-1, -1] / np.sqrt(information[-1, -1] + MIN_VARIANCE)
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


_MAX_STEPS = 30
_MAX_FAILURES = 4
_MAX_STEP_LENGTH = 2.0
# In deviance, of which 1 is a standard error's worth. A gain of 0.01 a scenario is a fall of 1%
# in the variance of predictions.
_TOLERANCE = 0.2
_TOLERANCE_PER_SCENARIO = 0.01
# A descent is given up when this many steps like its latest would not reach its goal.
_PATIENCE = 3


class Optimum(NamedTuple):
    form: Form
    vector: Floats
    objective: float  # the deviance plus the prior's penalty
    effective_count: float  # how many of the parameters the data, not the prior, decided


def descend(
    training: TrainingSet, layout: Layout, form: Form, start: Floats, goal: float = np.inf
) -> Optimum:
    """Descend from `start`, for as long as the objective may yet end up below `goal`."""
    descent = _Descent(training, layout, form, start)
    for _ in range(_MAX_STEPS):
        if not descent.advance(goal):
            break
    return descent.optimum()


class _Descent:
    def __init__(self, training: TrainingSet, layout: Layout, form: Form, start: Floats) -> None:
        self._training, self._layout, self._form = training, layout, form
        self._free = layout.free(form)
        self._tolerance = max(_TOLERANCE, _TOLERANCE_PER_SCENARIO * len(training))
        self._damping = 0.0
        self._gains: list[float] = []
        self._last: tuple[Floats, Floats] | None = None  # a step, and the gradient before it
        self._vector = start.clip(layout.lower, layout.upper)
        self._objective = self._evaluate(self._vector)

    def advance(self, goal: float) -> bool:
        """Take a step if one is worth it, and say whether another may be."""
        layout, free, vector = self._layout, self._free, self._vector
        gradient, self._information = self._likelihood.derivatives()
        _, prior_slopes, prior_curvatures = layout.prior(vector, free)
        gradient += prior_slopes
        curvature = self._curvature = self._information + np.diag(prior_curvatures)
        if self._last is not None:
            curvature = _secant(curvature, self._last[0], gradient - self._last[1])
        # A parameter that presses against its bound stays there.
        moves = np.where(gradient > 0, (vector > layout.lower)[free], (vector < layout.upper)[free])

        for _ in range(_MAX_FAILURES):
            step = _newton_step(curvature, gradient, self._damping, moves)
            if not self._is_worthwhile(float(-step @ gradient) / 2, goal):
                return False
            step *= min(1, _MAX_STEP_LENGTH / np.abs(step).max())
            trial = vector.copy()
            trial[free] += step
            trial = trial.clip(layout.lower, layout.upper)
            objective = self._evaluate(trial)
            if objective < self._objective:
                self._gains.append(self._objective - objective)
                self._vector, self._objective = trial, objective
                self._last = (trial - vector)[free], gradient
                self._damping /= 4
                return self._gains[-1] > self._tolerance
            self._damping = max(4 * self._damping, float(-step @ gradient / (step @ step)))
            curvature = self._curvature
        return False

    def optimum(self) -> Optimum:
        _, shares, failure = lapack.dposv(self._curvature, self._information)
        count = float(self._free.sum() if failure else shares.trace())
        return Optimum(self._form, self._vector, self._objective, count)

    def _evaluate(self, vector: Floats) -> float:
        self._likelihood = Likelihood(self._training, self._layout, self._form, vector)
        return self._likelihood.deviance + self._layout.prior(vector, self._free)[0]

    def _is_worthwhile(self, promise: float, goal: float) -> bool:
        """Whether to try a step that promises to lower the objective by this much."""
        if promise < self._tolerance:
            return False
        if len(self._gains) < 2:
            return True
        return self._objective - _PATIENCE * max(self._gains[-1], promise) < goal


def _newton_step(curvature: Floats, gradient: Floats, damping: float, moves: Booleans) -> Floats:
    matrix = curvature * (moves[:, None] & moves)
    matrix.flat[:: len(matrix) + 1] += damping + ~moves
    _, step, failure = lapack.dposv(matrix, -gradient * moves)
    # Only rounding can make the curvature indefinite, and then there is no more to be gained.
    return np.zeros(len(gradient)) if failure else np.asarray(step)


def _secant(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The curvature, mended along the last step by the gradient's change (Powell's damped BFGS).

    The average information overrates the curvature of long valleys, where steps would crawl.
    """
    expected = curvature @ step
    assumed, seen = step @ expected, step @ change
    if assumed <= 0 or seen >= assumed:
        return curvature
    if seen < 0.2 * assumed:
        change = expected + 0.8 * assumed / (assumed - seen) * (change - expected)
    added = change[:, None] * change / (step @ change)
    return np.asarray(curvature + added - expected[:, None] * expected / assumed)
