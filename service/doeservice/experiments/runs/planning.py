"""Ask the method for more runs: read a snapshot, compute, and commit if still current."""

from collections.abc import Iterable

from sqlalchemy import Connection

from doeservice.engine.core.errors import InputError
from doeservice.engine.history import Scenario
from doeservice.engine.method import Step
from doeservice.engine.planning import Plan, plan
from doeservice.experiments.context import Caller, Context, find_experiment, load_experiment
from doeservice.experiments.snapshot import Snapshot, method_workload, take_snapshot
from doeservice.experiments.status import needs_plan
from doeservice.experiments.workload import workload
from doeservice.store import experiments, queue, runs, scenarios
from doeservice.store.experiments import ExperimentRow
from doeservice.store.runs import RunRow
from doeservice.store.scenarios import ScenarioRow


def _workload_of_plan(context: Context, caller: Caller, id: str, demand: int) -> float:
    return method_workload(*load_experiment(context, caller, id), demand)


@workload(_workload_of_plan)
def advance(context: Context, caller: Caller, id: str, demand: int) -> None:
    """Plan so that `demand` runs are free to lease, as far as the method can.

    No transaction is open while the method computes.
    """
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        shortage = demand - queue.count_free(connection, row.pk, demand)
        if not needs_plan(row, shortage):
            return
        snapshot = take_snapshot(context, connection, row)

    planned = _plan(context, snapshot, shortage)

    with context.database.write() as connection:
        current = find_experiment(connection, caller, id, lock=True)
        # Results that came in meanwhile do no harm: the next plan will see them.
        if (current.pk, current.epoch) == (row.pk, row.epoch):
            store_plan(connection, current, planned, seen_revision=row.revision)


def demand_for_listing(
    context: Context, caller: Caller, id: str, count: int | None, tops_up: bool
) -> int:
    """How many runs to plan for a caller who lists pending runs, or 0 if a plan would add none.

    With `tops_up`, the aim is to have `count` runs pending. Otherwise one open run is enough.
    """
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        if count is not None and tops_up:
            shortage = count - queue.count_free(connection, row.pk, count)
        else:
            shortage = 1 - row.open_count
        if shortage <= 0 or row.paused or not needs_plan(row, shortage):
            return 0
        study = context.specification(connection, row)
    # A pilot gains nothing from coming one scenario at a time.
    pilot = study.design.pilot_count(study) - row.scenario_count
    return count or max(pilot * (study.replication.count if study.replication else 1), 1)


def _plan(context: Context, snapshot: Snapshot, demand: int) -> Plan:
    study, state = snapshot.specification, snapshot.state
    try:
        return plan(study, study.design, snapshot.history, state, demand, context.settings)
    except InputError as error:
        return Plan(Step(state=state, blocked=str(error)), scenarios=[], runs=[])


def store_scenarios(connection: Connection, row: ExperimentRow, new: Iterable[Scenario]) -> None:
    rows = (ScenarioRow(scenario.number, scenario.key, scenario.point.tolist()) for scenario in new)
    scenarios.add(connection, row.pk, rows)


def store_plan(
    connection: Connection, row: ExperimentRow, planned: Plan, seen_revision: int
) -> ExperimentRow:
    step = planned.step
    store_scenarios(connection, row, planned.scenarios)
    new_runs = [
        RunRow(runs.position(new.scenario, new.replication), new.seed, new.antithetic)
        for new in planned.runs
    ]
    runs.add(connection, row.pk, new_runs)
    experiments.write_document(connection, row.pk, "state", step.state)
    return experiments.change(
        connection,
        row,
        scenario_count=row.scenario_count + len(planned.scenarios),
        open_count=row.open_count + len(new_runs),
        planned_revision=seen_revision,
        epoch=row.epoch + 1,
        awaits=step.awaits,
        stop_reason=step.stop.reason if step.stop else None,
        blocked=step.blocked is not None,
        explanation=step.blocked or (step.stop.explanation if step.stop else None),
    )
