"""Create, read, list and delete experiments."""

from pydantic import ConfigDict, Field
from sqlalchemy import Connection

from doeservice.engine.core.schema import Report
from doeservice.engine.history import History
from doeservice.engine.planning import plan, specification_warnings
from doeservice.experiments import idempotency
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.identity import new_id
from doeservice.experiments.paging import Page, Paging, split_page
from doeservice.experiments.runs.infeasible import event_of
from doeservice.experiments.runs.planning import store_plan, store_scenarios
from doeservice.experiments.specification import Specification
from doeservice.experiments.status import ExperimentBrief, brief, recount
from doeservice.experiments.stored_series import store_series
from doeservice.experiments.workload import HEAVY, workload
from doeservice.store import experiments, runs
from doeservice.store.experiments import ExperimentRow
from doeservice.store.runs import RunRow

# With more replications than this, merely storing the first plan takes long.
_MAX_REPLICATIONS_IN_THREAD = 100


class CarriedOver(Report):
    """What a follow-up has done with the results of the earlier experiment."""

    runs: int = Field(description="The number of runs that were copied, with their seeds.")
    left: int = Field(
        description=(
            "The number that stay only in the earlier experiment: they lie outside the new region, "
            "or had a held input at another value."
        )
    )


class Experiment(Specification, ExperimentBrief):
    """An experiment: its specification with every default filled in, and its progress."""

    model_config = ConfigDict(extra="ignore", strict=False, json_schema_extra=None)

    sequential: bool = Field(description="Whether the results decide which runs come next.")
    run_budget: int | None = Field(
        description=(
            "The number of runs that the design or its budget allows for. Null if the results "
            "decide, and no budget says how many there will be."
        )
    )
    warnings: list[str] = Field(description="What may be unintended in the specification.")
    carried_over: CarriedOver | None = Field(
        description="Null except in the answer that creates a follow-up."
    )


class ExperimentPage(Page[ExperimentBrief]):
    """Experiments, the newest first."""


def _workload_of_first_plan(
    context: Context, caller: Caller, specification: Specification, *_: object
) -> float:
    if specification.design.is_slow(specification, 0):
        return HEAVY
    replications = specification.replication.count if specification.replication else 1
    return replications / _MAX_REPLICATIONS_IN_THREAD


@workload(_workload_of_first_plan)
def create(
    context: Context,
    caller: Caller,
    specification: Specification,
    observed: History,
    carried_over: CarriedOver | None = None,
) -> Experiment:
    """Store a resolved specification. It is planned first, since the method may refuse it."""
    if caller.key_digest is not None:
        with context.database.read() as connection:
            idempotency.recall(connection, caller)
    first = plan(specification, specification.design, observed, {}, 0, context.settings)
    with context.database.write() as connection:
        row = add_experiment(connection, caller, specification)
        row = _store_observed(connection, row, observed)
        row = store_plan(connection, row, first, seen_revision=row.revision)
        experiment = describe(connection, row, specification)
        experiment = experiment.model_copy(update={"carried_over": carried_over})
        idempotency.remember(connection, caller, row.pk, experiment)
    return experiment


def _store_observed(connection: Connection, row: ExperimentRow, observed: History) -> ExperimentRow:
    new_runs = []
    for scenario in observed:
        for run in scenario.runs:
            stored = RunRow(
                runs.position(scenario.number, run.replication),
                run.seed,
                run.antithetic,
                planned=False,
                status="completed",
                outputs=dict(run.outputs or {}),
                finished_at=row.now,
                series=store_series(connection, row, run.series),
            )
            new_runs.append(stored.as_infeasible(run.infeasible) if run.infeasible else stored)
    store_scenarios(connection, row, observed)
    runs.add(connection, row.pk, new_runs)
    runs.add_events(connection, row.pk, (event_of(run) for run in new_runs if run.infeasible))
    counts = recount(row, [], new_runs)
    return experiments.change(connection, row, scenario_count=len(observed), **counts)


def add_experiment(
    connection: Connection, caller: Caller, specification: Specification, **columns: object
) -> ExperimentRow:
    """The experiment's row and specification. An `id` that is taken is replaced by a new one."""
    values = {
        "id": new_id("exp"),
        "workspace": caller.workspace,
        "name": specification.name,
        "method": specification.design.method,
        "specification_id": new_id("spec"),
        "run_prefix": new_id("run", 8),
    } | columns
    while (row := experiments.add(connection, **values)) is None:
        values["id"] = new_id("exp")
    experiments.write_document(connection, row.pk, "specification", specification)
    return row


def describe(
    connection: Connection, row: ExperimentRow, specification: Specification
) -> Experiment:
    fields = {name: getattr(specification, name) for name in Specification.model_fields}
    fields |= dict(brief(connection, row))
    warnings = specification_warnings(specification, specification.design)
    fields |= {"warnings": warnings, "carried_over": None}
    fields["sequential"] = specification.design.is_adaptive or _has_stopping_rule(specification)
    budget = _run_budget(row, specification, fields["progress"].infeasible)
    return Experiment.model_construct(**fields, run_budget=budget)


def _has_stopping_rule(study: Specification) -> bool:
    return study.replication is not None and study.replication.is_sequential


def _run_budget(row: ExperimentRow, study: Specification, infeasible: int) -> int | None:
    if _has_stopping_rule(study):
        return None
    if not study.design.is_adaptive:
        return row.run_count
    if (budget := study.design.run_budget(study)) is None:
        return None
    budget += infeasible
    # Replications and observations that the budget does not count may have gone past it.
    return budget if budget >= row.run_count else None


def look_up(context: Context, caller: Caller, id: str) -> ExperimentRow:
    with context.database.read() as connection:
        return find_experiment(connection, caller, id)


def read(context: Context, caller: Caller, id: str) -> Experiment:
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        return describe(connection, row, context.specification(connection, row))


def read_page(context: Context, caller: Caller, paging: Paging) -> ExperimentPage:
    with context.database.read() as connection:
        rows = experiments.newest_first(connection, caller.workspace, paging.key, paging.limit + 1)
        shown, cursor = split_page(rows, paging.limit, lambda row: row.pk)
        return ExperimentPage(items=[brief(connection, row) for row in shown], next_cursor=cursor)


def delete(context: Context, caller: Caller, id: str) -> None:
    with context.database.write() as connection:
        experiments.remove(connection, find_experiment(connection, caller, id, lock=True))
