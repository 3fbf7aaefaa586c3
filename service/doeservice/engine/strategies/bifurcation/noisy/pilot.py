"""The first runs, at the two extreme scenarios: the total effect, and a first idea of the noise."""

from collections.abc import Sequence
from sys import float_info
from typing import NamedTuple

from doeservice.engine.strategies.bifurcation.noisy.group_search import Noise
from doeservice.engine.strategies.bifurcation.noisy.observations import Evidence, Shortage
from doeservice.engine.strategies.bifurcation.noisy.paired_differences import UNIT, Measurement
from doeservice.engine.strategies.bifurcation.noisy.sequential_test import Yardstick

# With no `critical` to be had from the options, it is at least this share of the total effect.
DEFAULT_CRITICAL_SHARE = 0.02

_SIZE = 3
_SIZE_FOR_DEFAULTS = 10


class Given(NamedTuple):
    """What the options say for one response, in its own unit."""

    threshold: float | None
    critical: float | None

    def completed(self) -> "Given":
        """Either follows from the other: the critical effect is twice the threshold."""
        if self.critical is not None and self.threshold is None:
            return Given(self.critical / 2, self.critical)
        if self.critical is None and self.threshold:
            return Given(self.threshold, min(2 * self.threshold, float_info.max))
        return self


class Pilot(NamedTuple):
    """Lists and keys go by the position of the response."""

    totals: list[Measurement]
    yardsticks: list[Yardstick]
    noises: dict[int, Noise]
    labels: frozenset[int]
    # Whether a yardstick rests on these observations, so that no test may use them.
    sets_yardsticks: bool


def run_pilot(evidence: Evidence, given: Sequence[Given]) -> Pilot | Shortage:
    row = evidence.cuts.row
    sets_yardsticks = any(each.critical is None for each in given)
    size = min(_SIZE_FOR_DEFAULTS, evidence.cap // 2) if sets_yardsticks else 0
    draw = evidence.draw(row.whole, range(len(given)), max(size, _SIZE, evidence.smallest_sample))
    if isinstance(draw, str):
        return draw
    if not draw.size:
        return "blocked"

    norm = evidence.contrast(row.whole).norm
    totals, yardsticks, noises = [], [], {}
    for response, differences in draw.differences.items():
        yardstick = _yardstick(given[response], differences.measure(row.relative_rounding, 0.0))
        total = differences.measure(row.relative_rounding, yardstick.critical)
        totals.append(total)
        yardsticks.append(yardstick)
        noises[response] = Noise().pooled(total, norm)
    return Pilot(totals, yardsticks, noises, frozenset(draw.labels), sets_yardsticks)


def _yardstick(given: Given, total: Measurement) -> Yardstick:
    """A default far below the noise of one difference would cost runs that nobody asked for."""
    if given.critical is None:
        share = DEFAULT_CRITICAL_SHARE * abs(total.mean)
        # Outputs that are all 0 give no scale but their own unit.
        critical = max(share, total.deviation, total.step, 100 * total.rounding) or 1 / UNIT
    else:
        critical = max(given.critical / UNIT, float_info.min * float_info.epsilon)
    return Yardstick(critical / 2 if given.threshold is None else given.threshold / UNIT, critical)
