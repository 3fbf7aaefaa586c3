"""The mean of paired differences, and its confidence limits."""

from collections.abc import Sequence
from functools import lru_cache
from math import hypot, log, sqrt
from operator import mul, sub
from typing import NamedTuple

from doeservice.engine.core.late_imports import scipy

# Effects are held in multiples of this, so that sums over the largest floats stay finite. Samples
# are mostly of a few numbers, for which lists are much quicker than arrays.
UNIT = 2.0**32

# The assumed size of an unseen event, in critical effects, if no scenario has varied at all. It
# takes about 20 equal observations to rule out that rare events add up to a critical effect.
_UNSEEN_EVENT_SIZE = 4.0


class EffectEstimate(NamedTuple):
    """A group's effect on one response, in multiples of `UNIT`; positive if its sign is right."""

    size: int
    mean: float
    # The standard deviation of one difference; 0 if there is only one.
    std_dev: float
    rounding: float = 0.0
    # What one rare event may add to a difference; 0 unless ties show that the noise is discrete.
    step: float = 0.0

    @property
    def std_error(self) -> float:
        return self.std_dev / sqrt(self.size)

    def margin(self, level: float) -> float:
        """The distance from the mean to a one-sided confidence limit with error rate `level`.

        Student's limit does not allow for events that have not happened yet, so a term is added for
        them. An event that is absent from n observations has a probability below ln(1 / level) / n,
        which is known as the rule of three.
        """
        level = max(level, 1e-100)
        unseen = self.step * -log(level) / self.size
        return _t_quantile(self.size - 1, level) * self.std_error + unseen + self.rounding


class PairedDifferences(NamedTuple):
    """n observations of each of the scenarios that measure a group, in the output's own unit."""

    samples: list[list[float]]
    weights: list[float]
    sign: int

    def rough(self) -> EffectEstimate:
        """The plain mean and standard deviation, which are not enough for a confidence limit."""
        return _moments(self._differences())

    def measure(self, relative_rounding: float, critical: float) -> EffectEstimate:
        """Estimate the effect, with allowance for rounding and for discrete noise."""
        differences = self._differences()
        size, mean, std_dev, *_ = _moments(differences)
        terms = [
            [weight / UNIT * value for value in sample]
            for weight, sample in zip(self.weights, self.samples, strict=True)
        ]
        rounding = relative_rounding * sum(max(map(abs, each)) for each in terms)
        step = _step(differences, rounding)
        if step is None:
            return EffectEstimate(
                size, mean, 0.0, rounding, self._unseen_step(terms, critical, rounding)
            )
        return EffectEstimate(size, mean, std_dev, rounding, step)

    def std_devs(self) -> list[float]:
        """The standard deviation of one observation of each scenario, in multiples of `UNIT`."""
        return [_moments([value / UNIT for value in sample]).std_dev for sample in self.samples]

    def _differences(self) -> list[float]:
        scales = [self.sign * weight / UNIT for weight in self.weights]
        return [sum(map(mul, scales, values)) for values in zip(*self.samples, strict=True)]

    def _unseen_step(self, terms: list[list[float]], critical: float, rounding: float) -> float:
        """A size for the event that would break a tie of all the differences."""
        steps = [step for each in terms if (step := _step(each, rounding)) is not None]
        is_whole = all(value.is_integer() for sample in self.samples for value in sample)
        one = is_whole * abs(self.weights[0]) / UNIT
        return max(one, *steps, critical) if steps else max(one, _UNSEEN_EVENT_SIZE * critical)


def _moments(values: list[float]) -> EffectEstimate:
    size = len(values)
    if size == 1:
        return EffectEstimate(1, values[0], 0.0)
    mean = sum(values) / size
    return EffectEstimate(size, mean, hypot(*[value - mean for value in values]) / sqrt(size - 1))


def _step(values: Sequence[float], rounding: float) -> float | None:
    """The mean distance between distinct values: 0 if there is no tie, None if all are tied."""
    ordered = sorted(values)
    gaps = [gap for gap in map(sub, ordered[1:], ordered) if gap > rounding]
    if not gaps:
        return None
    return 0.0 if len(gaps) == len(values) - 1 else sum(gaps) / len(gaps)


@lru_cache(maxsize=4096)
def _t_quantile(degrees_of_freedom: int, level: float) -> float:
    return -float(scipy.special.stdtrit(degrees_of_freedom, level))
