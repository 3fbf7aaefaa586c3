"""What a new scenario is worth: its expected improvement, if it is feasible and does not fail.

Logarithms of normal expectations, accurate far into the tails.

Late in a search the expectations themselves are 0 in floating point almost everywhere, and would
show no way uphill.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr, ndtr

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.history import Scenario, points_of
from doeservice.engine.metamodels.kriging.surrogate import Surrogate, to_inputs
from doeservice.engine.strategies.expected_improvement.surrogates import Beliefs
from doeservice.engine.strategies.infill.failure_classifier import FailureMap
from doeservice.engine.strategies.infill.pending import Outlook
from doeservice.engine.strategies.optimization.base import SideCondition
from doeservice.engine.study.space import Space

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
# Past this many standard deviations, a series is more accurate than the difference it stands for.
_FAR_TAIL = 200.0
_MIN_SHARE = 1e-300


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


# On a model's working scale. No prediction comes near a limit that is farther off.
_FARTHEST_LIMIT = 1e12
# A model promises most just where it has had no results, so the bare chance would not deter it.
_CAUTION = 4
# In the logarithm of a score, for a place where failure is the likelier outcome.
_PRICE_OF_DOOM = 1e6
_LATEST_FAILURES = 100
_TINY = 1e-100


class Hazards:
    """What failed runs say of where to go next."""

    def __init__(self, space: Space, scenarios: Sequence[Scenario], answered: Floats) -> None:
        self._space, self._map = space, FailureMap(space, scenarios)
        failed = [each for each in scenarios if each.has_failed]
        self.failed = points_of(failed[-_LATEST_FAILURES:], len(space))  # (f, k)
        self._answered = to_inputs(space, answered)
        self._even_odds = self._map.chances(answered).max() / 2 if len(answered) else 0.0

    def is_promising(self, points: Floats) -> Booleans:
        """Whether points (m, k) are at least half as likely to succeed as the safest scenario."""
        return self._map.chances(points) >= self._even_odds

    def log_discounts(self, points: Floats) -> Floats:
        """At points (m, k); shape (m,). Besides regions, it shuns each failure's surroundings."""
        if not len(self.failed):
            return np.zeros(len(points))
        inputs, chances = to_inputs(self._space, points), self._map.chances(points)
        to_failure = cdist(inputs, to_inputs(self._space, self.failed)).min(axis=1) + _TINY
        to_success = cdist(inputs, self._answered).min(axis=1)
        discounts = _CAUTION * np.log(chances * to_failure / (to_failure + to_success))
        return np.asarray(discounts - _PRICE_OF_DOOM * (chances < self._even_odds))


class _Limits(NamedTuple):
    """A side condition on the working scale of its response's model."""

    model: Surrogate
    low: float
    high: float

    def log_chances(self, inputs: Floats) -> Floats:
        means, deviations = self.model.means(inputs), np.sqrt(self.model.variances(inputs))
        return log_chance_between((self.low - means) / deviations, (self.high - means) / deviations)


def _limits(condition: SideCondition, beliefs: Beliefs) -> _Limits:
    model, margin = beliefs.models[condition.response], beliefs.margin(condition.response)

    def working(bound: float) -> float:
        center, scale = float(model.center), float(model.scale)
        return min(max(bound / scale - center / scale, -_FARTHEST_LIMIT), _FARTHEST_LIMIT)

    low = -np.inf if condition.low is None else working(condition.low) + margin
    return _Limits(
        model, low, np.inf if condition.high is None else working(condition.high) - margin
    )


class Acquisition:
    """The logarithm of a scenario's worth, given the points (u, k) that are still `out`.

    Those are believed to give what the models predict: they lower the variance around them, and
    the best of them may be the one to beat.
    """

    def __init__(self, space: Space, beliefs: Beliefs, hazards: Hazards, out: Floats) -> None:
        self._space, self._hazards = space, hazards
        self._objective, self._sign = beliefs.objective, beliefs.options.sign
        self._is_noisy = beliefs.results.is_noisy
        self._limits = [
            _limits(condition, beliefs)
            for condition in beliefs.options.side_conditions
            if condition.response in beliefs.models
        ]
        self._unanswered = to_inputs(space, np.vstack([out, hazards.failed]))
        self._to_beat: float | None = None
        if self._objective and beliefs.feasible_rows:
            believed = to_inputs(space, out)
            if len(out):
                believed = believed[self._log_feasibility(believed) > np.log(0.5)]
            rivals = np.vstack([beliefs.inputs[beliefs.feasible_rows[:1]], believed])
            self._to_beat = float((self._sign * self._objective.means(rivals)).min())

    @property
    def is_informed(self) -> bool:
        """Whether any model has something to say of where to go."""
        return self._to_beat is not None or bool(self._limits)

    def __call__(self, points: Floats) -> Floats:
        """At points (m, k); shape (m,), finite."""
        inputs = to_inputs(self._space, points)
        scores = self._log_feasibility(inputs) + self._hazards.log_discounts(points)
        if self._objective is None or self._to_beat is None:
            # Until there is something to improve on: where feasibility is likely, but not known.
            doubts = self._outlook(self._limits[0].model, inputs).variances
            return np.asarray(scores + np.log(doubts) / 2)
        outlook = self._outlook(self._objective, inputs)
        gains = self._to_beat - self._sign * self._objective.means(inputs)
        scores += log_expected_improvement(gains, np.sqrt(outlook.variances))
        if self._is_noisy:
            scores += log_noise_discount(outlook.variances, outlook.noise)
        return scores

    def _outlook(self, model: Surrogate, inputs: Floats) -> Outlook:
        return Outlook(model, inputs, inputs[:0], self._unanswered)

    def _log_feasibility(self, inputs: Floats) -> Floats:
        return sum((each.log_chances(inputs) for each in self._limits), np.zeros(len(inputs)))
