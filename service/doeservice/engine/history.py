"""What has been asked for and reported so far: all that a strategy knows of the past."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.schema import Floats

RunStatus: TypeAlias = Literal["pending", "leased", "completed", "failed", "excluded"]


class Run(NamedTuple):
    """One replication of a scenario."""

    replication: int
    status: RunStatus
    outputs: Mapping[str, float] | None = None
    seed: int | None = None
    antithetic: bool = False
    # False for an observation: a run that was made elsewhere.
    planned: bool = True

    @property
    def is_open(self) -> bool:
        return self.status in ("pending", "leased")


@dataclass(slots=True)
class Scenario:
    """One combination of factor values, with its runs in order of replication."""

    number: int
    key: str
    # Shape (k,), or empty for a method that has declared that it does not read points.
    point: Floats
    runs: list[Run] = field(default_factory=list)
    # While planning: no run is out, but other scenarios' results may yet bring it more.
    is_undecided: bool = False

    @property
    def is_open(self) -> bool:
        """Whether a result is still to come, or may be."""
        return self.is_undecided or any(run.is_open for run in self.runs)

    @property
    def is_lost(self) -> bool:
        """Whether every run has failed for good or been excluded."""
        return all(run.status in ("failed", "excluded") for run in self.runs)

    @property
    def is_planned(self) -> bool:
        """Whether the method asked for it. Only such scenarios count against a budget."""
        return any(run.planned for run in self.runs)

    @property
    def counted_runs(self) -> list[Run]:
        """Those that count towards the replications wanted: all but excluded observations."""
        return [run for run in self.runs if run.planned or run.status != "excluded"]

    def values(self, output: str) -> Floats:
        """One output of the completed runs, shape (replications,)."""
        completed = (run.outputs or {} for run in self.runs if run.status == "completed")
        return np.array([outputs[output] for outputs in completed if output in outputs], float)


class History:
    """The scenarios of an experiment, in the order of their numbers, which start at 1."""

    def __init__(self, scenarios: Iterable[Scenario] = ()) -> None:
        self._by_key = {scenario.key: scenario for scenario in scenarios}

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self._by_key.values())

    def __len__(self) -> int:
        return len(self._by_key)

    def find(self, key: str) -> Scenario | None:
        """The scenario whose point has this `point_key`."""
        return self._by_key.get(key)

    def add(self, scenario: Scenario) -> None:
        """Add a scenario at the end, or put it in the place of the one with its key."""
        self._by_key[scenario.key] = scenario


def points_of(scenarios: Sequence[Scenario], factor_count: int) -> Floats:
    """The points of n scenarios, shape (n, k), also for n = 0."""
    return np.array([scenario.point for scenario in scenarios]).reshape(-1, factor_count)
