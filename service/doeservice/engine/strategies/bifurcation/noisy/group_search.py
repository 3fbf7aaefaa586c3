"""The search for suspects, on as few runs as will usually do.

Nothing here needs to be right: a mistake costs runs, but the tests that follow will catch it.
"""

from collections.abc import Mapping, Set
from math import ceil, hypot, sqrt
from typing import Literal, NamedTuple, TypeAlias

from doeservice.engine.strategies.bifurcation.groups import Group, Split
from doeservice.engine.strategies.bifurcation.noisy.observations import Evidence, Shortage
from doeservice.engine.strategies.bifurcation.noisy.paired_differences import Measurement

# A group is followed if its effect seems to be above this share of the critical one.
FOLLOW_ABOVE = 0.5
# Quiet neighbours are tested as one gap if its effect seems to be below this share.
_JOIN_BELOW = 0.75
# The standard error to aim at, as a share of the critical effect.
_PRECISION = 1 / 3
# An estimate within this many standard errors of the line gets a second, larger sample.
_DOUBT = 1.0
_SECOND_SAMPLE = 2
# Variances differ along the row, so what was seen of larger groups counts for no more than this.
_INHERITED_DEGREES = 6

# `suspect`: followed as far as it can be split. `quiet`: set aside.
Kind: TypeAlias = Literal["suspect", "quiet", Shortage]


class Noise(NamedTuple):
    """A rough standard deviation of one observation of one scenario."""

    deviation: float = 0.0
    degrees: int = 0

    def pooled(self, measurement: Measurement, norm: float) -> "Noise":
        """With what a difference shows, whose scenarios' weights have this norm."""
        old, new = min(self.degrees, _INHERITED_DEGREES), measurement.size - 1
        if not new:
            return self
        spread = hypot(self.deviation * sqrt(old), measurement.deviation / norm * sqrt(new))
        return Noise(spread / sqrt(old + new), old + new)


class Lead(NamedTuple):
    """A group that the search has not split."""

    group: Group
    kind: Kind
    # By the position of the response.
    effects: dict[int, float]
    noises: Mapping[int, Noise]
    # The number of observations behind the effects.
    size: int = 0
    # See `Scout.strength`.
    strength: float = 0.0


class Scout:
    """Searches one group, and keeps track of the observations on which its choices rest."""

    def __init__(
        self, evidence: Evidence, criticals: Mapping[int, float], seen: Set[int], budget: float
    ) -> None:
        self.seen = set(seen)
        # The splits that need new scenarios, each with its group's effect over the critical one.
        self.splits: list[tuple[float, Split]] = []
        self._evidence = evidence
        self._criticals = criticals
        self._budget = budget
        # The tests need room under the cap for observations of their own.
        self._largest_sample = max(evidence.cap // 4, 1)
        self._smallest_sample = max(evidence.smallest_sample // 4, 1)

    def search(self, group: Group, noises: Mapping[int, Noise]) -> list[Lead]:
        """The leads that make up the group, in order."""
        lead = self._weigh(group, noises)
        return self.follow(lead) if lead.kind == "suspect" else [lead]

    def follow(self, lead: Lead) -> list[Lead]:
        """Like `search`, for a group that is to be split if it can be."""
        group, cuts = lead.group, self._evidence.cuts
        if group.size == 1:
            return [lead]
        cut = self.best_cut(group)
        if cut is None or (cost := cuts.missing_count(cut)) > self._budget:
            return [lead]
        parts = [
            *self.search(Group(group.start, cut), lead.noises),
            *self.search(Group(cut, group.end), lead.noises),
        ]
        if cost:
            self.splits.append((lead.strength, Split(group, [cut])))
            return [lead._replace(kind="open")]
        return parts

    def strength(self, effects: Mapping[int, float]) -> float:
        """The largest effect over its critical one. One of the wrong sign counts for half."""
        shares = [effects.get(each, 0.0) / size for each, size in self._criticals.items()]
        return max(max(shares), -min(shares) / 2)

    def best_cut(self, group: Group) -> int | None:
        """None if all that could split the group are lost."""
        cuts = self._evidence.cuts.row.possible_cuts(group)
        return next((cut for cut in cuts if not self._evidence.is_lost(cut)), None)

    def join(self, quiet: list[Lead], whole: Group | None) -> list[Lead]:
        """Neighbouring quiet leads as few gaps that still seem small; none of them is `whole`.

        A gap between two suspects is measured at the cuts that their own tests replicate anyway.
        """
        if len(quiet) < 2:
            return quiet
        gap = Group(quiet[0].group.start, quiet[-1].group.end)
        size = min(quiet[0].size, quiet[-1].size)
        if gap != whole:
            lead = self._measure(gap, quiet[0].noises, size)
            if lead.kind == "open" or (lead.effects and lead.strength < _JOIN_BELOW):
                return [lead]
        half = len(quiet) // 2
        return self.join(quiet[:half], whole) + self.join(quiet[half:], whole)

    def _weigh(self, group: Group, noises: Mapping[int, Noise]) -> Lead:
        norm = self._evidence.contrast(group).norm
        ratio = norm * self._noise_level(noises) / _PRECISION
        size = ceil(min(max(ratio * ratio, self._smallest_sample), self._largest_sample))
        lead = self._measure(group, noises, size)
        std_error = norm * self._noise_level(lead.noises) / sqrt(size)
        if lead.effects and abs(lead.strength - FOLLOW_ABOVE) < _DOUBT * std_error:
            return self._measure(group, noises, min(_SECOND_SAMPLE * size, self._largest_sample))
        return lead

    def _measure(self, group: Group, noises: Mapping[int, Noise], size: int) -> Lead:
        draw = self._evidence.draw(group, self._criticals, size)
        if isinstance(draw, str):
            return Lead(group, draw, {}, noises)
        if not draw.size:
            return Lead(group, "suspect", {}, noises, size)
        self.seen.update(draw.labels)
        norm = self._evidence.contrast(group).norm
        effects, pooled = {}, {}
        for response, differences in draw.differences.items():
            measurement = differences.rough()
            effects[response] = measurement.mean
            pooled[response] = noises[response].pooled(measurement, norm)
        strength = self.strength(effects)
        kind: Kind = "suspect" if strength > FOLLOW_ABOVE else "quiet"
        return Lead(group, kind, effects, pooled, size, strength)

    def _noise_level(self, noises: Mapping[int, Noise]) -> float:
        """The largest standard deviation over its critical effect."""
        return max([noises[each].deviation / size for each, size in self._criticals.items()])
