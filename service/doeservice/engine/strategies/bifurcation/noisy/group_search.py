"""The search for promising factors, with as few runs as usually suffice.

The search need not be right. A mistake costs runs, but the tests that follow correct it.
"""

from collections.abc import Mapping, Set
from math import ceil, hypot, sqrt
from typing import Literal, NamedTuple, TypeAlias

from doeservice.engine.strategies.bifurcation.groups import Group, GroupSplit
from doeservice.engine.strategies.bifurcation.noisy.observations import (
    PairedObservations,
    Unavailable,
)
from doeservice.engine.strategies.bifurcation.noisy.paired_differences import EffectEstimate

# A group is split if its effect seems to be above this share of the critical effect.
SPLIT_ABOVE = 0.5
# Adjacent negligible groups are tested as one gap if its effect seems to be below this share.
_JOIN_BELOW = 0.75
# The standard error to aim at, as a share of the critical effect.
PRECISION = 1 / 3
# An estimate within this many standard errors of `SPLIT_ABOVE` gets a second, larger sample.
_AMBIGUOUS_STD_ERRORS = 1.0
_SECOND_SAMPLE_FACTOR = 2
# Variances differ between groups, so the degrees of freedom from larger groups are capped.
_MAX_INHERITED_DEGREES_OF_FREEDOM = 6

# A `promising` group is split as far as possible, and a `negligible` one is set aside.
CandidateKind: TypeAlias = Literal["promising", "negligible", Unavailable]


class NoiseEstimate(NamedTuple):
    """A rough standard deviation of one observation of one scenario."""

    std_dev: float = 0.0
    degrees_of_freedom: int = 0

    def pooled(self, estimate: EffectEstimate, norm: float) -> "NoiseEstimate":
        """Pool with the estimate from a difference whose scenarios' weights have this norm."""
        old, new = (
            min(self.degrees_of_freedom, _MAX_INHERITED_DEGREES_OF_FREEDOM),
            estimate.size - 1,
        )
        if not new:
            return self
        spread = hypot(self.std_dev * sqrt(old), estimate.std_dev / norm * sqrt(new))
        return NoiseEstimate(spread / sqrt(old + new), old + new)


class CandidateGroup(NamedTuple):
    """A group that the search has not split, with its estimated effects."""

    group: Group
    kind: CandidateKind
    # By the position of the response.
    effects: dict[int, float]
    noises: Mapping[int, NoiseEstimate]
    # The number of observations behind the effects.
    size: int = 0
    # See `GroupSearch.relative_effect`.
    relative_effect: float = 0.0


class GroupSearch:
    """Searches one group, and records which observations its choices depend on."""

    def __init__(
        self,
        observations: PairedObservations,
        criticals: Mapping[int, float],
        seen: Set[int],
        budget: float,
    ) -> None:
        self.seen = set(seen)
        # The splits that need new scenarios, each with its group's effect over the critical one.
        self.splits: list[tuple[float, GroupSplit]] = []
        self._observations = observations
        self._criticals = criticals
        self._budget = budget
        # The tests need observations of their own, so the search takes a quarter of the maximum.
        self._max_sample_size = max(observations.max_observations // 4, 1)
        self._min_sample_size = max(observations.min_sample_size // 4, 1)

    def explore(self, group: Group, noises: Mapping[int, NoiseEstimate]) -> list[CandidateGroup]:
        """Divide the group into candidate groups, in the order of the sequence."""
        candidate = self._measure_adaptively(group, noises)
        return self.split(candidate) if candidate.kind == "promising" else [candidate]

    def split(self, candidate: CandidateGroup) -> list[CandidateGroup]:
        """Like `explore`, for a group that is to be split if that is possible."""
        group, cuts = candidate.group, self._observations.cuts
        if group.size == 1:
            return [candidate]
        cut = self.best_cut(group)
        if cut is None or (cost := cuts.missing_count(cut)) > self._budget:
            return [candidate]
        parts = [
            *self.explore(Group(group.start, cut), candidate.noises),
            *self.explore(Group(cut, group.end), candidate.noises),
        ]
        if cost:
            self.splits.append((candidate.relative_effect, GroupSplit(group, [cut])))
            return [candidate._replace(kind="open")]
        return parts

    def relative_effect(self, effects: Mapping[int, float]) -> float:
        """The largest ratio of an effect to its critical size. A wrong sign counts half."""
        shares = [effects.get(each, 0.0) / size for each, size in self._criticals.items()]
        return max(max(shares), -min(shares) / 2)

    def best_cut(self, group: Group) -> int | None:
        """The best cut that is not lost, or None if all that could split the group are."""
        cuts = self._observations.cuts.sequence.possible_cuts(group)
        return next((cut for cut in cuts if not self._observations.is_lost(cut)), None)

    def join(self, negligible: list[CandidateGroup], whole: Group | None) -> list[CandidateGroup]:
        """Merge adjacent negligible groups into few gaps that still seem small.

        No gap equals `whole`. A gap between two promising factors is measured at the cuts that the
        tests of those factors replicate anyway.
        """
        if len(negligible) < 2:
            return negligible
        gap = Group(negligible[0].group.start, negligible[-1].group.end)
        size = min(negligible[0].size, negligible[-1].size)
        if gap != whole:
            candidate = self._measure(gap, negligible[0].noises, size)
            if candidate.kind == "open" or (
                candidate.effects and candidate.relative_effect < _JOIN_BELOW
            ):
                return [candidate]
        half = len(negligible) // 2
        return self.join(negligible[:half], whole) + self.join(negligible[half:], whole)

    def _measure_adaptively(
        self, group: Group, noises: Mapping[int, NoiseEstimate]
    ) -> CandidateGroup:
        """Measure a group with a sample size that suits its noise."""
        norm = self._observations.contrast(group).norm
        ratio = norm * self._noise_level(noises) / PRECISION
        size = ceil(min(max(ratio * ratio, self._min_sample_size), self._max_sample_size))
        candidate = self._measure(group, noises, size)
        std_error = norm * self._noise_level(candidate.noises) / sqrt(size)
        if (
            candidate.effects
            and abs(candidate.relative_effect - SPLIT_ABOVE) < _AMBIGUOUS_STD_ERRORS * std_error
        ):
            return self._measure(
                group, noises, min(_SECOND_SAMPLE_FACTOR * size, self._max_sample_size)
            )
        return candidate

    def _measure(
        self, group: Group, noises: Mapping[int, NoiseEstimate], size: int
    ) -> CandidateGroup:
        draw = self._observations.draw(group, self._criticals, size)
        if isinstance(draw, str):
            return CandidateGroup(group, draw, {}, noises)
        if not draw.size:
            return CandidateGroup(group, "promising", {}, noises, size)
        self.seen.update(draw.labels)
        norm = self._observations.contrast(group).norm
        effects, pooled = {}, {}
        for response, differences in draw.differences.items():
            estimate = differences.rough()
            effects[response] = estimate.mean
            pooled[response] = noises[response].pooled(estimate, norm)
        relative_effect = self.relative_effect(effects)
        kind: CandidateKind = "promising" if relative_effect > SPLIT_ABOVE else "negligible"
        return CandidateGroup(group, kind, effects, pooled, size, relative_effect)

    def _noise_level(self, noises: Mapping[int, NoiseEstimate]) -> float:
        """The largest ratio of a standard deviation to its response's critical effect."""
        return max([noises[each].std_dev / size for each, size in self._criticals.items()])
