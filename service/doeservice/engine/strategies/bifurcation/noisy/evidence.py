"""Observations handed out in a fixed order, and a note of those that are still missing.

Whoever asks for n observations gets the first n, however many there are by now. So a decision
stays as it is when a scenario gets more runs for a neighbour's sake.
"""

from collections.abc import Collection, Sequence, Set
from math import hypot
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.history import History, Scenario
from doeservice.engine.replication.options import Replication
from doeservice.engine.strategies.bifurcation.cuts import Cuts
from doeservice.engine.strategies.bifurcation.noisy.measurement import Differences
from doeservice.engine.strategies.bifurcation.noisy.records import Record, smallest_sample
from doeservice.engine.strategies.bifurcation.row import Group, Signs
from doeservice.engine.study import Study

# The most runs for a scenario, unless `max_count` says otherwise or `count` is near it.
_DEFAULT_CAP = 1000

# Why there is no draw: its runs are still to come, or a scenario has been given up.
Shortage: TypeAlias = Literal["open", "blocked"]


class Contrast(NamedTuple):
    """The scenarios that measure a group, and their weights in its effect."""

    records: list[Record]
    weights: list[float]
    # A difference is this many times as noisy as one observation, if they are all alike.
    norm: float
    signs: Signs


class Draw(NamedTuple):
    """Paired observations of a group. There are fewer than were asked for only at the cap."""

    size: int
    labels: list[int]
    # By the position of the response.
    differences: dict[int, Differences]


def most_observations(replication: Replication) -> int:
    runs = replication.max_count or max(_DEFAULT_CAP, 10 * replication.count)
    return runs // replication.runs_per_observation


class Evidence:
    """The results so far, as differences across groups."""

    def __init__(
        self, study: Study, replication: Replication, cuts: Cuts, history: History
    ) -> None:
        self.cuts = cuts
        self.cap = most_observations(replication)
        self.smallest_sample = max(map(smallest_sample, study.responses))
        # By scenario key, the total of planned observations that some draw is waiting for.
        self.wanted: dict[str, int] = {}
        self._study = study
        self._history = history
        self._shares_seeds = replication.shares_seeds
        self._records: dict[str, Record] = {}
        self._contrasts: dict[Group, Contrast] = {}

    @property
    def wants_replications(self) -> bool:
        """Whether a scenario that exists is to get more runs."""
        return any(self._history.find(key) for key in self.wanted)

    def contrast(self, group: Group) -> Contrast:
        """Kleijnen 1997, §2.2. The extreme scenarios mirror each other, so one may count twice."""
        if group not in self._contrasts:
            sides = (0.5, -0.5) if self.cuts.mirror else (1.0,)
            by_key = dict(zip(self.cuts.keys_of(group.end), sides, strict=True))
            for key, side in zip(self.cuts.keys_of(group.start), sides, strict=True):
                by_key[key] = by_key.get(key, 0.0) - side
            records, weights = list(map(self._record, by_key)), list(by_key.values())
            signs = self.cuts.row.signs(group)
            self._contrasts[group] = Contrast(records, weights, hypot(*weights), signs)
        return self._contrasts[group]

    def is_lost(self, cut: int) -> bool:
        """Whether a scenario of the cut has no result, and will get none."""
        return any(map(self._is_lost, map(self._record, self.cuts.keys_of(cut))))

    def failing(self, group: Group) -> set[int]:
        """The scenarios in and around the group whose last runs have failed, or else all."""
        cuts = (cut for cut in self.cuts if group.start <= cut <= group.end)
        records = (self._record(key) for cut in cuts for key in self.cuts.keys_of(cut))
        existing = {record.scenario.number: record for record in records if record.scenario.runs}
        failing = {number for number, record in existing.items() if record.failures_in_a_row}
        return failing or set(existing)

    def draw(
        self, group: Group, responses: Collection[int], size: int, seen: Set[int] = frozenset()
    ) -> Draw | Shortage:
        """The first `size` paired observations that are not `seen`; asks for any that lack."""
        records, weights, _, signs = self.contrast(group)
        fresh = self._fresh(records, size, seen)
        available = min(map(len, fresh))
        if available < size:
            if shortage := self._ask(records, fresh, size, seen):
                return shortage
            fresh = [positions[:available] for positions in fresh]

        chosen = list(zip(records, fresh, strict=True))
        differences = {}
        for response in responses:
            samples = [record.values(response, positions) for record, positions in chosen]
            # A ratio has no estimate while its denominators are all 0.
            if not all(samples):
                is_capped = available < size
                return Draw(0, [], {}) if is_capped else self.draw(group, responses, 2 * size, seen)
            differences[response] = Differences(samples, weights, signs[response] or 1)
        labels = [record.labels[position] for record, positions in chosen for position in positions]
        return Draw(available, labels, differences)

    def _record(self, key: str) -> Record:
        if key not in self._records:
            scenario = self._history.find(key) or Scenario(0, key, np.empty(0))
            self._records[key] = Record(self._study, scenario, self._shares_seeds)
        return self._records[key]

    def _is_lost(self, record: Record) -> bool:
        if record.labels or record.is_open:
            return False
        return record.is_given_up or record.planned >= self.cap

    def _fresh(self, records: list[Record], size: int, seen: Set[int]) -> Sequence[Sequence[int]]:
        """For each scenario, the positions of up to `size` observations that pair up."""
        if self._shares_seeds:
            places = [{label: at for at, label in enumerate(record.labels)} for record in records]
            shared = set(places[0]).intersection(*places[1:]) - seen
            labels = [label for label in places[0] if label in shared][:size]
            return [[place[label] for label in labels] for place in places]
        if not seen:
            return [range(min(size, len(record.labels))) for record in records]
        return [
            [at for at, label in enumerate(record.labels) if label not in seen][:size]
            for record in records
        ]

    def _ask(
        self, records: list[Record], fresh: Sequence[Sequence[int]], size: int, seen: Set[int]
    ) -> Shortage | None:
        """Note the runs that would fill a draw. None if the cap leaves none to wait for."""
        if self._shares_seeds:
            # Every scenario takes the same seeds in the same order, so all need the same number.
            spent = {seed for record in records for seed in record.failed_seeds}.union(seen)
            totals = [size + len(spent)] * len(records)
        else:
            totals = [
                record.planned + size - len(positions)
                for record, positions in zip(records, fresh, strict=True)
            ]
        short = [
            (record, total)
            for record, total in zip(records, totals, strict=True)
            if record.planned < min(total, self.cap)
        ]
        if any(map(self._is_lost, records)) or any(record.is_given_up for record, _ in short):
            return "blocked"
        for record, total in short:
            # Doubling after each failure finds out in a few rounds whether a scenario is lost.
            total = min(max(total, record.planned + record.failures_in_a_row), self.cap)
            key = record.scenario.key
            self.wanted[key] = max(self.wanted.get(key, 0), total)
        return "open" if short or any(record.is_open for record in records) else None
