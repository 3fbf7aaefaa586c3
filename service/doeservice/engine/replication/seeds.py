"""The seeds of new runs (Kleijnen 1997, §3.5)."""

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
    """So many more independent observations of a scenario."""

    scenario: Scenario
    observations: int
    # Whether the scenario is in the antithetic block of a Schruben-Margolin assignment.
    antithetic: bool = False


def new_runs(study: Study, orders: Sequence[ReplicationRequest]) -> list[NewRun]:
    """The runs that fill the orders, scenario by scenario."""
    if not orders:
        return []
    if study.replication is None:
        return _own_streams(study.seed, orders, 1)
    if study.replication.shares_seeds:
        return list(_common_streams(study.seed, orders))
    return _own_streams(study.seed, orders, study.replication.runs_per_observation)


def is_in_antithetic_block(scenario: Scenario) -> bool:
    """Under a Schruben-Margolin assignment."""
    return next((run.antithetic for run in scenario.runs if run.planned), False)


def independent_seed(seed: int, scenario: int, replication: int) -> int:
    """The seed that a run gets when seeds are independent."""
    return int(simulator_seeds(seed, np.array([scenario]), np.array([replication]))[0])


def _own_streams(seed: int, orders: Sequence[ReplicationRequest], runs_each: int) -> list[NewRun]:
    """Each observation has the seed of its first run, which a second run mirrors."""
    firsts = [
        (order.scenario.number, len(order.scenario.runs) + 1 + runs_each * index)
        for order in orders
        for index in range(order.observations)
    ]
    numbers, replications = np.array(firsts, dtype=np.int64).reshape(-1, 2).T
    seeds = simulator_seeds(seed, numbers, replications).tolist()
    return [
        NewRun(number, first + half, stream, antithetic=half == 1)
        for (number, first), stream in zip(firsts, seeds, strict=True)
        for half in range(runs_each)
    ]


def _common_streams(seed: int, orders: Sequence[ReplicationRequest]) -> Iterator[NewRun]:
    """Each scenario takes the first of the shared streams that it has not had yet."""
    most = max(len(order.scenario.runs) + order.observations for order in orders)
    streams = simulator_seeds(seed, np.zeros(most, np.int64), np.arange(1, most + 1)).tolist()
    for scenario, observations, antithetic in orders:
        taken = {run.seed for run in scenario.runs if run.planned or run.status != "excluded"}
        free = (stream for stream in streams if stream not in taken)
        for added in range(1, observations + 1):
            yield NewRun(scenario.number, len(scenario.runs) + added, next(free), antithetic)
