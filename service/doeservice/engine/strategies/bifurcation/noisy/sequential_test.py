"""A sequential test of one group, from Student limits that hold at all of its looks together.

The looks come at sizes that are fixed beforehand, and look j spends the share (1/4)(3/4)^j of an
error rate. The shares add up to 1, so by Bonferroni's inequality the rate holds whenever the test
stops, whichever looks it skips and whatever else it demands before it stops.
"""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from math import ceil, inf
from typing import Literal, NamedTuple

from doeservice.engine.strategies.bifurcation.groups import Group
from doeservice.engine.strategies.bifurcation.noisy.observations import Evidence, Shortage
from doeservice.engine.strategies.bifurcation.noisy.paired_differences import Measurement

_FIRST_SHARE = 0.25
_GROWTH = 1.5
# Of the false alarms, the share that is kept for an effect against the declared sign.
_WRONG_SIGN_SHARE = 0.1
# An effect this many margins above the threshold needs no guard against skewed noise.
_BEYOND_DOUBT = 3.0


class Yardstick(NamedTuple):
    """An effect up to `threshold` is small, and one from `critical` on is large."""

    threshold: float
    critical: float

    @property
    def midpoint(self) -> float:
        return (self.threshold + self.critical) / 2


class Rates(NamedTuple):
    """The chances of calling a small effect large, and a large effect small."""

    false_alarm: float
    miss: float


class Reading(NamedTuple):
    """What one look showed for one response."""

    measurement: Measurement
    # The look's share of each error rate.
    share: float
    # On the size of the effect; it fails with the look's share of the miss rate.
    upper_limit: float
    decision: Literal["large", "small"] | None
    # A guess at the number of observations that a decision takes.
    needed: float


@dataclass
class Outcome:
    """Where a test stands. If it is not waiting, the cap has ended what is undecided."""

    readings: dict[int, Reading] = field(default_factory=dict)
    shortage: Shortage | None = None
    labels: list[int] = field(default_factory=list)

    def decided(self, decision: Literal["large", "small"]) -> list[int]:
        return [response for response, each in self.readings.items() if each.decision == decision]


@dataclass(frozen=True)
class SequentialTest:
    """Tests several responses on the same runs, each until it has a decision of its own."""

    yardsticks: Mapping[int, Yardstick]
    rates: Rates
    first_size: int

    def run(self, evidence: Evidence, group: Group, seen: Set[int]) -> Outcome:
        """Use only observations that are not `seen`. One large effect ends a group's test."""
        row, outcome = evidence.cuts.row, Outcome()
        signs, undecided = row.signs(group), list(self.yardsticks)
        size, share = self.first_size, _FIRST_SHARE
        while True:
            draw = evidence.draw(group, undecided, size, seen)
            if isinstance(draw, str):
                outcome.shortage = draw
                return outcome
            if draw.size < 2:
                return outcome
            outcome.labels = draw.labels
            for response, differences in draw.differences.items():
                yardstick = self.yardsticks[response]
                measurement = differences.measure(row.relative_rounding, yardstick.critical)
                reading = self._read(measurement, yardstick, share, bool(signs[response]))
                outcome.readings[response] = reading
                if reading.decision:
                    undecided.remove(response)
            if not undecided or draw.size < size or (group.size > 1 and outcome.decided("large")):
                return outcome

            # Looks that stand no chance would only cost rounds.
            guesses = [outcome.readings[response].needed for response in undecided]
            worth_a_look = min(max(min(guesses) / 3, size + 1), evidence.cap + 1)
            size, share = _next_look(size, share)
            while size < worth_a_look:
                size, share = _next_look(size, share)

    def _read(
        self, measurement: Measurement, yardstick: Yardstick, share: float, is_signed: bool
    ) -> Reading:
        """Each decision also needs the mean on its own side of the midpoint.

        That costs little, and with skewed noise it stops most of the errors that Student's limits
        let through, when a small sample has both its mean and its variance too low.
        """
        mean, (threshold, critical) = measurement.mean, yardstick
        side = 0.5 if not is_signed else 1 - _WRONG_SIGN_SHARE if mean > 0 else _WRONG_SIGN_SHARE
        below = measurement.margin(self.rates.false_alarm * side * share)
        above = measurement.margin(self.rates.miss * share)
        upper_limit = max((mean if is_signed else abs(mean)) + above, 0.0)
        excess, is_past_midpoint = abs(mean) - threshold, abs(mean) > yardstick.midpoint

        if excess > below * (1 if is_past_midpoint else _BEYOND_DOUBT):
            return Reading(measurement, share, upper_limit, "large", 0.0)
        if upper_limit < critical and not is_past_midpoint:
            return Reading(measurement, share, upper_limit, "small", 0.0)
        room = max(excess, critical - abs(mean), critical - threshold)
        ratio = 2.5 * measurement.std_error / room if room else inf
        return Reading(measurement, share, upper_limit, None, measurement.size * ratio * ratio)


def _next_look(size: int, share: float) -> tuple[int, float]:
    return ceil(_GROWTH * size), share * (1 - _FIRST_SHARE)
