"""What all acquisition functions share: an expected gain, times the chances that it is realized.

Everything is computed in logarithms that are accurate far into the tails. Late in a search the
expectation itself underflows to 0 almost everywhere, and would give the optimizer no slope.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.kriging.surrogate import Surrogate, to_inputs
from doeservice.engine.strategies.infill.failure_penalty import FailurePenalty
from doeservice.engine.strategies.infill.pending import PendingPosterior
from doeservice.engine.strategies.infill.side_conditions import ScaledCondition, log_chances_of_all
from doeservice.engine.study.space import Space

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
# Past this many standard deviations, a series is more accurate than the difference it stands for.
_FAR_TAIL = 200.0


class ConstrainedAcquisition(ABC):
    """The logarithm of a scenario's expected gain, times its chances of feasibility and success.

    Pending scenarios are assumed to give what the models predict, as in the Kriging believer of
    Ginsbourger, Le Riche and Carraro (2010). They lower the variance around them, and those that
    are likely to be feasible count among the results to improve on.

    Parameters
    ----------
    space : Space
        The k factors.
    conditions : sequence of ScaledCondition
        The side conditions that have a model.
    penalty : FailurePenalty
        The penalty for likely failure.
    pending : array of shape (u, k)
        The scenarios that have been asked for and have no result yet.
    """

    def __init__(
        self,
        space: Space,
        conditions: Sequence[ScaledCondition],
        penalty: FailurePenalty,
        pending: Floats,
    ) -> None:
        self._space, self._conditions, self._penalty = space, conditions, penalty
        self._unanswered = to_inputs(space, np.vstack([pending, penalty.failed]))
        self._believed = to_inputs(space, pending)
        if len(pending):
            log_chances = log_chances_of_all(conditions, self._believed)
            log_chances += penalty.log_feasibility(pending)
            self._believed = self._believed[log_chances > np.log(0.5)]

    @property
    @abstractmethod
    def _can_gain(self) -> bool:
        """Whether there is a feasible result to improve on, and a model of the objective."""

    @abstractmethod
    def log_gains(self, inputs: Floats) -> Floats:
        """The logarithms (m,) of the expected gains at inputs (m, k)."""

    @property
    def is_informed(self) -> bool:
        """Whether there is a model to guide the choice."""
        return self._can_gain or bool(self._conditions)

    def __call__(self, points: Floats) -> Floats:
        """At points (m, k); shape (m,), finite."""
        inputs = to_inputs(self._space, points)
        scores = log_chances_of_all(self._conditions, inputs)
        scores += self._penalty.log_discounts(points)
        scores += self._penalty.log_border_discounts(points)
        if self._can_gain:
            return scores + self.log_gains(inputs)
        # Until a scenario is feasible, prefer points whose feasibility is likely but uncertain.
        variances = self._posterior(self._conditions[0].model, inputs).variances
        return np.asarray(scores + np.log(variances) / 2)

    def _posterior(self, model: Surrogate, inputs: Floats) -> PendingPosterior:
        return PendingPosterior(model, inputs, inputs[:0], self._unanswered)


def log_expected_improvement(gains: Floats, deviations: Floats) -> Floats:
    """log E max(G, 0) for normal G with these means and standard deviations; all (m,).

    It is log s + log(φ(z) + z Φ(z)) at z = gain / s. For z = -t below -1 the sum is written as
    φ(t) (1 - t M(t)), M being Mills' ratio, and 1 - t M(t) tends to 1/t² - 3/t⁴ + 15/t⁶.
    """
    z = gains / deviations
    near, t = np.maximum(z, -1), np.maximum(-z, 1)
    direct = np.log(np.exp(-(near**2) / 2 - _LOG_ROOT_TWO_PI) + near * scipy.special.ndtr(near))
    mills = np.sqrt(np.pi / 2) * scipy.special.erfcx(t / np.sqrt(2))
    inverse_square = 1 / t**2
    series = inverse_square * (1 - 3 * inverse_square + 15 * inverse_square**2)
    tail = np.log(np.where(t < _FAR_TAIL, 1 - t * mills, series)) - t**2 / 2 - _LOG_ROOT_TWO_PI
    return np.asarray(np.log(deviations) + np.where(z > -1, direct, tail))


def log_noise_discount(variances: Floats, noise: Floats) -> Floats:
    """log(1 - τ / √(s² + τ²)), the factor of augmented expected improvement; all (m,).

    A result with noise variance τ² teaches little where the model's variance s² is far smaller.
    """
    totals = variances + noise
    return np.asarray(np.log(variances / totals) - np.log1p(np.sqrt(noise / totals)))
