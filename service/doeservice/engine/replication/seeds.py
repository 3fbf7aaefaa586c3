"""The seeds of new runs: independent, common random numbers (CRN), or antithetic pairs.

With common random numbers, replication r of every scenario gets the same seed, which makes
differences between scenarios more precise. `engine/metamodels/kriging/crn.py` models the
correlation that this causes.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.randomness import simulator_seeds
from doeservice.engine.history import Scenario
from doeservice.engine.study import Study


class NewRun(NamedTuple):
    scenario: int
    replication: int
    seed: int
    antithetic: bool


class ReplicationRequest(NamedTuple):
    """A request for more independent observations of a scenario."""

    scenario: Scenario
    observations: int
    # Whether the scenario is in the antithetic block of a Schruben-Margolin assignment.
    antithetic: bool = False
    # With common random numbers, how many of the shared seeds to skip.
    first_stream: int = 0


def new_runs(study: Study, requests: Sequence[ReplicationRequest]) -> list[NewRun]:
    """Number the requested runs and assign their seeds (Kleijnen 1997, §3.5).

    Parameters
    ----------
    study
        Its seed and its replication options determine the runs' seeds.
    requests
        How many observations to add to which scenarios.

    Returns
    -------
    list of NewRun
        The runs, scenario by scenario. An antithetic observation takes two.
    """
    if not requests:
        return []
    if study.replication is None:
        return independent_runs(study.seed, requests, 1)
    if study.replication.shares_seeds:
        return list(_common_random_number_runs(study.seed, requests))
    return independent_runs(study.seed, requests, study.replication.runs_per_observation)


def is_in_antithetic_block(scenario: Scenario) -> bool:
    """Whether a Schruben-Margolin assignment put the scenario in the antithetic block."""
    return next((run.antithetic for run in scenario.runs if run.planned), False)


def independent_seed(seed: int, scenario: int, replication: int) -> int:
    """The seed that a run gets when seeds are independent."""
    return int(simulator_seeds(seed, np.array([scenario]), np.array([replication]))[0])


def independent_runs(
    seed: int, requests: Sequence[ReplicationRequest], runs_each: int
) -> list[NewRun]:
    """Independent seeds. The second run of an antithetic pair has the seed of the first."""
    firsts = [
        (request.scenario.number, len(request.scenario.runs) + 1 + runs_each * index)
        for request in requests
        for index in range(request.observations)
    ]
    numbers, replications = np.array(firsts, dtype=np.int64).reshape(-1, 2).T
    seeds = simulator_seeds(seed, numbers, replications).tolist()
    return [
        NewRun(number, first + half, stream, antithetic=half == 1)
        for (number, first), stream in zip(firsts, seeds, strict=True)
        for half in range(runs_each)
    ]


def _common_random_number_runs(
    seed: int, requests: Sequence[ReplicationRequest]
) -> Iterator[NewRun]:
    """Common random numbers: each scenario takes the first shared seeds that it has not used."""
    max_runs = max(
        each.first_stream + len(each.scenario.runs) + each.observations for each in requests
    )
    streams = simulator_seeds(
        seed, np.zeros(max_runs, np.int64), np.arange(1, max_runs + 1)
    ).tolist()
    for scenario, observations, antithetic, first_stream in requests:
        taken = {run.seed for run in scenario.runs if run.planned or run.status != "excluded"}
        free = (stream for stream in streams[first_stream:] if stream not in taken)
        for added in range(1, observations + 1):
            yield NewRun(scenario.number, len(scenario.runs) + added, next(free), antithetic)
