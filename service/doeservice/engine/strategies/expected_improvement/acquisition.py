"""The acquisition function: expected improvement, times the chances of feasibility and success.

Everything is computed in logarithms that are accurate far into the tails. Late in a search the
expectation itself underflows to 0 almost everywhere, and would give the optimizer no slope.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr, ndtr

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.history import Scenario, points_of
from doeservice.engine.metamodels.failure_classifier import FailureClassifier
from doeservice.engine.metamodels.feasibility_classifier import FeasibilityClassifier
from doeservice.engine.metamodels.kriging.surrogate import Surrogate, to_inputs
from doeservice.engine.strategies.expected_improvement.surrogates import Surrogates
from doeservice.engine.strategies.infill.pending import PendingPosterior
from doeservice.engine.strategies.optimization.base import FEASIBILITY_EXPONENT, SideCondition
from doeservice.engine.study.space import Space

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
# Past this many standard deviations, a series is more accurate than the difference it stands for.
_FAR_TAIL = 200.0
_MIN_SHARE = 1e-300

# On a model's working scale. No prediction comes near a limit that is farther off.
_MAX_SCALED_LIMIT = 1e12
# The power of the chance of success. The Kriging variance is largest where runs have failed, so the
# chance alone would not keep the search away.
_SUCCESS_EXPONENT = 4
# Subtracted from the logarithm of the score where failure is the likelier outcome.
_LIKELY_FAILURE_PENALTY = 1e6
# In effect a wall, but with a slope that leads the optimizer back.
_LONG_SHOT_EXPONENT = 100
_MAX_FAILURES = 100
_TINY = 1e-100


class FailurePenalty:
    """Lowers the acquisition function where runs are likely to fail or to be infeasible."""

    def __init__(self, space: Space, scenarios: Sequence[Scenario], succeeded: Floats) -> None:
        self._space, self._classifier = space, FailureClassifier.of(space, scenarios)
        self._feasibility = FeasibilityClassifier.of(space, scenarios)
        infeasible = sum(each.is_infeasible for each in scenarios)
        self._infeasible_share = infeasible / max(infeasible + len(succeeded), 1)
        failed = [each for each in scenarios if each.has_failed and not each.is_infeasible]
        self.failed = points_of(failed[-_MAX_FAILURES:], len(space))  # (f, k)
        self._succeeded = to_inputs(space, succeeded)
        self._min_chance = self._classifier.chances(succeeded).max() / 2 if len(succeeded) else 0.0

    def is_promising(self, points: Floats) -> Booleans:
        """Whether points (m, k) are at least half as likely to succeed as the safest scenario."""
        is_allowed = self._feasibility.chances(points) >= 0.5
        return is_allowed & (self._classifier.chances(points) >= self._min_chance)

    def log_feasibility(self, points: Floats) -> Floats:
        """The logarithm (m,) of the chance that the simulator allows the points (m, k)."""
        return self._feasibility.log_chances(points)

    def is_long_shot(self, point: Floats) -> bool:
        """Whether a point (k,) is far less likely to be feasible than the penalty asks."""
        return bool(self._feasibility.chances(point[None])[0] < self._infeasible_share / 2)

    def log_border_discounts(self, points: Floats) -> Floats:
        """The penalty (m,) at points (m, k) for the chance that they are infeasible.

        Once the best is near the border, only long shots promise a gain. So the larger the share of
        infeasible scenarios, the likelier to be feasible a new one must be.
        """
        log_chances = self.log_feasibility(points)
        shortfalls = np.minimum(log_chances - np.log(max(self._infeasible_share, _TINY)), 0)
        return np.asarray(FEASIBILITY_EXPONENT * log_chances + _LONG_SHOT_EXPONENT * shortfalls)

    def log_discounts(self, points: Floats) -> Floats:
        """The penalty (m,) at points (m, k), for failure regions and for nearby failures."""
        if not len(self.failed):
            return np.zeros(len(points))
        inputs, chances = to_inputs(self._space, points), self._classifier.chances(points)
        to_failure = cdist(inputs, to_inputs(self._space, self.failed)).min(axis=1) + _TINY
        to_success = cdist(inputs, self._succeeded).min(axis=1)
        discounts = _SUCCESS_EXPONENT * np.log(chances * to_failure / (to_failure + to_success))
        return np.asarray(discounts - _LIKELY_FAILURE_PENALTY * (chances < self._min_chance))


class AcquisitionFunction:
    """The logarithm of a scenario's expected improvement (Jones, Schonlau and Welch 1998).

    It is multiplied by the probability of meeting the side conditions, and under noise by the
    factor of augmented expected improvement (Huang, Allen, Notz and Zeng 2006). Pending scenarios
    are assumed to give what the models predict, as in the Kriging believer of Ginsbourger, Le Riche
    and Carraro (2010). They lower the variance around them, and may hold the value to improve on.

    Parameters
    ----------
    space : Space
        The k factors.
    surrogates : Surrogates
        The results so far and their Kriging models.
    penalty : FailurePenalty
        The penalty for likely failure.
    pending : array of shape (u, k)
        The scenarios that have been asked for and have no result yet.
    """

    def __init__(
        self, space: Space, surrogates: Surrogates, penalty: FailurePenalty, pending: Floats
    ) -> None:
        self._space, self._penalty = space, penalty
        self._objective, self._sign = surrogates.objective, surrogates.options.sign
        self._is_noisy = surrogates.results.is_noisy
        self._conditions = [
            _scaled_condition(condition, surrogates)
            for condition in surrogates.options.side_conditions
            if condition.response in surrogates.models
        ]
        self._unanswered = to_inputs(space, np.vstack([pending, penalty.failed]))
        self._best_value: float | None = None
        if self._objective and surrogates.feasible_rows:
            believed = to_inputs(space, pending)
            if len(pending):
                log_chances = self._log_feasibility(believed) + penalty.log_feasibility(pending)
                believed = believed[log_chances > np.log(0.5)]
            contenders = np.vstack([surrogates.inputs[surrogates.feasible_rows[:1]], believed])
            self._best_value = float((self._sign * self._objective.means(contenders)).min())

    @property
    def is_informed(self) -> bool:
        """Whether there is a model to guide the choice."""
        return self._best_value is not None or bool(self._conditions)

    def __call__(self, points: Floats) -> Floats:
        """At points (m, k); shape (m,), finite."""
        inputs = to_inputs(self._space, points)
        scores = self._log_feasibility(inputs) + self._penalty.log_discounts(points)
        scores += self._penalty.log_border_discounts(points)
        if self._objective is None or self._best_value is None:
            # Until a scenario is feasible, prefer points whose feasibility is likely but uncertain.
            variances = self._posterior(self._conditions[0].model, inputs).variances
            return np.asarray(scores + np.log(variances) / 2)
        posterior = self._posterior(self._objective, inputs)
        gains = self._best_value - self._sign * self._objective.means(inputs)
        scores += log_expected_improvement(gains, np.sqrt(posterior.variances))
        if self._is_noisy:
            scores += log_noise_discount(posterior.variances, posterior.noise)
        return scores

    def _posterior(self, model: Surrogate, inputs: Floats) -> PendingPosterior:
        return PendingPosterior(model, inputs, inputs[:0], self._unanswered)

    def _log_feasibility(self, inputs: Floats) -> Floats:
        return sum((each.log_chances(inputs) for each in self._conditions), np.zeros(len(inputs)))


def log_expected_improvement(gains: Floats, deviations: Floats) -> Floats:
    """log E max(G, 0) for normal G with these means and standard deviations; all (m,).

    It is log s + log(φ(z) + z Φ(z)) at z = gain / s. For z = -t below -1 the sum is written as
    φ(t) (1 - t M(t)), M being Mills' ratio, and 1 - t M(t) tends to 1/t² - 3/t⁴ + 15/t⁶.
    """
    z = gains / deviations
    near, t = np.maximum(z, -1), np.maximum(-z, 1)
    direct = np.log(np.exp(-(near**2) / 2 - _LOG_ROOT_TWO_PI) + near * ndtr(near))
    mills = np.sqrt(np.pi / 2) * erfcx(t / np.sqrt(2))
    inverse_square = 1 / t**2
    series = inverse_square * (1 - 3 * inverse_square + 15 * inverse_square**2)
    tail = np.log(np.where(t < _FAR_TAIL, 1 - t * mills, series)) - t**2 / 2 - _LOG_ROOT_TWO_PI
    return np.asarray(np.log(deviations) + np.where(z > -1, direct, tail))


def log_chance_between(low: Floats, high: Floats) -> Floats:
    """log P(low < Z < high) for standard normal Z; all (m,). One end may be infinite."""
    # In the upper tail both probabilities round to 1, so the interval is mirrored.
    is_upper = low > -high
    lesser = log_ndtr(np.where(is_upper, -high, low))
    greater = log_ndtr(np.where(is_upper, -low, high))
    return np.asarray(greater + np.log(np.maximum(-np.expm1(lesser - greater), _MIN_SHARE)))


def log_noise_discount(variances: Floats, noise: Floats) -> Floats:
    """log(1 - τ / √(s² + τ²)), the factor of augmented expected improvement; all (m,).

    A result with noise variance τ² teaches little where the model's variance s² is far smaller.
    """
    totals = variances + noise
    return np.asarray(np.log(variances / totals) - np.log1p(np.sqrt(noise / totals)))


class _ScaledCondition(NamedTuple):
    """A side condition on the working scale of its response's model."""

    model: Surrogate
    low: float
    high: float

    def log_chances(self, inputs: Floats) -> Floats:
        means, deviations = self.model.means(inputs), np.sqrt(self.model.variances(inputs))
        return log_chance_between((self.low - means) / deviations, (self.high - means) / deviations)


def _scaled_condition(condition: SideCondition, surrogates: Surrogates) -> _ScaledCondition:
    model, margin = surrogates.models[condition.response], surrogates.margin(condition.response)

    def working(bound: float) -> float:
        center, scale = float(model.center), float(model.scale)
        return min(max(bound / scale - center / scale, -_MAX_SCALED_LIMIT), _MAX_SCALED_LIMIT)

    low = -np.inf if condition.low is None else working(condition.low) + margin
    return _ScaledCondition(
        model, low, np.inf if condition.high is None else working(condition.high) - margin
    )
