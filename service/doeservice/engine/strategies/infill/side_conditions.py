"""The chance that a point meets a side condition, by the Kriging model of its response."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.kriging.surrogate import Surrogate
from doeservice.engine.strategies.optimization.base import SideCondition

_MIN_SHARE = 1e-300

# On a model's working scale. No prediction comes near a limit that is farther off.
_MAX_SCALED_LIMIT = 1e12


class ScaledCondition(NamedTuple):
    """A side condition on the working scale of its response's model."""

    model: Surrogate
    low: float
    high: float

    def log_chances(self, inputs: Floats) -> Floats:
        means, deviations = self.model.means(inputs), np.sqrt(self.model.variances(inputs))
        return log_chance_between((self.low - means) / deviations, (self.high - means) / deviations)


def scaled_condition(condition: SideCondition, model: Surrogate, margin: float) -> ScaledCondition:
    """The condition with its limits moved inwards by `margin`, on the working scale."""

    def working(bound: float) -> float:
        center, scale = float(model.center), float(model.scale)
        return min(max(bound / scale - center / scale, -_MAX_SCALED_LIMIT), _MAX_SCALED_LIMIT)

    low = -np.inf if condition.low is None else working(condition.low) + margin
    return ScaledCondition(
        model, low, np.inf if condition.high is None else working(condition.high) - margin
    )


def log_chances_of_all(conditions: Sequence[ScaledCondition], inputs: Floats) -> Floats:
    """The log chances (m,) that inputs (m, k) meet all conditions, taken as independent."""
    return sum((each.log_chances(inputs) for each in conditions), np.zeros(len(inputs)))


def log_chance_between(low: Floats, high: Floats) -> Floats:
    """log P(low < Z < high) for standard normal Z; all (m,). One end may be infinite."""
    # In the upper tail both probabilities round to 1, so the interval is mirrored.
    is_upper = low > -high
    lesser = scipy.special.log_ndtr(np.where(is_upper, -high, low))
    greater = scipy.special.log_ndtr(np.where(is_upper, -low, high))
    return np.asarray(greater + np.log(np.maximum(-np.expm1(lesser - greater), _MIN_SHARE)))
