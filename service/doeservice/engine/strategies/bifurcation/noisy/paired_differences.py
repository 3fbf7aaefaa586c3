"""The mean of paired differences, and how far it may be from the truth."""

from collections.abc import Sequence
from functools import lru_cache
from math import hypot, log, sqrt
from operator import mul, sub
from typing import NamedTuple

from scipy.special import stdtrit

# Effects are held in multiples of this, so that sums over the largest floats stay finite. Samples
# are mostly of a few numbers, for which lists are much quicker than arrays.
UNIT = 2.0**32

# A scenario that never varies says nothing about its noise. Until it has stayed the same for some
# 20 observations, a rare event could still make up a critical effect.
_SILENT_STEP = 4.0


class Measurement(NamedTuple):
    """A group's effect on one response, in multiples of `UNIT`; positive if its sign is right."""

    size: int
    mean: float
    # The standard deviation of one difference; 0 if there is only one.
    deviation: float
    rounding: float = 0.0
    # What one rare event may add to a difference; 0 unless ties show that the noise is discrete.
    step: float = 0.0

    @property
    def std_error(self) -> float:
        return self.deviation / sqrt(self.size)

    def margin(self, level: float) -> float:
        """The true effect is more than this above the mean with probability `level`; or below.

        Student's limit knows nothing of events that have not happened yet. One that has been
        missed n times has a probability below ln(1 / level) / n: the "rule of three".
        """
        level = max(level, 1e-100)
        unseen = self.step * -log(level) / self.size
        return _student(self.size - 1, level) * self.std_error + unseen + self.rounding


class Differences(NamedTuple):
    """n observations of each of the scenarios that measure a group, in the output's own unit."""

    samples: list[list[float]]
    weights: list[float]
    sign: int

    def rough(self) -> Measurement:
        """Good for a guess, but not for a confidence limit."""
        return _moments(self._differences())

    def measure(self, relative_rounding: float, critical: float) -> Measurement:
        """With allowance for rounding, and for discrete noise."""
        differences = self._differences()
        size, mean, deviation, *_ = _moments(differences)
        terms = [
            [weight / UNIT * value for value in sample]
            for weight, sample in zip(self.weights, self.samples, strict=True)
        ]
        rounding = relative_rounding * sum(max(map(abs, each)) for each in terms)
        step = _step(differences, rounding)
        if step is None:
            return Measurement(
                size, mean, 0.0, rounding, self._unseen_step(terms, critical, rounding)
            )
        return Measurement(size, mean, deviation, rounding, step)

    def _differences(self) -> list[float]:
        scales = [self.sign * weight / UNIT for weight in self.weights]
        return [sum(map(mul, scales, values)) for values in zip(*self.samples, strict=True)]

    def _unseen_step(self, terms: list[list[float]], critical: float, rounding: float) -> float:
        """A size for the event that would break a tie of all the differences."""
        steps = [step for each in terms if (step := _step(each, rounding)) is not None]
        is_whole = all(value.is_integer() for sample in self.samples for value in sample)
        one = is_whole * abs(self.weights[0]) / UNIT
        return max(one, *steps, critical) if steps else max(one, _SILENT_STEP * critical)


def _moments(values: list[float]) -> Measurement:
    size = len(values)
    if size == 1:
        return Measurement(1, values[0], 0.0)
    mean = sum(values) / size
    return Measurement(size, mean, hypot(*[value - mean for value in values]) / sqrt(size - 1))


def _step(values: Sequence[float], rounding: float) -> float | None:
    """The mean distance between distinct values: 0 if there is no tie, None if all are tied."""
    ordered = sorted(values)
    gaps = [gap for gap in map(sub, ordered[1:], ordered) if gap > rounding]
    if not gaps:
        return None
    return 0.0 if len(gaps) == len(values) - 1 else sum(gaps) / len(gaps)


@lru_cache(maxsize=4096)
def _student(degrees_of_freedom: int, level: float) -> float:
    return -float(stdtrit(degrees_of_freedom, level))
