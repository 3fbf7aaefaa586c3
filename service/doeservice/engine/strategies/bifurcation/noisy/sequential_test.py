"""A group-sequential test of one effect, with Student limits that hold at all looks together.

The looks (interim analyses) come at sample sizes that are fixed beforehand, and look j spends the
share (1/4)(3/4)^j of an error rate. The shares add up to 1. By Bonferroni's inequality the rate
therefore holds whenever the test stops, whichever looks it skips and whatever else it requires
before it stops.
"""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from math import ceil, inf
from typing import Literal, NamedTuple

from doeservice.engine.strategies.bifurcation.groups import Group
from doeservice.engine.strategies.bifurcation.noisy.observations import (
    PairedObservations,
    Unavailable,
)
from doeservice.engine.strategies.bifurcation.noisy.paired_differences import EffectEstimate

_FIRST_SHARE = 0.25
_GROWTH = 1.5
# Of the false alarms, the share that is kept for an effect against the declared sign.
_WRONG_SIGN_SHARE = 0.1
# An effect this many margins above the threshold needs no guard against skewed noise.
_DECISIVE_MARGINS = 3.0


class IndifferenceZone(NamedTuple):
    """An effect up to `threshold` is small, and one from `critical` on is large."""

    threshold: float
    critical: float

    @property
    def midpoint(self) -> float:
        return (self.threshold + self.critical) / 2


class ErrorRates(NamedTuple):
    """The chances of calling a small effect large, and a large effect small."""

    false_alarm: float
    miss: float


class LookResult(NamedTuple):
    """What one look showed for one response."""

    estimate: EffectEstimate
    # The look's share of each error rate.
    share: float
    # The limit on the size of the effect. It fails with the look's share of the miss rate.
    upper_limit: float
    decision: Literal["large", "small"] | None
    # A guess at the number of observations that a decision takes.
    needed: float


@dataclass
class SequentialOutcome:
    """The state of a test. Unless it waits for runs, `max_count` ended what is undecided."""

    looks: dict[int, LookResult] = field(default_factory=dict)
    unavailable: Unavailable | None = None
    labels: list[int] = field(default_factory=list)

    def decided(self, decision: Literal["large", "small"]) -> list[int]:
        return [response for response, each in self.looks.items() if each.decision == decision]


@dataclass(frozen=True)
class SequentialTest:
    """Tests several responses on the same runs, each until it has a decision of its own."""

    zones: Mapping[int, IndifferenceZone]
    rates: ErrorRates
    first_size: int

    def run(
        self, observations: PairedObservations, group: Group, seen: Set[int]
    ) -> SequentialOutcome:
        """Test on observations that are not `seen`. One large effect ends a group's test."""
        sequence, outcome = observations.cuts.sequence, SequentialOutcome()
        signs, undecided = sequence.signs(group), list(self.zones)
        size, share = self.first_size, _FIRST_SHARE
        while True:
            draw = observations.draw(group, undecided, size, seen)
            if isinstance(draw, str):
                outcome.unavailable = draw
                return outcome
            if draw.size < 2:
                return outcome
            outcome.labels = draw.labels
            for response, differences in draw.differences.items():
                zone = self.zones[response]
                estimate = differences.measure(sequence.relative_rounding, zone.critical)
                look = self._look(estimate, zone, share, bool(signs[response]))
                outcome.looks[response] = look
                if look.decision:
                    undecided.remove(response)
            if not undecided or draw.size < size or (group.size > 1 and outcome.decided("large")):
                return outcome

            # Looks that stand no chance would only cost rounds.
            guesses = [outcome.looks[response].needed for response in undecided]
            min_useful_size = min(
                max(min(guesses) / 3, size + 1), observations.max_observations + 1
            )
            size, share = _next_look(size, share)
            while size < min_useful_size:
                size, share = _next_look(size, share)

    def _look(
        self, estimate: EffectEstimate, zone: IndifferenceZone, share: float, is_signed: bool
    ) -> LookResult:
        """Decide at one look. A decision also needs the mean on its own side of the midpoint.

        That condition costs little. With skewed noise it prevents most of the errors that Student's
        limits make when a small sample has both its mean and its variance too low.
        """
        mean, (threshold, critical) = estimate.mean, zone
        side = 0.5 if not is_signed else 1 - _WRONG_SIGN_SHARE if mean > 0 else _WRONG_SIGN_SHARE
        below = estimate.margin(self.rates.false_alarm * side * share)
        above = estimate.margin(self.rates.miss * share)
        upper_limit = max((mean if is_signed else abs(mean)) + above, 0.0)
        excess, is_past_midpoint = abs(mean) - threshold, abs(mean) > zone.midpoint

        if excess > below * (1 if is_past_midpoint else _DECISIVE_MARGINS):
            return LookResult(estimate, share, upper_limit, "large", 0.0)
        if upper_limit < critical and not is_past_midpoint:
            return LookResult(estimate, share, upper_limit, "small", 0.0)
        room = max(excess, critical - abs(mean), critical - threshold)
        ratio = 2.5 * estimate.std_error / room if room else inf
        return LookResult(estimate, share, upper_limit, None, estimate.size * ratio * ratio)


def _next_look(size: int, share: float) -> tuple[int, float]:
    return ceil(_GROWTH * size), share * (1 - _FIRST_SHARE)
