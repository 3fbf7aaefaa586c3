"""Write an experiment out."""

from base64 import b64encode
from collections import defaultdict

from pydantic_core import to_json
from sqlalchemy import Connection

from doeservice.engine.core.schema import PlainData
from doeservice.engine.study.space import Space
from doeservice.experiments.context import Caller, Context, find_experiment, load_experiment
from doeservice.experiments.identity import as_optional_time, as_time
from doeservice.experiments.snapshot import history_workload
from doeservice.experiments.workload import workload
from doeservice.store import experiments, metamodels, runs, scenarios, series
from doeservice.store.experiments import ExperimentRow
from doeservice.store.metamodels import PARTS, MetamodelRow
from doeservice.store.runs import EventRow, RunRow
from doeservice.store.series import Digests

RUN_TIMES = ("leased_at", "lease_expires_at", "finished_at")


def _workload_of_export(context: Context, caller: Caller, id: str) -> float:
    row, study = load_experiment(context, caller, id)
    return history_workload(row, study, series=study.indexes)


@workload(_workload_of_export)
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
    all_runs, events = runs.after(connection, row.pk, 0), runs.events(connection, row.pk)
    holders: list[RunRow | EventRow] = [*all_runs, *events]
    digests = (digest for each in holders if each.series for digest in each.series.values())
    packed = {
        digest: b64encode(body).decode()
        for digest, body in series.read(connection, row.pk, digests)
    }
    histories = defaultdict(list)
    for event in events:
        fields = event._asdict() | {"at": as_time(event.at)}
        del fields["series"]
        histories[fields.pop("position")].append(fields | _series(event.series, packed))
    by_scenario = defaultdict(list)
    for run in all_runs:
        number, _ = runs.scenario_and_replication(run.position)
        by_scenario[number].append(
            _run(run, histories.get(run.position)) | _series(run.series, packed)
        )
    return [
        {"inputs": space.inputs(scenario.point), "runs": by_scenario[scenario.number]}
        for scenario in scenarios.between(connection, row.pk, 1, row.scenario_count)
    ]


def _run(run: RunRow, history: list[PlainData] | None) -> PlainData:
    fields = run._asdict()
    del fields["position"], fields["series"]
    fields["observed"] = not fields.pop("planned")
    fields["history"], fields["infeasible"] = history, run.infeasible
    for name in RUN_TIMES:
        fields[name] = as_optional_time(fields[name])
    return {name: value for name, value in fields.items() if value is not None}


def _series(digests: Digests | None, packed: dict[str, str]) -> PlainData:
    if not digests:
        return {}
    return {"series": [{"output": name, "values": packed[each]} for name, each in digests.items()]}


def _metamodel(connection: Connection, row: MetamodelRow) -> PlainData:
    return {
        "id": row.id,
        "created_at": as_time(row.created_at),
        "status": row.status,
        "options": row.options,
        "error": row.error,
    } | {part: metamodels.read_part(connection, row.pk, part) for part in PARTS}
