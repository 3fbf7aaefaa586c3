"""From a method's step to the runs that carry it out."""

from collections import Counter
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from doeservice.engine.history import History, Scenario
from doeservice.engine.limits import Limits
from doeservice.engine.method import Method, Step
from doeservice.engine.randomness import simulator_seeds
from doeservice.engine.schema import PlainData
from doeservice.engine.space import point_key
from doeservice.engine.study import Study


class NewRun(NamedTuple):
    scenario: int
    replication: int
    seed: int
    antithetic: bool


@dataclass(frozen=True)
class Plan:
    """What to add to an experiment, and the step that led to it."""

    step: Step
    scenarios: list[Scenario]
    runs: list[NewRun]


def plan(
    study: Study,
    method: Method,
    history: History,
    state: PlainData,
    demand: int,
    limits: Limits,
) -> Plan:
    """Ask the method for scenarios to keep `demand` more runs going, and replicate them."""
    count = study.replication.count if study.replication else 1
    step = method.step(study, history, state, ceil(demand / count))

    keys = [point_key(point) for point in step.points]
    new: dict[str, Scenario] = {}
    for key, point in zip(keys, step.points, strict=True):
        if key not in new and history.find(key) is None:
            new[key] = Scenario(len(history) + len(new) + 1, key, point)

    # A design that repeats a point wants more replications there, if they can differ at all.
    repeats = Counter(keys if study.replication else set(keys))
    wanted = [
        (scenario, count * max(repeats[scenario.key], 1))
        for scenario in (*history, *new.values())
        if scenario.key in repeats or scenario.is_planned
    ]
    missing = sum(max(total - len(scenario.runs), 0) for scenario, total in wanted)
    if missing:
        limits.check("max_runs", sum(len(scenario.runs) for scenario in history) + missing)
    return Plan(step, list(new.values()), _new_runs(study, wanted))


def _new_runs(study: Study, wanted: list[tuple[Scenario, int]]) -> list[NewRun]:
    """The runs that bring each scenario to its wanted total."""
    slots = [
        (scenario.number, replication)
        for scenario, total in wanted
        for replication in range(len(scenario.runs) + 1, total + 1)
    ]
    if not slots:
        return []
    numbers, replications = np.array(slots, dtype=np.int64).T
    is_common = study.replication is not None and study.replication.seeds == "common"
    families = np.zeros_like(numbers) if is_common else numbers
    seeds = simulator_seeds(study.seed, families, replications).tolist()
    return [NewRun(*slot, seed, False) for slot, seed in zip(slots, seeds, strict=True)]


def seed_of_its_own(seed: int, scenario: int, replication: int) -> int:
    """The seed that a run gets when seeds are independent."""
    return int(simulator_seeds(seed, np.array([scenario]), np.array([replication]))[0])
