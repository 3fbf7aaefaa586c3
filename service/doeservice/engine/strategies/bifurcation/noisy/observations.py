"""Paired observations of the groups' effects, and a record of those that are still needed.

A request for n observations always gets the first n, however many exist by then. A decision
therefore stays the same when a scenario gets more runs for the sake of a neighbouring group.
"""

from collections.abc import Collection, Sequence, Set
from dataclasses import replace
from math import ceil, hypot
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.history import History, Run, Scenario
from doeservice.engine.replication.samples import paired, sample_of
from doeservice.engine.strategies.bifurcation.groups import Cuts, Group, Signs
from doeservice.engine.strategies.bifurcation.noisy.paired_differences import (
    EffectEstimate,
    PairedDifferences,
)
from doeservice.engine.study import Study
from doeservice.engine.study.replication import Replication
from doeservice.engine.study.responses import Response

# A scenario is given up when this many of its observations in a row have failed.
_MAX_CONSECUTIVE_FAILURES = 8
# Above every seed, and above the number of runs of any scenario.
_LABELS_PER_SCENARIO = 2**64

# The maximum number of runs of a scenario, unless `max_count` is set or `count` is near it.
_DEFAULT_MAX_COUNT = 1000

# Why there is no sample: its runs are still to come, or a scenario has been given up.
Unavailable: TypeAlias = Literal["open", "blocked"]


class ScenarioObservations:
    """One scenario's observations up to the first pending one, without those that failed."""

    def __init__(self, study: Study, scenario: Scenario, shares_seeds: bool) -> None:
        self.scenario = scenario
        self._study = study
        self._values: dict[int, list[float]] = {}
        groups = paired(scenario.runs)
        self.planned = sum(group[0].planned for group in groups)
        self.is_open = False
        self.consecutive_failures = 0
        self.failed_seeds: list[int | None] = []
        self._usable: list[list[Run]] = []
        for group in () if scenario.is_infeasible else groups:
            # A run from a table may lack an output. All responses share one sequence.
            is_complete = all(len(run.outputs or ()) >= len(study.output_names) for run in group)
            if is_complete and group[0].status == group[-1].status == "completed":
                self._usable.append(group)
                self.consecutive_failures = 0
            elif group[0].is_open or group[-1].is_open:
                self.is_open = True
                break
            else:
                self.failed_seeds.append(group[0].seed)
                # What was left out of a table made elsewhere says nothing about the simulator.
                if group[0].planned or not any(run.lacks(study.output_names) for run in group):
                    self.consecutive_failures += 1
        self.is_given_up = scenario.is_infeasible or (
            self.consecutive_failures >= _MAX_CONSECUTIVE_FAILURES and not self.is_open
        )

        # Observations with different labels are independent. A shared seed is its own label.
        first = scenario.number * _LABELS_PER_SCENARIO
        self.labels = list(range(first, first + len(self._usable)))
        if shares_seeds:
            seeds = (group[0].seed for group in self._usable)
            self.labels = [seed or label for seed, label in zip(seeds, self.labels, strict=True)]

    def values(self, response: int, positions: Sequence[int]) -> list[float]:
        """Values whose mean is the estimate from these observations alone; empty if it has none."""
        if response not in self._values:
            if min_sample_size(self._study.responses[response]) > 1:
                return self._sample(response, [self._usable[position] for position in positions])
            self._values[response] = self._sample(response, self._usable)
        return list(map(self._values[response].__getitem__, positions))

    def _sample(self, response: int, groups: list[list[Run]]) -> list[float]:
        runs = [run for group in groups for run in group]
        part = self.scenario if runs == self.scenario.runs else replace(self.scenario, runs=runs)
        sample = sample_of(self._study, part, self._study.responses[response])
        values: list[float] = sample.values.tolist()
        return values


class GroupContrast(NamedTuple):
    """The scenarios that measure a group, and their weights in its effect."""

    records: list[ScenarioObservations]
    weights: list[float]
    # A difference is this many times as noisy as one observation, if they are all alike.
    norm: float
    signs: Signs


