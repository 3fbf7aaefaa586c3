"""An experiment's stored runs, as the engine sees them."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from doeservice.engine.core.schema import PlainData
from doeservice.engine.history import History, Run, Scenario
from doeservice.experiments.context import Caller, Context, load_experiment
from doeservice.experiments.specification import Specification
from doeservice.experiments.workload import HEAVY
from doeservice.store import experiments, runs, scenarios
from doeservice.store.experiments import ExperimentRow

# Reading more than this would hold up a thread of the server for too long.
_MAX_RUNS_IN_THREAD = 5_000
_MAX_VALUES_IN_THREAD = 500_000


@dataclass(frozen=True)
class Snapshot:
    """All that a method needs, read at one moment."""

    row: ExperimentRow
    specification: Specification
    history: History
    state: PlainData


def take_snapshot(context: Context, connection: Connection, row: ExperimentRow) -> Snapshot:
    specification = context.specification(connection, row)
    history = read_history(connection, row, with_points=specification.planning_reads_points)
    state = experiments.read_document(connection, row.pk, "state") or {}
    return Snapshot(row, specification, history, state)


def read_history(
    connection: Connection,
    row: ExperimentRow,
    first: int = 1,
    last: int | None = None,
    *,
    with_points: bool = True,
) -> History:
    """Scenarios `first` to `last`, all by default, with their runs."""
    last = row.scenario_count if last is None else last
    by_number = {
        number: Scenario(number, key, np.array(point, dtype=float))
        for number, key, point in scenarios.between(
            connection, row.pk, first, last, with_points=with_points
        )
    }
    for position, *result, error in runs.results(connection, row.pk, first, last):
        number, replication = runs.scenario_and_replication(position)
        run = Run._make((replication, *result, runs.infeasible_reason(error)))
        by_number[number].runs.append(run)
    return History(by_number.values())


def history_workload(
    row: ExperimentRow, study: Specification, *, with_points: bool = True
) -> float:
    """The workload of reading all of an experiment's runs."""
    values = row.run_count * len(study.output_names)
    if with_points:
        values += row.scenario_count * len(study.factors)
    return max(row.run_count / _MAX_RUNS_IN_THREAD, values / _MAX_VALUES_IN_THREAD)


def method_workload(row: ExperimentRow, study: Specification, demand: int = 0) -> float:
    """The workload of taking a snapshot and asking the method for `demand` runs."""
    reading = history_workload(row, study, with_points=study.planning_reads_points)
    method = study.design
    scenario_demand = demand / (study.replication.count if study.replication else 1)
    is_large_batch = bool(method.slow_demand and scenario_demand >= method.slow_demand)
    return HEAVY if is_large_batch or method.is_slow(study, row.scenario_count) else reading


def workload_of_history(context: Context, caller: Caller, id: str, *_: object) -> float:
    """The estimator for a use case that reads all the runs of the experiment `id`."""
    return history_workload(*load_experiment(context, caller, id))


def workload_of_summary(context: Context, caller: Caller, id: str, *_: object) -> float:
    """The estimator for a use case that asks the method of the experiment `id` for its findings."""
    return method_workload(*load_experiment(context, caller, id))
