"""Bounds for a factor that has only a distribution: round numbers, far out in its tails."""

from math import ceil, floor, log10
from typing import Literal, TypeAlias

import numpy as np

from doeservice.engine.core.schema import MAX_NUMBER
from doeservice.engine.study.distributions import UnboundedDistribution
from doeservice.engine.study.grids import after_steps

Side: TypeAlias = Literal["low", "high"]

# The probability that each bound cuts off. A tail of 1e-7 loses a thousandth of a percent.
TAIL_PROBABILITY = 1e-12


@np.errstate(all="ignore")
def derived_bound(
    distribution: UnboundedDistribution,
    side: Side,
    other: float | None,
    step: float | None,
    *,
    is_log: bool,
) -> float | None:
    """The bound on one side, or None if the factor could not have it.

    The tail is measured within what the `other` bound leaves, if that is given. With a `step`,
    the bound is a whole number of steps from the other one, or else from 0.
    """
    family, parameters = distribution.family()
    tail, inverse = (family.cdf, family.ppf) if side == "low" else (family.sf, family.isf)
    mass = 1.0 if other is None else float(tail(other, *parameters))
    far, outer, inner = inverse(mass * np.array([TAIL_PROBABILITY, 0.25, 0.75]), *parameters)
    if not (mass > 0 and abs(far) < MAX_NUMBER and (far > 0 or not is_log)):
        return None
    origin = (other or 0.0) if step else 0.0
    if step is None:
        # A far bound has few digits, and on a log scale rounding must not take it to 0.
        spread = max(abs(outer - inner), abs(far - outer) / 100, 1 / MAX_NUMBER)
        if not spread < MAX_NUMBER:
            return None
        step = float(f"1e{floor(log10(min(spread, far) if is_log else spread)) - 1}")
    steps = float(far - origin) / step
    if not abs(steps) < MAX_NUMBER:
        return None
    bound = after_steps(origin, step, floor(steps) if side == "low" else ceil(steps))
    return bound if abs(bound) <= MAX_NUMBER and (bound > 0 or not is_log) else None
