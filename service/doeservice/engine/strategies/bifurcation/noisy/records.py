"""One scenario's runs as a sequence of observations that only ever grows at its end."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

from doeservice.engine.history import Run, Scenario
from doeservice.engine.replication.pairs import paired
from doeservice.engine.replication.samples import sample_of
from doeservice.engine.responses import Response
from doeservice.engine.study import Study

# A scenario is given up when this many of its observations in a row have failed.
_FAILURES_IN_A_ROW = 8
# Above every seed, and above the number of runs of any scenario.
_LABELS_PER_SCENARIO = 2**64


def smallest_sample(response: Response) -> int:
    """The observations that an estimate needs before its bias and its variance can be trusted.

    1 means that each observation has a value of its own, whatever the others are.
    """
    if response.probability is not None:
        return ceil(min(5 / min(response.probability, 1 - response.probability), 1e9))
    if response.denominator is not None or response.controls:
        return 10 + 2 * len(response.controls)
    return 1


class Record:
    """The observations up to the first that is still out, without those that have failed."""

    def __init__(self, study: Study, scenario: Scenario, shares_seeds: bool) -> None:
        self.scenario = scenario
        self._study = study
        self._values: dict[int, list[float]] = {}
        groups = paired(scenario.runs)
        self.planned = sum(group[0].planned for group in groups)
        self.is_open = False
        self.failures_in_a_row = 0
        self.failed_seeds: list[int | None] = []
        self._usable: list[list[Run]] = []
        for group in groups:
            # A run from a table may lack an output. All responses share one sequence.
            is_whole = all(len(run.outputs or ()) >= len(study.output_names) for run in group)
            if is_whole and group[0].status == group[-1].status == "completed":
                self._usable.append(group)
                self.failures_in_a_row = 0
            elif group[0].is_open or group[-1].is_open:
                self.is_open = True
                break
            else:
                self.failed_seeds.append(group[0].seed)
                # What was left out of a table made elsewhere says nothing about the simulator.
                if group[0].planned or not any(run.lacks(study.output_names) for run in group):
                    self.failures_in_a_row += 1
        self.is_given_up = self.failures_in_a_row >= _FAILURES_IN_A_ROW and not self.is_open

        # Observations with different labels are independent. A shared seed is its own label.
        first = scenario.number * _LABELS_PER_SCENARIO
        self.labels = list(range(first, first + len(self._usable)))
        if shares_seeds:
            seeds = (group[0].seed for group in self._usable)
            self.labels = [seed or label for seed, label in zip(seeds, self.labels, strict=True)]

    def values(self, response: int, positions: Sequence[int]) -> list[float]:
        """Values whose mean is the estimate from these observations alone; empty if it has none."""
        if response not in self._values:
            if smallest_sample(self._study.responses[response]) > 1:
                return self._sample(response, [self._usable[position] for position in positions])
            self._values[response] = self._sample(response, self._usable)
        return list(map(self._values[response].__getitem__, positions))

    def _sample(self, response: int, groups: list[list[Run]]) -> list[float]:
        runs = [run for group in groups for run in group]
        part = self.scenario if runs == self.scenario.runs else replace(self.scenario, runs=runs)
        sample = sample_of(self._study, part, self._study.responses[response])
        values: list[float] = sample.values.tolist()
        return values