class PairedSample(NamedTuple):
    """Paired observations of a group. Only `max_count` makes them fewer than requested."""

    size: int
    labels: list[int]
    # By the position of the response.
    differences: dict[int, PairedDifferences]


class PairedObservations:
    """The results so far, as paired differences between the cuts around each group."""

    def __init__(
        self, study: Study, replication: Replication, cuts: Cuts, history: History
    ) -> None:
        self.cuts = cuts
        self.max_observations = max_observations(replication)
        self.min_sample_size = max(map(min_sample_size, study.responses))
        # By scenario key, the total number of planned observations that some sample needs.
        self.wanted: dict[str, int] = {}
        self._study = study
        self._history = history
        self._shares_seeds = replication.shares_seeds
        self._records: dict[str, ScenarioObservations] = {}
        self._contrasts: dict[Group, GroupContrast] = {}

    @property
    def wants_replications(self) -> bool:
        """Whether a scenario that exists is to get more runs."""
        return any(self._history.find(key) for key in self.wanted)

    def contrast(self, group: Group) -> GroupContrast:
        """The contrast that estimates a group's effect (Kleijnen 1997, §2.2).

        The two extreme scenarios mirror each other, so one scenario may count twice.
        """
        if group not in self._contrasts:
            sides = (0.5, -0.5) if self.cuts.mirror else (1.0,)
            by_key = dict(zip(self.cuts.keys_of(group.end), sides, strict=True))
            for key, side in zip(self.cuts.keys_of(group.start), sides, strict=True):
                by_key[key] = by_key.get(key, 0.0) - side
            records, weights = list(map(self._record, by_key)), list(by_key.values())
            signs = self.cuts.sequence.signs(group)
            self._contrasts[group] = GroupContrast(records, weights, hypot(*weights), signs)
        return self._contrasts[group]

    def is_lost(self, cut: int) -> bool:
        """Whether a scenario of the cut has no result, and will get none."""
        return any(map(self._is_lost, map(self._record, self.cuts.keys_of(cut))))

    def failing(self, group: Group) -> set[int]:
        """The scenarios in and around the group whose last runs have failed, or else all."""
        cuts = (cut for cut in self.cuts if group.start <= cut <= group.end)
        records = (self._record(key) for cut in cuts for key in self.cuts.keys_of(cut))
        existing = {record.scenario.number: record for record in records if record.scenario.runs}
        failing = {number for number, record in existing.items() if record.consecutive_failures}
        return failing or set(existing)

    def draw(
        self, group: Group, responses: Collection[int], size: int, seen: Set[int] = frozenset()
    ) -> PairedSample | Unavailable:
        """The first `size` paired observations that are not `seen`. Missing ones are requested."""
        records, weights, _, signs = self.contrast(group)
        unused = self._unused(records, size, seen)
        available = min(map(len, unused))
        if available < size:
            if unavailable := self._request(records, unused, size, seen):
                return unavailable
            unused = [positions[:available] for positions in unused]

        chosen = list(zip(records, unused, strict=True))
        differences = {}
        for response in responses:
            samples = [record.values(response, positions) for record, positions in chosen]
            # A ratio has no estimate while its denominators are all 0.
            if not all(samples):
                is_capped = available < size
                return (
                    PairedSample(0, [], {})
                    if is_capped
                    else self.draw(group, responses, 2 * size, seen)
                )
            differences[response] = PairedDifferences(samples, weights, signs[response] or 1)
        labels = [record.labels[position] for record, positions in chosen for position in positions]
        return PairedSample(available, labels, differences)

    def planned(self, key: str) -> int:
        """The number of observations that have been asked for at a scenario."""
        return self._record(key).planned

    def effect_so_far(self, group: Group, response: int) -> EffectEstimate | None:
        """A group's effect from all its observations. Unlike `draw`, this requests nothing."""
        records, weights, _, _ = self.contrast(group)
        return self._estimate(records, weights, response)

    def interaction_so_far(self, group: Group, response: int) -> EffectEstimate | None:
        """Half the plain difference less half the mirrored one, which is 0 if effects add up."""
        if not self.cuts.mirror or group == self.cuts.sequence.whole:
            return None
        keys = self.cuts.keys_of(group.end) + self.cuts.keys_of(group.start)
        return self._estimate(list(map(self._record, keys)), [0.5, 0.5, -0.5, -0.5], response)

    def values_by_scenario(self, response: int) -> list[list[float]]:
        keys = dict.fromkeys(key for cut in self.cuts for key in self.cuts.keys_of(cut))
        records = (record for record in map(self._record, keys) if record.labels)
        return [record.values(response, range(len(record.labels))) for record in records]

    def _estimate(
        self, records: list[ScenarioObservations], weights: list[float], response: int
    ) -> EffectEstimate | None:
        size = min(len(record.labels) for record in records)
        chosen = self._unused(records, size, frozenset())
        if len(chosen[0]) < 2:
            return None
        samples = [each.values(response, at) for each, at in zip(records, chosen, strict=True)]
        if min(map(len, samples)) < 2:
            return None
        differences = PairedDifferences(samples, weights, 1)
        return differences.measure(self.cuts.sequence.relative_rounding, 0.0)

    def _record(self, key: str) -> ScenarioObservations:
        if key not in self._records:
            scenario = self._history.find(key) or Scenario(0, key, np.empty(0))
            self._records[key] = ScenarioObservations(self._study, scenario, self._shares_seeds)
        return self._records[key]

    def _is_lost(self, record: ScenarioObservations) -> bool:
        if record.labels or record.is_open:
            return False
        return record.is_given_up or record.planned >= self.max_observations

    def _unused(
        self, records: list[ScenarioObservations], size: int, seen: Set[int]
    ) -> Sequence[Sequence[int]]:
        """For each scenario, the positions of up to `size` observations that pair up."""
        if self._shares_seeds:
            indexes = [{label: at for at, label in enumerate(record.labels)} for record in records]
            shared = set(indexes[0]).intersection(*indexes[1:]) - seen
            labels = [label for label in indexes[0] if label in shared][:size]
            return [[index[label] for label in labels] for index in indexes]
        if not seen:
            return [range(min(size, len(record.labels))) for record in records]
        return [
            [at for at, label in enumerate(record.labels) if label not in seen][:size]
            for record in records
        ]

    def _request(
        self,
        records: list[ScenarioObservations],
        unused: Sequence[Sequence[int]],
        size: int,
        seen: Set[int],
    ) -> Unavailable | None:
        """Request the runs that complete a sample. Return None if no more are allowed."""
        if self._shares_seeds:
            # Every scenario takes the same seeds in the same order, so all need the same number.
            spent = {seed for record in records for seed in record.failed_seeds}.union(seen)
            totals = [size + len(spent)] * len(records)
        else:
            totals = [
                record.planned + size - len(positions)
                for record, positions in zip(records, unused, strict=True)
            ]
        short = [
            (record, total)
            for record, total in zip(records, totals, strict=True)
            if record.planned < min(total, self.max_observations)
        ]
        if any(map(self._is_lost, records)) or any(record.is_given_up for record, _ in short):
            return "blocked"
        for record, total in short:
            # Doubling after each failure finds out in a few rounds whether a scenario is lost.
            total = min(
                max(total, record.planned + record.consecutive_failures), self.max_observations
            )
            key = record.scenario.key
            self.wanted[key] = max(self.wanted.get(key, 0), total)
        return "open" if short or any(record.is_open for record in records) else None


def max_observations(replication: Replication) -> int:
    """The maximum number of observations of one scenario."""
    runs = replication.max_count or max(_DEFAULT_MAX_COUNT, 10 * replication.count)
    return runs // replication.runs_per_observation


def min_sample_size(response: Response) -> int:
    """The observations that an estimate needs before its bias and its variance can be trusted.

    1 means that each observation has a value of its own, whatever the others are.
    """
    if response.probability is not None:
        return ceil(min(5 / min(response.probability, 1 - response.probability), 1e9))
    if response.denominator is not None or response.controls:
        return 10 + 2 * len(response.controls)
    return 1
