"""Whether the runs of a scenario show that it meets a side condition.

Under noise a condition is met only if the whole confidence interval is within its limits. All the
conditions must pass, so the chance of overlooking a broken one needs no multiplicity correction.
"""

from math import ceil, inf, isfinite, sqrt

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.replication.intervals import interval, interval_kinds_for
from doeservice.engine.replication.samples import Estimation
from doeservice.engine.strategies.optimization.base import (
    ALPHA,
    SideCondition,
    SideConditionCheck,
    SideConditionStatus,
)
from doeservice.engine.study.responses import Response

_MAX_RUNS_TO_STATE = 10**9


def is_probability(response: Response, values: Floats, limit: float) -> bool:
    """Whether a limit is on a probability, which may have been declared as a mean of 0s and 1s."""
    is_mean = response.estimate == "mean" and response.weight is None and response.std_error is None
    is_binary = is_mean and not response.controls and bool(np.isin(values, (0, 1)).all())
    return 0 < limit < 1 and (response.estimate == "proportion" or is_binary)


def exact_check(condition: SideCondition, value: float | None) -> SideConditionCheck:
    """The check for a deterministic simulator."""
    status: SideConditionStatus = "met" if condition.is_met(value) else "broken"
    return SideConditionCheck(response=condition.response, status=status, runs_needed=None)


def noisy_check(
    condition: SideCondition, estimation: Estimation, alpha: float, runs_per_observation: int
) -> SideConditionCheck:
    """The check by an interval that misses with probability `alpha`."""
    low, high = _interval(condition, estimation, alpha)
    needed = None
    status: SideConditionStatus = "not_shown"
    if condition.is_met(low) and condition.is_met(high):
        status = "met"
    elif low > _or(condition.high, inf) or high < _or(condition.low, -inf):
        status = "broken"
    elif (observations := _observations_needed(condition, estimation)) < _MAX_RUNS_TO_STATE:
        needed = ceil(observations) * runs_per_observation
    return SideConditionCheck(response=condition.response, status=status, runs_needed=needed)


def _or(limit: float | None, default: float) -> float:
    return default if limit is None else limit


def _limits(condition: SideCondition) -> list[float]:
    return [limit for limit in (condition.low, condition.high) if limit is not None]


def _interval(
    condition: SideCondition, estimation: Estimation, alpha: float
) -> tuple[float, float]:
    response = estimation.response
    kind = interval_kinds_for(response)[0]
    if any(is_probability(response, estimation.values, each) for each in _limits(condition)):
        # The usual intervals are too short for a rare event, and have no width if it is unseen.
        kind = "clopper_pearson" if kind in ("student", "wilson") else kind
    low, high = interval(estimation, kind, alpha)
    return low if isfinite(low) else -inf, high if isfinite(high) else inf


def _observations_needed(condition: SideCondition, estimation: Estimation) -> float:
    """How many fresh observations would show the condition, if they gave the same estimate."""
    mean, _, std_error, _ = estimation.moments
    if not (isfinite(mean) and condition.is_met(mean)):
        return inf
    count, critical = len(estimation.values), float(scipy.special.ndtri(1 - ALPHA / 2))
    needed = count + 1.0
    for limit in _limits(condition):
        if not (gap := abs(limit - mean)):
            return inf
        deviation = std_error * sqrt(count)
        if is_probability(estimation.response, estimation.values, limit):
            deviation = sqrt(limit * (1 - limit))
        if not isfinite(ratio := critical * deviation / gap):
            return inf
        # The last term allows for Student's quantile, which is larger than the normal one.
        needed = max(needed, ratio * ratio + critical**2 / 2)
    return needed
