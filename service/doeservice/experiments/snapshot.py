"""An experiment's stored runs, as the engine sees them."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from doeservice.engine.core.schema import PlainData
from doeservice.engine.history import History, Run, Scenario
from doeservice.experiments.context import Context
from doeservice.experiments.specification import Specification
from doeservice.store import experiments, runs, scenarios
from doeservice.store.experiments import ExperimentRow

# Reading more than this takes long enough to deserve a process of its own.
_MANY_RUNS = 5_000
_MANY_VALUES = 500_000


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
    for position, *result in runs.results(connection, row.pk, first, last):
        number, replication = runs.scenario_and_replication(position)
        by_number[number].runs.append(Run(replication, *result))
    return History(by_number.values())


def is_large(row: ExperimentRow, specification: Specification, *, with_points: bool = True) -> bool:
    values = row.run_count * len(specification.output_names)
    if with_points:
        values += row.scenario_count * len(specification.factors)
    return row.run_count > _MANY_RUNS or values > _MANY_VALUES


def is_method_slow(context: Context, row: ExperimentRow, demand: int = 0) -> bool:
    """Whether taking a snapshot and asking the method for `demand` runs needs its own process."""
    with context.database.read() as connection:
        specification = context.specification(connection, row)
    if is_large(row, specification, with_points=specification.planning_reads_points):
        return True
    design, replication = specification.design, specification.replication
    scenarios_wanted = demand / (replication.count if replication else 1)
    if design.slow_demand and scenarios_wanted >= design.slow_demand:
        return True
    return design.is_slow(specification, row.scenario_count)
