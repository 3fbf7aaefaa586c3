"""Write an experiment out."""

from collections import defaultdict

from pydantic_core import to_json
from sqlalchemy import Connection

from doeservice.engine.core.schema import PlainData
from doeservice.engine.study.space import Space
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.identity import as_optional_time, as_time
from doeservice.experiments.snapshot import (
    workload_of_history,
)
from doeservice.experiments.workload import workload
from doeservice.store import experiments, metamodels, runs, scenarios
from doeservice.store.experiments import ExperimentRow
from doeservice.store.metamodels import PARTS, MetamodelRow
from doeservice.store.runs import RunRow

RUN_TIMES = ("leased_at", "lease_expires_at", "finished_at")


@workload(workload_of_history)
def export(context: Context, caller: Caller, id: str) -> bytes:
    """An `Archive` as JSON, read at one moment, so workers can go on meanwhile."""
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        specification = context.specification(connection, row)
        fits = reversed(metamodels.newest_first(connection, row.pk))
        archive = {
            "format": "doeservice.experiment",
            "version": 1,
            "id": row.id,
            "run_prefix": row.run_prefix,
            "created_at": as_time(row.created_at),
            "paused": row.paused,
            "specification": specification,
            "state": experiments.read_document(connection, row.pk, "state"),
            "scenarios": _scenarios(connection, row, specification.space),
            "metamodels": [_metamodel(connection, fit) for fit in fits],
        }
    return to_json(archive)


def _scenarios(connection: Connection, row: ExperimentRow, space: Space) -> list[PlainData]:
    histories = defaultdict(list)
    for event in runs.events(connection, row.pk):
        fields = event._asdict() | {"at": as_time(event.at)}
        histories[fields.pop("position")].append(fields)
    by_scenario = defaultdict(list)
    for run in runs.after(connection, row.pk, 0):
        number, _ = runs.scenario_and_replication(run.position)
        by_scenario[number].append(_run(run, histories.get(run.position)))
    return [
        {"inputs": space.inputs(scenario.point), "runs": by_scenario[scenario.number]}
        for scenario in scenarios.between(connection, row.pk, 1, row.scenario_count)
    ]


def _run(run: RunRow, history: list[PlainData] | None) -> PlainData:
    fields = run._asdict()
    del fields["position"]
    fields["observed"] = not fields.pop("planned")
    fields["history"], fields["infeasible"] = history, run.infeasible
    for name in RUN_TIMES:
        fields[name] = as_optional_time(fields[name])
    return {name: value for name, value in fields.items() if value is not None}


def _metamodel(connection: Connection, row: MetamodelRow) -> PlainData:
    return {
        "id": row.id,
        "created_at": as_time(row.created_at),
        "status": row.status,
        "options": row.options,
        "error": row.error,
    } | {part: metamodels.read_part(connection, row.pk, part) for part in PARTS}
