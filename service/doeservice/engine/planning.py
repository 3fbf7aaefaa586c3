"""From a method's step to the runs that carry it out."""

from collections import Counter
from dataclasses import dataclass
from math import ceil

from doeservice.engine.history import History, Scenario
from doeservice.engine.limits import Limits
from doeservice.engine.method import Method, Step
from doeservice.engine.replication.seeds import NewRun, Order, new_runs
from doeservice.engine.schema import PlainData
from doeservice.engine.space import point_key
from doeservice.engine.study import Study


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
    runs_each = study.replication.runs_per_observation if study.replication else 1
    named = step.observations if study.replication else {}
    orders = []
    for scenario in (*history, *new.values()):
        planned = sum(run.planned for run in scenario.runs) // runs_each
        missing = named.get(scenario.key, 0) - planned
        is_asked = scenario.key in repeats or scenario.is_planned
        if is_asked and not (method.sets_replications and (planned or scenario.key in named)):
            total = count * max(repeats[scenario.key], 1)
            missing = max(missing, ceil((total - len(scenario.runs)) / runs_each))
        if missing > 0:
            orders.append(Order(scenario, missing))
    if added := runs_each * sum(order.observations for order in orders):
        limits.check("max_runs", sum(len(scenario.runs) for scenario in history) + added)
    return Plan(step, list(new.values()), new_runs(study, orders))
